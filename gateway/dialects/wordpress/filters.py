"""Look-ups, and the probe of a list's parameters."""

from collections.abc import Sequence

from gateway.dialects.filters import Filters
from gateway.dialects.pages import Page
from gateway.dialects.probe import Examples, Fields, FilterRoute, Ids
from gateway.dialects.wordpress.conventions import ID, STATUS
from gateway.dialects.wordpress.finder import Finder
from gateway.dialects.wordpress.pushdown import NO_ID, by_status, conjuncts, listed_ids, say
from gateway.dialects.wordpress.query import id_params
from gateway.dialects.wordpress.site import Params, Site
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, Condition, Or, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path
from gateway.policy.query.operation import LIVE, View

_UNUSED_STATUS = one_of(STATUS, ["auto-draft"])


class WordPressFilters(Filters):
    def __init__(self, site: Site) -> None:
        super().__init__()
        self._site = site

    def finder(self, channel: Channel) -> Finder:
        return Finder(self._site, self.probe, channel)

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        """Every view is the same: a draft is its row, and a revision is judged as its post."""
        keys = ALL_ROWS if look_up.keys is None else one_of(ID, look_up.keys)
        where, fields = all_of([keys, look_up.where, look_up.parent]), None if look_up.whole_rows else ()
        return await self.finder(channel).rows(look_up.collection, where, fields, look_up.limit)

    def filter_route(
        self, collection: Collection, view: View, counts: bool, channel: Channel
    ) -> FilterRoute | None:
        return None if view.is_history else ListRoute(collection, self._site, self.finder(channel), channel)


class ListRoute(FilterRoute):
    def __init__(self, collection: Collection, site: Site, finder: Finder, channel: Channel) -> None:
        super().__init__(collection, LIVE, site.setup.limits)
        self._site = site
        self._finder = finder
        self._channel = channel
        self._answers: dict[str, bool | None] = {}

    async def fetch_page(self, filter: Condition, fields: Fields, cursor: int, wanted: int) -> Page:
        return Page(await self._finder.first_accepted(self.collection, await self._tries(filter), wanted))

    async def _tries(self, filter: Condition) -> list[Params]:
        resource = await self._site.resource(self.collection, self._channel)
        params, unsaid = say(resource, list(conjuncts(filter)), {"_fields": ["id"]})
        if _UNUSED_STATUS in unsaid:
            return [params | {"status": "auto-draft"}]
        return [by_status(resource, self.collection, ALL_ROWS, resource.statuses)[0] | params, params]

    async def matches(self, filter: Condition) -> bool | None:
        """The only `or` is that of a list, so trials cannot share a request. But several come to the same."""
        if isinstance(filter, Or) and not listed_ids(filter):
            found = [await self.matches(part) for part in filter.parts]
            return True if True in found else None if None in found else False
        if (asked := repr(await self._tries(filter))) not in self._answers:
            self._answers[asked] = await super().matches(filter)
        return self._answers[asked]

    def examples(self, ids: Ids) -> Examples:
        return Examples(one_of(ID, [ids.own]), one_of(ID, [NO_ID]), failing={}, passing={})

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        resource = await self._site.resource(self.collection, self._channel)
        if path == STATUS and resource.statuses:
            return [_UNUSED_STATUS]
        return [one_of(path[:1], [NO_ID])] if path[:1] in id_params(resource) else []
