"""Finds rows in Payload."""

from dataclasses import replace

from gateway.dialects.filters import Filters
from gateway.dialects.pages import DENIED
from gateway.dialects.payload.api import Api, found_in
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.lowering import PayloadLowering
from gateway.dialects.payload.probe import PayloadRoute
from gateway.dialects.payload.state import State
from gateway.dialects.probe import FilterRoute
from gateway.errors import Reason, Refusal, malformed
from gateway.messages import Channel, Pairs
from gateway.policy.facts import LookUp, Record, is_keyless
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, NativeFilter, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import as_integer
from gateway.policy.query.operation import Kind, View


class PayloadFilters(Filters):
    def __init__(self, api: Api, types: FieldTypes) -> None:
        super().__init__()
        self._api = api
        self._types = types

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        try:
            return await self._find(look_up, channel)
        except Refusal as refusal:
            # Where ids are numbers, Payload fails on one like `7abc`, which names no row.
            numbers = tuple(key for key in look_up.keys or () if as_integer(str(key)) is not None)
            if refusal.reason is not Reason.UPSTREAM_BROKEN or len(numbers) == len(look_up.keys or ()):
                raise
            if type((await self._types.sample(look_up.collection, channel)).get("id", 0)) is not int:
                raise
        return await self._find(replace(look_up, keys=numbers), channel) if numbers else []

    async def _find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        collection, view = look_up.collection, look_up.view
        if is_keyless(collection, view) and not look_up.populated:
            return found_in(await self._api.page(collection, view, ALL_ROWS, [], channel), collection, view)
        where, keys = look_up.where, look_up.keys
        if keys is not None:
            named = NativeFilter(("id",), "in", list(keys), envelope=True)
            where = all_of([named if view.is_history else one_of(("id",), keys), where])
        lowering = PayloadLowering(self._types, channel, trusted=look_up.paged_as is None)
        lowered = await lowering.where(collection, view, where, look_up.parent)
        if lowered is NO_ROWS:
            return []
        pairs: Pairs = [] if look_up.whole_rows else [("select[id]", "true")]
        pairs += [("depth", "1")] if look_up.populated else []
        limit = look_up.limit or 0
        if (write := look_up.paged_as) and write.kind is Kind.BULK_UPDATE:
            state: State = write.native
            for path in write.query.sort:
                await lowering.check_path(collection, view, path)
            pairs += [("sort", state.sort)] if state.sort else []
            asked = as_integer(dict(state.params).get("limit", "")) or 0
            limit = min(asked, limit) if asked > 0 else limit
        reply = await self._api.page(collection, view, lowered, [*pairs, ("limit", str(limit))], channel)
        if write and reply.status == 400:
            raise malformed("Payload does not accept the where of this write.")
        # Payload fails on a filter that names a block type which the field does not have.
        is_refused = reply.status in DENIED or (reply.status in (400, 500) and lowered is not ALL_ROWS)
        return [] if look_up.populated and is_refused else found_in(reply, collection, view)[: limit or None]

    def filter_route(self, collection: Collection, view: View, counts: bool, channel: Channel) -> FilterRoute:
        return PayloadRoute(collection, view, self._api, channel, counts)
