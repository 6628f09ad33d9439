"""Where Strapi's replies hold their documents."""

from collections.abc import Sequence
from typing import Any

from gateway.dialects.strapi.api import pagination_of
from gateway.dialects.strapi.conventions import KEY
from gateway.dialects.strapi.router import REGISTER
from gateway.errors import Reason, Refusal, not_found, unexpected_reply
from gateway.messages import Reply
from gateway.policy.model.values import CONTAINERS, Row
from gateway.policy.plan import Plan
from gateway.policy.query.operation import SESSION, Kind

_ERROR_NAMES = {
    400: "ValidationError",
    401: "UnauthorizedError",
    403: "ForbiddenError",
    404: "NotFoundError",
    413: "PayloadTooLargeError",
    429: "RateLimitError",
    500: "InternalServerError",
}


def documents(plan: Plan, reply: Reply) -> list[Row]:
    data, kind, collection = reply.data, plan.kind, plan.collection
    if type(data) is dict and data.keys() <= {"data", "error"} and data.get("data") is None:
        _drop_echoed_values(data.get("error"))
        return []
    if kind is Kind.COUNT:
        if type(data) is not int:
            raise unexpected_reply()
        return []
    if kind is Kind.PERSONAL:
        return []
    if _holds_user(plan):
        return _rows(_take(data, "user") or [])
    is_bare = (collection.auth or collection.upload) and (plan.operation.native.fixed_path or ())[-1:] != (
        "page",
    )
    if kind is Kind.CUSTOM:
        is_bare = type(data) is not dict or "data" not in data or KEY in data
    held = data if is_bare else _take(data, "data")
    if kind is Kind.CUSTOM:
        return _rows(held or [], keyed=False)
    if (type(held) is list) != (kind is Kind.LIST) and not (collection.upload and kind is Kind.CREATE):
        raise unexpected_reply()
    return _rows(held)


def _holds_user(plan: Plan) -> bool:
    return (plan.kind in SESSION and plan.kind is not Kind.ME) or plan.operation.native.fixed_path == REGISTER


def _take(envelope: Any, key: str) -> Any:
    if type(envelope) is not dict:
        raise unexpected_reply()
    for name in [name for name, value in envelope.items() if type(value) in CONTAINERS]:
        if name == "meta" and type(envelope[name]) is dict:
            envelope[name] = {part: value for part, value in envelope[name].items() if part == "pagination"}
        elif name != key:
            del envelope[name]
    return envelope.get(key)


def _rows(held: Any, keyed: bool = True) -> list[Row]:
    rows = held if type(held) is list else [held]
    if any(type(row) is not dict or (keyed and type(row.get(KEY)) is not str) for row in rows):
        raise unexpected_reply()
    return rows


def _drop_echoed_values(error: Any) -> None:
    """A validation error repeats the value, which may be a stored one that the gateway carried over."""
    details = error.get("details") if type(error) is dict else None
    problems = details.get("errors") if type(details) is dict else None
    for problem in problems if type(problems) is list else ():
        if type(problem) is dict:
            problem.pop("value", None)


def withhold(plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
    data, gone = reply.data, {id(row) for row in rows}
    if _holds_user(plan):
        data["user"] = None
        return
    held = data if type(data) is list else None if id(data) in gone else data.get("data")
    if type(held) is not list:
        raise not_found()
    held[:] = [row for row in held if id(row) not in gone]
    pagination = pagination_of(data) if type(data) is dict else {}
    if type(total := pagination.get("total")) is int:
        pagination["total"] = total = max(0, total - len(gone))
        if type(size := pagination.get("pageSize")) is int and size > 0:
            pagination["pageCount"] = -(-total // size)


def error_body(refusal: Refusal) -> Row:
    name = _ERROR_NAMES.get(refusal.status, "ApplicationError")
    details: Row = {}
    if refusal.fields and refusal.reason in (Reason.QUERY_DENIED, Reason.MALFORMED):
        details = {"key": refusal.fields[0].rpartition(".")[2], "path": refusal.fields[0]}
    elif refusal.fields:
        problems = [
            {"path": path.split("."), "message": refusal.message, "name": name} for path in refusal.fields
        ]
        details = {"errors": problems}
    error = {"status": refusal.status, "name": name, "message": refusal.message, "details": details}
    return {"data": None, "error": error}
