"""From a plan to WordPress's request, and the sending of it."""

from dataclasses import replace
from typing import Any

from gateway.dialects.pages import DENIED
from gateway.dialects.routes import Routes
from gateway.dialects.wordpress import parsing, router, search
from gateway.dialects.wordpress.conventions import ID, SEARCH
from gateway.dialects.wordpress.filters import WordPressFilters
from gateway.dialects.wordpress.site import DEFAULT_PAGE_SIZE, ROOT, V2, Params, Site, as_row
from gateway.dialects.wordpress.state import State
from gateway.dialects.wordpress.writes import WordPressWrites
from gateway.dialects.writes import with_native
from gateway.errors import not_found
from gateway.messages import Channel, Pairs, Reply, Request, UpstreamRequest
from gateway.policy.model.conditions import NO_ROWS, Condition, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, as_integer, as_list
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import Kind, Operation


class WordPressRoutes(Routes):
    def __init__(self, site: Site, filters: WordPressFilters, writes: WordPressWrites) -> None:
        self._site = site
        self._setup = site.setup
        self._filters = filters
        self._writes = writes

    def canonical(self, request: Request) -> Request:
        return router.canonical(request)

    def pinned_params(self, request: Request) -> Pairs:
        return router.pinned_route(request)

    def route(self, request: Request) -> Operation:
        return router.route(request, self._setup.collections, self._setup.privileged)

    async def prepare(self, operation: Operation, channel: Channel) -> None:
        if operation.collection and operation.collection.name in self._setup.collections:
            await self._site.resource(operation.collection, channel)

    def parse(self, operation: Operation[State], request: Request, body: Any) -> Operation:
        return parsing.parse(operation, request, body, self._site)

    def unread_in_delete(self, body: Any) -> set[str]:
        return super().unread_in_delete(body) - parsing.READ_IN_DELETE

    async def stored_id(self, collection: Collection, id: str, channel: Channel) -> Id:
        return await self._writes.own_id(channel) if id == router.ME else id

    async def resolve(self, plan: AnyPlan, channel: Channel) -> AnyPlan:
        options = plan.operation.native.options if plan.kind is Kind.LIST else {}
        size = as_integer(str(options.get("per_page", DEFAULT_PAGE_SIZE)))
        if plan.kind is Kind.LIST and plan.max_page_size and (size is None or size > plan.max_page_size):
            return with_native(plan, options=options | {"per_page": plan.max_page_size})
        if plan.id != router.ME:
            return plan
        key = plan.caller_id if self._site.is_offline else await self._writes.own_id(channel)
        return replace(plan, id=str(key))

    async def build(self, plan: Plan[State], channel: Channel) -> UpstreamRequest:
        state, kind, name = plan.operation.native, plan.kind, plan.collection.name
        if kind is Kind.FILE:
            return UpstreamRequest("GET", state.route)
        options = self._options(plan)
        if kind in (Kind.OPEN, Kind.ME) or plan.collection is SEARCH:
            return self._site.request("GET", state.route, options)
        if kind is Kind.LIST and not state.tail:
            return await self._list(plan, channel)
        route = (*V2, name) if kind is Kind.CREATE else (*V2, name, str(plan.id), *state.tail)
        if kind not in (Kind.CREATE, Kind.UPDATE):
            return self._site.request("DELETE" if kind is Kind.DELETE else "GET", route, options)
        body = self._writes.body(plan, self._site.resources[name])
        sent = self._writes.upload(plan, body) if plan.files else body
        return self._site.request("POST", route, options, sent)

    def _options(self, plan: Plan[State]) -> Params:
        """A selection must leave what the rules test."""
        state = plan.operation.native
        if not state.selection:
            return state.options
        needed = list(state.selection)
        if plan.kind is not Kind.OPEN and (plan.restricted or plan.files):
            needed += ["id", *(path[0] for path in plan.tested_paths(plan.collection))]
            needed += (
                ["parent"] if state.tail else ["deleted", "previous"] if plan.kind is Kind.DELETE else []
            )
        return state.options | {"_fields": list(dict.fromkeys(needed))}

    async def _list(self, plan: Plan[State], channel: Channel, by_ids: bool = False) -> UpstreamRequest:
        state, where = plan.operation.native, plan.where
        params: Params = {} if state.terms_of is None else {"post": state.terms_of}
        if params and plan.restricted and not await self._shows_terms(plan, channel):
            params, where = {}, NO_ROWS
        params |= await self._filters.finder(channel).params(plan.collection, where, state.statuses, by_ids)
        return self._site.request("GET", (*V2, plan.collection.name), params | self._options(plan))

    async def _shows_terms(self, plan: Plan[State], channel: Channel) -> bool:
        """`/department?post=7` tells a field of post 7."""
        name, post = plan.collection.name, one_of(ID, [plan.operation.native.terms_of])
        for collection in self._setup.collections.values():
            rows = plan.readable_rows(collection, paths=[(name,)])
            if rows is None or not (await self._site.resource(collection, channel)).is_taxonomy(name):
                continue
            if await self._exists(collection, all_of([post, rows]), channel):
                return True
        return False

    async def _exists(self, collection: Collection, where: Condition, channel: Channel) -> bool:
        return bool(await self._filters.finder(channel).rows(collection, where))

    async def send(self, plan: Plan[State], request: UpstreamRequest, channel: Channel) -> Reply:
        kind = plan.kind
        if plan.collection is SEARCH and plan.restricted:
            finder = self._filters.finder(channel)
            return await search.search(plan, self._options(plan), self._site, finder, channel)
        if plan.view.is_history and plan.restricted:
            return await self._history(plan, request, channel)
        reply = await channel.send(request)
        if plan.files:
            return await self._writes.finish_upload(plan, reply, self._options(plan), channel)
        routes = as_row(as_row(reply.data).get("routes")) if kind is Kind.OPEN else {}
        for pattern in [each for each in routes if not router.is_served(each, self._setup.collections)]:
            del routes[pattern]
        if reply.status not in DENIED or not plan.restricted:
            return reply
        if kind is Kind.LIST and plan.collection.name == "comments":
            return await channel.send(await self._list(plan, channel, by_ids=True))
        # WordPress's refusal would tell a hidden row from a missing one.
        if kind is Kind.GET and not await self._exists(plan.collection, self._own_row(plan), channel):
            raise not_found()
        return reply

    async def _history(self, plan: Plan[State], request: UpstreamRequest, channel: Channel) -> Reply:
        if not await self._exists(plan.collection, self._own_row(plan), channel):
            raise not_found()
        reply = await channel.send(request)
        # WordPress serves any revision under any post.
        if reply.ok and any(str(as_row(each).get("parent")) != plan.id for each in as_list(reply.data)):
            raise not_found()
        return reply

    def _own_row(self, plan: Plan) -> Condition:
        return all_of([one_of(ID, [plan.id]), plan.where])

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        return UpstreamRequest("GET", (ROOT, *V2, collection.name), [("per_page", str(min(limit, 100)))])
