"""Spells tests for Payload on MongoDB, which reads some of them otherwise than the SQL adapters do.

- Across a relation it drops `exists`, and a polymorphic `equals`, in silence. It follows a back-reference
  only as the first step of a path.
- A test across a relation never holds for a row that points nowhere.
- To `exists`, an empty list is a value and an empty text is none.
"""

import sys
from dataclasses import replace
from typing import Any

from gateway.dialects.filters import literal
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.terms import among, native
from gateway.dialects.payload.value_types import ValueType, ValueTypes
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH, linked_view
from gateway.policy.model.conditions import (
    NO_ROWS,
    Condition,
    Leaf,
    NativeFilter,
    Op,
    Predicate,
    all_of,
    any_of,
    leaves,
    prefixed,
)
from gateway.policy.model.schema import Collection, Hop
from gateway.policy.model.values import Id, Path, members
from gateway.policy.query.operation import View

_ID = ("id",)
# MongoDB compares a value only with those of its own type, so each of these finds every one.
_LOWEST: dict[ValueType, Any] = {
    ValueType.TEXT: "",
    ValueType.TEXT_ID: "",
    ValueType.NUMBER: -sys.float_info.max,
    ValueType.INTEGER_ID: -sys.float_info.max,
    ValueType.DATE: "0000-01-01T00:00:00.000Z",
    ValueType.OBJECT_ID: "0" * 24,
}


class MongoDB:
    """For one request."""

    def __init__(self, types: FieldTypes, value_types: ValueTypes, channel: Channel) -> None:
        self._api, self._schema = types.api, types.schema
        self._types = types
        self._value_types = value_types
        self._channel = channel

    async def reads_otherwise(self, collection: Collection, test: Predicate) -> bool:
        differs = test.op is Op.EXISTS or test.negated or _crossing(collection, test.path) is not None
        return differs and await self.is_in_use(collection)

    async def is_in_use(self, collection: Collection) -> bool:
        if self._types.given is not None:
            return False
        if collection.is_global:
            others = (each for each in self._schema.values() if not each.is_global)
            return any([await self.is_in_use(each) for each in others])
        if self._types.is_mongodb is None:
            self._types.is_mongodb = await self._detect(collection)
        return bool(self._types.is_mongodb)

    async def _detect(self, collection: Collection) -> bool | None:
        """By its ids; or, as a collection may have ids of its own, by a contradiction that it drops."""
        sample = await self._types.sample(collection, self._channel)
        if not sample:
            return None
        if (
            type(sample.get("id")) is str
            and await self._value_types.of(collection, _ID) is ValueType.OBJECT_ID
        ):
            return True
        relation = next((path for path, targets in collection.relations.items() if len(targets) == 1), None)
        if relation is None:
            return None
        both = all_of(NativeFilter((*relation, "id"), "exists", present) for present in (True, False))
        reply = await self._api.count(collection, WITH_TRASH, both, self._channel)
        return bool(reply.data.get("totalDocs")) if reply.ok and type(reply.data) is dict else None

    async def lower(self, collection: Collection, view: View, test: Predicate) -> Condition:
        """A negation must be on a path that has one member at most."""
        if hop := _crossing(collection, test.path):
            target, beyond = self._schema[hop.targets[0]], linked_view(view)
            there = await self.lower(target, beyond, replace(test, path=hop.rest or _ID))
            found = await self.across(collection, hop.relation, target, beyond, there)
            return any_of([found, NativeFilter(hop.relation, "exists", False)]) if test.negated else found
        if test.op is not Op.EXISTS:
            if test.negated:  # Here `not_equals` takes in null.
                return all_of(NativeFilter(test.path, "not_equals", literal(value)) for value in test.value)
            return native(test)
        value_type = await self._value_types.of(collection, test.path, view)
        if not test.negated:
            return await self._has_member(collection, test.path, value_type)
        if value_type is ValueType.TEXT:
            return all_of([native(test), NativeFilter(test.path, "not_equals", "")])
        return native(test)

    async def _has_member(self, collection: Collection, path: Path, value_type: ValueType) -> Condition:
        if value_type is ValueType.EMPTY:
            return NO_ROWS
        if value_type in _LOWEST:
            return NativeFilter(path, "greater_than_equal", _LOWEST[value_type])
        if value_type is ValueType.BOOLEAN:
            return any_of(NativeFilter(path, "equals", value) for value in (True, False))
        if path in collection.relations:
            if await self._types.is_polymorphic(collection, path, self._channel):
                return NativeFilter((*path, "relationTo"), "greater_than_equal", "")
        elif await self._is_array(collection, path):
            return NativeFilter((*path, "id"), "greater_than_equal", "")
        return NativeFilter(path, "exists", True)

    async def _is_array(self, collection: Collection, path: Path) -> bool:
        """Whether the field holds rows or blocks, each of which has an id."""
        values = members(await self._types.sample(collection, self._channel), path)
        if values and not all(type(value) is dict and "id" in value for value in values):
            return False
        return await self._types.is_many(collection, path, self._channel) and not await self._types.is_json(
            collection, path, self._channel
        )

    async def across(
        self, collection: Collection, relation: Path, target: Collection, view: View, lowered: Condition
    ) -> Condition:
        """The rows that point at a row of `target` that passes `lowered`, on any database."""
        if all(_is_obeyed(target, leaf) for leaf in leaves(lowered)) or not await self.is_in_use(collection):
            return prefixed(lowered, relation)
        return points_at(collection, relation, await self._api.ids(target, view, lowered, self._channel))


def points_at(collection: Collection, relation: Path, ids: list[Id]) -> Condition:
    return among((*relation, "id") if relation in collection.joins else relation, ids)


def _crossing(collection: Collection, path: Path) -> Hop | None:
    """The step at which a test on this path has to look into another collection."""
    hop = collection.crossing(path)
    return hop if hop and len(hop.targets) == 1 else None


def _is_obeyed(target: Collection, leaf: Leaf) -> bool:
    """Whether MongoDB still obeys a term once its path begins with a relation to `target`."""
    if not isinstance(leaf, NativeFilter) or _crossing(target, leaf.path):
        return False
    return leaf.operator != "exists" and leaf.value is not None and type(leaf.value) is not dict
