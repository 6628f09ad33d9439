"""What Strapi's `filters` can say, and how they spell a rule's test and a caller's hop across a relation.

Each mention of a relation or component is a left join of its own, so a positive test means "any member".
Strapi cannot filter by the inside of a JSON field or of a dynamic zone.
"""

from collections.abc import Sequence

from gateway.dialects.lowering import Lowering, Place
from gateway.dialects.strapi.api import MAX_BRACKETS, MAX_ELEMENTS, Api
from gateway.dialects.strapi.catalog import ROLES, Catalog, PathStep
from gateway.dialects.strapi.conventions import KEY, PUBLISHED_AT, ROW_ID
from gateway.dialects.strapi.filters.comparisons import comparison
from gateway.dialects.strapi.filters.parser import Operand
from gateway.dialects.strapi.filters.printing import (
    IS_NO_ROW,
    IS_ROW,
    among,
    brackets_in,
    filters_parameter,
    grouped,
    joined,
    joins_in,
    opposite,
    rows_among,
)
from gateway.dialects.strapi.filters.probe import StrapiRoute
from gateway.dialects.strapi.selection import Selection
from gateway.errors import upstream_broken
from gateway.messages import Channel
from gateway.policy.facts import Record
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    Constant,
    NativeFilter,
    Not,
    Op,
    Or,
    Predicate,
    RelationMatch,
    Some,
    all_of,
    any_of,
    exists,
    leaves,
)
from gateway.policy.model.evaluate import compile_field_condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path
from gateway.policy.query.operation import ALL_LOCALES, Stage, View

_MAX_JOINS = 24  # Each takes two tables, and MySQL and SQLite stop at about sixty.
_BRACKETS_OF_IDS = 6
_FEW_IDS = 50


