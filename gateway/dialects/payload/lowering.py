"""Turns a condition into Payload's own terms, with the meaning that the policy gives it.

On SQL, Payload joins a list once for the whole query. So two tests on it must hold for the same member,
and a negation holds if any member differs. Where that matters, the test is asked as a query of its own
and its ids take its place.
"""

import logging
from dataclasses import replace

from gateway.dialects.payload.block_paths import check_block_path
from gateway.dialects.payload.conventions import TRASH
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.json_keys import JsonKeys
from gateway.dialects.payload.mongodb import MongoDB, points_at, survives_a_hop
from gateway.dialects.payload.old_releases import OldReleases
from gateway.dialects.payload.routes import ANY_SIZE
from gateway.dialects.payload.shapes import Shapes
from gateway.dialects.payload.terms import native
from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    NOW,
    And,
    Condition,
    Leaf,
    NativeFilter,
    Or,
    Predicate,
    RelationMatch,
    all_of,
    any_of,
    exists,
    leaves,
    none_of,
    one_of,
    prefixed,
    rewrite,
)
from gateway.policy.model.schema import Collection, Hop
from gateway.policy.model.values import Id, Path, dotted
from gateway.policy.query.operation import Stage, View

log = logging.getLogger("gateway.alarm")

_LINK_KEYS = (("relationTo",), ("value",))
_NOT_IN_TRASH = exists((TRASH,), False)


