"""What PocketBase's filters can say, and how they spell a rule's test and a caller's hop across a relation.

They have no NOT, and do not look into the arrays of a JSON field.
"""

import logging
from collections.abc import Sequence
from datetime import UTC
from typing import NamedTuple

from gateway.dialects.filters import literal
from gateway.dialects.lowering import Lowering, Place, rewritten
from gateway.dialects.pocketbase.clauses import among, both, clause, either, grouped
from gateway.dialects.pocketbase.comparisons import (
    LIKE_A_DATE,
    LIKE_A_STORED_DATE,
    ORDER_OPERATORS,
    Operand,
    compared,
    reads_text_as_date,
)
from gateway.dialects.pocketbase.conventions import back_relation
from gateway.dialects.pocketbase.field_types import FieldType, FieldTypes
from gateway.dialects.pocketbase.finder import Finder, narrowing
from gateway.dialects.pocketbase.literals import Syntax
from gateway.dialects.pocketbase.probe import PocketBaseRoute
from gateway.dialects.pocketbase.syntax import Comparison
from gateway.policy.model.conditions import (
    ALL_ROWS,
    CallersTerm,
    Condition,
    Constant,
    FieldComparison,
    NativeFilter,
    Op,
    Predicate,
    RelationMatch,
    RowForm,
    Some,
    all_of,
    exists,
    leaves,
    none_of,
    one_of,
    prefixed,
    rewrite,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Id, Path, as_instant, dotted, id_key
from gateway.policy.plan import UnsupportedPath
from gateway.policy.query.operation import View

log = logging.getLogger("gateway.alarm")

_MAX_NEGATED_MEMBERS = 20  # Each is a subquery.
_MAX_FOLLOWED_DEPTH = 4  # PocketBase crosses six relations at most, and a caller's filter may add some.


class _End(NamedTuple):
    """Where a rule's path leads."""

    path: Path
    kind: FieldType
    hops: bool = False
    through_many: bool = False

    @property
    def is_many(self) -> bool:
        return self.through_many or self.kind is FieldType.LIST


class PocketBaseLowering(Lowering):
    """`trusted` callers may cross relations that the routes file does not declare."""

    shares_joins = True

    def __init__(self, schema: Schema, types: FieldTypes, finder: Finder, trusted: bool = False) -> None:
        super().__init__(schema)
        self._types = types
        self._finder = finder
        self._trusted = trusted
        self._ends: dict[tuple[Collection, Path], _End] = {}

    async def where(
        self, collection: Collection, condition: Condition, within: Condition = ALL_ROWS
    ) -> Condition:
        """The filter is right about the rows that pass `within`, and may be wrong about the others."""
        place = Place(collection, within=(within,))
        return await self.lower(place, await self._without_hops(collection, condition))

    async def check_path(self, collection: Collection, path: Path, modifier: str) -> None:
        """A caller's path must read what the policy takes it to read."""
        whole = path
        while True:
            if path[0] in self._types.hidden_in(collection.name):
                raise UnsupportedPath(whole, "PocketBase hides it")
            hop = collection.hop(path)
            back = back_relation(path[0]) if path[:1] in collection.joins else None
            if back and back[1] in self._types.hidden_in(back[0]):
                raise UnsupportedPath(whole, "PocketBase hides the field that points back")
            if not (hop and hop.rest):
                break
            collection, path = self.schema[hop.targets[0]], hop.rest
        if len(path) == 1 or self._trusted:
            return
        is_back = back_relation(path[0]) is not None
        if modifier:  # PocketBase reads `meta.f:lower` as `meta.flower`.
            raise UnsupportedPath(whole, "a key inside a JSON field takes no modifier")
        if path[1:] == ("id",) and not is_back:
            return
        if not await self._types.is_json(collection, path[0], self._finder):
            log.warning("a query on %s goes past a field that is no declared relation", collection.name)
            raise UnsupportedPath(whole, f"{path[0]} is neither a JSON field nor a declared relation")

    # A caller's hops

    async def _without_hops(self, collection: Collection, condition: Condition) -> Condition:
        """This comes before the rest, since the tests that a hop turns into may share joins with others."""

        async def as_paths(leaf: Condition) -> Condition:
            if not isinstance(leaf, RelationMatch):
                return leaf
            target, inner = self.schema[leaf.collection], leaf.condition
            await self.check_path(collection, leaf.path, "")
            if _is_unguarded(inner) or not await self._is_to_many(collection, leaf.path):
                inner = await self.forms.without_links(Place(target), await self._without_hops(target, inner))
                if any(isinstance(each, RowForm) for each in leaves(inner)):
                    return one_of(leaf.path, await self.ids_passing(Place(target), inner))
                return prefixed(inner, leaf.path)
            return await self._across_many(leaf.path, target, inner)

        return await rewritten(condition, as_paths)

    async def _across_many(self, path: Path, target: Collection, inner: Condition) -> Condition:
        """Only a query on the target makes sure that one and the same row passes filter and scope."""
        passing = await self._target_ids(target, inner)
        term = _term_in(inner)
        if term is None or term.operator.startswith("?"):
            return one_of(path, passing)
        # Without `?`, every member must pass: every one that the caller may read.
        failing = sorted(set(await self._target_ids(target, _without_term(inner))) - set(passing), key=str)
        return all_of([ALL_ROWS if term.operator == "!=" else one_of(path, passing), none_of(path, failing)])

    async def _target_ids(self, target: Collection, condition: Condition) -> list[Id]:
        return await self.ids_passing(Place(target), await self._without_hops(target, condition))

    async def _is_to_many(self, collection: Collection, link: Path) -> bool:
        return (
            link in collection.joins
            or await self._types.of(collection, link[0], self._finder) is FieldType.LIST
        )

    # What the planner asks

    def route(self, collection: Collection, view: View) -> PocketBaseRoute:
        return PocketBaseRoute(collection, self._finder)

    def shortened(self, parts: Sequence[Condition]) -> Condition:
        return narrowing(both(parts))

    def print_group(self, parts: Sequence[Condition], is_and: bool) -> Condition:
        return grouped(is_and, parts)

    def print_ids(self, place: Place, ids: Sequence[Id], negated: bool = False) -> Condition:
        return among(map(str, ids), negated)

    async def follow(self, place: Place, form: Some) -> Condition | None:
        """Over a single link, all tests are about the same row anyway."""
        is_plain = all(
            isinstance(leaf, Predicate) and len(leaf.path) < _MAX_FOLLOWED_DEPTH
            for leaf in leaves(form.condition)
        )
        if form.negated or not is_plain or await self._is_to_many(place.collection, form.path):
            return None
        return all_of([exists(form.path), prefixed(form.condition, form.path)])

    async def print_comparison(self, place: Place, comparison: FieldComparison) -> Condition | None:
        """Two numbers, which are never null."""
        paths = (comparison.path, comparison.other)
        if any(
            [await self._end(place.collection, path) != _End(path[:1], FieldType.NUMBER) for path in paths]
        ):
            return None
        operator = "!=" if comparison.negated else ORDER_OPERATORS.get(comparison.op, "=")
        return clause(f"{comparison.path[0]}{operator}{comparison.other[0]}")

    async def print_term(self, place: Place, term: NativeFilter, negate: bool) -> Condition:
        assert not negate, "PocketBase's filters have no NOT"
        collection = place.collection
        comparison: Comparison = term.value
        paths, slots = (term.path, *term.others), comparison.slots
        for slot in slots:
            await self.check_path(collection, paths[slot.position], slot.modifier)
        joins = any(len(paths[slot.position]) > 1 or slot.modifier == "each" for slot in slots)
        syntax = await self._finder.syntax(collection) if comparison.depends_on_syntax else Syntax.CURRENT
        return clause(comparison.printed(paths, syntax), joins)

    async def _end(self, collection: Collection, path: Path) -> _End:
        if (collection, path) not in self._ends:
            self._ends[collection, path] = await self._follow(collection, path)
        return self._ends[collection, path]

    async def _follow(self, collection: Collection, path: Path) -> _End:
        if hop := collection.crossing(path):
            beyond = await self._end(self.schema[hop.targets[0]], hop.rest or ("id",))
            is_many = beyond.through_many or await self._is_to_many(collection, hop.relation)
            return _End(hop.relation + beyond.path, beyond.kind, True, is_many)
        return _End(path, await self._types.of(collection, path[0], self._finder))

    async def can_say(self, collection: Collection, test: Predicate) -> bool:
        """Not inside JSON, and not a text read as a date where the release lacks strftime."""
        kind = (await self._end(collection, test.path)).kind
        if reads_text_as_date(test, kind):
            return await self._types.has_strftime(collection, self._finder)
        return kind is not FieldType.JSON

    async def compares_instants(self, collection: Collection, test: Predicate) -> bool:
        """strftime takes a text with no zone for UTC."""
        is_date = (await self._end(collection, test.path)).kind is FieldType.DATE
        return is_date or collection.conventions.zone is UTC

    async def joins_list(self, collection: Collection, test: Predicate) -> bool:
        end = await self._end(collection, test.path)
        return end.is_many and _on_whole_list(test, end) is None

    async def holds_one(self, collection: Collection, path: Path) -> bool:
        end = await self._end(collection, path)
        return not end.is_many and end.kind is not FieldType.JSON

    async def print_test(self, place: Place, test: Predicate) -> Condition:
        end = await self._end(place.collection, test.path)
        if (whole := _on_whole_list(test, end)) is not None:
            return whole
        name = dotted(end.path) + (":each" if end.kind is FieldType.LIST else "")
        return compared(test, end.kind, Operand(name, end.is_many, end.is_many or end.hops))

    async def test_here(self, place: Place, test: Predicate) -> Condition:
        """Only the rows that PocketBase might misjudge are fetched. Its own comparison serves the rest."""
        kind = (await self._end(place.collection, test.path)).kind
        native, doubtful = _in_json(test) if kind is FieldType.JSON else _as_date(test, kind)
        found = await self.fetch(place, await self.narrowing(place), doubtful, test.path)
        passes = compile_condition(test, place.collection, True)
        passing = {record.row["id"] for record in found if passes(record.row)}
        not_failing = among({record.row["id"] for record in found} - passing, negated=True)
        return not_failing if native is ALL_ROWS else either([both([native, not_failing]), among(passing)])


def _on_whole_list(test: Predicate, end: _End) -> Condition | None:
    """PocketBase can test a list as a whole for two things: that it is empty, and that it lacks a value."""
    if end.kind is not FieldType.LIST:
        return None
    name = dotted(end.path)
    if not end.through_many and test.op is Op.EXISTS:
        return clause(f"{name}:length{'=' if test.negated else '>'}0", end.hops)
    if not end.hops and test.negated and len(test.operands) <= _MAX_NEGATED_MEMBERS:
        is_empty = clause(f"{name}:length=0")  # Older releases fail `!=` on such a list.
        return either([compared(test, end.kind, Operand(f"{name}:each", joins=True)), is_empty])
    return None


def _in_json(test: Predicate) -> tuple[Condition, Condition]:
    """PocketBase's own verdict, and the rows on which it may be wrong: those with an array on the way."""
    name, path = dotted(test.path), test.path
    doubtful = [clause(f'{dotted(path[:length])}~"[%"') for length in range(1, len(path) + 1)]
    if not _compares_plainly(test):
        return Constant(test.negated), either([*doubtful, clause(f"{name}!=null")])
    native = compared(test, FieldType.JSON, Operand(name))
    if test.op is Op.EXISTS:
        null = clause(f"{name}{'=' if test.negated else '!='}null")
        native = (either if test.negated else both)([native, null])
    return native, either([*doubtful, clause(f'{name}~"{{%"')])


def _as_date(test: Predicate, kind: FieldType) -> tuple[Condition, Condition]:
    """The same pair for a text read as a date. Only a date in PocketBase's own form compares as it is."""
    name = test.path[0]
    if kind is FieldType.LIST:
        return Constant(test.negated), clause(f"{name}:length>0")
    other_forms = [clause(f"{name}~{LIKE_A_DATE}"), clause(f"{name}!~{LIKE_A_STORED_DATE}")]
    return compared(test, FieldType.DATE, Operand(name)), both(other_forms)


def _compares_plainly(test: Predicate) -> bool:
    """SQLite reads `true` in JSON as 1, and orders values of different types."""
    return test.op is Op.EXISTS or (
        test.op is Op.IN
        and not any(type(v) is bool or id_key(v) in ("0", "1") or as_instant(literal(v)) for v in test.value)
    )


def _is_unguarded(condition: Condition) -> bool:
    return isinstance(condition, NativeFilter) or (
        isinstance(condition, RelationMatch) and _is_unguarded(condition.condition)
    )


def _term_in(condition: Condition) -> NativeFilter | None:
    for leaf in leaves(condition):
        if isinstance(leaf, CallersTerm):
            return leaf if isinstance(leaf, NativeFilter) else _term_in(leaf.condition)
    return None


def _without_term(condition: Condition) -> Condition:
    return rewrite(condition, lambda leaf: ALL_ROWS if isinstance(leaf, CallersTerm) else leaf)