class StrapiLowering(Lowering):
    """`trusted` callers may cross relations that the routes file does not declare."""

    def __init__(self, api: Api, catalog: Catalog, channel: Channel, trusted: bool = False) -> None:
        super().__init__(catalog.collections)
        self._api = api
        self._catalog = catalog
        self._channel = channel
        self._trusted = trusted
        self._fetched: dict[tuple[Collection, View, Condition, Condition, str], list[Record]] = {}

    async def where(
        self, collection: Collection, view: View, condition: Condition, room: int = MAX_BRACKETS
    ) -> Condition:
        """`room` is how many brackets deep the filter may be."""
        place = Place(collection, view)
        return await self._fit(place, await self.lower(place, condition), room)

    def route(self, collection: Collection, view: View) -> StrapiRoute:
        return StrapiRoute(collection, view, self._api, self._channel)

    def print_group(self, parts: Sequence[Condition], is_and: bool) -> Condition:
        return grouped(parts, is_and)

    def print_ids(self, place: Place, ids: Sequence[Id], negated: bool = False) -> Condition:
        return rows_among(map(int, ids), negated)

    # Rules

    def _comparison(self, collection: Collection, test: Predicate) -> tuple[list[PathStep], Condition | None]:
        """The joins on the way, and the test on the column at their end. None if Strapi cannot make it."""
        steps = self._catalog.rule_steps(collection, test.path)
        last = steps[-1].attribute
        if any(step.attribute.is_zone or step.attribute.is_json for step in steps):
            return [], None
        if last.is_column:
            return steps[:-1], comparison(test, steps[-1].name, last.type, collection.conventions.zone)
        if last.is_link:
            return steps, comparison(test, "type" if last.target == ROLES else KEY, "string")
        return steps, comparison(test, ROW_ID, "integer") if test.op is Op.EXISTS else None

    async def can_say(self, collection: Collection, test: Predicate) -> bool:
        return self._comparison(collection, test)[1] is not None

    async def compares_instants(self, collection: Collection, test: Predicate) -> bool:
        """`can_say` is False for a time on any column but a date's."""
        return True

    async def joins_list(self, collection: Collection, test: Predicate) -> bool:
        """A left join shows rightly that a top-level list is empty."""
        joins, _ = self._comparison(collection, test)
        return self._is_many(joins) and not (test.op is Op.EXISTS and len(test.path) == 1)

    async def holds_one(self, collection: Collection, path: Path) -> bool:
        joins, found = self._comparison(collection, exists(path))
        return found is not None and not self._is_many(joins)

    async def print_test(self, place: Place, test: Predicate) -> Condition:
        joins, found = self._comparison(place.collection, test)
        assert found is not None
        for length, step in reversed(list(enumerate(joins, 1))):
            # The rows that a link stands for agree on their id, and may differ in everything else.
            version = ALL_ROWS if length == len(test.path) else self._one_version(step, Stage.LIVE)
            found = joined([step.name], all_of([found, version]))
        return found

    async def lower_unsayable(self, place: Place, test: Predicate) -> Condition:
        """Also across a relation: Strapi populates it with the right version of its target."""
        collection = place.collection
        found = await self.fetch(place, await self.narrowing(place), ALL_ROWS, test.path)
        rows = [record.row for record in found]
        passes = compile_field_condition(test, collection.conventions, True)
        passing = {row[ROW_ID] for row in rows if passes(row)}
        if len(passing) > max(_FEW_IDS, len(rows) // 2):  # Rows added since the scan stay out.
            others = rows_among({row[ROW_ID] for row in rows} - passing, negated=True)
            return all_of([others, NativeFilter((ROW_ID,), "$lte", max(passing))])
        return rows_among(passing)

    async def follow(self, place: Place, form: Some) -> Condition | None:
        """One join is about one row. From a draft it leads to drafts, where a rule means the live rows."""
        target = self._catalog.collections[form.target or ""]
        goes_on = any(isinstance(leaf, RelationMatch) for leaf in leaves(form.condition))
        if place.view.stage is not Stage.LIVE and (goes_on or self._catalog.model(target).drafts):
            return None
        if any(step.attribute.is_zone for step in self._catalog.rule_steps(place.collection, form.path)):
            return None
        # Beside a long list of tenants, a second long list would multiply the pieces of a split query.
        tests = (leaf for leaf in leaves(form.condition) if isinstance(leaf, Predicate))
        if sum(len(test.operands) for test in tests) > MAX_ELEMENTS:
            return None
        match = RelationMatch(form.path, target.name, all_of([form.condition, exists((KEY,))]))
        return Not(match) if form.negated else match

    # A caller's own conditions

    async def print_term(self, place: Place, term: NativeFilter, negate: bool) -> Condition:
        self._catalog.caller_steps(place.collection, term.path, self._trusted)
        operand: Operand = term.value
        column = term.path[-1]
        found: Condition
        if term.operator in ("$in", "$notIn") and isinstance(operand.value, tuple):
            found = among(column, operand.value, (term.operator == "$notIn") != negate)
        else:
            found = NativeFilter((column,), term.operator, operand.value)
            found = opposite(found) if negate else found
        return joined(term.path[:-1], found, "" if negate and not self._trusted else str(operand.bracket))

    async def lower_hop(self, place: Place, match: RelationMatch, negate: bool) -> Condition:
        steps = self._catalog.caller_steps(place.collection, match.path, self._trusted)
        if match.condition is NO_ROWS:
            return Constant(negate)
        names = [step.name for step in steps]
        target = self._catalog.collections[match.collection]
        beyond = Place(target, View(place.view.stage, locale=ALL_LOCALES))
        version = self._one_version(steps[-1], place.view.stage if target.drafts else Stage.LIVE)
        is_open = (
            all(isinstance(leaf, NativeFilter) for leaf in leaves(match.condition)) and version is ALL_ROWS
        )
        if negate and is_open:
            return joined(names, await self.lower(beyond, match.condition, True))
        if negate and not self._is_many(steps):
            return joined(names, any_of([IS_NO_ROW, await self.lower(beyond, match.condition, True)]))
        inner = await self.lower(beyond, match.condition, False)
        # Otherwise a test for null would hold for a missing target, and not for a hidden one.
        present = ALL_ROWS if is_open else IS_ROW
        found = joined(names, all_of([inner, version, present]), _bracket_of(match))
        return self.print_ids(place, await self.ids(place, found), negated=True) if negate else found

    def _is_many(self, steps: Sequence[PathStep]) -> bool:
        return any(s.attribute.many or self._catalog.spans_versions(s.owner, s.attribute) for s in steps)

    def _one_version(self, step: PathStep, stage: Stage) -> Condition:
        """An entry without drafts is linked to both the draft and the published row of its target."""
        if step.owner.drafts or not self._catalog[step.attribute.target].drafts:
            return ALL_ROWS
        return NativeFilter((PUBLISHED_AT,), "$null" if stage is Stage.DRAFT else "$notNull", True)

    # Queries of their own

    async def _fit(self, place: Place, lowered: Condition, room: int) -> Condition:
        """Replaces with their ids the parts that are too deep for the parser or join too many tables."""
        if brackets_in(lowered) <= room and joins_in(lowered) <= _MAX_JOINS:
            return lowered
        if not isinstance(lowered, And | Or) or room - 2 < _BRACKETS_OF_IDS:
            return lowered if room == MAX_BRACKETS else self.print_ids(place, await self.ids(place, lowered))
        is_and = isinstance(lowered, And)
        if not is_and and len(lowered.parts) > _MAX_JOINS:  # As with a rule for each of many tenants.
            size = max(1, _MAX_JOINS // max(1, *map(joins_in, lowered.parts)))
            groups = [any_of(lowered.parts[at : at + size]) for at in range(0, len(lowered.parts), size)]
            return self.print_ids(place, [key for group in groups for key in await self.ids(place, group)])
        place = place._replace(within=(*place.within, *lowered.parts)) if is_and else place
        parts = [await self._fit(place, part, room - 2) for part in lowered.parts]
        while sum(map(joins_in, parts)) > _MAX_JOINS:
            widest = max(parts, key=joins_in)
            parts[parts.index(widest)] = self.print_ids(place, await self.ids(place, widest))
        return all_of(parts) if is_and else any_of(parts)

    def shortened(self, parts: Sequence[Condition]) -> Condition:
        kept: Condition = ALL_ROWS
        for part in parts:
            wider = all_of([kept, part])
            if joins_in(wider) <= 4 and brackets_in(wider) <= 10:
                kept = wider
        return kept

    async def fetch(
        self, place: Place, narrowing: Condition, lowered: Condition, *paths: Path
    ) -> list[Record]:
        collection, view, selection = place.collection, place.view, Selection([KEY])
        for path in paths:
            selection.require(path, self._catalog.model(collection), self._catalog)
        key = (collection, view, narrowing, lowered, repr(selection))
        if key not in self._fetched:
            lowered = await self._fit(Place(collection, view, within=(narrowing,)), lowered, MAX_BRACKETS)
            if brackets_in(narrowed := all_of([narrowing, lowered])) <= MAX_BRACKETS:
                lowered = narrowed
            query = {**filters_parameter(lowered), **selection.parameters()}
            self._fetched[key] = (
                [] if lowered is NO_ROWS else await self._api.rows(collection, view, query, self._channel)
            )
        for name, *_ in paths:
            if any(name not in record.row for record in self._fetched[key]):
                raise upstream_broken(f"Strapi does not show {collection.name}.{name}, which a rule tests.")
        return self._fetched[key]


def _bracket_of(match: RelationMatch) -> str:
    for leaf in leaves(match.condition):
        if isinstance(leaf, NativeFilter):
            return str(leaf.value.bracket)
        if isinstance(leaf, RelationMatch):
            return _bracket_of(leaf)
    return ""
