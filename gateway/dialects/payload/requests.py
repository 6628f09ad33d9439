"""Reads a client's request, and builds the one to Payload from a plan."""

from dataclasses import replace
from typing import Any

from gateway import jsonio
from gateway.dialects import brackets
from gateway.dialects.base import Setup
from gateway.dialects.lowering import Place
from gateway.dialects.payload import bodies, coercion, routes, uploads
from gateway.dialects.payload.api import MAX_PARAMETERS, Api, view_parameters
from gateway.dialects.payload.bodies import DATA_PART
from gateway.dialects.payload.conventions import SECRETS
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.join_probe import confirm_joins
from gateway.dialects.payload.lowering import PayloadLowering
from gateway.dialects.payload.query import read_query
from gateway.dialects.payload.selection import Surplus, judgeable, judgeable_versions
from gateway.dialects.payload.state import Extras, State
from gateway.dialects.payload.where import MAX_BRACKETS, depth_of, in_brackets
from gateway.dialects.probe import FilterProbe
from gateway.dialects.routes import Routes
from gateway.errors import malformed
from gateway.messages import NO_BODY, Channel, Form, Pairs, Reply, Request, UpstreamRequest
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, NativeFilter, leaves
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, as_integer, dotted
from gateway.policy.plan import AnyPlan, Plan, UnsupportedPath
from gateway.policy.query.operation import BULK, EVERYTHING, LIVE, PLAIN_READS, Kind, Operation, Stage, View

_IGNORED_IN_BULK = ("autosave", "publishSpecificLocale")  # An update by id would act on them.
_DEFAULT_PAGE_SIZE = 10


class PayloadRoutes(Routes):
    def __init__(self, setup: Setup, api: Api, types: FieldTypes, probe: FilterProbe) -> None:
        self._setup = setup
        self._api = api
        self._types = types
        self._probe = probe

    def route(self, request: Request) -> Operation:
        return routes.route(request, self._api.base, self._setup.collections)

    def parse(self, operation: Operation[State], request: Request, body: Any) -> Operation:
        if operation.native is None:
            operation = replace(operation, native=State())
        state = operation.native
        pairs, from_json = request.query, {}
        if state.overridden and isinstance(body, Form):
            pairs = [*pairs, *body.fields]
        elif state.overridden and body is not NO_BODY:
            if type(body) is not dict:
                raise malformed("The body of an overridden GET must be a form or a JSON object.")
            from_json = body
        options = operation.collection and self._setup.collection_options.get(operation.collection.name)
        operation = bodies.read_body(
            operation, body, options.file_parts if options else {}, self._setup.limits
        )
        operation = read_query(operation, pairs, from_json, self._setup.limits)
        if self._setup.privileged:
            _refuse_secrets(operation)
        return operation

    async def resolve(self, plan: AnyPlan, channel: Channel) -> AnyPlan:
        await coercion.check_containers(plan, self._types, channel)
        return plan

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        lowering = PayloadLowering(self._types, channel, plan.full_admin)
        return await _request(plan, self._api, lowering, channel)

    async def send(self, plan: Plan[State], request: UpstreamRequest, channel: Channel) -> Reply:
        reply = await channel.send(request)
        if request.extras and reply.ok and plan.restricted:
            joins, schema = request.extras.filtered_joins, self._setup.collections
            await confirm_joins(plan, joins, reply, self._probe, schema, self._api, channel)
        return reply

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        page = [] if collection.is_global else [("limit", str(limit))]
        return UpstreamRequest("GET", self._api.path(collection), [("depth", "0"), *page])


def _refuse_secrets(operation: Operation) -> None:
    """Under a service credential Payload no longer protects them, and an admin is not guarded either."""
    for asked in (operation.query, *operation.nested.values()):
        for path in (*asked.sort, *(leaf.path for leaf in leaves(asked.where))):
            if path[-1] in (*SECRETS, "apiKey"):
                raise UnsupportedPath(path)


async def _request(plan: Plan, api: Api, lowering: PayloadLowering, channel: Channel) -> UpstreamRequest:
    operation, kind = plan.operation, plan.kind
    state: State = operation.native
    collection = operation.collection
    if collection is None:
        return api.request("GET", (*api.base, "access"), view_parameters(plan.view))

    if kind in BULK and plan.where is NO_ROWS and plan.restricted:
        # A read, which can change nothing whatever its filter.
        nothing = await api.where(collection, LIVE, NO_ROWS, channel)
        return api.request("GET", api.path(collection, "count"), nothing)
    query: Pairs = []
    if kind in (Kind.LIST, Kind.COUNT) or (kind in BULK and plan.id is None):
        lowered = await lowering.where(collection, plan.view, plan.where, plan.parent)
        if kind in BULK and lowered is ALL_ROWS:
            lowered = NativeFilter(("id",), "exists", True)
        if kind not in BULK and plan.restricted:
            lowered = await lowering.countable(collection, plan.view, lowered)
        query += await api.where(collection, plan.view, lowered, channel)
        for path in operation.query.sort:
            await lowering.check_path(collection, plan.view, path)
        if state.sort:
            query.append(("sort", state.sort))
    query += view_parameters(plan.view)
    if kind is Kind.DUPLICATE and plan.view.stage is Stage.LIVE:
        query.append(("draft", "false" if plan.may_publish else "true"))
    query += [
        pair
        for pair in (
            *_paged(state.params, plan.max_page_size),
            *_publishing(plan, state),
            *uploads.edit_parameters(plan),
        )
        if kind not in BULK or pair[0] not in _IGNORED_IN_BULK
    ]
    selections, surplus = _selections(plan, state, lowering.schema)
    joins, filtered = await _joins(plan, state, lowering, MAX_PARAMETERS - len(query) - len(selections))

    request = api.request(state.method, api.path(collection, *_tail(plan, state)), query + selections + joins)
    # A write that is done must not fail over a probe, so the pages of its joins count what they list.
    request.extras = Extras(surplus, filtered if kind in PLAIN_READS else ())
    if plan.body is not None:
        request.body = plan.body | state.stored_file
        if files := uploads.allowed_files(plan):
            request.body = Form([(DATA_PART, jsonio.dumps(request.body).decode())], files)
    return request


