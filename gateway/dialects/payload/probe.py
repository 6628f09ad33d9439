"""Payload's part in the filter probe."""

from collections.abc import Sequence

from gateway.dialects.payload.api import Api, found_in
from gateway.dialects.payload.conventions import TRASH
from gateway.dialects.probe import OF_PARENT, Examples, FilterRoute, Ids
from gateway.errors import upstream_broken
from gateway.messages import Channel
from gateway.policy.model.conditions import ALL_ROWS, Condition, NativeFilter
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path
from gateway.policy.query.operation import View

_MARK = "gateway_probe_5f1c"  # No row has this key or value.
_FIRST_ID = [("select[id]", "true"), ("limit", "1")]


class PayloadRoute(FilterRoute):
    def __init__(self, collection: Collection, view: View, counts: bool, api: Api, channel: Channel) -> None:
        super().__init__(collection, view, counts)
        self._api = api
        self._channel = channel

    async def any_id(self) -> Id | None:
        reply = await self._api.page(self.collection, self.view, ALL_ROWS, _FIRST_ID, self._channel)
        if reply.status in (401, 403):
            return None
        return next((found.key for found in found_in(reply, self.collection, self.view)), None)

    async def matches(self, filter: Condition) -> bool | None:
        if self.counts:
            reply = await self._api.count(self.collection, self.view, filter, self._channel)
        else:
            reply = await self._api.page(self.collection, self.view, filter, _FIRST_ID, self._channel)
        if reply.status in (400, 403, 500):  # Much bad input gets a 500 from Payload.
            return None
        if not self.counts:
            return bool(found_in(reply, self.collection, self.view))
        if type(reply.data) is not dict or type(reply.data.get("totalDocs")) is not int:
            raise upstream_broken(f"A count of {self.collection.name} failed with status {reply.status}.")
        return bool(reply.data["totalDocs"])

    def examples(self, ids: Ids) -> Examples:
        own, below, above = ids
        failing = {
            "equals": above,
            "not_equals": own,
            "in": [below, above],
            "not_in": [below, own, above],
            "greater_than": own,
            "greater_than_equal": above,
            "less_than": own,
            "less_than_equal": below,
        }
        return Examples(
            row=NativeFilter(("id",), "equals", own),
            nothing=NativeFilter(("id",), "exists", False),
            failing={operator: NativeFilter(("id",), operator, value) for operator, value in failing.items()},
            passing={
                "in, at its first value": NativeFilter(("id",), "in", [own, above]),
                "in, at its last value": NativeFilter(("id",), "in", [above, own]),
            },
        )

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        start: Path = ("version",) if self.view.is_history else ()
        hop = self.collection.hop(path)
        if path in (("id",), (TRASH,)) or (hop and len(hop.targets) > 1):
            return ()
        if path[0] == OF_PARENT:
            return [_made_in_the_far_future(("parent",))]
        if hop and (hop.rest or hop.relation in self.collection.joins):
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
