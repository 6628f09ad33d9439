"""From a client's request to an operation, and from a plan to the upstream's request."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

from gateway.dialects.base import Setup
from gateway.dialects.filters import FilterBudget
from gateway.dialects.lowering import Place
from gateway.dialects.routes import Routes
from gateway.errors import Reason, Refusal, malformed, not_found, unknown_route
from gateway.messages import Channel, Pairs, Reply, Request, UpstreamRequest, encode_pairs
from gateway.policy.model.values import as_integer, dotted, members
from gateway.policy.plan import Plan
from gateway.policy.query.operation import Kind, Operation

from .filters import TinyFilters, print_filter
from .query import parse_query

_KINDS = {  # By method and number of path segments.
    ("GET", 1): Kind.LIST,
    ("POST", 1): Kind.CREATE,
    ("GET", 2): Kind.GET,
    ("PATCH", 2): Kind.UPDATE,
    ("PUT", 2): Kind.UPDATE,
    ("DELETE", 2): Kind.DELETE,
}
_PAGE_LINK = re.compile(r'[?&]_page=(\d+)[^>]*>; rel="(\w+)"')


class Listing(NamedTuple):
    options: dict[str, str]
    asked: Pairs  # The caller's own query.


class TinyRoutes(Routes):
    def __init__(self, setup: Setup, filters: TinyFilters) -> None:
        self._setup = setup
        self._filters = filters

    def route(self, request: Request) -> Operation:
        kind = _KINDS.get((request.method, len(request.segments)))
        if kind is None or request.segments[0] not in self._setup.collections:
            raise unknown_route()
        id = request.segments[1] if len(request.segments) == 2 else None
        if id is not None and as_integer(id) is None:
            raise not_found()
        collection = self._setup.collections[request.segments[0]]
        return Operation(kind, collection, id, replaces=request.method == "PUT")

    def parse(self, operation: Operation[Listing], request: Request, body: Any) -> Operation:
        if any(name in ("_embed", "_expand") for name, _ in request.query):
            raise Refusal(Reason.UNSUPPORTED, "This dialect does not embed documents.")
        if operation.kind is Kind.LIST:
            query, options = parse_query(request.query, FilterBudget(self._setup.limits))
            return replace(operation, query=query, native=Listing(options, request.query))
        if operation.kind in (Kind.CREATE, Kind.UPDATE):
            if type(body) is not dict:
                raise malformed("The body must be a JSON object.")
            return replace(operation, body=body)
        return operation

    async def build(self, plan: Plan[Listing], channel: Channel) -> UpstreamRequest:
        name = plan.collection.name
        if plan.kind is Kind.LIST:
            options = plan.operation.native.options
            if most := plan.max_page_size:
                size = int(options.get("_limit", 0)) or (10 if "_page" in options else most)
                options = options | {"_limit": str(min(size, most))}
            lowered = await self._filters.lowering(channel).lower(Place(plan.collection), plan.where)
            return UpstreamRequest("GET", [name], [*print_filter(lowered), *options.items()])
        if plan.kind in (Kind.GET, Kind.DELETE):
            return UpstreamRequest(plan.kind.name, [name, str(plan.id)])
        # json-server would store any value as a link, and later delete the row for pointing at nothing.
        for path in plan.collection.relations:
            if any(as_integer(str(key)) is None for key in members(plan.body, path)):
                raise malformed(f"An id in {dotted(path)} must be an integer.")
        if plan.kind is Kind.CREATE:
            return UpstreamRequest("POST", [name], body=plan.body)
        method = "PUT" if plan.operation.replaces else "PATCH"
        return UpstreamRequest(method, [name, str(plan.id)], body=plan.body)

    async def send(self, plan: Plan[Listing], request: UpstreamRequest, channel: Channel) -> Reply:
        """The upstream's page links hold its address and our filter. Ours repeat the caller's query."""
        reply = await channel.send(request)
        links = _PAGE_LINK.findall(", ".join(reply.headers.popall("Link", [])))
        if links and plan.kind is Kind.LIST:
            rest = [pair for pair in plan.operation.native.asked if pair[0] != "_page"]
            reply.headers["Link"] = ", ".join(
                f'<?{encode_pairs([*rest, ("_page", page)])}>; rel="{relation}"' for page, relation in links
            )
        return reply
