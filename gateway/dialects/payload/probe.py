"""Payload's part in the filter probe."""

from collections.abc import Container, Sequence
from typing import ClassVar

from gateway.dialects.pages import DENIED, LookUpFailed, Page
from gateway.dialects.payload.api import Api
from gateway.dialects.payload.conventions import TRASH
from gateway.dialects.payload.terms import ORDER_OPERATORS
from gateway.dialects.probe import OF_PARENT, Examples, Fields, FilterRoute, Ids, native_examples
from gateway.messages import Channel
from gateway.policy.model.conditions import Condition, NativeFilter
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path
from gateway.policy.query.operation import View

_MARK = "gateway_probe_5f1c"  # No row has this key or value.
_OPERATORS = ("equals", "not_equals", "in", "not_in", *ORDER_OPERATORS.values())


class PayloadRoute(FilterRoute):
    denials: ClassVar[Container[int]] = DENIED
    rejections: ClassVar[Container[int]] = (400, 403, 500)  # Much bad input gets a 500 from Payload.

    def __init__(
        self, collection: Collection, view: View, api: Api, channel: Channel, counts: bool = False
    ) -> None:
        super().__init__(collection, view, api.limits, counts)
        self._api = api
        self._channel = channel

    async def fetch_page(self, filter: Condition, fields: Fields, cursor: int, wanted: int) -> Page:
        return await self._api.fetch_page(
            self.collection, self.view, self._channel, filter, fields, cursor, wanted
        )

    async def counts_any(self, filter: Condition) -> bool:
        reply = await self._api.count(self.collection, self.view, filter, self._channel)
        if not reply.ok or type(reply.data) is not dict or type(reply.data.get("totalDocs")) is not int:
            raise LookUpFailed(self.collection.name, reply)
        return bool(reply.data["totalDocs"])

    def examples(self, ids: Ids) -> Examples:
        return native_examples(ids, NativeFilter(("id",), "exists", False), _OPERATORS)

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        start: Path = ("version",) if self.view.is_history else ()
        hop = self.collection.hop(path)
        if path in (("id",), (TRASH,)) or (hop and len(hop.targets) > 1):
            return ()
        if path[0] == OF_PARENT:
            return [_made_in_the_far_future(("parent",))]
        if hop := self.collection.crossing(path):
            return [_made_in_the_far_future(start + hop.relation)]
        if (
            len(path) > 1
            and await self.matches(NativeFilter((*start, *path, _MARK), "exists", True)) is not None
        ):
            # Only inside a JSON field does Payload take any name. There a missing key passes both `exists`.
            return [NativeFilter(start + path, "equals", _MARK)]
        return [NativeFilter(start + path, "exists", present) for present in (True, False)]


def _made_in_the_far_future(relation: Path) -> NativeFilter:
    """One test, since on MongoDB two could each be met by another related row."""
    return NativeFilter((*relation, "createdAt"), "greater_than", "9000-01-01T00:00:00.000Z")
