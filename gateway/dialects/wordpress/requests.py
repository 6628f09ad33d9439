"""From a client's request to an operation, and from a plan to WordPress's request."""

from dataclasses import replace
from typing import Any

from gateway.dialects.links import public_origin
from gateway.dialects.pages import DENIED
from gateway.dialects.routes import Routes
from gateway.dialects.wordpress import bodies, query, router, search
from gateway.dialects.wordpress.conventions import EMBEDDED, FILE_FIELD, ID, LINKS, SEARCH
from gateway.dialects.wordpress.filters import WordPressFilters
from gateway.dialects.wordpress.site import DEFAULT_PAGE_SIZE, ROOT, V2, Params, Site, as_row
from gateway.dialects.wordpress.state import State
from gateway.dialects.wordpress.writes import WordPressWrites
from gateway.dialects.writes import with_native
from gateway.errors import malformed, not_found
from gateway.messages import NO_BODY, Channel, Form, Pairs, Reply, Request, UpstreamRequest
from gateway.policy.model.conditions import NO_ROWS, Condition, all_of, leaves, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, as_integer, as_list
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import Kind, Operation

_EVERYWHERE = ("context", "_embed", "_locale")
_OPTIONS = {
    Kind.LIST: (*query.PAGING, "password"),
    Kind.GET: ("password", "excerpt_length"),
    Kind.DELETE: ("force", "reassign", "password"),
}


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
        params, kind = query.read_pairs(request.query), operation.kind
        if params.keys() & {"_envelope", "_jsonp"}:
            raise router.unsupported("_envelope and _jsonp")
        params.pop("_wpnonce", None)
        selection = tuple(query.words("_fields", params.pop("_fields", "")))
        state, origin = operation.native or State(request.segments[1:]), public_origin(request.headers)
        state = replace(state, origin=origin, asked=request.query, selection=selection)
        operation = replace(operation, native=state, selects=True)
        if kind in (Kind.FILE, Kind.CUSTOM, Kind.BATCH):
            return operation
        sent = _fields_of(body)
        _check_ids(operation, params, sent)
        kept: tuple[str, ...] = (*_EVERYWHERE, *_OPTIONS.get(kind, ()))
        if kind in (Kind.CREATE, Kind.UPDATE):
            operation = self._with_body(operation, params, sent, body)
        elif kind is Kind.DELETE:
            params |= sent
        elif operation.collection is SEARCH:
            kept = (*_EVERYWHERE, *search.PARAMS)
        elif kind is Kind.LIST:
            operation = self._with_query(operation, params)
            kept += ("include", "exclude") if state.tail else ()
        elif kind is Kind.OPEN:
            kept = ("context", "type", "_locale") if state.route[2:] else ()  # `help` would add every schema.
        options = {name: params.pop(name) for name in kept if params.get(name) is not None}
        if kind in (Kind.LIST, Kind.GET):
            operation.ignored_params.update(params)
        operation = replace(operation, native=replace(operation.native, options=options))
        return replace(operation, for_editing=self._is_for_editing(operation))

    def unread_in_delete(self, body: Any) -> set[str]:
        return super().unread_in_delete(body) - {"id", *_EVERYWHERE, *_OPTIONS[Kind.DELETE]}

    def _with_query(self, operation: Operation[State], params: Params) -> Operation:
        assert operation.collection
        name, state = operation.collection.name, operation.native
        resource, own = self._site.resources[name], self._setup.collection_options[name]
        if state.tail:  # A list of revisions takes no filter on fields.
            ordering: Params = {key: params[key] for key in ("search", "orderby") if key in params}
            return replace(operation, query=query.take_query(ordering, resource, own, resource.statuses[:1]))
        if resource.kind == "term" and (posts := query.ids("post", params.pop("post", ""))):
            state = replace(state, terms_of=posts[0])
        state = replace(state, statuses=query.take_statuses(params, resource))
        return replace(operation, query=query.take_query(params, resource, own, state.statuses), native=state)

    def _with_body(self, operation: Operation[State], params: Params, sent: Params, body: Any) -> Operation:
        """The query is written as fields too, where the body has no value for them."""
        collection, state = operation.collection, operation.native
        assert collection
        resource = self._site.resources[collection.name]
        names = resource.fields or params.keys() - _EVERYWHERE
        in_query = {name: value for name, value in params.items() if name in names}
        pool = sent | {name: value for name, value in in_query.items() if sent.get(name) is None}
        pool = {name: value for name, value in pool.items() if name not in ("id", LINKS, EMBEDDED)}
        written = bodies.read_body(pool, resource, collection)
        if state.tail:
            written = {name: value for name, value in written.items() if name in bodies.AUTOSAVED}
        meta = as_row(pool.get("meta"))
        if resource.fields:
            operation.left_out.update((name,) for name in pool if name not in resource.fields)
            operation.left_out.update(("meta", key) for key in meta if key not in written.get("meta", meta))
        state = replace(state, cleared=frozenset(key for key, value in meta.items() if value is None))
        files = [each for each in body.files if each.name == "file"] if isinstance(body, Form) else []
        if files and operation.takes_bare_file:
            operation, state = replace(operation, files=(FILE_FIELD,)), replace(state, upload=files[-1])
        return replace(operation, body=written, native=state)

    def _is_for_editing(self, operation: Operation[State]) -> bool:
        """Whether a read reaches what WordPress means for editors, and would not itself refuse to others."""
        resource = self._site.resources.get(operation.collection.name) if operation.collection else None
        if resource is None or operation.kind not in (Kind.LIST, Kind.GET) or operation.view.is_history:
            return False
        asked = operation.query
        if resource.kind == "comment" and asked.search:  # Anyone's search matches the authors' emails.
            return True
        paths = (*asked.sort, *asked.searched, *(leaf.path for leaf in leaves(asked.where)))
        is_private = any(resource.is_private(path) for path in paths)
        return self._setup.privileged and (is_private or operation.native.options.get("context") == "edit")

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


def _fields_of(body: Any) -> Params:
    if isinstance(body, Form):
        return query.read_pairs(body.fields)
    if body is NO_BODY or body == []:
        return {}
    if type(body) is not dict:
        raise malformed("The body must be a JSON object.")
    return body


def _check_ids(operation: Operation[State], params: Params, sent: Params) -> None:
    """To WordPress a parameter beats the path, and names another row."""
    tail, in_path = operation.native.tail, {}
    if tail and operation.kind is not Kind.UPDATE:
        in_path = {"parent": operation.id, "id": tail[1] if tail[1:] else operation.id}
    elif operation.kind is Kind.CREATE or operation.id not in (None, router.ME):
        in_path = {"id": operation.id}
    for name, own in in_path.items():
        for value in (params.pop(name, None), sent.get(name)):
            if value not in (None, "", 0) and str(value) != own:
                raise malformed(f"The parameter {name} names another row than the path does.")
