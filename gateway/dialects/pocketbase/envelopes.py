"""Where PocketBase's replies hold their records."""

from collections.abc import Sequence
from typing import Any

from gateway.dialects.pocketbase.finder import items_of
from gateway.errors import Reason, Refusal, not_found, upstream_broken
from gateway.messages import Reply
from gateway.policy.model.values import Row
from gateway.policy.query.operation import Kind
from gateway.policy.query.plan import Plan

_ERROR_KEYS = {"data", "message", "status", "mfaId"}
_PAGE_KEYS = {"items", "page", "perPage", "totalItems", "totalPages"}
_LOGIN_KEYS = {"record", "token", "meta"}


def records(plan: Plan, reply: Reply) -> list[Row]:
    data, kind = reply.data, plan.kind
    if kind is Kind.OPEN or (not reply.ok and type(data) is dict and data.keys() <= _ERROR_KEYS):
        return []
    if kind is Kind.CUSTOM:
        rows = data["items"] if is_page(data) else data if type(data) is list else [data]
    elif kind is Kind.LIST:
        rows = items_of(reply) if is_page(data) else None
    elif kind in (Kind.LOGIN, Kind.REFRESH):
        rows = [data.get("record")] if type(data) is dict and data.keys() <= _LOGIN_KEYS else None
    else:
        rows = [data]
    if type(rows) is not list or not all(
        type(row) is dict and (kind is Kind.CUSTOM or type(row.get("id")) is str) for row in rows
    ):
        raise upstream_broken("The upstream's reply does not have the shape of this route.")
    return rows


def is_page(data: Any) -> bool:
    return type(data) is dict and "items" in data and data.keys() <= _PAGE_KEYS


def withhold(plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
    data, gone = reply.data, {id(row) for row in rows}
    if plan.kind in (Kind.LOGIN, Kind.REFRESH):
        data["record"] = {
            key: rows[0][key] for key in ("collectionId", "collectionName", "id") if key in rows[0]
        }
        return
    if type(data) is not list and not is_page(data):
        raise not_found()
    items = data if type(data) is list else data["items"]
    items[:] = [item for item in items if id(item) not in gone]
    if type(data) is dict and type(total := data.get("totalItems")) is int and total > 0:
        data["totalItems"] = total = max(0, total - len(rows))
        if type(size := data.get("perPage")) is int and size > 0:
            data["totalPages"] = -(-total // size)


def rejected_fields(reply: Reply) -> Row:
    details = reply.data.get("data") if reply.status == 400 and type(reply.data) is dict else None
    return details if type(details) is dict else {}


def error_body(refusal: Refusal) -> Row:
    message = refusal.message
    if refusal.reason is Reason.NOT_FOUND:
        message = "The requested resource wasn't found."
    details = {name: {"code": refusal.reason.code, "message": message} for name in refusal.fields}
    return {"data": details, "message": message, "status": refusal.status}
