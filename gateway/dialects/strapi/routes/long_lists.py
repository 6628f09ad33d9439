"""A list whose filter no URL can hold, as for a user in a thousand tenants.

Several queries find the rows' numbers. Where those are too scattered for one URL too, they give the total,
and only the numbers of one page are sent.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from gateway.dialects import brackets
from gateway.dialects.pages import LookUpFailed
from gateway.dialects.strapi.api import Api, StrapiRequest, pagination_of, view_parameters
from gateway.dialects.strapi.conventions import KEY, ROW_ID
from gateway.dialects.strapi.filters.printing import rows_among, spelled
from gateway.dialects.strapi.state import State
from gateway.errors import over_limit, unexpected_reply
from gateway.messages import Channel, Reply, UpstreamRequest
from gateway.policy.model.values import Row
from gateway.policy.plan import Plan

_MAX_RANGES = 50
_MAX_PAGES = 500
_PAGE_SIZE = 1000  # Strapi's `maxLimit` may cut it down.


@dataclass(slots=True, kw_only=True)
class LongListRequest(StrapiRequest):
    """As it stands it finds no row. `ids` are the rows that its real filter passes, in ascending order."""

    ids: list[int]


class LongList(NamedTuple):
    plan: Plan[State]
    ids: list[int]
    api: Api

    async def send(self, request: UpstreamRequest, channel: Channel) -> tuple[UpstreamRequest, Reply]:
        """The request that read the page's rows, and the reply for the caller."""
        reply = await channel.send(request)  # Strapi says which page it takes the request to mean.
        if not reply.ok:
            return request, reply
        paging = pagination_of(reply.data) if type(reply.data) is dict else {}
        size = paging.get("pageSize", paging.get("limit"))
        if type(size) is not int:
            raise unexpected_reply()
        size = size if size > 0 else len(self.ids)
        start = (paging["page"] - 1) * size if "page" in paging else paging.get("start", 0)
        ordered, total = await self._ordered(start + size, channel)
        if ids := ordered[start : start + size]:
            request = _for_rows(request, ids)
            by_id = {row[ROW_ID]: row for row in self._rows_in(await channel.send(request))}
            reply.data["data"] = [by_id[number] for number in ids if number in by_id]
        paging.update(
            {key: n for key, n in (("total", total), ("pageCount", -(-total // size))) if key in paging}
        )
        return request, reply

    async def _ordered(self, wanted: int, channel: Channel) -> tuple[list[int], int]:
        """At least the first `wanted` in the caller's order, and how many there are in all."""
        plan, state = self.plan, self.plan.operation.native
        narrowing = state.publication | ({} if state.search is None else {"_q": state.search})
        if not (state.asked.sort or narrowing):
            return self.ids, len(self.ids)
        sort = [*state.asked.parameters().get("sort", ()), ROW_ID]
        query = {"filters": _around(self.ids), "fields": [KEY], "sort": sort, **view_parameters(plan.view)}
        own, found, start = set(self.ids), list[int](), 0
        for _ in range(_MAX_PAGES):
            paging = {"pagination": {"start": start, "limit": _PAGE_SIZE, "withCount": False}}
            page = await self.api.ask(self.api.path(plan.collection), query | narrowing | paging, channel)
            rows = self._rows_in(page)
            found += [row[ROW_ID] for row in rows if row[ROW_ID] in own]
            start += len(rows)
            if not rows or len(found) >= (len(own) if narrowing else min(wanted, len(own))):
                return found, len(found) if narrowing else len(own)
        raise over_limit("The number of look-ups for this order", "of one request", _MAX_PAGES)

    def _rows_in(self, reply: Reply) -> list[Row]:
        rows = reply.data.get("data") if reply.ok and type(reply.data) is dict else None
        if type(rows) is not list or not all(type(row) is dict and ROW_ID in row for row in rows):
            raise LookUpFailed(self.plan.collection.name, reply)
        return rows


def _for_rows(request: UpstreamRequest, ids: list[int]) -> UpstreamRequest:
    kept = [pair for pair in request.query if brackets.root_of(pair[0]) not in ("filters", "pagination")]
    added = [*brackets.flatten("filters", spelled(rows_among(ids))), ("pagination[limit]", str(len(ids)))]
    return replace(request, query=[*kept, *added])


def _around(ids: list[int]) -> dict[str, Any]:
    """A short filter that these rows pass, with as few others as a few ranges allow. `ids` are sorted."""
    gaps = sorted(sorted(pairwise(ids), key=lambda gap: gap[0] - gap[1])[: _MAX_RANGES - 1])
    ends = [ids[0], *(end for gap in gaps for end in gap), ids[-1]]
    return {"$or": [{ROW_ID: {"$between": ends[at : at + 2]}} for at in range(0, len(ends), 2)]}
