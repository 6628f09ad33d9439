"""Builds the request to Strapi from a plan."""

from typing import Any

from gateway import jsonio
from gateway.dialects.strapi.api import view_parameters
from gateway.dialects.strapi.catalog import ROLES
from gateway.dialects.strapi.conventions import KEY, LOCALE, PUBLISHED_AT, ROLE, ROW_ID, unsupported
from gateway.dialects.strapi.filters.lowering import StrapiLowering
from gateway.dialects.strapi.filters.printing import filters_parameter, rows_among, spelled
from gateway.dialects.strapi.filters.stored import StoredRows
from gateway.dialects.strapi.routes.bodies import FILE_INFO, FILE_INFO_KEYS
from gateway.dialects.strapi.routes.long_lists import LongListRequest
from gateway.dialects.strapi.routes.paging import limited
from gateway.dialects.strapi.routes.router import REGISTER
from gateway.dialects.strapi.routes.shaping import Shaper
from gateway.dialects.strapi.splitting import is_short
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.writes.body_printer import BodyPrinter, written_view
from gateway.errors import malformed, upstream_broken
from gateway.messages import Form, UpstreamRequest
from gateway.policy.model.conditions import NO_ROWS
from gateway.policy.model.values import Row
from gateway.policy.plan import Plan
from gateway.policy.query.operation import EVERYTHING, Kind

WRITES = (Kind.CREATE, Kind.UPDATE, Kind.DELETE)
# Strapi demands a role for a new user, and for this one gives the role that registration does.
_DEFAULT_ROLE = 0


async def build_request(plan: Plan[State], store: StoredRows, privileged: bool) -> UpstreamRequest:
    api, collection, kind = store.api, plan.collection, plan.kind
    state = plan.operation.native
    lowering = StrapiLowering(api, store.catalog, store.channel, trusted=not plan.restricted)
    query: dict[str, Any] = {}
    # A row that is read by id is judged when it arrives, unless the query could tell something of it.
    if kind in (Kind.LIST, Kind.COUNT) or plan.operation.query != EVERYTHING:
        query |= filters_parameter(await lowering.where(collection, plan.view, plan.where))
    scattered: list[int] = []
    if "filters" in query and not collection.is_global and not is_short(query["filters"]):
        query["filters"], scattered = await _by_numbers(plan, query["filters"], store)
    if state.search is not None:
        query["_q"] = state.search
    params = limited(state.params, collection, plan.max_page_size) if plan.max_page_size else state.params
    query |= view_parameters(written_view(plan)) | state.publication | params
    is_plugin_write = kind in WRITES and (collection.auth or collection.upload)
    sent = None
    if kind not in (Kind.DELETE, Kind.COUNT) and not is_plugin_write:
        sent = await Shaper(plan, store.catalog, lowering).shape(state.asked)
        query |= sent.parameters()
    if collection.upload and kind is Kind.UPDATE:
        query["id"] = state.url_id

    path = (*api.base, *state.fixed_path) if state.fixed_path else api.path(collection, state.url_id or "")
    request = api.request(state.method, path, query)
    request.extras = sent
    if scattered:
        return LongListRequest(request.method, request.segments, request.query, extras=sent, ids=scattered)
    if plan.body is not None:
        request.body = (
            _file_body(plan, plan.body) if collection.upload else await _body(plan, plan.body, store)
        )
    if state.fixed_path == REGISTER and privileged:
        request.headers = {"Authorization": ""}
    return request


async def _by_numbers(plan: Plan[State], filter: Row, store: StoredRows) -> tuple[Row, list[int]]:
    """The filter as its rows' numbers. If those are too many, one that no row passes, and the numbers."""
    collection = plan.collection
    if plan.kind is Kind.GET and not (collection.auth or collection.upload):
        filter = {"$and": [{KEY: {"$eq": plan.id}}, filter]}
    found = await store.api.rows(collection, plan.view, {"filters": filter, "fields": [KEY]}, store.channel)
    ids = [record.row[ROW_ID] for record in found]
    by_number = spelled(rows_among(ids))
    if is_short(by_number) or plan.kind is not Kind.LIST or collection.auth or collection.upload:
        return by_number, []
    return spelled(NO_ROWS), ids


def _file_body(plan: Plan[State], body: Row) -> Form | Row:
    uploads = plan.operation.native.uploads
    if strangers := sorted(body.keys() - set(FILE_INFO_KEYS)):
        raise upstream_broken(f"The rules set {strangers[0]} on a file, which an upload cannot store.")
    fields = [(FILE_INFO, jsonio.dumps(body).decode())] if body else []
    if len(uploads) > 1 and fields:
        raise unsupported("Several files with fileInfo")
    return Form(fields, uploads) if plan.files else {FILE_INFO: body}


async def _body(plan: Plan[State], body: Row, store: StoredRows) -> Row:
    collection = plan.collection
    if plan.restricted:
        body = BodyPrinter(plan, store.catalog).data()
        for name, attribute in store.catalog.model(collection).attributes.items():
            if attribute.target == ROLES and body.get(name) is not None:
                body[name] = await _role_id(name, body[name], store)
        if collection.auth and plan.kind is Kind.CREATE and plan.operation.native.fixed_path != REGISTER:
            body.setdefault(ROLE, _DEFAULT_ROLE)
    elif not collection.auth:
        body = {name: value for name, value in body.items() if name not in (PUBLISHED_AT, LOCALE)}
    return body if collection.auth else {"data": body}


async def _role_id(name: str, role_type: Any, store: StoredRows) -> Any:
    for known in await store.api.roles(store.channel):
        if known.get("type") == role_type:
            return known[ROW_ID]
    raise malformed(f"{name} names no role of Strapi's.")
