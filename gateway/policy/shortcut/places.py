"""What to do with objects that have certain keys in a certain place. Worked out once and remembered."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gateway.cache import Cache
from gateway.policy.bind.scopes import ReadScope
from gateway.policy.model.evaluate import RowTest, Verdict, compile_field_condition
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, union_of, with_open
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, dotted

# Whether objects with no other keys than these, at a path that is no link, are certainly not documents.
IsData: TypeAlias = Callable[[Collection, Path, frozenset[str]], bool]
Granted: TypeAlias = FieldSet | None  # None: the object goes whole, and is only counted.
Verdicts: TypeAlias = tuple[Verdict, ...]

NO_KEYS: frozenset[str] = frozenset()
_MAX_ENTRIES = 2048
_MAX_PATH_LENGTH = 8
_MAX_KEYS_LENGTH = 4096  # A writer chooses the keys of a JSON field, and they are remembered.


class Place:
    """A path in a collection's documents, with what is granted of the objects there."""

    __slots__ = ("collection", "field_conditions", "fields", "in_list", "is_open", "openings", "path")

    def __init__(self, collection: Collection, path: Path, fields: Granted, in_list: bool) -> None:
        self.collection = collection
        self.path = path
        self.fields = fields
        self.in_list = in_list
        conditional = (
            [
                (key, field_condition)
                for key, field_conditions in fields.conditional.items()
                for field_condition in field_conditions
            ]
            if fields
            else []
        )
        self.field_conditions: list[RowTest] = [
            compile_field_condition(field_condition[0], collection.conventions, False)
            for _, field_condition in conditional
        ]
        self.openings = [(key, field_condition[1]) for key, field_condition in conditional]
        # Of a document's keys only those matter that a rule or the schema names.
        self.is_open = not path and fields is not None and fields.rest


class Below(NamedTuple):
    """What lies under one key."""

    single: Place
    listed: Place
    target: str | None  # Of a relation.
    only_objects: bool  # Any other value would have to go.


class Step(NamedTuple):
    keys: frozenset[str]
    dropped: list[tuple[str, str]]  # Each key with its name in the log.
    hidden: frozenset[str]  # Those names.
    below: dict[str, Below]  # The keys to look under. It grows as objects turn up.
    absent: frozenset[str] = NO_KEYS  # Keys that these rows lack, and that would call for another step.


class Places:
    def __init__(self, is_data: IsData) -> None:
        self._is_data = is_data
        # One object for equal places, so that the other two are looked up by identity.
        self._places: Cache[tuple[Collection, Path, Granted, bool], Place] = Cache(2 * _MAX_ENTRIES)
        self._judged: Cache[tuple[ReadScope | Place, Verdicts], Place] = Cache(_MAX_ENTRIES)
        self._steps: Cache[tuple[Place, frozenset[str]], Step] = Cache(_MAX_ENTRIES)

    def judged(self, authorizer: ReadScope | Place, verdicts: Verdicts) -> Place | None:
        """Where objects belong for which a scope's tests, or a place's gates, gave these verdicts."""
        place = self._judged.get((authorizer, verdicts))
        if place is None and None not in verdicts:
            if isinstance(authorizer, ReadScope):
                granted = [
                    part.fields for (_, part), holds in zip(authorizer.tests, verdicts, strict=True) if holds
                ]
                place = self._place(authorizer.collection, (), union_of(granted) if granted else None, False)
            else:
                opened = tuple(
                    each for each, holds in zip(authorizer.openings, verdicts, strict=True) if holds
                )
                fields = with_open(authorizer.fields or NO_FIELDS, opened)
                place = self._place(authorizer.collection, authorizer.path, fields, authorizer.in_list)
            self._judged[authorizer, verdicts] = place
        return place

    def step(self, place: Place, keys: frozenset[str]) -> Step | None:
        """For a place without gates. None for objects that need the general reader."""
        if (step := self._steps.get((place, keys))) is None and (step := self._work_out(place, keys)):
            self._steps[place, keys] = step
        return step

    def step_of_first_row(self, place: Place, rows: list[Row]) -> Step | None:
        """A known step, if it fits the other rows too. For a place that `is_open`."""
        step = self._steps.get((place, frozenset(rows[0])))
        return None if step is None or [1 for key in step.absent for row in rows if key in row] else step

    def below(self, place: Place, key: str) -> Below:
        collection, path, fields = place.collection, (*place.path, key), _granted(place, key)
        targets = collection.relations.get(path, ()) if fields else ()
        return Below(
            self._place(collection, path, fields, False),
            self._place(collection, path, fields, True),
            targets[0] if len(targets) == 1 else None,
            fields is not None and not fields.rest,
        )

    def _place(self, *what: *tuple[Collection, Path, Granted, bool]) -> Place:
        if (place := self._places.get(what)) is None:
            place = self._places[what] = Place(*what)
        return place

    def _work_out(self, place: Place, keys: frozenset[str]) -> Step | None:
        collection, path, fields = place.collection, place.path, place.fields
        if len(path) > _MAX_PATH_LENGTH or sum(len(key) + 16 for key in keys) > _MAX_KEYS_LENGTH:
            return None
        if fields is None:
            return Step(NO_KEYS, [], NO_KEYS, {})
        if path and (path in collection.links or not self._is_data(collection, path, keys)):
            return None
        if not path and not collection.drafts and collection.conventions.status_field in keys:
            return None
        kept = {key: inner for key in keys if (inner := _granted(place, key))}
        if any((*path, key) in collection.joins for key in kept):
            return None  # Even the bare ids in a back-reference have to be judged.
        dropped = [(key, dotted((collection.name, *path, key))) for key in keys if key not in kept]
        below = {key: self.below(place, key) for key, inner in kept.items() if not inner.rest}
        telling = (
            *fields.named,
            *(join[0] for join in collection.joins),
            collection.conventions.status_field,
        )
        absent = frozenset(key for key in telling if key is not None) - keys
        return Step(keys, dropped, frozenset(name for _, name in dropped), below, absent)


def _granted(place: Place, key: str) -> Granted:
    if place.fields is None:
        return None
    if place.in_list and key in place.collection.conventions.row_keys:
        return ALL_FIELDS
    return None if (fields := place.fields.child(key)) is NO_FIELDS else fields
