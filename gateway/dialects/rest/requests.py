"""Reads a client's request, and builds the one to the described API from a plan."""

from dataclasses import replace
from typing import Any

from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest import bodies, forms, links, routes
from gateway.dialects.rest.finder import Finder
from gateway.dialects.rest.listing import Listing
from gateway.dialects.rest.query import read_query
from gateway.dialects.rest.resource import Parents, Resource, Resources, is_segment
from gateway.dialects.rest.scan import Pages, make_request, send
from gateway.dialects.rest.state import State
from gateway.dialects.routes import Routes
from gateway.errors import Reason, Refusal, not_found
from gateway.limits import Limits
from gateway.messages import NO_BODY, Channel, Reply, Request, UpstreamRequest
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, id_key
from gateway.policy.plan import MissingFields, Plan
from gateway.policy.query.operation import SESSION, Kind, Operation


class RestRoutes(Routes):
    def __init__(self, resources: Resources, nested_routes: bool, limits: Limits, probe: FilterProbe) -> None:
        self._resources = resources
        self._router = routes.Router(resources, nested_routes)
        self._limits = limits
        self._probe = probe

    def route(self, request: Request) -> Operation:
        return self._router.route(request)

    def parse(self, operation: Operation[State], request: Request, body: Any) -> Operation:
        assert operation.collection is not None
        resource = self._resources[operation.collection.name]
        state = operation.native or State()
        operation = replace(operation, native=state)
        state.origin = links.public_origin(request.headers)
        if operation.kind is Kind.CUSTOM:
            return operation
        if operation.kind is Kind.LIST:
            state.address = links.address(state, (*request.segments, *resource.slash))
        if operation.kind in (Kind.LIST, Kind.GET, Kind.UPDATE, Kind.DELETE):
            operation = replace(operation, path_fields=tuple((name,) for name in resource.parent_fields))
        operation = bodies.read_body(operation, resource, body)
        if operation.kind in SESSION:
            return operation
        return read_query(operation, request.query, self._resources, self._limits)

    async def build(self, plan: Plan[State], channel: Channel) -> UpstreamRequest:
        resource, state = self._resources[plan.collection.name], plan.operation.native
        body = NO_BODY if plan.body is None or plan.kind is Kind.DELETE else plan.body
        if plan.kind in SESSION:
            return make_request(resource, state.method, state.auth_path, [], state.form or body)
        if plan.kind is Kind.LIST:
            others = [*state.ordering, *state.embeds, *state.window.pairs]
            state.selection = await Finder(self._resources, channel).selection(resource, plan.where, others)
            query = [*state.selection.query, *others]
            state.built_params = len(query)
            return make_request(resource, "GET", resource.url(state.parents), query)
        if plan.kind is Kind.CREATE:
            state.parents = _parents_in(plan.body or {}, resource)
        is_form = state.form and not resource.style.forms_as_json
        body = forms.write_form(plan, resource) if is_form else bodies.wrapped(resource, body)
        key = None if plan.collection.is_global else plan.id
        return make_request(resource, state.method, resource.url(state.parents, key), state.embeds, body)

    async def send(self, plan: Plan[State], request: UpstreamRequest, channel: Channel) -> Reply:
        resource, state = self._resources[plan.collection.name], plan.operation.native
        if plan.kind in SESSION:
            return await channel.send(request)
        if plan.kind is Kind.LIST:
            pages = Pages(resource, state.parents, channel, look_up=False)
            finder, passed = Finder(self._resources, channel), request.query[state.built_params :]
            reply = await Listing(pages, finder, self._probe, state, passed).answer()
        else:
            reply = await self._one_row(plan, request, channel)
            reply.headers.popall("Link", None)
        reply.headers.popall("Content-Location", None)
        if plan.kind is Kind.CREATE and reply.ok:
            links.write_location(resource, state, reply)
        return reply

    async def _one_row(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        """That embedding fails on a row must not tell that the row exists."""
        if plan.kind is not Kind.GET or not request.query:
            return await send(request, channel)
        finder = Finder(self._resources, channel)
        try:
            reply = await send(request, channel)
        except Refusal as refusal:
            if refusal.reason is Reason.UPSTREAM_BROKEN:
                await _require_row(plan, finder)
            raise
        if not reply.ok and reply.status != 404:
            await _require_row(plan, finder)
        return reply

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        return UpstreamRequest("GET", self._resources[collection.name].url({}))


async def _require_row(plan: Plan, finder: Finder) -> None:
    look_up = LookUp(plan.collection, where=plan.where, keys=None if plan.id is None else (plan.id,))
    if plan.where is not ALL_ROWS and not await finder.find(look_up):
        raise not_found()


def _parents_in(body: Row, resource: Resource) -> Parents:
    """From the judged body, since the API may put the new row wherever its path says."""
    parents = {}
    for name in resource.parent_fields:
        parents[name] = id_key(body.get(name), resource.style.id_field) or ""
        if not is_segment(parents[name]):
            raise MissingFields(name)
    return parents
