"""Turns a condition into Strapi's own terms, with the meaning that the policy gives it.

Each mention of a relation or component is a left join of its own, so a positive test means "any member".
"No member" is asked as a query of its own, whose ids take its place. What Strapi cannot filter at all, such
as the inside of a JSON field or of a dynamic zone, is fetched and tested here.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gateway.dialects.strapi.api import MAX_BRACKETS, Api
from gateway.dialects.strapi.catalog import ROLES, Catalog, PathStep
from gateway.dialects.strapi.comparisons import comparison
from gateway.dialects.strapi.conventions import KEY, PUBLISHED_AT, ROW_ID
from gateway.dialects.strapi.filter_parser import Operand
from gateway.dialects.strapi.printing import (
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
from gateway.dialects.strapi.selection import Selection
from gateway.errors import over_limit, upstream_broken
from gateway.messages import Channel
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import tenants_of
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
    all_of,
    any_of,
    leaves,
    one_of,
)
from gateway.policy.model.evaluate import compile_field_condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.query.operation import ALL_LOCALES, Stage, View

_MAX_JOINS = 24  # Each takes two tables, and MySQL and SQLite stop at about sixty.
_BRACKETS_OF_IDS = 6
_FEW_IDS = 50


class _Place(NamedTuple):
    collection: Collection
    view: View
    certain: Condition = ALL_ROWS  # Lowered, and holds for every row that matters. It keeps id lists short.


class Lowering:
    """For one request. `permissions` are those of the caller whose own terms the conditions hold."""

    def __init__(
        self, api: Api, catalog: Catalog, channel: Channel, permissions: Permissions | None = None
    ) -> None:
        self._api = api
        self._catalog = catalog
        self._channel = channel
        self._permissions = permissions
        self._trusted = permissions is not None and permissions.unrestricted
        self._fetched: dict[tuple[_Place, Condition, str], list[Row]] = {}

    async def where(
        self, collection: Collection, view: View, condition: Condition, room: int = MAX_BRACKETS
    ) -> Condition:
        """`room` is how many brackets deep the filter may be."""
        place = _Place(collection, view)
        return await self._fit(place, await self._lower(place, condition, False), room)

    async def _lower(self, place: _Place, condition: Condition, negate: bool) -> Condition:
        """Negations go down to the leaves: around a group, SQL's nulls would let hidden values show."""
        match condition:
            case Constant():
                return Constant(condition.value != negate)
            case Not(inner):
                return await self._lower(place, inner, not negate)
            case And(parts) | Or(parts):
                is_and = isinstance(condition, And) != negate
                if is_and and not negate:
                    plain = [found for part in parts if (found := self._plain(place, part)) is not None]
                    place = _narrowed(place, plain)
                return grouped([await self._lower(place, part, negate) for part in parts], is_and)
            case Predicate():
                return await self._test(place, replace(condition, negated=condition.negated != negate))
            case RelationMatch():
                return await self._across(place, condition, negate)
        return await self._term(place, condition, negate)

    # Rules

    def _plain(self, place: _Place, condition: Condition) -> Condition | None:
        """The lowered form of a rule that needs no query of its own."""
        if isinstance(condition, Predicate):
            return self._native(place, condition)
        if not isinstance(condition, And | Or):
            return None
        parts = [found for part in condition.parts if (found := self._plain(place, part)) is not None]
        return grouped(parts, isinstance(condition, And)) if len(parts) == len(condition.parts) else None

    def _native(self, place: _Place, test: Predicate) -> Condition | None:
        steps = self._catalog.rule_steps(place.collection, test.path)
        last = steps[-1].attribute
        if any(step.attribute.is_zone or step.attribute.is_json for step in steps):
            return None
        if last.is_column:
            joins, found = steps[:-1], comparison(test, steps[-1].name, last.type)
        elif last.is_link:
            joins, found = steps, comparison(test, "type" if last.target == ROLES else KEY, "string")
        else:
            joins, found = steps, comparison(test, ROW_ID, "integer") if test.op is Op.EXISTS else None
        is_plain_absence = test.op is Op.EXISTS and len(steps) == 1
        if found is None or (test.negated and self._is_many(joins) and not is_plain_absence):
            return None
        for step in reversed(joins):
            # The rows that a link stands for agree on their id, and may differ in everything else.
            version = ALL_ROWS if step is steps[-1] else self._one_version(step, Stage.LIVE)
            found = joined([step.name], all_of([found, version]))
        return found

    async def _test(self, place: _Place, test: Predicate) -> Condition:
        if (native := self._native(place, test)) is not None:
            return native
        if test.negated and (positive := self._native(place, replace(test, negated=False))) is not None:
            return rows_among(await self._ids(place, positive), negated=True)
        collection = place.collection
        selection = Selection([KEY])
        selection.require(test.path, self._catalog.model(collection), self._catalog)
        rows = await self._rows(place, ALL_ROWS, selection)
        if any(test.path[0] not in row for row in rows):
            raise upstream_broken(
                f"Strapi does not show {collection.name}.{test.path[0]}, which a rule tests."
            )
        passes = compile_field_condition(test, collection.conventions, True)
        passing = {row[ROW_ID] for row in rows if passes(row)}
        if len(passing) > max(_FEW_IDS, len(rows) // 2):  # Rows added since the scan stay out.
            others = rows_among({row[ROW_ID] for row in rows} - passing, negated=True)
            return all_of([others, NativeFilter((ROW_ID,), "$lte", max(passing))])
        return rows_among(passing)

    # A caller's own conditions

    async def _term(self, place: _Place, term: NativeFilter, negate: bool) -> Condition:
        collection = place.collection
        self._catalog.caller_steps(collection, term.path, self._trusted)
        hop = collection.hop(term.path)
        if hop and self._permissions and not self._trusted:
            # The policy takes a relation's ids for part of the row, but Strapi shows none of a hidden target.
            target = self._catalog.collections[hop.targets[0]]
            visible = self._permissions.scope(target).rows
            if hop.relation == collection.tenant:
                visible = any_of([visible, one_of((KEY,), tenants_of(self._permissions.caller))])
            beyond = all_of([replace(term, path=hop.rest), visible])
            return await self._across(place, RelationMatch(hop.relation, target.name, beyond), negate)
        operand: Operand = term.value
        column = term.path[-1]
        found: Condition
        if term.operator in ("$in", "$notIn") and isinstance(operand.value, tuple):
            found = among(column, operand.value, (term.operator == "$notIn") != negate)
        else:
            found = NativeFilter((column,), term.operator, operand.value)
            found = opposite(found) if negate else found
        return joined(term.path[:-1], found, "" if negate and not self._trusted else str(operand.bracket))

    async def _across(self, place: _Place, across: RelationMatch, negate: bool) -> Condition:
        steps = self._catalog.caller_steps(place.collection, across.path, self._trusted)
        if across.condition is NO_ROWS:
            return Constant(negate)
        names = [step.name for step in steps]
        target = self._catalog.collections[across.collection]
        beyond = _Place(target, View(place.view.stage, locale=ALL_LOCALES))
        version = self._one_version(steps[-1], place.view.stage if target.drafts else Stage.LIVE)
        is_open = (
            all(isinstance(leaf, NativeFilter) for leaf in leaves(across.condition)) and version is ALL_ROWS
        )
        if negate and is_open:
            return joined(names, await self._lower(beyond, across.condition, True))
        if negate and not self._is_many(steps):
            return joined(names, any_of([IS_NO_ROW, await self._lower(beyond, across.condition, True)]))
        inner = await self._lower(beyond, across.condition, False)
        # Otherwise a test for null would hold for a missing target, and not for a hidden one.
        present = ALL_ROWS if is_open else IS_ROW
        found = joined(names, all_of([inner, version, present]), _bracket_of(across))
        return rows_among(await self._ids(place, found), negated=True) if negate else found

    def _is_many(self, steps: Sequence[PathStep]) -> bool:
        return any(s.attribute.many or self._catalog.spans_versions(s.owner, s.attribute) for s in steps)

    def _one_version(self, step: PathStep, stage: Stage) -> Condition:
        """An entry without drafts is linked to both the draft and the published row of its target."""
        if step.owner.drafts or not self._catalog[step.attribute.target].drafts:
            return ALL_ROWS
        return NativeFilter((PUBLISHED_AT,), "$null" if stage is Stage.DRAFT else "$notNull", True)

    # Queries of their own

    async def _fit(self, place: _Place, lowered: Condition, room: int) -> Condition:
        """Replaces with their ids the parts that are too deep for the parser or join too many tables."""
        if brackets_in(lowered) <= room and joins_in(lowered) <= _MAX_JOINS:
            return lowered
        if not isinstance(lowered, And | Or) or room - 2 < _BRACKETS_OF_IDS:
            return lowered if room == MAX_BRACKETS else rows_among(await self._ids(place, lowered))
        is_and = isinstance(lowered, And)
        place = _narrowed(place, lowered.parts) if is_and else place
        parts = [await self._fit(place, part, room - 2) for part in lowered.parts]
        while sum(map(joins_in, parts)) > _MAX_JOINS:
            widest = max(parts, key=joins_in)
            parts[parts.index(widest)] = rows_among(await self._ids(place, widest))
        return all_of(parts) if is_and else any_of(parts)

    async def _ids(self, place: _Place, lowered: Condition) -> list[int]:
        return [row[ROW_ID] for row in await self._rows(place, lowered, Selection([KEY]))]

    async def _rows(self, place: _Place, lowered: Condition, selection: Selection) -> list[Row]:
        key = (place, lowered, repr(selection))
        if key not in self._fetched:
            lowered = await self._fit(place, lowered, MAX_BRACKETS)
            narrowed = all_of([place.certain, lowered])
            if brackets_in(narrowed) <= MAX_BRACKETS:
                lowered = narrowed
            most, name = self._api.limits.id_query_rows, place.collection.name
            query = {**filters_parameter(lowered), **selection.parameters()}
            rows = []
            if lowered is not NO_ROWS:
                rows = await self._api.rows(place.collection, place.view, query, most + 1, self._channel)
            if len(rows) > most:
                raise over_limit(
                    f"The number of {name} that one condition is tested on", "id_query_rows", most
                )
            if any(type(row.get(ROW_ID)) is not int for row in rows):
                raise upstream_broken(f"A row of {name} came without its id.")
            self._fetched[key] = rows
        return self._fetched[key]


def _narrowed(place: _Place, parts: Sequence[Condition]) -> _Place:
    certain = place.certain
    for part in parts:
        wider = all_of([certain, part])
        if joins_in(wider) <= 4 and brackets_in(wider) <= 10:
            certain = wider
    return place._replace(certain=certain)


def _bracket_of(across: RelationMatch) -> str:
    for leaf in leaves(across.condition):
        if isinstance(leaf, NativeFilter):
            return str(leaf.value.bracket)
        if isinstance(leaf, RelationMatch):
            return _bracket_of(leaf)
    return ""
