"""What to do with objects that have certain keys in a certain place. Worked out once and remembered."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gateway.cache import Cache
from gateway.policy.fields import ALL_FIELDS, NO_FIELDS, FieldSet
from gateway.policy.schema import Collection
from gateway.policy.values import Path, Row, dotted

# Whether objects with no other keys than these, at a path that is no link, are certainly not documents.
IsData: TypeAlias = Callable[[Collection, Path, frozenset[str]], bool]
Granted: TypeAlias = FieldSet | None  # None: the object goes whole, and is only counted.

_NO_KEYS: frozenset[str] = frozenset()
_MOST_STEPS = 2048
_LONGEST_PATH = 8
_LONGEST_KEYS = 4096  # A writer chooses the keys of a JSON field, and they are remembered.


class Below(NamedTuple):
    path: Path
    fields: Granted
    target: str | None  # Of a relation.
    only_objects: bool  # Any other value would have to go.


class Step(NamedTuple):
    dropped: list[str]
    hidden: frozenset[str]  # The same, as the log names them.
    below: dict[str, Below]  # The keys to look under. It grows as objects turn up.
    absent: frozenset[str] = _NO_KEYS  # Keys that these rows lack, and that would call for another step.


Place: TypeAlias = tuple[Collection, Path, Granted, bool, IsData]  # The flag: the objects sit in lists.


class Steps:
    def __init__(self) -> None:
        self._known: Cache[tuple[Place, frozenset[str]], Step] = Cache(_MOST_STEPS)

    def of_all(self, place: Place, objects: list[Row]) -> Step | None:
        """None for objects that need the general reader. The place's fields have no gates on their level."""
        keys = _NO_KEYS.union(*objects)
        if (step := self._known.get((place, keys))) is None and (step := _work_out(place, keys)):
            self._known[place, keys] = step
        return step

    def of_first_row(self, place: Place, rows: list[Row]) -> Step | None:
        """A known step, if it fits the other rows too. Only where a key that no rule names is granted."""
        step = self._known.get((place, frozenset(rows[0])))
        return None if step is None or [1 for key in step.absent for row in rows if key in row] else step


def _work_out(place: Place, keys: frozenset[str]) -> Step | None:
    collection, path, fields, in_list, is_data = place
    if len(path) > _LONGEST_PATH or sum(len(key) + 16 for key in keys) > _LONGEST_KEYS:
        return None
    if fields is None:
        return Step([], frozenset(), {})
    if path and (path in collection.links or not is_data(collection, path, keys)):
        return None
    if not path and not collection.drafts and collection.conventions.status_field in keys:
        return None
    inner = {key: below(collection, (*path, key), fields, in_list) for key in keys}
    if any(each.path in collection.joins and each.fields for each in inner.values()):
        return None  # Even the bare ids in a back-reference have to be judged.
    dropped = [key for key, each in inner.items() if each.fields is None]
    hidden = frozenset(dotted((collection.name, *path, key)) for key in dropped)
    telling = (*fields.named, *(join[0] for join in collection.joins), collection.conventions.status_field)
    absent = frozenset(key for key in telling if key is not None) - keys
    return Step(dropped, hidden, {key: each for key, each in inner.items() if each.only_objects}, absent)


def below(collection: Collection, path: Path, holder: Granted, in_list: bool) -> Below:
    is_needed = in_list and path[-1] in collection.conventions.row_keys
    fields = NO_FIELDS if holder is None else ALL_FIELDS if is_needed else holder.child(path[-1])
    if fields is NO_FIELDS:
        return Below(path, None, None, False)
    targets = collection.relations.get(path, ())
    return Below(path, fields, targets[0] if len(targets) == 1 else None, not fields.rest)
