"""Turns a condition into Payload's own terms, with the meaning that the policy gives it.

On SQL, Payload joins a list once for the whole query. So two tests on it must hold for the same member,
and a negation holds if any member differs. Where that matters, the test is asked as a query of its own
and its ids take its place.
"""

import logging
from dataclasses import replace

from gateway.dialects.filters import literal
from gateway.dialects.payload.api import Api
from gateway.dialects.payload.block_paths import check_block_path
from gateway.dialects.payload.conventions import TRASH
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.routes import ANY_SIZE
from gateway.dialects.payload.shapes import Shapes
from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.limits import Limits
from gateway.messages import Channel
from gateway.policy.conditions import (
    ALL_ROWS,
    NO_ROWS,
    NOW,
    Across,
    And,
    Condition,
    Leaf,
    Op,
    Or,
    Reference,
    Term,
    Test,
    all_of,
    any_of,
    exists,
    leaves,
    none_of,
    prefixed,
    rewrite,
)
from gateway.policy.facts import WITH_TRASH
from gateway.policy.operation import Stage, View
from gateway.policy.schema import Collection, Hop, Schema
from gateway.policy.values import Id, Path, dotted

log = logging.getLogger("gateway.alarm")

_ORDER = {Op.GT: "greater_than", Op.GTE: "greater_than_equal", Op.LT: "less_than", Op.LTE: "less_than_equal"}
_LINK_KEYS = (("relationTo",), ("value",))
_NOT_IN_TRASH = exists((TRASH,), False)


class Lowering:
    """For one request. `trusted` callers may cross relations that the routes file does not declare."""

    def __init__(
        self, api: Api, shapes: Shapes, schema: Schema, limits: Limits, channel: Channel, trusted: bool
    ) -> None:
        self._api = api
        self._shapes = shapes
        self._schema = schema
        self._limits = limits
        self._channel = channel
        self._trusted = trusted
        self._types = FieldTypes(api, shapes, schema, channel)
        self.is_lasting = True  # Nothing lowered so far depends on the time or on what rows hold.

    async def where(
        self, collection: Collection, view: View, condition: Condition, parent: Condition = ALL_ROWS
    ) -> Condition:
        lowered = await self._lower(collection, view, condition, (), ())
        if not view.is_history:
            return lowered
        lowered = rewrite(lowered, _in_version)
        if collection.is_global:
            return lowered
        today = await self._lower(collection, replace(view, stage=Stage.LIVE, trash=True), parent, (), ())
        return all_of([lowered, prefixed(today, ("parent",))])

    async def ids(self, collection: Collection, view: View, condition: Condition) -> list[Id]:
        most, self.is_lasting = self._limits.id_query_rows, False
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
        certain: tuple[Test, ...],
    ) -> Condition:
        """`beside` are the leaves that are ANDed with this condition; `certain`, those that must hold."""
        match condition:
            case Or(parts):
                return any_of([await self._lower(collection, view, part, beside, certain) for part in parts])
            case And(parts):
                certain = (*certain, *(part for part in parts if isinstance(part, Test) and not part.negated))
                # The caller's own terms come first: they keep the meaning that Payload gives them.
                beside = (*beside, *(leaf for leaf in leaves(condition) if not isinstance(leaf, Test)))
                lowered = []
                for part in parts:
                    lowered.append(await self._lower(collection, view, part, beside, certain))
                    beside = (*beside, *leaves(part))
                return all_of(lowered)
            case Test():
                return await self._test(collection, view, condition, beside, certain)
            case Across():
                return await self._across(collection, view, condition)
            case Term(path) if path == ANY_SIZE:
                sizes = (await self._shapes.sample(collection, self._channel)).get("sizes")
                names = sizes if type(sizes) is dict else ()
                return any_of(replace(condition, path=("sizes", size, "filename")) for size in names)
            case Term(path) if len(path) > 1:
                await self.check_path(collection, view, path)
        return condition

    async def _test(
        self,
        collection: Collection,
        view: View,
        test: Test,
        beside: tuple[Leaf, ...],
        certain: tuple[Test, ...],
    ) -> Condition:
        if NOW in test.operands:
            self.is_lasting = False
        if test.path == _NOT_IN_TRASH.path and test == _NOT_IN_TRASH:
            self.is_lasting = False
            return _native(test) if await self._shapes.has_trash(collection, self._channel) else ALL_ROWS
        if self._shapes.given is None:
            possible = await self._types.possible(collection, view, test)
            self.is_lasting &= self._types.is_lasting
            if not isinstance(possible, Test):
                return possible
            test = possible
        shares_join = any(leaf.path[0] == test.path[0] and leaf != test for leaf in beside)
        if not (test.negated or shares_join) or not await self._shapes.is_many(
            collection, test.path, self._channel
        ):
            return any_of(map(_native, self._types.apart(collection, view, test)))
        narrowing = {other.path[0]: other for other in certain}
        narrowing[test.path[0]] = replace(test, negated=False)
        ids = await self.ids(collection, view, all_of(narrowing.values()))
        if not ids:
            return ALL_ROWS if test.negated else NO_ROWS
        return Term(("id",), "not_in" if test.negated else "in", ids, envelope=view.is_history)

    async def _across(self, collection: Collection, view: View, across: Across) -> Condition:
        target = self._schema[across.collection]
        beyond = View(trash=True, locale=view.locale)
        asked = [leaf for leaf in leaves(across.condition) if not isinstance(leaf, Test)]
        is_link_key = len(asked) == 1 and isinstance(asked[0], Term) and asked[0].path in _LINK_KEYS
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
            return Term(across.path, "in", ids) if ids else NO_ROWS
        return prefixed(await self._lower(target, beyond, across.condition, (), ()), across.path)


def _asks_for_none(leaf: Leaf) -> bool:
    is_exists = isinstance(leaf, Term) and (leaf.path, leaf.operator) == (("id",), "exists")
    return is_exists and isinstance(leaf, Term) and leaf.value in (False, "false")


def _native(test: Test) -> Condition:
    path = test.path
    if test.op is Op.EXISTS:
        return Term(path, "exists", not test.negated)
    if test.op is not Op.IN:
        return Term(path, _ORDER[test.op], literal(test.value))
    if isinstance(test.value[0], Reference):
        return _references(path, test.value)
    values = [literal(operand) for operand in test.value]
    if test.negated:
        # Whether a negation takes in null depends on the field's type.
        differs = all_of(Term(path, "not_equals", value) for value in values)
        return any_of([differs, Term(path, "exists", False)])
    if len(values) == 1 or any(type(value) is bool for value in values):
        return any_of(Term(path, "equals", value) for value in values)
    return Term(path, "in", values)


def _references(path: Path, references: tuple[Reference, ...]) -> Condition:
    if len(references) == 1:
        return Term(path, "equals", {"relationTo": references[0].collection, "value": references[0].id})
    ids = [reference.id for reference in references]
    return all_of(
        [Term((*path, "relationTo"), "equals", references[0].collection), Term((*path, "value"), "in", ids)]
    )


def _in_version(leaf: Leaf) -> Condition:
    if isinstance(leaf, Term) and leaf.envelope:
        return leaf
    return replace(leaf, path=("parent",) if leaf.path == ("id",) else ("version", *leaf.path))
