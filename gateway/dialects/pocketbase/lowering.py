"""Turns a condition into a PocketBase filter, with the meaning that the policy gives it.

PocketBase joins a list once for the whole query, so two tests on it would have to hold for the same member.
It has no NOT, and does not look into the arrays of a JSON field. In those cases the test is asked as a query
of its own, and its ids take its place.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

from gateway.dialects.pocketbase.clauses import Clause, Filter, among, both, either
from gateway.dialects.pocketbase.comparisons import (
    LIKE_A_DATE,
    LIKE_A_STORED_DATE,
    Operand,
    compared,
    reads_text_as_date,
)
from gateway.dialects.pocketbase.conventions import back_relation
from gateway.dialects.pocketbase.finder import Finder, narrowing
from gateway.dialects.pocketbase.literals import Syntax
from gateway.dialects.pocketbase.shapes import Shape, Shapes
from gateway.dialects.pocketbase.syntax import Comparison
from gateway.errors import Reason, Refusal
from gateway.policy.model.conditions import (
    ALL_ROWS,
    And,
    Condition,
    Constant,
    Leaf,
    NativeFilter,
    Op,
    Or,
    Predicate,
    RelationMatch,
    all_of,
    any_of,
    leaves,
    none_of,
    one_of,
    prefixed,
    rewrite,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, as_instant, dotted, id_key
from gateway.policy.query.guard import query_denied

log = logging.getLogger("gateway.alarm")

_MAX_NEGATED_MEMBERS = 20  # Each is a subquery.


class _End(NamedTuple):
    """Where a rule's path leads."""

    path: Path
    shape: Shape
    hops: bool = False
    through_many: bool = False

    @property
    def is_many(self) -> bool:
        return self.through_many or self.shape is Shape.LIST