def _paged(params: Pairs, largest: int | None) -> Pairs:
    """`limit=0` and `pagination=false` ask for every row."""
    if largest is None:
        return params
    given = dict(params)
    is_paged = given.pop("pagination", "true") != "false"
    size = as_integer(given.get("limit", str(_DEFAULT_PAGE_SIZE * is_paged))) or 0
    return [*(given | {"limit": str(size if 0 < size <= largest else largest)}).items()]


def _publishing(plan: Plan, state: State) -> Pairs:
    if plan.may_publish:
        return state.publishing
    plan.operation.left_out.update((name,) for name, value in state.publishing if value not in ("", "false"))
    return []


def _tail(plan: Plan, state: State) -> tuple[str, ...]:
    if plan.kind is Kind.CREATE:
        return ()
    if (
        plan.kind in (Kind.UPDATE, Kind.DELETE, *BULK)
        and plan.id is not None
        and not plan.collection.is_global
    ):
        return (str(plan.id),)
    return state.tail


def _selections(plan: Plan, state: State, schema: Schema) -> tuple[Pairs, dict[str | None, Surplus]]:
    surplus: dict[str | None, Surplus] = {}
    if not (state.select or state.populate):
        return [], surplus
    select, populate = state.select, dict(state.populate or {})
    if plan.restricted:
        if select:
            adjust = judgeable_versions if plan.view.is_history else judgeable
            tested = plan.tested_paths(plan.collection, plan.view)
            select, surplus[None] = adjust(select, plan.collection, tested)
        for name, selection in populate.items():
            target = schema.get(name)
            if target and type(selection) is dict:
                populate[name], surplus[name] = judgeable(selection, target, plan.tested_paths(target))
    return [*brackets.flatten("select", select or {}), *brackets.flatten("populate", populate)], surplus


async def _joins(
    plan: Plan, state: State, lowering: PayloadLowering, room: int
) -> tuple[Pairs, tuple[Path, ...]]:
    """The parameters, and the joins that they filter. A join's `where` has to fit the limits of brackets."""
    pairs: Pairs = []
    filtered = []
    for path in {**plan.nested, **state.joins}:
        key, options = f"joins[{dotted(path)}]", state.joins.get(path, {})
        sizes = [plan.max_page_size_of(lowering.schema[name]) for name in plan.collection.joins.get(path, ())]
        if options is not False and any(sizes):
            options = options | dict(_paged([*options.items()], min(filter(None, sizes))))
        pairs += brackets.flatten("joins", {dotted(path): options})
        asked = plan.operation.nested.get(path, EVERYTHING)
        lists_rows = plan.kind in (Kind.LIST, Kind.GET) and not plan.view.is_history
        if options is False or path not in plan.nested or not (lists_rows or asked != EVERYTHING):
            continue
        where = await _join_where(plan, path, key, lowering, room - len(pairs), path in state.joins)
        if where is not None:
            pairs += where
            filtered.append(path)
    return pairs, tuple(filtered)


async def _join_where(
    plan: Plan, path: Path, key: str, lowering: PayloadLowering, room: int, required: bool
) -> Pairs | None:
    condition = plan.nested[path]
    targets = plan.collection.joins.get(path, ())
    if not targets and plan.restricted:
        return None  # A relation, on which Payload takes no filter.
    if len(targets) != 1 or not plan.restricted:
        return [] if condition is ALL_ROWS else _in_brackets(key, condition)
    target = lowering.schema[targets[0]]
    view = View(Stage.DRAFT if plan.view.stage is Stage.DRAFT else Stage.LIVE, locale=plan.view.locale)
    for sorted_by in plan.operation.nested.get(path, EVERYTHING).sort:
        await lowering.check_path(target, view, sorted_by)
    lowered = await lowering.where(target, view, condition)
    pairs = [] if lowered is ALL_ROWS else _in_brackets(key, lowered)
    if len(pairs) <= room and depth_of(pairs) <= MAX_BRACKETS:
        return pairs
    if not required:
        return None
    place = Place(target, view)
    return _in_brackets(key, lowering.print_ids(place, await lowering.ids(place, lowered)))


def _in_brackets(key: str, lowered: Condition) -> Pairs:
    return in_brackets(f"{key}[where]", lowered)
