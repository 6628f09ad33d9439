"""Reads a client's request, and builds the one to PocketBase from a plan."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from gateway import jsonio
from gateway.dialects.base import Setup
from gateway.dialects.pocketbase import bodies, envelopes
from gateway.dialects.pocketbase.bodies import JSON_PART, field_of
from gateway.dialects.pocketbase.clauses import fits
from gateway.dialects.pocketbase.conventions import FORMAT_KEYS, NAME, SERVICE
from gateway.dialects.pocketbase.field_types import FieldTypes
from gateway.dialects.pocketbase.finder import Finder, id_chunks, items_of, records_path
from gateway.dialects.pocketbase.lowering import PocketBaseLowering
from gateway.dialects.pocketbase.query import read_query, sort_fields
from gateway.dialects.pocketbase.release import Release
from gateway.dialects.pocketbase.routes import EMAIL_CHANGE, OAUTH2, Router
from gateway.dialects.pocketbase.state import State
from gateway.dialects.pocketbase.writing import require_shown
from gateway.dialects.routes import Routes
from gateway.messages import NO_BODY, Channel, Form, Pairs, Reply, Request, UpstreamRequest
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, dotted
from gateway.policy.plan import AnyPlan, MissingFields, Plan
from gateway.policy.query.operation import SESSION, Kind, Operation

# No record can be made from this. PocketBase reads `createData` only for a user who is new.
_UNCREATABLE = {"id": "/"}


@dataclass(slots=True)
class OversizedList(UpstreamRequest):
    """Should it ever go as it is, it finds nothing."""

    where: Any = None  # The filter, which one request cannot carry.


class PocketBaseRoutes(Routes):
    def __init__(self, setup: Setup, router: Router, types: FieldTypes, release: Release) -> None:
        self._setup = setup
        self._router = router
        self._types = types
        self._release = release

    def route(self, request: Request) -> Operation:
        return self._router.route(request)

    def parse(self, operation: Operation[State], request: Request, body: Any) -> Operation:
        if operation.kind is Kind.CUSTOM:
            return replace(operation, native=State())
        operation = bodies.read_body(operation, request.query, body, self._setup.limits)
        return read_query(operation, request.query, self._setup.limits)

    def unread_in_delete(self, body: Any) -> set[str]:
        if isinstance(body, Form):  # An item of a batch comes as one.
            return {*bodies.from_form(body.fields, self._setup.limits), *(file.name for file in body.files)}
        return super().unread_in_delete(body)

    async def resolve(self, plan: AnyPlan, channel: Channel) -> AnyPlan:
        await self._release.require_supported(channel)
        if plan.max_page_size and plan.operation.native.per_page > plan.max_page_size:
            state = replace(plan.operation.native, per_page=plan.max_page_size)
            plan = replace(plan, operation=replace(plan.operation, native=state))
        if plan.kind in SESSION:
            return plan
        finder = Finder(channel, self._setup.limits)
        if self._setup.privileged:
            await self._types.read_schema(finder)
        is_judged_whole = plan.kind in (Kind.DELETE, Kind.CUSTOM) and plan.id is not None
        if is_judged_whole and not self._types.is_offline and any(test.negated for test in plan.write_tests):
            shown = await self._types.sample(plan.collection, finder)
            if fields := shown or await finder.one(plan.collection, str(plan.id)):
                require_shown(plan, fields)
        return plan

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        if plan.kind is not Kind.LIST:
            collection = plan.operation.collection
            return other_request(plan, self._types.hidden_in(collection.name) if collection else ())
        finder = Finder(channel, self._setup.limits, for_caller=plan.operation.query.where is not ALL_ROWS)
        # Past an undeclared relation, a superuser's token would reach hidden fields.
        trusted = plan.full_admin and not self._setup.privileged
        lowering = PocketBaseLowering(self._setup.collections, self._types, finder, trusted)
        return await list_request(plan, lowering, finder)

    async def send(self, plan: Plan[State], request: UpstreamRequest, channel: Channel) -> Reply:
        if isinstance(request, OversizedList):
            finder = Finder(channel, self._setup.limits, for_caller=True)
            return await page_by_ids(plan, request, finder, channel)
        if isinstance(request.body, Form):  # PocketBase would write a passed parameter as a field.
            request.query = [pair for pair in request.query if pair[0] == "expand"]
        reply = await channel.send(request)
        if plan.no_sign_up and "id" in envelopes.rejected_fields(reply):
            raise plan.no_sign_up
        return reply

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        return UpstreamRequest("GET", records_path(collection), [("perPage", str(limit))])


async def list_request(plan: Plan[State], lowering: PocketBaseLowering, finder: Finder) -> UpstreamRequest:
    state = plan.operation.native
    collection = plan.collection
    for path, modifier in sort_fields(state.sort):
        await lowering.check_path(collection, path, modifier)
    where = await finder.reduced(collection, await lowering.where(collection, plan.where))
    is_oversized = not fits(where)
    query = await finder.filter_parameter(collection, NO_ROWS if is_oversized else where)
    query += [("page", str(state.page)), ("perPage", str(state.per_page))]
    query += [("sort", state.sort)] if state.sort else []
    query += [("skipTotal", "1")] if state.skip_total else []
    query += _shaping(plan)
    if is_oversized:
        return OversizedList("GET", records_path(collection), query, where=where)
    return UpstreamRequest("GET", records_path(collection), query)


async def page_by_ids(plan: Plan[State], request: OversizedList, finder: Finder, channel: Channel) -> Reply:
    """For a filter that one request cannot carry: the ids give order and total, and then the page is read."""
    state = plan.operation.native
    ids = await finder.ordered_ids(plan.collection, request.where, state.sort)
    wanted = ids[(state.page - 1) * state.per_page :][: state.per_page]
    rest = [pair for pair in request.query if pair[0] not in ("filter", "page", "sort", "skipTotal")]
    rows: dict[str, Row] = {}
    for chunk in id_chunks(wanted) or [NO_ROWS]:
        query = [*await finder.filter_parameter(plan.collection, chunk), ("skipTotal", "1"), *rest]
        reply = await channel.send(UpstreamRequest("GET", request.segments, query))
        items = items_of(reply) if reply.ok else None
        if items is None:
            raise finder.failure(plan.collection, reply)
        rows |= {item["id"]: item for item in items}
    reply.data.update(items=[rows[key] for key in wanted if key in rows], page=state.page)
    if not state.skip_total:
        reply.data.update(totalItems=len(ids), totalPages=-(-len(ids) // state.per_page))
    return reply


def other_request(plan: Plan[State], hidden: Iterable[str]) -> UpstreamRequest:
    state = plan.operation.native
    if plan.kind is Kind.TICKET:
        return UpstreamRequest("POST", ("api", "files", "token"))
    collection = plan.collection
    if collection is SERVICE:
        return UpstreamRequest("GET", ("api", "health"))
    if plan.kind is Kind.FILE:
        segments = ("api", "files", collection.name, str(plan.id), state.filename)
        return UpstreamRequest("GET", segments, list(state.params))
    if state.action:
        path = ("api", "collections", collection.name, state.action)
        return UpstreamRequest(state.method, path, [*state.params, *_shaping(plan)], _auth_body(plan, state))
    tail = () if plan.id is None else (str(plan.id),)
    request = UpstreamRequest(state.method, records_path(collection, *tail), _shaping(plan))
    if plan.body is not None:
        barred = set(hidden) - {"password"} if not plan.restricted else set()
        plan.operation.left_out.update((n,) for n in barred & {*plan.body, *state.modifiers, *plan.files})
        request.body = {k: v for k, v in _record(plan, state).items() if field_of(k) not in barred}
        # A rule's `set` may have taken the place of the files.
        barred.update(name for name in plan.files if _is_overridden(name, plan.body, state))
        if uploads := [upload for name in plan.files if name not in barred for upload in state.uploads[name]]:
            request.body = Form([(JSON_PART, jsonio.dumps(request.body).decode())], uploads)
    return request


def _is_overridden(name: str, body: Row, state: State) -> bool:
    restated = (state.restated or {}).get(name)
    return restated is not None and name in body and body[name] != restated.judged


def _auth_body(plan: Plan, state: State) -> object:
    if state.action == OAUTH2:
        return {**state.envelope, "createData": _UNCREATABLE if plan.no_sign_up else _record(plan, state)}
    if state.action == EMAIL_CHANGE:
        if "email" not in (plan.body or {}):
            raise MissingFields("email")
        return {"newEmail": (plan.body or {})["email"]}
    return NO_BODY if plan.body is None else plan.body


def _record(plan: Plan, state: State) -> Row:
    body = dict(plan.body or {})
    if state.restated is None:  # Nothing was judged, as for a full admin or in shadow mode.
        return body | {key: value for listed in state.modifiers.values() for key, value in listed}
    for name, (judged, sent) in state.restated.items():
        if name in body and body[name] == judged:
            del body[name]
            body.update(sent)
    return body


def _shaping(plan: Plan[State]) -> Pairs:
    state = plan.operation.native
    pairs = [("expand", ",".join(map(dotted, state.expand)))] if state.expand else []
    if plan.kind in (Kind.LIST, Kind.GET) and state.picks and "*" not in state.picks.keys:
        # Whole top-level fields: those asked for, and those that the rules will look at.
        names = {"id", *FORMAT_KEYS, *filter(NAME.fullmatch, state.picks.keys)}
        names.update(path[0] for path in state.expand)
        names.update(path[0] for path in plan.tested_paths(plan.collection, plan.view))
        pairs.append(("fields", ",".join(sorted(filter(NAME.fullmatch, names)))))
    return pairs
