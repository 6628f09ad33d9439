"""What Payload's `where` can say, and how it spells a rule's test and a caller's hop across a relation."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

from gateway.dialects.lowering import Lowering, Place
from gateway.dialects.payload.api import fits_brackets
from gateway.dialects.payload.block_paths import check_block_path
from gateway.dialects.payload.conventions import TRASH
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.mongodb import MongoDB, points_at
from gateway.dialects.payload.old_releases import OldReleases
from gateway.dialects.payload.probe import PayloadRoute
from gateway.dialects.payload.routes import ANY_SIZE
from gateway.dialects.payload.terms import among, native
from gateway.dialects.payload.value_types import ValueType, ValueTypes
from gateway.errors import malformed
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH, Record
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    CallersTerm,
    Condition,
    Leaf,
    NativeFilter,
    Or,
    Predicate,
    Reference,
    RelationMatch,
    Some,
    all_of,
    any_of,
    exists,
    is_rule,
    leaves,
    plain_tests,
    prefixed,
    rewrite,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, Hop, resolve
from gateway.policy.model.values import Id, Path, dotted, id_of, members
from gateway.policy.plan import UnsupportedPath
from gateway.policy.query.operation import Stage, View

log = logging.getLogger("gateway.alarm")

_LINK_KEYS = (("relationTo",), ("value",))
_PLAIN_TEXT = re.compile(r"[\w @.+:-]*", re.ASCII)
_NOT_IN_TRASH = exists((TRASH,), False)


class PayloadLowering(Lowering):
    """`trusted` callers may cross relations that the routes file does not declare."""

    shares_joins = True  # On SQL.

    def __init__(self, types: FieldTypes, channel: Channel, trusted: bool) -> None:
        super().__init__(types.schema)
        self._api = types.api
        self._types = types
        self._channel = channel
        self._trusted = trusted
        self._value_types = ValueTypes(types, channel)
        self._mongodb = MongoDB(types, self._value_types, channel)
        self._old = OldReleases(types, channel)

    async def where(
        self, collection: Collection, view: View, condition: Condition, parent: Condition = ALL_ROWS
    ) -> Condition:
        api, channel = self._api, self._channel
        lowered = await self._where(collection, view, condition, parent)
        if (
            not isinstance(lowered, And | Or)
            or await api.reads_json(collection, channel)
            or fits_brackets(lowered)
        ):
            return lowered
        # The queries for ids stay within the rules. Otherwise hitting their limit would tell of hidden rows.
        parts = condition.parts if isinstance(condition, And) else (condition,)
        scope = await self._where(collection, view, all_of(filter(is_rule, parts)), parent)
        if isinstance(scope, And | Or):  # In a group of its own, which leaves room to add it to another.
            scope = await api.shallow(collection, view, And((scope,)), ALL_ROWS, channel)
        return await api.shallow(collection, view, lowered, scope, channel)

    async def _where(
        self, collection: Collection, view: View, condition: Condition, parent: Condition
    ) -> Condition:
        lowered = await self.lower(Place(collection, view), condition)
        if not view.is_history:
            return lowered
        lowered = rewrite(lowered, _in_version)
        if collection.is_global:
            return lowered
        today = Place(collection, replace(view, stage=Stage.LIVE, trash=True))
        return all_of([lowered, await self._to_one(collection, ("parent",), today, parent)])

    async def countable(self, collection: Collection, view: View, lowered: Condition) -> Condition:
        """The same rows, in a form that every release counts rightly."""
        return await self._old.countable(collection, view, lowered)

    async def check_path(self, collection: Collection, view: View, path: Path) -> None:
        """A caller's path must not cross a relation that the policy knows nothing of."""
        if self._trusted:
            return
        hop = collection.hop(path)
        await check_block_path(collection, path, self._types, self._channel)
        if hop and hop.rest in _LINK_KEYS and await self._is_polymorphic(collection, hop):
            return
        if hop and hop.rest and len(hop.targets) == 1:
            await self._check_field(self.schema[hop.targets[0]], hop.rest)
            await self.check_path(self.schema[hop.targets[0]], WITH_TRASH, hop.rest)
        for length in range(1, 0 if hop else len(path)):
            if await self._types.leaves_collection(collection, path[:length], view, self._channel):
                if length == len(path) - 1 and await self._types.ends_in_locale(
                    collection, path, self._channel
                ):
                    return
                name = dotted(path[:length])
                log.warning(
                    "a query on %s goes past %s, which is no declared relation", collection.name, name
                )
                raise UnsupportedPath(path, f"{name} is not a declared relation")

    async def _is_polymorphic(self, collection: Collection, hop: Hop) -> bool:
        """A relation with one declared target may still name it in each value."""
        return len(hop.targets) > 1 or await self._types.is_polymorphic(
            collection, hop.relation, self._channel
        )

    async def _check_field(self, target: Collection, path: Path) -> None:
        """After a relation, a locale would lead to another row than the one whose scope is tested."""
        if path != ("id",) and not await self._types.has_field(target, path, self._channel):
            raise malformed(f"{target.name} has no field {dotted(path)}.")

    def route(self, collection: Collection, view: View) -> PayloadRoute:
        return PayloadRoute(collection, view, self._api, self._channel)

    async def fetch(
        self, place: Place, narrowing: Condition, lowered: Condition, *paths: Path
    ) -> list[Record]:
        if place.view.is_history:
            narrowing, lowered = rewrite(narrowing, _in_version), rewrite(lowered, _in_version)
        return await super().fetch(place, narrowing, lowered, *paths)

    async def can_say(self, collection: Collection, test: Predicate) -> bool:
        """Inside a JSON field, the SQL adapters take only plain text and compare a negated number as text.

        The brackets that early releases need carry nothing but text.
        """
        if _misreads_links(collection, test):
            return False
        owner, path = resolve(self.schema, collection, test.path)
        if len(path) == 1 or owner.hop(path) or path[-1] == owner.conventions.block_type:
            return True
        texts = [value for value in test.operands if type(value) is str]
        is_plain = all(map(_PLAIN_TEXT.fullmatch, texts))
        keeps_types = not test.negated or len(texts) == len(test.operands)
        if is_plain and keeps_types and await self._api.reads_json(collection, self._channel):
            return True
        return not await self._types.is_within_json(owner, path, self._channel)

    async def compares_instants(self, collection: Collection, test: Predicate) -> bool:
        if self._types.given is not None:
            return True
        value_type = await self._value_types.of(*resolve(self.schema, collection, test.path))
        return value_type in (ValueType.DATE, ValueType.EMPTY)

    async def joins_list(self, collection: Collection, test: Predicate) -> bool:
        return test != _NOT_IN_TRASH and await self._types.is_many(collection, test.path, self._channel)

    async def holds_one(self, collection: Collection, path: Path) -> bool:
        return not await self._types.is_many(collection, path, self._channel)

    async def searches_all_rows(self, collection: Collection, array: Path) -> bool:
        """Among blocks, Payload may look only at the first type that has the field."""
        ends = range(1, len(array) + 1)
        return not any([await self._types.is_blocks(collection, array[:end], self._channel) for end in ends])

    async def lower_test(self, place: Place, test: Predicate) -> Condition:
        collection = place.collection
        await self._old.check_text(collection, test)
        if test == _NOT_IN_TRASH:
            return native(test) if await self._types.has_trash(collection, self._channel) else ALL_ROWS
        if self._types.given is None and await self.is_sayable(collection, test):
            possible = await self._value_types.possible(collection, place.view, test)
            if not isinstance(possible, Predicate):
                return possible
            test = possible
        return await super().lower_test(place, test)

    async def test_here(self, place: Place, test: Predicate) -> Condition:
        """Among typed links, only the rows that Payload finds need the test."""
        if not _misreads_links(place.collection, test):
            return await super().test_here(place, test)
        possible = await self._value_types.possible(place.collection, place.view, test)
        printed = await self.print_test(place, possible) if isinstance(possible, Predicate) else possible
        found = await self.fetch(place, await self.narrowing(place, test), printed, test.path)
        passes = compile_condition(test, place.collection, True)
        return self.print_ids(place, [key for row, key, _ in found if key is not None and passes(row)])

    async def follow(self, place: Place, form: Some) -> Condition | None:
        """Over a single link. Tests on a list beyond it would share their join with other hops."""
        collection, path, target = place.collection, form.path, self.schema[form.target or ""]
        tests = [(collection, path), *((target, test.path) for test in plain_tests(form.condition))]
        if form.negated or any([await self._types.is_many(*each, self._channel) for each in tests]):
            return None
        return all_of(
            [exists(path), RelationMatch(path, target.name, all_of([form.condition, _NOT_IN_TRASH]))]
        )

    async def print_test(self, place: Place, test: Predicate) -> Condition:
        collection, view = place.collection, place.view
        if await self._mongodb.reads_otherwise(collection, test):
            printed = await self._mongodb.lower(collection, view, test)
        else:
            printed = any_of(map(native, self._value_types.apart(collection, view, test)))
        return await self._old.without_lists(collection, printed)

    async def print_term(self, place: Place, term: NativeFilter, negate: bool) -> Condition:
        assert not negate, "Payload's filters have no NOT"
        collection = place.collection
        if term.path == ANY_SIZE:
            sizes = (await self._types.sample(collection, self._channel)).get("sizes")
            names = sizes if type(sizes) is dict else ()
            return any_of(replace(term, path=("sizes", size, "filename")) for size in names)
        if len(term.path) == 1:
            return term
        await self.check_path(collection, place.view, term.path)
        await self._old.check_text(collection, term)
        return await self._old.without_lists(collection, term)

    def print_ids(self, place: Place, ids: Sequence[Id], negated: bool = False) -> Condition:
        if not ids:
            return ALL_ROWS if negated else NO_ROWS
        return NativeFilter(("id",), "not_in" if negated else "in", list(ids), envelope=place.view.is_history)

    async def lower_hop(self, place: Place, match: RelationMatch, negate: bool) -> Condition:
        collection, beyond = place.collection, self.beyond(place, match.collection)
        asked = [leaf for leaf in leaves(match.condition) if isinstance(leaf, CallersTerm)]
        is_link_key = len(asked) == 1 and isinstance(asked[0], NativeFilter) and asked[0].path in _LINK_KEYS
        if is_link_key and match.path in collection.relations:
            hop = Hop(match.path, (match.collection,), asked[0].path)
            if await self._is_polymorphic(collection, hop):
                return prefixed(asked[0], match.path)
        for leaf in asked:
            await self._check_field(beyond.collection, leaf.path)
        if match.path in collection.joins and any(map(_asks_for_none, asked)):
            # "No comment exists" must hold where the caller may read none.
            readable = rewrite(match.condition, lambda leaf: ALL_ROWS if leaf in asked else leaf)
            return await self.by_target_ids(place, replace(match, condition=readable), negate=True)
        if not await self._types.is_many(collection, match.path, self._channel):
            return await self._to_one(collection, match.path, beyond, match.condition)
        # Only a query on the target makes sure that one and the same row passes filter and scope.
        if not await self._mongodb.is_in_use(collection):
            return among(match.path, await self.ids_passing(beyond, match.condition))
        inverses = collection.inverses.get((match.path, match.collection), ())
        if len(inverses) != 1 or inverses[0] in beyond.collection.polymorphic:
            return points_at(collection, match.path, await self.ids_passing(beyond, match.condition))
        # There a join takes no test of its rows' ids, so the rows that pass say where they point.
        found = await self.fetch(beyond, ALL_ROWS, await self.lower(beyond, match.condition), inverses[0])
        keys = dict.fromkeys(id_of(value) for record in found for value in members(record.row, inverses[0]))
        return among(("id",), keys)

    async def _to_one(
        self, collection: Collection, relation: Path, beyond: Place, condition: Condition
    ) -> Condition:
        lowered = await self.lower(beyond, condition)
        return await self._mongodb.across(collection, relation, beyond.collection, beyond.view, lowered)


def _misreads_links(collection: Collection, test: Predicate) -> bool:
    """Asked for one of several typed links, Payload may find the type in one member and an id in another."""
    has_several = len(test.operands) > 1 and isinstance(test.value[0], Reference)
    return has_several and not test.negated and not collection.crossing(test.path)


def _asks_for_none(leaf: Leaf) -> bool:
    return leaf in (NativeFilter(("id",), "exists", False), NativeFilter(("id",), "exists", "false"))


def _in_version(leaf: Leaf) -> Condition:
    if isinstance(leaf, NativeFilter) and leaf.envelope:
        return leaf
    return replace(leaf, path=("parent",) if leaf.path == ("id",) else ("version", *leaf.path))
