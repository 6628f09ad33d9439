"""Finds rows in PocketBase."""

from gateway.dialects.base import Setup
from gateway.dialects.filters import Filters
from gateway.dialects.pocketbase.clauses import among, both, fits
from gateway.dialects.pocketbase.field_types import FieldTypes
from gateway.dialects.pocketbase.finder import Finder, id_chunks, narrowing
from gateway.dialects.pocketbase.lowering import PocketBaseLowering
from gateway.dialects.pocketbase.probe import PocketBaseRoute
from gateway.dialects.probe import FilterRoute
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.schema import Collection
from gateway.policy.query.operation import View


class PocketBaseFilters(Filters):
    def __init__(self, setup: Setup, types: FieldTypes) -> None:
        super().__init__()
        self.setup = setup
        self._types = types

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        finder, collection = Finder(channel, self.setup.limits), look_up.collection
        keys = None if look_up.keys is None else [str(key) for key in look_up.keys]
        if keys and len(keys) == 1 and look_up.where is ALL_ROWS:
            row = await finder.one(collection, keys[0])
            return [Record(row, row["id"])] if row else []
        wanted = ALL_ROWS if keys is None else among(keys)
        lowering = PocketBaseLowering(self.setup.collections, self._types, finder)
        where = await lowering.where(collection, look_up.where, narrowing(wanted))
        chunks = (
            [wanted] if keys is None or fits(both([wanted, where])) else id_chunks(keys, narrowing(where))
        )
        fields = "" if look_up.whole_rows else "id"
        return [
            Record(row, row["id"])
            for chunk in chunks
            for row in await finder.rows(collection, both([chunk, where]), fields, look_up.limit)
        ]

    def filter_route(self, collection: Collection, view: View, counts: bool, channel: Channel) -> FilterRoute:
        return PocketBaseRoute(collection, Finder(channel, self.setup.limits))
