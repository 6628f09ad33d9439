"""Turns a condition into a filter that the upstream reads as the policy means it.

A dialect states what its upstream can say and prints one test at a time. The planning is here:
- A test that the upstream cannot say is made here, on fetched rows, and gives way to the ids that pass.
- On SQL, `tags != a` holds if any tag differs, where the policy means that none is `a`. So the gateway asks
  for the ids of `tags = a` and sends `id not in (...)`.
- Where a query joins each list once, `tags = a and tags = b` would need one tag that is both. The second
  test gives way to its ids.
- `$some`, `$none`, `$can` and `$FIELD` are planned in forms.py.
- Each such query carries the rules that hold beside the test, so it stays within the caller's rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

from gateway.dialects.forms import FormPlanner
from gateway.dialects.probe import FilterRoute
from gateway.policy.facts import Record, linked_view
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    CallersTerm,
    Condition,
    Constant,
    FieldComparison,
    Leaf,
    NativeFilter,
    Not,
    Or,
    OtherTenant,
    Predicate,
    RelationMatch,
    Some,
    all_of,
    any_of,
    is_rule,
    leaves,
    none_of,
    one_of,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.times import needs_instants
from gateway.policy.model.values import Id, Path
from gateway.policy.query.operation import LIVE, View


class Place(NamedTuple):
    """The rows that a part of a condition is about, and what the rest of the condition says of them."""

    collection: Collection
    view: View = LIVE
    beside: tuple[Leaf, ...] = ()  # ANDed with this part, and first in line for a shared join.
    rules: tuple[Condition, ...] = ()  # They hold for every row that matters.
    within: tuple[Condition, ...] = ()  # The same, lowered already.


class Lowering(ABC):
    """For one request. The defaults suit an upstream whose `fetch_page` prints the policy's own tests."""

    shares_joins: ClassVar[bool] = False  # All tests on one list are about the same member.

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.forms = FormPlanner(self)
        self._printed: dict[tuple[Collection, View, Predicate], Condition] = {}
        self._on_lists: dict[tuple[Collection, Predicate], bool] = {}

    # What a dialect states

    @abstractmethod
    def route(self, collection: Collection, view: View) -> FilterRoute: ...

    async def can_say(self, collection: Collection, test: Predicate) -> bool:
        """Whether some filter compares a value as the test does."""
        return True

    async def compares_instants(self, collection: Collection, test: Predicate) -> bool:
        """Whether that filter takes the field's times for what they mean, and not for text."""
        return False

    async def joins_list(self, collection: Collection, test: Predicate) -> bool:
        """Whether that filter would hold as soon as one member of a list passes it, negated or not."""
        return False

    async def holds_one(self, collection: Collection, path: Path) -> bool:
        """Whether no row can have several values there. It saves a `$can` a query."""
        return False

    async def searches_all_rows(self, collection: Collection, array: Path) -> bool:
        """Whether a filter on a field inside the array is sure to look at each of its rows."""
        return True

    async def print_test(self, place: Place, test: Predicate) -> Condition:
        return test

    async def print_term(self, place: Place, term: NativeFilter, negate: bool) -> Condition:
        """A caller's own comparison, which keeps the meaning that the upstream gives it."""
        return Not(term) if negate else term

    async def follow(self, place: Place, form: Some) -> Condition | None:
        """A `Some` over a link as a condition that needs no query on the target, or None if there is none.

        Its own condition holds no such form. What this returns is lowered afterwards.
        """
        return None

    async def print_comparison(self, place: Place, comparison: FieldComparison) -> Condition | None:
        """None unless the upstream compares these two fields as the policy does."""
        return None

    def print_ids(self, place: Place, ids: Sequence[Id], negated: bool = False) -> Condition:
        return (none_of if negated else one_of)((place.collection.conventions.id_field,), ids)

    def print_group(self, parts: Sequence[Condition], is_and: bool) -> Condition:
        return all_of(parts) if is_and else any_of(parts)

    def shortened(self, parts: Sequence[Condition]) -> Condition:
        """These filters ANDed, without those that would leave too little room for one more."""
        return all_of(parts)

    # The plan

    async def lower(self, place: Place, condition: Condition, negate: bool = False) -> Condition:
        if any(isinstance(leaf, Some | OtherTenant) for leaf in leaves(condition)):
            condition = await self.forms.without_links(place, condition)
        return await self._lower(place, condition, negate)

    async def _lower(self, place: Place, condition: Condition, negate: bool) -> Condition:
        """Negations go down to the leaves: around a group, SQL's nulls would let hidden values show."""
        match condition:
            case Constant():
                return Constant(condition.value != negate)
            case Not(inner):
                return await self._lower(place, inner, not negate)
            case And(parts) | Or(parts) if isinstance(condition, And) != negate:
                return await self._lower_all(place, parts, negate)
            case And(parts) | Or(parts):
                return self.print_group([await self._lower(place, part, negate) for part in parts], False)
            case Predicate():
                test = replace(condition, negated=not condition.negated) if negate else condition
                return await self.lower_test(place, test)
            case RelationMatch():
                return await self.lower_hop(place, condition, negate)
            case FieldComparison() if not negate and (
                printed := await self.print_comparison(place, condition)
            ):
                return printed
            case Some() | FieldComparison() | OtherTenant():
                return await self.forms.by_testing(place, condition, negate)
        assert isinstance(condition, NativeFilter), "a `$can` is bound before it is lowered"
        return await self.print_term(place, condition, negate)

    async def _lower_all(self, place: Place, parts: Sequence[Condition], negate: bool) -> Condition:
        rules = [] if negate else [part for part in parts if is_rule(part)]
        # The caller's own terms get the joins, since they must keep their meaning.
        terms = [leaf for part in parts for leaf in leaves(part) if isinstance(leaf, CallersTerm)]
        place = place._replace(beside=(*place.beside, *terms), rules=(*place.rules, *rules))
        lowered = []
        for part in parts:
            lowered.append(await self._lower(place, part, negate))
            place = place._replace(beside=(*place.beside, *leaves(part)))
        return self.print_group(lowered, True)

    async def is_sayable(self, collection: Collection, test: Predicate) -> bool:
        if needs_instants(test, collection.conventions.zone) and not await self.compares_instants(
            collection, test
        ):
            return False
        return await self.can_say(collection, test)

    async def lower_test(self, place: Place, test: Predicate) -> Condition:
        if not await self.is_sayable(place.collection, test):
            return await self.lower_unsayable(place, test)
        if await self._needs_ids(place.collection, test, place.beside):
            positive = replace(test, negated=False)
            alone = await self.lower_test(Place(place.collection, place.view), positive)
            return self.print_ids(place, await self.ids(place, alone, positive), test.negated)
        key = (place.collection, place.view, test)
        if (printed := self._printed.get(key)) is None:
            printed = self._printed[key] = await self.print_test(place, test)
        return printed

    async def lower_unsayable(self, place: Place, test: Predicate) -> Condition:
        """`author.meta.level = 1` becomes `author in (the authors that pass)`."""
        hop = place.collection.crossing(test.path)
        if hop is None:
            return await self.test_here(place, test)
        rest = hop.rest or (self.schema[hop.targets[0]].conventions.id_field,)
        match = RelationMatch(hop.relation, hop.targets[0], replace(test, path=rest, negated=False))
        return await self.by_target_ids(place, match, test.negated)

    async def test_here(self, place: Place, test: Predicate) -> Condition:
        found = await self.fetch(place, await self.narrowing(place), ALL_ROWS, test.path)
        passes = compile_condition(test, place.collection, True)
        return self.print_ids(place, _keys([record for record in found if passes(record.row)]))

    async def lower_hop(self, place: Place, match: RelationMatch, negate: bool) -> Condition:
        """A caller's filter across a relation, which holds the target's read scope too."""
        return await self.by_target_ids(place, match, negate)

    async def by_target_ids(self, place: Place, match: RelationMatch, negate: bool) -> Condition:
        """Only a query on the target makes sure that one and the same row passes all of a condition.

        Override this if `can_say` is False for the ids in a back-reference, which would lead here again.
        """
        ids = await self.ids_passing(self.beyond(place, match.collection), match.condition)
        return await self.lower(place, (none_of if negate else one_of)(match.path, ids))

    def beyond(self, place: Place, target: str) -> Place:
        return Place(self.schema[target], linked_view(place.view))

    async def _needs_ids(self, collection: Collection, test: Predicate, beside: Sequence[Leaf]) -> bool:
        """Whether a test on a list is negated or would share its join. A field's type may cost a request."""
        if test.negated:
            return await self._joins_list(collection, test)
        for other in beside if self.shares_joins else ():
            if other == test or not _starts_alike(other, test):
                continue
            if not await self._joins_list(collection, test):
                return False
            if not isinstance(other, Predicate) or await self._joins_list(
                collection, replace(other, negated=False)
            ):
                return True
        return False

    async def _joins_list(self, collection: Collection, test: Predicate) -> bool:
        if (collection, test) not in self._on_lists:
            self._on_lists[collection, test] = await self.joins_list(collection, test)
        return self._on_lists[collection, test]

    # Queries of their own

    async def ids_passing(self, place: Place, condition: Condition) -> list[Id]:
        return await self.ids(place, await self.lower(place, condition))

    async def ids(self, place: Place, lowered: Condition, *beside: Leaf) -> list[Id]:
        """`beside` are the tests in `lowered` whose joins the narrowing must leave alone."""
        if lowered is NO_ROWS:
            return []
        return _keys(await self.fetch(place, await self.narrowing(place, *beside), lowered))

    async def narrowing(self, place: Place, *beside: Leaf) -> Condition:
        """A filter that every row which matters passes: those of the rules that need no query themselves."""
        collection, kept = place.collection, list(place.within)
        for rule in place.rules:
            tests = [leaf for leaf in leaves(rule) if isinstance(leaf, Predicate)]
            together = (*beside, *tests)
            for test in tests:
                if not await self.is_sayable(collection, test) or await self._needs_ids(
                    collection, test, together
                ):
                    break
            else:
                kept.append(await self.lower(Place(collection, place.view), rule))
                beside = together
        return self.shortened(kept)

    async def fetch(
        self, place: Place, narrowing: Condition, lowered: Condition, *paths: Path
    ) -> list[Record]:
        """The rows that pass both filters, each with its key and with what it holds at the paths."""
        filter = all_of([narrowing, lowered])
        return await self.route(place.collection, place.view).rows(
            filter, tuple({path[0]: None for path in paths})
        )


async def rewritten(condition: Condition, change: Callable[[Condition], Awaitable[Condition]]) -> Condition:
    """Like `conditions.rewrite`, for a change that may ask the upstream."""
    if not isinstance(condition, And | Or):
        return await change(condition)
    parts = [await rewritten(part, change) for part in condition.parts]
    return all_of(parts) if isinstance(condition, And) else any_of(parts)


def _starts_alike(leaf: Leaf, test: Predicate) -> bool:
    paths = (leaf.path, *leaf.others) if isinstance(leaf, NativeFilter) else (leaf.path,)
    return any(path[0] == test.path[0] for path in paths)


def _keys(records: Sequence[Record]) -> list[Id]:
    return [record.key for record in records if record.key is not None]
