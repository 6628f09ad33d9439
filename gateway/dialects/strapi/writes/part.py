"""What a write to Strapi would store, what else it would change, and the gateway's own writes."""

from collections.abc import Sequence
from typing import Any

from gateway.dialects.strapi.api import Api
from gateway.dialects.strapi.conventions import COMPONENT, LOCALE, ROW_ID
from gateway.dialects.strapi.filters.part import StrapiFilters
from gateway.dialects.strapi.filters.stored import WITHHELD, has_one_tenant
from gateway.dialects.strapi.writes.normalizer import BodyNormalizer
from gateway.dialects.strapi.writes.offline import Samples
from gateway.dialects.strapi.writes.side_effects import side_effects
from gateway.dialects.writes import Writes
from gateway.errors import upstream_broken
from gateway.messages import Channel, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.findings import SideEffect
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import ALL_LOCALES


class StrapiWrites(Writes):
    def __init__(self, api: Api, filters: StrapiFilters) -> None:
        self._api = api
        self._filters = filters
        self.samples: Samples | None = None

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        row = stored.newest if stored else {}
        if self.samples:
            return await self.samples.normalize_body(plan, row, channel)
        return await BodyNormalizer(plan, await self._filters.store(channel), row).run()

    async def side_effects(self, plan: Plan, channel: Channel) -> Sequence[SideEffect]:
        if self.samples:
            return self.samples.erasures(plan)
        return () if plan.collection.upload else await side_effects(plan, await self._filters.store(channel))

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        api = self._api
        address = api.user_numbers.get(str(key)) if collection.auth else key
        if api.known is None or address is None:
            raise upstream_broken(f"A row of {collection.name} was not looked up before it is written.")
        path = api.path(collection, str(address))
        if changes is None:
            everywhere = has_one_tenant(collection, api.known.model(collection))
            return api.request("DELETE", path, {LOCALE: ALL_LOCALES} if everywhere else {})
        request, data = (
            api.request("PUT", path, {}),
            {name: _spelled(value) for name, value in changes.items()},
        )
        request.body = data if collection.auth else {"data": data}
        return request


def _spelled(value: Any) -> Any:
    """A component is written anew, since an undo brings back deleted ones, unless it has private values."""
    if type(value) is list:
        return [_spelled(member) for member in value]
    if type(value) is not dict:
        return value
    data = {name: _spelled(child) for name, child in value.items() if child is not WITHHELD}
    if len(data) == len(value):
        data.pop(ROW_ID, None)
    elif COMPONENT in data:
        data[ROW_ID] = int(data[ROW_ID].rpartition(":")[2])
    return data