class Lowering:
    """For one request. `trusted` callers may cross relations that the routes file does not declare."""

    def __init__(self, shapes: Shapes, channel: Channel, trusted: bool) -> None:
        api, schema, limits = shapes.api, shapes.schema, shapes.api.limits
        self._api = api
        self._shapes = shapes
        self._schema = schema
        self._limits = limits
        self._channel = channel
        self._trusted = trusted
        self._types = FieldTypes(api, shapes, schema, channel)
        self._mongodb = MongoDB(api, shapes, schema, self._types, channel)
        self._json = JsonKeys(api, shapes, schema, limits, channel)
        self._old = OldReleases(api, shapes, schema, channel)
        self._is_lasting = True

    @property
    def is_lasting(self) -> bool:
        """Nothing lowered so far depends on the time or on what rows hold."""
        return self._is_lasting and all(part.is_lasting for part in (self._types, self._mongodb, self._old))

    async def where(
        self, collection: Collection, view: View, condition: Condition, parent: Condition = ALL_ROWS
    ) -> Condition:
        lowered = await self._lower(collection, view, condition, (), ())
        if not view.is_history:
            return lowered
        lowered = rewrite(lowered, _in_version)
        if collection.is_global:
            return lowered
        today = replace(view, stage=Stage.LIVE, trash=True)
        return all_of([lowered, await self._to_one(collection, ("parent",), collection, today, parent)])

    async def countable(self, collection: Collection, view: View, lowered: Condition) -> Condition:
        """The same rows, in a form that every release counts rightly."""
        return await self._old.countable(collection, view, lowered)

    async def ids(self, collection: Collection, view: View, condition: Condition) -> list[Id]:
        most, self._is_lasting = self._limits.id_query_rows, False
        where = await self.where(collection, view, condition)
        if where is NO_ROWS:
            return []
        query = [("select[id]", "true"), ("limit", str(most + 1))]
        found = await self._api.rows(collection, view, where, query, self._channel)
        if len(found) > most:
            raise over_limit(
                f"The number of {collection.name} that one condition matches", "id_query_rows", most
            )
        return [entry.key for entry in found if entry.key is not None]

    async def check_path(self, collection: Collection, view: View, path: Path) -> None:
        """A caller's path must not cross a relation that the policy knows nothing of."""
        if self._trusted:
            return
        hop = collection.hop(path)
        await check_block_path(collection, path, self._shapes, self._channel)
        if hop and hop.rest in _LINK_KEYS and await self._is_polymorphic(collection, hop):
            return
        if hop and hop.rest and len(hop.targets) == 1:
            await self._check_field(self._schema[hop.targets[0]], hop.rest)
            await self.check_path(self._schema[hop.targets[0]], WITH_TRASH, hop.rest)
        for length in range(1, 0 if hop else len(path)):
            if await self._shapes.leaves_collection(collection, path[:length], view, self._channel):
                if length == len(path) - 1 and await self._shapes.ends_in_locale(
                    collection, path, self._channel
                ):
                    return
                name = dotted(path[:length])
                log.warning(
                    "a query on %s goes past %s, which is no declared relation", collection.name, name
                )
                message = f"You may not query {dotted(path)}: {name} is not a declared relation."
                raise Refusal(Reason.QUERY_DENIED, message, fields=(dotted(path),))

    async def _is_polymorphic(self, collection: Collection, hop: Hop) -> bool:
        """A relation with one declared target may still name it in each value."""
        return len(hop.targets) > 1 or await self._shapes.is_polymorphic(
            collection, hop.relation, self._channel
        )

    async def _check_field(self, target: Collection, path: Path) -> None:
        """After a relation, a locale would lead to another row than the one whose scope is tested."""
        if path != ("id",) and not await self._shapes.has_field(target, path, self._channel):
            raise malformed(f"{target.name} has no field {dotted(path)}.")

    async def _lower(
        self,
        collection: Collection,
        view: View,
        condition: Condition,
        beside: tuple[Leaf, ...],
        certain: tuple[Predicate, ...],
    ) -> Condition:
        """`beside` are the leaves that are ANDed with this condition; `certain`, those that must hold."""
        match condition:
            case Or(parts):
                return any_of([await self._lower(collection, view, part, beside, certain) for part in parts])
            case And(parts):
                certain = (
                    *certain,
                    *(part for part in parts if isinstance(part, Predicate) and not part.negated),
                )
                # The caller's own terms come first: they keep the meaning that Payload gives them.
                beside = (*beside, *(leaf for leaf in leaves(condition) if not isinstance(leaf, Predicate)))
                lowered = []
                for part in parts:
                    lowered.append(await self._lower(collection, view, part, beside, certain))
                    beside = (*beside, *leaves(part))
                return all_of(lowered)
            case Predicate():
                await self._old.check_text(collection, condition)
                lowered_test = await self._test(collection, view, condition, beside, certain)
                return await self._old.without_lists(collection, lowered_test)
            case RelationMatch():
                return await self._across(collection, view, condition)
            case NativeFilter(path) if path == ANY_SIZE:
                sizes = (await self._shapes.sample(collection, self._channel)).get("sizes")
                names = sizes if type(sizes) is dict else ()
                return any_of(replace(condition, path=("sizes", size, "filename")) for size in names)
            case NativeFilter(path) if len(path) > 1:
                await self.check_path(collection, view, path)
                await self._old.check_text(collection, condition)
                return await self._old.without_lists(collection, condition)
        return condition

    async def _test(
        self,
        collection: Collection,
        view: View,
        test: Predicate,
        beside: tuple[Leaf, ...],
        certain: tuple[Predicate, ...],
    ) -> Condition:
        if NOW in test.operands:
            self._is_lasting = False
        if test.path == _NOT_IN_TRASH.path and test == _NOT_IN_TRASH:
            self._is_lasting = False
            return native(test) if await self._shapes.has_trash(collection, self._channel) else ALL_ROWS
        if await self._json.is_misread(collection, test):
            return await self._json_test(collection, view, test, certain)
        if self._shapes.given is None:
            possible = await self._types.possible(collection, view, test)
            if not isinstance(possible, Predicate):
                return possible
            test = possible
        shares_join = any(leaf.path[0] == test.path[0] and leaf != test for leaf in beside)
        if not (test.negated or shares_join) or not await self._shapes.is_many(
            collection, test.path, self._channel
        ):
            if await self._mongodb.reads_otherwise(collection, test):
                return await self._mongodb.lower(collection, view, test)
            return any_of(map(native, self._types.apart(collection, view, test)))
        narrowing = {other.path[0]: other for other in certain}
        narrowing[test.path[0]] = replace(test, negated=False)
        ids = await self.ids(collection, view, all_of(narrowing.values()))
        if not ids:
            return ALL_ROWS if test.negated else NO_ROWS
        return NativeFilter(("id",), "not_in" if test.negated else "in", ids, envelope=view.is_history)

    async def _json_test(
        self, collection: Collection, view: View, test: Predicate, certain: tuple[Predicate, ...]
    ) -> Condition:
        self._is_lasting = False
        if hop := collection.hop(test.path):
            beyond = replace(test, path=hop.rest, negated=False)
            ids = await self.ids(self._schema[hop.targets[0]], View(trash=True, locale=view.locale), beyond)
            pointing = (none_of if test.negated else one_of)(hop.relation, ids)
            return await self._lower(collection, view, pointing, (test,), certain)
        within = await self.where(collection, view, all_of(each for each in certain if len(each.path) == 1))
        return await self._json.passing(collection, view, test, within)

    async def _across(self, collection: Collection, view: View, across: RelationMatch) -> Condition:
        target = self._schema[across.collection]
        beyond = View(trash=True, locale=view.locale)
        asked = [leaf for leaf in leaves(across.condition) if not isinstance(leaf, Predicate)]
        is_link_key = len(asked) == 1 and isinstance(asked[0], NativeFilter) and asked[0].path in _LINK_KEYS
        if is_link_key and across.path in collection.relations:
            hop = Hop(across.path, (across.collection,), asked[0].path)
            if await self._is_polymorphic(collection, hop):
                return prefixed(asked[0], across.path)
        for leaf in asked:
            await self._check_field(target, leaf.path)
        if across.path in collection.joins and any(map(_asks_for_none, asked)):
            readable = rewrite(across.condition, lambda leaf: ALL_ROWS if leaf in asked else leaf)
            none = none_of(across.path, await self.ids(target, beyond, readable))
            return await self._lower(collection, view, none, (), ())
        if await self._shapes.is_many(collection, across.path, self._channel):
            # Only a query on the target makes sure that one and the same row passes filter and scope.
            ids = await self.ids(target, beyond, across.condition)
            if await self._mongodb.is_in_use(collection):
                return points_at(collection, across.path, ids)
            return NativeFilter(across.path, "in", ids) if ids else NO_ROWS
        return await self._to_one(collection, across.path, target, beyond, across.condition)

    async def _to_one(
        self, collection: Collection, relation: Path, target: Collection, view: View, condition: Condition
    ) -> Condition:
        lowered = await self._lower(target, view, condition, (), ())
        if survives_a_hop(target, lowered) or not await self._mongodb.is_in_use(collection):
            return prefixed(lowered, relation)
        return await self._mongodb.across(collection, relation, target, view, lowered)


def _asks_for_none(leaf: Leaf) -> bool:
    is_exists = isinstance(leaf, NativeFilter) and (leaf.path, leaf.operator) == (("id",), "exists")
    return is_exists and isinstance(leaf, NativeFilter) and leaf.value in (False, "false")


def _in_version(leaf: Leaf) -> Condition:
    if isinstance(leaf, NativeFilter) and leaf.envelope:
        return leaf
    return replace(leaf, path=("parent",) if leaf.path == ("id",) else ("version", *leaf.path))
