"""Reads a client's request, and builds the one to the described API from a plan."""

from dataclasses import replace
from typing import Any

from gateway.dialects.links import public_origin
from gateway.dialects.rest import bodies, forms, jsonapi_writes, routes, shapes, urls
from gateway.dialects.rest.finder import Finder
from gateway.dialects.rest.listing import Listing
from gateway.dialects.rest.paging import limited
from gateway.dialects.rest.query import read_query
from gateway.dialects.rest.resource import Resource, Resources
from gateway.dialects.rest.scan import Pages, make_request, send
from gateway.dialects.rest.state import Params, State
from gateway.dialects.routes import Routes
from gateway.errors import Reason, Refusal, not_found
from gateway.limits import Limits
from gateway.messages import NO_BODY, Channel, Form, Reply, Request, UpstreamRequest
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import id_of, value_at
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import EVERYTHING, SESSION, Kind, Operation

_ON_STORED_ROWS = (Kind.LIST, Kind.GET, Kind.UPDATE, Kind.DELETE)


class RestRoutes(Routes):
    def __init__(self, resources: Resources, nested_routes: bool, limits: Limits) -> None:
        self._resources = resources
        self._router = routes.Router(resources, nested_routes)
        self._limits = limits

    def route(self, request: Request) -> Operation:
        return self._router.route(request)

    def parse(self, operation: Operation[State], request: Request, body: Any) -> Operation:
        assert operation.collection is not None
        resource = self._resources[operation.collection.name]
        kind, origin = operation.kind, public_origin(request.headers)
        if kind in (Kind.CUSTOM, Kind.FILE):
            return replace(operation, native=State(origin=origin, segments=request.segments))
        row, unwritten = bodies.read_body(operation, resource, body)
        query, params = EVERYTHING, Params()
        if kind not in SESSION:
            query, params = read_query(operation, resource, request.query, self._limits)
        form = body if isinstance(body, Form) and kind is not Kind.DELETE else None
        state, fields = operation.native, resource.parent_fields if kind in _ON_STORED_ROWS else ()
        if state.relationship:  # To ask for it is to read the field.
            fields = (*fields, state.relationship.name)
        linked = jsonapi_writes.sent_as_relationships(body) if resource.is_jsonapi else ()
        state = state._replace(
            origin=origin,
            segments=request.segments,
            params=params,
            form=form,
            body_type=bodies.own_type(operation, resource, request.headers, body)
            if type(body) is dict
            else "",
            linked=linked,
            unwritten=unwritten,
        )
        return replace(
            operation,
            query=query,
            path_fields=tuple((name,) for name in fields),
            body=row,
            untyped=bool(form and row is not None),
            files=forms.file_fields(form, resource) if form else (),
            native=state,
        )

    async def resolve(self, plan: AnyPlan, channel: Channel) -> AnyPlan:
        if plan.max_page_size is None:
            return plan
        state, paging = plan.operation.native, self._resources[plan.collection.name].style.paging
        params = state.params._replace(window=limited(paging, state.params.window, plan.max_page_size))
        return replace(plan, operation=replace(plan.operation, native=state._replace(params=params)))

    async def build(self, plan: Plan[State], channel: Channel) -> UpstreamRequest:
        resource, state = self._resources[plan.collection.name], plan.operation.native
        if plan.kind is Kind.FILE:
            return UpstreamRequest("GET", state.segments)
        if plan.kind in SESSION:
            return _session_request(plan, resource)
        if plan.kind is Kind.LIST:
            others = [*state.params.ordering, *state.params.embeds, *state.params.window.pairs]
            selection = await Finder(self._resources, channel).selection(resource, plan.where, others)
            request = make_request(resource, "GET", resource.url(state.parents), [*selection.query, *others])
            request.extras = selection, len(request.query)  # What is added after them is `upstream.params`.
            return request
        body = await self._body(plan, resource, channel)
        url = resource.url(bodies.parents_of(plan, resource), None if plan.collection.is_global else plan.id)
        request = make_request(resource, state.method, url, list(state.params.embeds), body)
        if state.body_type:
            request.headers = {**request.headers, "Content-Type": state.body_type}
        return request

    async def _body(self, plan: Plan[State], resource: Resource, channel: Channel) -> Any:
        state, row = plan.operation.native, plan.body
        if row is None or plan.kind is Kind.DELETE:
            return NO_BODY
        if state.relationship and state.relationship.change:  # Nobody has judged it, as for an admin.
            found = await Finder(self._resources, channel).find(
                LookUp(plan.collection, keys=(plan.id or "",))
            )
            if not found:
                raise not_found()
            row = jsonapi_writes.with_members(state.relationship, row, found[0].row)
        if state.form and not resource.style.forms_as_json:
            return forms.write_form(plan, resource, state.form, shapes.wire_row(resource, row))
        return shapes.wire_body(resource, row, plan.id, state.linked)

    async def send(self, plan: Plan[State], request: UpstreamRequest, channel: Channel) -> Reply:
        resource, state = self._resources[plan.collection.name], plan.operation.native
        if plan.kind in SESSION:
            return await channel.send(request)
        if plan.kind is Kind.LIST:
            pages, (selection, built) = Pages(resource, state.parents, channel, look_up=False), request.extras
            finder = Finder(self._resources, channel)
            reply = await Listing(pages, finder, state, selection, request.query[built:]).answer()
        else:
            reply = await self._one_row(plan, request, channel)
            reply.headers.popall("Link", None)
            shapes.decode(resource, reply, resource.item_path, request.query)
        reply.headers.popall("Content-Location", None)
        if plan.kind is Kind.CREATE and reply.ok and "Location" in reply.headers:
            key = id_of(value_at(reply.data, resource.item_path), resource.style.id_field)
            if key is not None:
                url = resource.url(bodies.parents_of(plan, resource), key)
                reply.headers["Location"] = urls.address(state.origin, url)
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


def _session_request(plan: Plan[State], resource: Resource) -> UpstreamRequest:
    state = plan.operation.native
    body = state.form or (NO_BODY if plan.body is None else plan.body)
    request = make_request(resource, state.method, state.auth_path, [], body)
    if resource.is_jsonapi and plan.kind is not Kind.ME and "data" not in (plan.body or ()):
        # The format says nothing of logins, so they are often plain JSON.
        request.headers = {"Accept": f"{resource.api.media_type}, application/json"}
    return request


async def _require_row(plan: Plan, finder: Finder) -> None:
    look_up = LookUp(plan.collection, where=plan.where, keys=None if plan.id is None else (plan.id,))
    if plan.where is not ALL_ROWS and not await finder.find(look_up):
        raise not_found()
