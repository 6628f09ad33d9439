"""Where a described API's replies hold their rows. What the description does not name is left out."""

from collections.abc import Iterable, Sequence
from typing import Any

from gateway.dialects.rest.description import Errors
from gateway.dialects.rest.paging import forget_page_headers, replace_at, restate_counts, total_of, value_at
from gateway.dialects.rest.resource import Resource, key_path
from gateway.dialects.rest.scan import rows_in
from gateway.dialects.rest.state import State
from gateway.errors import Reason, Refusal, not_found, upstream_broken
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.values import Path, Row, id_of, nest
from gateway.policy.query.operation import READS, Kind
from gateway.policy.query.plan import Plan


def documents(resource: Resource, plan: Plan, reply: Reply) -> list[Record]:
    state: State = plan.operation.native
    if not reply.ok:
        if _holds_row(reply.data, resource.style.id_field) or (
            resource.collection.is_global and plan.kind in READS
        ):
            reply.data = nest(key_path(resource.api.errors.message), "The upstream has refused the request.")
        return []
    if plan.kind in (Kind.LOGIN, Kind.LOGOUT):
        rows = _in_auth_reply(resource, reply)
    elif plan.kind is Kind.LIST:
        rows = rows_in(resource, reply)
        about_page = [key_path(key) for key in dict(resource.style.paging.in_body).values() if key]
        _retain(reply.data, [resource.list_path, *about_page, *resource.kept_paths])
    elif _is_custom_list(resource, plan, reply):
        rows = rows_in(resource, reply)
        _retain(reply.data, [resource.list_path, *resource.kept_paths])
        forget_page_headers(reply)  # Nobody has filtered what they count.
    else:
        return _single_row(resource, plan, reply)
    return [Record(row, resource.key(row, state.parents)) for row in rows]


def _is_custom_list(resource: Resource, plan: Plan, reply: Reply) -> bool:
    is_row = type(reply.data) is dict and resource.style.id_field in reply.data
    return plan.kind is Kind.CUSTOM and not is_row and type(value_at(reply.data, resource.list_path)) is list


def _single_row(resource: Resource, plan: Plan, reply: Reply) -> list[Record]:
    row, is_read = value_at(reply.data, resource.item_path), plan.kind in READS
    if type(reply.data) is dict:
        _retain(reply.data, [resource.item_path, *resource.kept_paths])
    if not is_read and (row is None or type(row) is bool) and type(reply.data) in (dict, bool, type(None)):
        return []
    if type(row) is not dict:
        raise upstream_broken(f"The row of {resource.name} is not where `envelope.item` says.")
    key = resource.key(row, plan.operation.native.parents)
    if is_read and not resource.collection.is_global:
        if key is None:
            raise upstream_broken(f"A row of {resource.name} has no {resource.style.id_field}.")
        if plan.kind is Kind.GET and str(key) != str(plan.id):
            raise not_found()
    return [Record(row, plan.id if key is None else key)]


def _in_auth_reply(resource: Resource, reply: Reply) -> list[Row]:
    if type(reply.data) is not dict:
        raise upstream_broken("The reply of an auth route is not a JSON object.")
    routes = resource.style.auth_routes
    user = value_at(reply.data, key_path(routes.user)) if routes.user else None
    keys = [
        routes.token,
        *routes.keep,
        resource.api.errors.message,
        routes.user if type(user) is dict else "",
    ]
    _retain(reply.data, [key_path(key) for key in keys if key])
    return [user] if type(user) is dict else []


def _retain(data: Any, paths: Iterable[Path]) -> None:
    paths = list(paths)
    if type(data) is not dict or () in paths:
        return
    for key in list(data):
        below = [path[1:] for path in paths if path[0] == key]
        if below and (() in below or type(data[key]) is dict):
            _retain(data[key], below)
        else:
            del data[key]


def _holds_row(value: Any, id_field: str) -> bool:
    if type(value) is dict:
        return id_of(value, id_field) is not None or _holds_row(list(value.values()), id_field)
    return type(value) is list and any(_holds_row(member, id_field) for member in value)


def withhold(resource: Resource, plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
    if plan.kind in (Kind.LOGIN, Kind.LOGOUT):
        replace_at(reply.data, resource.style.auth_routes.user, None)
        return
    if plan.kind is not Kind.LIST and not _is_custom_list(resource, plan, reply):
        raise not_found()
    gone, listed = {id(row) for row in rows}, rows_in(resource, reply)
    listed[:] = [row for row in listed if id(row) not in gone]
    total = total_of(resource.style.paging, reply)
    if total is not None:
        restate_counts(resource, reply, plan.operation.native.window, max(0, total - len(gone)))


def own_rows(resource: Resource, plan: Plan, reply: Reply) -> list[Row]:
    """The top-level rows of a reply that has been judged."""
    found = value_at(reply.data, resource.list_path if plan.kind is Kind.LIST else resource.item_path)
    return [row for row in (found if type(found) is list else [found]) if type(row) is dict]


def error_body(errors: Errors, refusal: Refusal) -> Any:
    if refusal.reason is Reason.NOT_FOUND and errors.not_found is not None:
        return errors.not_found
    return nest(key_path(errors.message), refusal.message)
