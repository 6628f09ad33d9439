"""Puts the parts of the REST dialect behind the common interface."""

from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.probe import FilterProbe
from gateway.dialects.rest import bodies, checks, embedding, envelopes, forms, links, routes
from gateway.dialects.rest.description import (
    RestCollectionOptions,
    RestOptions,
    described_api,
    described_collection,
)
from gateway.dialects.rest.filters import RestFilters
from gateway.dialects.rest.finder import Finder, inverse_of
from gateway.dialects.rest.listing import Listing
from gateway.dialects.rest.paging import value_at
from gateway.dialects.rest.query import read_query
from gateway.dialects.rest.resource import ChildId, Parents, Resource, is_segment, key_path, split_path
from gateway.dialects.rest.scan import Pages, make_request, send
from gateway.dialects.rest.state import State
from gateway.dialects.rest.unused import unused_options
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.messages import NO_BODY, Channel, Reply, Request, UpstreamRequest
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import Predicate
from gateway.policy.model.fields import FieldSet, only
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import Id, Path, Row, dotted, id_key, id_of
from gateway.policy.query.operation import SESSION, Kind, Operation
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Embedded, Visit
from gateway.policy.write.authorizer import Stored
from gateway.policy.write.forms import typed_form


class Rest(Dialect):
    upstream_options = RestOptions
    collection_options = RestCollectionOptions
    field_options = ("filterable", "sortable", "inline")
    unsupported = routes.UNSUPPORTED
    steering_headers = frozenset({"prefer", "x-fields"})  # They select fields, or upsert.

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._api = api = described_api(setup.options)
        probe = FilterProbe()
        self._resources = {
            name: Resource(
                collection, api, described_collection(api, setup.collection_options[name]), setup, probe
            )
            for name, collection in setup.collections.items()
        }
        self.filters = RestFilters(self._resources, probe)
        self._router = routes.Router(self._resources, api.nested_routes)
        self._upstream_host = urlsplit(setup.url).netloc.encode()
        self.token_schemes = frozenset(scheme.lower() for scheme in api.auth_schemes)
        self.token_cookie = api.auth_cookie or None
        self.health_path = (*split_path(api.base_path), "")

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        if traits.drafts or traits.upload:
            raise ValueError("a described API has no `drafts` and no `upload`; use a filter, or `routes`")
        style = described_collection(described_api(options), traits.options)
        if style.auth_routes.model_fields_set and not traits.auth:
            raise ValueError("`auth_routes` needs `auth: true`")
        return Conventions(
            id_field=style.id_field,
            locked=(style.id_field, *style.timestamps),
            self_updating=tuple(style.timestamps),
            row_keys=(style.id_field,),
            ignores_case=True,  # Go and ASP.NET do, and the description cannot tell.
            password_fields=("password",) if traits.auth else (),
            account_fields=("email", "username") if traits.auth else (),
        )

    def inverse_fields(self, collection: Collection, join: Path, target: Collection) -> Sequence[Path]:
        return self._resources[target.name].stored_relations_to(collection.name)

    def unused_options(self) -> Iterable[tuple[tuple[str, ...], str]]:
        return unused_options(self.setup, self._resources)

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        resource, path = self._resources[collection.name], test.path
        while path and (hop := resource.collection.hop(path)):
            target = self._resources[hop.targets[0]]
            is_join = hop.relation in resource.collection.joins
            if key := resource.foreign_keys.get(path[0]):
                return f"a stored row has no {path[0]}; write {dotted((key, *hop.rest))}"
            if is_join and inverse_of(resource, hop.relation, self._resources) is None:
                return f"{target.name} needs exactly one relation that points back at {resource.name}"
            if target.parent_fields and (is_join or hop.rest):
                return f"rows of {target.name} can be reached only through their {target.parent_fields[0]}"
            resource, path = target, hop.rest
        return None

    def authorization(self, token: str) -> str:
        return f"{self._api.auth_schemes[0]} {token}".lstrip()

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        candidates = [self._resources[collection.name]] if collection else self._resources.values()
        described = [resource for resource in candidates if resource.style.auth_routes.me]
        if not described:
            raise Refusal(
                Reason.UNSUPPORTED, "Checking a credential needs a collection with `auth_routes.me`."
            )
        for resource in described:
            request = make_request(resource, "GET", resource.auth_url(resource.style.auth_routes.me), [])
            request.look_up = True
            reply = await send(request, own)
            if not reply.ok and reply.status not in (400, 401, 403, 404):
                raise upstream_broken("The upstream failed to check a credential.")
            user = value_at(reply.data, resource.item_path) if reply.ok else None
            if type(user) is not dict or (key := id_of(user, resource.style.id_field)) is None:
                continue
            if service is None:
                return user
            found = await self.filters.find(LookUp(resource.collection, keys=(key,)), service)
            return {**user, **found[0].row} if found else None
        return None

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        resource = self._resources[collection.name]
        described = resource.style.auth_routes
        if not described.login:
            return None
        body = {described.login_name: name, "password": password}
        return UpstreamRequest("POST", resource.auth_url(described.login), body=body)

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        resource = self._resources[collection.name]
        path = resource.style.auth_routes.logout
        return UpstreamRequest("POST", resource.auth_url(path)) if path else None

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        return UpstreamRequest("GET", self._resources[collection.name].url({}))

    def route(self, request: Request) -> Operation:
        return self._router.route(request)

    def parse(self, operation: Operation, request: Request, body: Any) -> None:
        assert operation.collection is not None
        resource = self._resources[operation.collection.name]
        state = operation.native = operation.native or State()
        state.origin = links.public_origin(request.headers)
        if operation.kind is Kind.CUSTOM:
            return
        if operation.kind is Kind.LIST:
            state.address = links.address(state, (*request.segments, *resource.slash))
        bodies.read_body(operation, resource, body)
        if operation.kind not in SESSION:
            read_query(operation, request.query, self._resources, self.setup.limits)

    def native_id(self, key: str) -> Id:
        return bodies.native_id(key)

    async def prepare(self, plan: Plan, channel: Channel) -> None:
        if plan.operation.collection and (resource := self._resources[plan.collection.name]).parent_fields:
            await checks.guard_parents(plan, resource, Finder(self._resources, channel))

    async def complete(self, plan: Plan, stored: Stored | None, channel: Channel) -> None:
        resource = self._resources[plan.collection.name]
        if plan.operation.native.form:
            plan.body = typed_form(plan, stored.live if stored else {})
        checks.refuse_undeclared_links(plan, resource, stored.live if stored else {})

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        return None

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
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

    async def fetch(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        resource, state = self._resources[plan.collection.name], plan.operation.native
        if plan.kind in SESSION:
            return await channel.send(request)
        if plan.kind is Kind.LIST:
            pages = Pages(resource, state.parents, channel, look_up=False)
            finder, passed = Finder(self._resources, channel), request.query[state.built_params :]
            reply = await Listing(pages, finder, self.filters.probe, state, passed).answer()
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
                await checks.require_row(plan, plan.where, finder)
            raise
        if not reply.ok and reply.status != 404:
            await checks.require_row(plan, plan.where, finder)
        return reply

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        resource = self._resources[collection.name]
        url = resource.url(key.parents if isinstance(key, ChildId) else {}, key)
        if changes is None:
            return make_request(resource, "DELETE", url, [])
        return make_request(resource, "PATCH", url, [], bodies.wrapped(resource, changes))

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        return envelopes.documents(self._resources[plan.collection.name], plan, reply)

    def withhold(self, plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
        envelopes.withhold(self._resources[plan.collection.name], plan, reply, rows)

    def embedded(self, row: Row, fields: FieldSet, visit: Visit) -> Iterable[Embedded]:
        selected = visit.plan.operation.native.select
        if selected is not None and not visit.depth:  # `finish` removes the other fields whole.
            fields &= only((name,) for name in selected)
        return embedding.within(self._resources[visit.collection.name], row, fields, self._resources)

    def conceal(self, embedded: Embedded) -> None:
        embedding.conceal(embedded)

    def issued_token(self, reply: Reply) -> str | None:
        for resource in self._resources.values():
            key = resource.style.auth_routes.token if resource.collection.auth else ""
            if key and type(token := value_at(reply.data, key_path(key))) is str:
                return token
        for header in reply.headers.getall("Set-Cookie", ()):
            name, _, value = header.partition(";")[0].partition("=")
            if name.strip() == self.token_cookie and (token := unquote(value.strip(' \t"'))):
                return token
        return None

    def finish(self, plan: Plan, reply: Reply) -> None:
        resource, state = self._resources[plan.collection.name], plan.operation.native
        if reply.ok and state.unwritten:
            rows = envelopes.own_rows(resource, plan, reply)
            bodies.note_unwritten(plan.operation, resource, next(iter(rows), {}))
        if reply.ok and (state.embeds or state.select is not None):
            for row in envelopes.own_rows(resource, plan, reply):
                for name, key in resource.foreign_keys.items():
                    if key not in row:  # The document would give its hidden id away.
                        row.pop(name, None)
                # Selected here and not upstream, so that rules are tested on whole rows.
                for name in [] if state.select is None else row.keys() - state.select:
                    del row[name]
        if self._upstream_host in reply.raw:
            reply.data = links.without_address(reply.data, self.setup.url, state.origin)

    def error_body(self, refusal: Refusal) -> Any:
        return envelopes.error_body(self._api.errors, refusal)


def _parents_in(body: Row, resource: Resource) -> Parents:
    """From the judged body, since the API may put the new row wherever its path says."""
    parents = {}
    for name in resource.parent_fields:
        parents[name] = id_key(body.get(name), resource.style.id_field) or ""
        if not is_segment(parents[name]):
            raise Refusal(Reason.FIELD_DENIED, f"You may not write {name}.", fields=(name,))
    return parents