class Lowering:
    """For one request. `trusted` callers may cross relations that the routes file does not declare."""

    def __init__(self, schema: Schema, shapes: Shapes, finder: Finder, trusted: bool = False) -> None:
        self._schema = schema
        self._shapes = shapes
        self._finder = finder
        self._trusted = trusted

    async def where(self, collection: Collection, condition: Condition, within: Filter = True) -> Filter:
        """Right about the rows that pass `within`."""
        return await self._lower(collection, await self._without_hops(collection, condition), (), within)

    async def check_path(self, collection: Collection, path: Path, modifier: str) -> None:
        """A caller's path must read what the policy takes it to read."""
        whole = path
        while True:
            if path[0] in self._shapes.hidden_in(collection.name):
                raise query_denied(whole, "PocketBase hides it")
            hop = collection.hop(path)
            back = back_relation(path[0]) if path[:1] in collection.joins else None
            if back and back[1] in self._shapes.hidden_in(back[0]):
                raise query_denied(whole, "PocketBase hides the field that points back")
            if not (hop and hop.rest):
                break
            collection, path = self._schema[hop.targets[0]], hop.rest
        if len(path) == 1 or self._trusted:
            return
        is_back = back_relation(path[0]) is not None
        if modifier:  # PocketBase reads `meta.f:lower` as `meta.flower`.
            raise query_denied(whole, "a key inside a JSON field takes no modifier")
        if path[1:] == ("id",) and not is_back:
            return
        if not await self._shapes.is_json(collection, path[0], self._finder):
            log.warning("a query on %s goes past a field that is no declared relation", collection.name)
            raise query_denied(whole, f"{path[0]} is neither a JSON field nor a declared relation")

    # A caller's hops

    async def _without_hops(self, collection: Collection, condition: Condition) -> Condition:
        match condition:
            case And(parts):
                return all_of([await self._without_hops(collection, part) for part in parts])
            case Or(parts):
                return any_of([await self._without_hops(collection, part) for part in parts])
            case RelationMatch(path, name, inner):
                target = self._schema[name]
                await self.check_path(collection, path, "")
                if _is_unguarded(inner) or not await self._is_to_many(collection, path):
                    return prefixed(await self._without_hops(target, inner), path)
                return await self._across_many(path, target, inner)
        return condition

    async def _across_many(self, path: Path, target: Collection, inner: Condition) -> Condition:
        """Only a query on the target makes sure that one and the same row passes filter and scope."""
        passing = await self._ids(target, inner)
        term = _term_in(inner)
        if term is None or term.operator.startswith("?"):
            return one_of(path, passing)
        # Without `?`, every member must pass: every one that the caller may read.
        failing = sorted(set(await self._ids(target, _without_term(inner))) - set(passing))
        return all_of([ALL_ROWS if term.operator == "!=" else one_of(path, passing), none_of(path, failing)])

    async def _ids(self, collection: Collection, condition: Condition, within: Filter = True) -> list[str]:
        return await self._finder.ids(
            collection, both([within, await self.where(collection, condition, within)])
        )

    async def _is_to_many(self, collection: Collection, link: Path) -> bool:
        return (
            link in collection.joins or await self._shapes.of(collection, link[0], self._finder) is Shape.LIST
        )

    # Groups and tests

    async def _lower(
        self, collection: Collection, condition: Condition, beside: tuple[Leaf, ...], within: Filter
    ) -> Filter:
        """`beside` are the leaves that are ANDed with this condition and have first call on the joins."""
        match condition:
            case Constant():
                return bool(condition.value)
            case Or(parts):
                return either([await self._lower(collection, part, beside, within) for part in parts])
            case And(parts):
                beside = (*beside, *(leaf for leaf in leaves(condition) if isinstance(leaf, NativeFilter)))
                plain = [part for part in parts if await self._is_plain(collection, part)]
                lowered = [await self._lower(collection, part, beside, within) for part in plain]
                if len(plain) < len(parts):
                    within = narrowing(both([within, *lowered]))
                for part in parts:
                    if part not in plain:
                        lowered.append(await self._lower(collection, part, beside, within))
                        beside = (*beside, *leaves(part))
                return both(lowered)
            case Predicate():
                return await self._test(collection, condition, beside, within)
            case NativeFilter():
                return await self._term(collection, condition)
        raise Refusal(Reason.UNSUPPORTED, "PocketBase cannot express this condition.")

    async def _is_plain(self, collection: Collection, condition: Condition) -> bool:
        """Whether it needs no query of its own, and so can narrow the queries of others."""
        for leaf in leaves(condition):
            if not isinstance(leaf, Predicate):
                return False
            end = await self._end(collection, leaf.path)
            if end.is_many or end.shape is Shape.JSON:
                return False
        return True

    async def _term(self, collection: Collection, term: NativeFilter) -> Filter:
        comparison: Comparison = term.value
        paths, slots = (term.path, *term.others), comparison.slots
        for slot in slots:
            await self.check_path(collection, paths[slot.position], slot.modifier)
        joins = any(len(paths[slot.position]) > 1 or slot.modifier == "each" for slot in slots)
        syntax = await self._finder.syntax(collection) if comparison.depends_on_syntax else Syntax.CURRENT
        return Clause(comparison.printed(paths, syntax), joins)

    async def _end(self, collection: Collection, path: Path) -> _End:
        hop = collection.hop(path)
        if hop and (hop.rest or hop.relation in collection.joins):
            beyond = await self._end(self._schema[hop.targets[0]], hop.rest or ("id",))
            is_many = beyond.through_many or await self._is_to_many(collection, hop.relation)
            return _End(hop.relation + beyond.path, beyond.shape, True, is_many)
        return _End(path, await self._shapes.of(collection, path[0], self._finder))

    async def _test(
        self, collection: Collection, test: Predicate, beside: tuple[Leaf, ...], within: Filter
    ) -> Filter:
        end = await self._end(collection, test.path)
        positive = replace(test, negated=False)
        if end.shape is Shape.JSON or await self._lacks_dates(collection, test, end):
            hop = collection.hop(test.path)
            if hop is None:
                in_hand = self._json_test if end.shape is Shape.JSON else self._date_test
                return await in_hand(collection, test, within)
            ids = await self._ids(self._schema[hop.targets[0]], replace(positive, path=hop.rest or ("id",)))
            pointing = (none_of if test.negated else one_of)(hop.relation, ids)
            return await self._lower(collection, pointing, beside, within)
        name = dotted(end.path)
        if not end.is_many:
            return compared(test, end.shape, Operand(name, joins=end.hops))
        if end.shape is Shape.LIST:
            if not end.through_many and test.op is Op.EXISTS:
                return Clause(f"{name}:length{'=' if test.negated else '>'}0", end.hops)
            name += ":each"
            if not end.hops and test.negated and len(test.operands) <= _MAX_NEGATED_MEMBERS:
                is_empty = Clause(f"{dotted(end.path)}:length=0")  # Older releases fail `!=` on such a list.
                return either([compared(test, end.shape, Operand(name, joins=True)), is_empty])
        some_member = compared(positive, end.shape, Operand(name, any_of=True, joins=True))
        if test.negated or any(leaf != test and _starts_alike(leaf, test) for leaf in beside):
            return among(await self._finder.ids(collection, both([within, some_member])), test.negated)
        return some_member

    async def _json_test(self, collection: Collection, test: Predicate, within: Filter) -> Filter:
        name, path = dotted(test.path), test.path
        doubtful = [Clause(f'{dotted(path[:length])}~"[%"') for length in range(1, len(path) + 1)]
        native: Filter = test.negated
        if _compares_plainly(test):
            doubtful.append(Clause(f'{name}~"{{%"'))
            native = compared(test, Shape.JSON, Operand(name))
            if test.op is Op.EXISTS:
                null = Clause(f"{name}{'=' if test.negated else '!='}null")
                native = (either if test.negated else both)([native, null])
        else:
            doubtful.append(Clause(f"{name}!=null"))
        return await self._corrected(collection, test, native, both([within, either(doubtful)]))

    async def _lacks_dates(self, collection: Collection, test: Predicate, end: _End) -> bool:
        """Whether the test reads a text as a date, and this release cannot."""
        if not reads_text_as_date(test, end.shape):
            return False
        return not await self._shapes.has_strftime(collection, self._finder)

    async def _date_test(self, collection: Collection, test: Predicate, within: Filter) -> Filter:
        """A date in PocketBase's own form compares as it is. Those in other forms are tested here."""
        name = test.path[0]
        if await self._shapes.of(collection, name, self._finder) is Shape.LIST:
            return await self._corrected(
                collection, test, test.negated, both([within, Clause(f"{name}:length>0")])
            )
        other_forms = [Clause(f"{name}~{LIKE_A_DATE}"), Clause(f"{name}!~{LIKE_A_STORED_DATE}")]
        native = compared(test, Shape.DATE, Operand(name))
        return await self._corrected(collection, test, native, both([within, *other_forms]))

    async def _corrected(
        self, collection: Collection, test: Predicate, native: Filter, doubtful: Filter
    ) -> Filter:
        """`native`, but for the `doubtful` rows, which are fetched and tested here."""
        rows = await self._finder.rows(collection, doubtful, f"id,{test.path[0]}")
        passes = compile_condition(test, collection, True)
        passing = {row["id"] for row in rows if passes(row)}
        failing = {row["id"] for row in rows} - passing
        if native is True:
            return among(failing, negated=True)
        return either([both([native, among(failing, negated=True)]), among(passing)])


def _compares_plainly(test: Predicate) -> bool:
    """SQLite reads `true` in JSON as 1, and orders values of different types."""
    return test.op is Op.EXISTS or (
        test.op is Op.IN
        and not any(type(v) is bool or id_key(v) in ("0", "1") or as_instant(v) for v in test.value)
    )


def _starts_alike(leaf: Leaf, test: Predicate) -> bool:
    paths = (leaf.path, *leaf.others) if isinstance(leaf, NativeFilter) else (leaf.path,)
    return any(path[0] == test.path[0] for path in paths)


def _is_unguarded(condition: Condition) -> bool:
    return isinstance(condition, NativeFilter) or (
        isinstance(condition, RelationMatch) and _is_unguarded(condition.condition)
    )


def _term_in(condition: Condition) -> NativeFilter | None:
    for leaf in leaves(condition):
        if not isinstance(leaf, Predicate):
            return leaf if isinstance(leaf, NativeFilter) else _term_in(leaf.condition)
    return None


def _without_term(condition: Condition) -> Condition:
    return rewrite(condition, lambda leaf: leaf if isinstance(leaf, Predicate) else ALL_ROWS)
