"""Readies a plan for its checks, and builds the request to Strapi from it."""

from dataclasses import replace
from typing import Any

from gateway import jsonio
from gateway.dialects.strapi.api import Api, view_parameters
from gateway.dialects.strapi.bodies import FILE_INFO, FILE_INFO_KEYS
from gateway.dialects.strapi.catalog import Model
from gateway.dialects.strapi.conventions import KEY, LOCALE, PUBLISHED_AT, ROLE, ROW_ID, unsupported
from gateway.dialects.strapi.lowering import StrapiLowering
from gateway.dialects.strapi.printing import filters_parameter
from gateway.dialects.strapi.routes import REGISTER
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.shaping import Shaper, require_testable, written_paths
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.stored import StoredRows
from gateway.dialects.strapi.writing import Writer
from gateway.errors import Reason, Refusal, not_found, upstream_broken
from gateway.messages import Form, UpstreamRequest
from gateway.policy.model.conditions import ALL_ROWS, one_of
from gateway.policy.model.values import Row, as_integer
from gateway.policy.query.operation import ALL_LOCALES, EVERYTHING, LIVE, Kind, Stage, View
from gateway.policy.query.plan import Plan

WRITES = (Kind.CREATE, Kind.UPDATE, Kind.DELETE)
# Strapi demands a role for a new user, and for this one gives the role that registration does.
_DEFAULT_ROLE = 0


async def prepare_write(plan: Plan, store: StoredRows) -> None:
    """Also for a custom route whose action is checked on a row."""
    collection = plan.collection
    model = store.catalog.model(collection)
    if plan.view.locale == ALL_LOCALES and model.localized:
        raise unsupported("Writing every locale at once")
    if model.drafts != collection.drafts and plan.kind is not Kind.CUSTOM:
        wanted = "true" if model.drafts else "false"
        raise upstream_broken(
            f"To match Strapi's Draft & Publish, give {collection.name} `drafts: {wanted}`."
        )
    for path in written_paths(plan):
        require_testable(store.catalog, collection, path)
    if plan.id is not None and (collection.auth or collection.upload):
        number = as_integer(str(plan.id))
        if number is not None:
            keys = await store.keys(collection, LIVE, one_of((ROW_ID,), [number]))
            if not keys:
                raise not_found()
            plan.id = keys.pop()
        elif collection.auth and plan.kind is not Kind.CUSTOM:
            raise not_found()
    if plan.kind is Kind.UPDATE and model.localized and plan.view.locale:
        await _notice_translation(plan, store)


async def _notice_translation(plan: Plan, store: StoredRows) -> None:
    """A PUT in a locale that the document lacks adds it. That is judged as an update of its oldest locale."""
    where = ALL_ROWS if plan.id is None else one_of((KEY,), [plan.id])
    view = View(Stage.DRAFT, locale=ALL_LOCALES)
    locales = [row.get(LOCALE) for row in await store.rows(plan.collection, view, where, Selection([LOCALE]))]
    if locales and plan.view.locale not in locales:
        assert plan.body is not None
        plan.body[LOCALE] = plan.operation.native.new_locale = plan.view.locale
        plan.view = replace(plan.view, locale=locales[0])


def session_request(plan: Plan, api: Api) -> UpstreamRequest:
    state: State = plan.operation.native
    request = api.request(state.method, (*api.base, *(state.fixed_path or ())), state.params)
    if plan.body is not None:
        request.body = plan.body
    return request


async def build_request(plan: Plan, store: StoredRows, privileged: bool) -> UpstreamRequest:
    api, collection, kind = store.api, plan.collection, plan.kind
    state: State = plan.operation.native
    lowering = StrapiLowering(api, store.catalog, store.channel, trusted=not plan.restricted)
    query: dict[str, Any] = {}
    # A row that is read by id is judged when it arrives, unless the query could tell something of it.
    if kind in (Kind.LIST, Kind.COUNT) or plan.operation.query != EVERYTHING or state.publication:
        query |= filters_parameter(await lowering.where(collection, plan.view, plan.where))
    if state.search is not None:
        if privileged or not plan.permissions.is_admin:
            _check_search(store.catalog.model(collection))
        query["_q"] = state.search
    if state.publication and not (plan.permissions.is_admin or plan.view.stage is Stage.DRAFT):
        message = (
            f"{next(iter(state.publication))} tells of drafts, so it needs status=draft and the right to it."
        )
        raise Refusal(Reason.QUERY_DENIED, message)
    query |= view_parameters(_view(plan)) | state.publication | state.params
    if kind not in (Kind.DELETE, Kind.COUNT) and not (
        kind in WRITES and (collection.auth or collection.upload)
    ):
        state.sent = await Shaper(plan, store.catalog, lowering).shape(state.asked)
        query |= state.sent.parameters()
    if collection.upload and kind is Kind.UPDATE:
        query["id"] = state.url_id

    path = (*api.base, *state.fixed_path) if state.fixed_path else api.path(collection, state.url_id or "")
    request = api.request(state.method, path, query)
    if plan.body is not None:
        request.body = await _body(plan, plan.body, store)
    if state.fixed_path == REGISTER and privileged:
        request.headers = {"Authorization": ""}
    return request


def _view(plan: Plan) -> View:
    if plan.body is None or plan.permissions.unrestricted:
        return plan.view
    publishes = plan.may_publish and plan.body.get(PUBLISHED_AT) is not None
    stage = Stage.DRAFT if plan.collection.drafts and not publishes else Stage.LIVE
    return View(stage, locale=plan.operation.view.locale)


def _check_search(model: Model) -> None:
    if any(each.private and each.searchable and each.is_column for each in model.attributes.values()):
        message = "You may not search here: Strapi's search also matches private fields."
        raise Refusal(Reason.QUERY_DENIED, message)


async def _body(plan: Plan, body: Row, store: StoredRows) -> Any:
    collection = plan.collection
    state: State = plan.operation.native
    if collection.upload:
        if strangers := sorted(body.keys() - set(FILE_INFO_KEYS)):
            raise upstream_broken(f"The rules set {strangers[0]} on a file, which an upload cannot store.")
        if plan.files and state.stored and not all(rule.fields.grants(("name",)) for rule in plan.rules):
            body = {"name": state.stored.get("name"), **body}  # Strapi would take the new file's.
        fields = [(FILE_INFO, jsonio.dumps(body).decode())] if body else []
        if len(state.uploads) > 1 and fields:
            raise unsupported("Several files with fileInfo")
        return Form(fields, state.uploads) if plan.files else {FILE_INFO: body}
    if not plan.permissions.unrestricted:
        body = await Writer(plan, store).data(body, publishes=_view(plan).stage is Stage.LIVE)
        if collection.auth and plan.kind is Kind.CREATE and state.fixed_path != REGISTER:
            body.setdefault(ROLE, _DEFAULT_ROLE)
    elif not collection.auth:
        body = {name: value for name, value in body.items() if name not in (PUBLISHED_AT, LOCALE)}
    return body if collection.auth else {"data": body}
