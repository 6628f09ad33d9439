"""Finds rows in Strapi."""

from gateway.dialects.filters import Filters
from gateway.dialects.probe import FilterRoute
from gateway.dialects.strapi.api import Api
from gateway.dialects.strapi.filters.probe import StrapiRoute
from gateway.dialects.strapi.filters.stored import StoredRows
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.schema import Collection
from gateway.policy.query.operation import View


class StrapiFilters(Filters):
    def __init__(self, api: Api) -> None:
        super().__init__()
        self._api = api

    async def store(self, channel: Channel) -> StoredRows:
        return StoredRows(self._api, await self._api.catalog(channel), channel, self.probe)

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        return await (await self.store(channel)).find(look_up)

    def filter_route(self, collection: Collection, view: View, counts: bool, channel: Channel) -> FilterRoute:
        return StrapiRoute(collection, view, self._api, channel, counts)
