"""Builds the request to Payload from a plan."""

from gateway import jsonio
from gateway.dialects import brackets
from gateway.dialects.lowering import Place
from gateway.dialects.payload import uploads
from gateway.dialects.payload.api import MAX_PARAMETERS, Api, view_parameters
from gateway.dialects.payload.bodies import DATA_PART
from gateway.dialects.payload.lowering import PayloadLowering
from gateway.dialects.payload.selection import judgeable, judgeable_versions
from gateway.dialects.payload.state import State
from gateway.dialects.payload.where import MAX_BRACKETS, depth_of, in_brackets
from gateway.messages import Channel, Form, Pairs, UpstreamRequest
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, NativeFilter
from gateway.policy.model.values import Path, dotted
from gateway.policy.query.operation import BULK, EVERYTHING, LIVE, Kind, Stage, View
from gateway.policy.query.plan import Plan

_IGNORED_IN_BULK = ("autosave", "publishSpecificLocale")  # An update by id would act on them.


async def build_request(plan: Plan, api: Api, lowering: PayloadLowering, channel: Channel) -> UpstreamRequest:
    operation, kind = plan.operation, plan.kind
    state: State = operation.native
    collection = operation.collection
    if collection is None:
        return api.request("GET", (*api.base, "access"), view_parameters(plan.view))

    if kind in BULK and plan.where is NO_ROWS and not plan.permissions.unrestricted:
        # A read, which can change nothing whatever its filter.
        nothing = await api.where(collection, LIVE, NO_ROWS, channel)
        return api.request("GET", api.path(collection, "count"), nothing)
    query: Pairs = []
    if kind in (Kind.LIST, Kind.COUNT) or (kind in BULK and plan.id is None):
        lowered = await lowering.where(collection, plan.view, plan.where, plan.parent)
        if kind in BULK and lowered is ALL_ROWS:
            lowered = NativeFilter(("id",), "exists", True)
        if kind not in BULK and not plan.permissions.unrestricted:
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
        for pair in (*state.params, *_publishing(plan, state), *uploads.edit_parameters(plan))
        if kind not in BULK or pair[0] not in _IGNORED_IN_BULK
    ]
    if state.select or state.populate:
        query += _selections(plan, state)
    if plan.nested or state.joins:
        query += await _joins(plan, state, lowering, MAX_PARAMETERS - len(query))

    request = api.request(state.method, api.path(collection, *_tail(plan, state)), query)
    if plan.body is not None:
        request.body = plan.body | state.stored_file
        if files := uploads.allowed_files(plan):
            request.body = Form([(DATA_PART, jsonio.dumps(request.body).decode())], files)
    return request


def _publishing(plan: Plan, state: State) -> Pairs:
    if plan.may_publish:
        return state.publishing
    plan.operation.left_out |= {(name,) for name, value in state.publishing if value not in ("", "false")}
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


def _selections(plan: Plan, state: State) -> Pairs:
    permissions, collection = plan.permissions, plan.collection
    select, populate = state.select, dict(state.populate or {})
    if not permissions.unrestricted:
        scope = permissions.scope(collection, plan.view)
        if select:
            adjust = judgeable_versions if plan.view.is_history else judgeable
            select, state.surplus[None] = adjust(select, scope)
        for name, selection in populate.items():
            target = permissions.policy.collections.get(name)
            if target and type(selection) is dict:
                populate[name], state.surplus[name] = judgeable(selection, permissions.scope(target))
    return [*brackets.flatten("select", select or {}), *brackets.flatten("populate", populate)]


async def _joins(plan: Plan, state: State, lowering: PayloadLowering, room: int) -> Pairs:
    """Payload takes a join's `where` in brackets only, so it has to fit their limits."""
    pairs: Pairs = []
    for path in {**plan.nested, **state.joins}:
        key, options = f"joins[{dotted(path)}]", state.joins.get(path, {})
        pairs += brackets.flatten("joins", {dotted(path): options})
        asked = plan.operation.nested.get(path, EVERYTHING)
        lists_rows = plan.kind in (Kind.LIST, Kind.GET) and not plan.view.is_history
        if options is False or path not in plan.nested or not (lists_rows or asked != EVERYTHING):
            continue
        where = await _join_where(plan, path, key, lowering, room - len(pairs), path in state.joins)
        if where is not None:
            pairs += where
            state.filtered_joins.add(path)
    return pairs


async def _join_where(
    plan: Plan, path: Path, key: str, lowering: PayloadLowering, room: int, required: bool
) -> Pairs | None:
    condition = plan.nested[path]
    targets = plan.collection.joins.get(path, ())
    if not targets and not plan.permissions.unrestricted:
        return None  # A relation, on which Payload takes no filter.
    if len(targets) != 1 or plan.permissions.unrestricted:
        return [] if condition is ALL_ROWS else _in_brackets(key, condition)
    target = plan.permissions.policy.collections[targets[0]]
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
