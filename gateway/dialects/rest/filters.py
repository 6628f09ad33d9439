"""Finds rows in a described API."""

from gateway.dialects.filters import Filters
from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest.finder import Finder
from gateway.dialects.rest.resource import (
    Resources,
)
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record


class RestFilters(Filters):
    def __init__(self, resources: Resources, probe: FilterProbe) -> None:
        self.probe = probe
        self._resources = resources

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        return await Finder(self._resources, channel).find(look_up)
