"""Where Payload's replies hold their documents."""

from collections.abc import Sequence
from typing import Any

from gateway.dialects.payload.api import all_found, as_found
from gateway.dialects.payload.state import State
from gateway.errors import Reason, Refusal, unexpected_reply
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.values import CONTAINERS, Row, id_of
from gateway.policy.query.operation import BULK, SESSION, Kind, Stage, View
from gateway.policy.query.plan import Plan

_ERROR_KEYS = {"errors", "message", "stack"}
_PAGE_KEYS = {
    *("totalDocs", "limit", "page", "totalPages", "pagingCounter"),
    *("hasPrevPage", "hasNextPage", "prevPage", "nextPage"),
}


def documents(plan: Plan, reply: Reply) -> list[Record]:
    data, kind = reply.data, plan.kind
    if kind is Kind.CUSTOM:
        return _in_custom_reply(plan, data)
    if type(data) is not dict:
        raise unexpected_reply()
    if not reply.ok and data.keys() <= _ERROR_KEYS:
        return []
    if kind is Kind.LIST or kind in BULK:
        return all_found(_take(data, "docs", list), plan.view)
    if kind is Kind.COUNT:
        if data.keys() != {"totalDocs"}:
            raise unexpected_reply()
        return []
    is_global = plan.collection.is_global
    if kind is Kind.PERSONAL:
        return [Record(data["doc"] if type(data.get("doc")) is dict else data, None)]
    if kind in SESSION:
        return [Record(user, id_of(user)) for user in _take(data, "user", dict)] if data.get("user") else []
    if kind is Kind.RESTORE and is_global:
        return [Record(as_found(doc, View(Stage.HISTORY)).row, None) for doc in _take(data, "doc", dict)]
    if kind in (Kind.GET, Kind.RESTORE):
        if kind is Kind.RESTORE:
            plan.operation.native.message = data.pop("message", None)
        found = as_found(data, plan.view)
        if found.key is None and not is_global:
            raise unexpected_reply()
        return [found]
    if kind is Kind.UNLOCK:
        _drop_strangers(data, "message")
        return []
    return [Record(doc, id_of(doc)) for doc in _take(data, "result" if is_global else "doc", dict)]


def _take(data: Row, key: str, kind: type) -> list[Row]:
    held: Any = data.get(key)
    docs = held if type(held) is list else [held]
    if type(held) is not kind or not set(map(type, docs)) <= {dict}:
        raise unexpected_reply()
    _drop_strangers(data, key)
    return docs


def _drop_strangers(data: Row, key: str) -> None:
    for name in [name for name, value in data.items() if type(value) in CONTAINERS]:
        if name not in (key, "errors"):
            del data[name]


def _in_custom_reply(plan: Plan, data: Any) -> list[Record]:
    """Payload's usual envelopes are recognised; any other object is taken for a document."""
    if type(data) is dict:
        key = next((key for key in ("docs", "doc", "result") if type(data.get(key)) in CONTAINERS), None)
        if key is None or "id" in data:
            if data.keys() <= _ERROR_KEYS:
                return []
            return [Record(data, id_of(data) if "id" in data else plan.id)]
        for name in data.keys() - _PAGE_KEYS - _ERROR_KEYS - {key}:
            if type(data[name]) is not bool:
                del data[name]
        data = data[key]
    docs = data if type(data) is list else [data]
    if any(type(doc) is not dict for doc in docs):
        raise unexpected_reply()
    return [Record(doc, id_of(doc)) for doc in docs]


def withhold(plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
    data, gone = reply.data, {id(row) for row in rows}
    docs = data if type(data) is list else data.get("docs")
    if plan.kind in SESSION:
        data["user"] = None
    elif type(docs) is list and not ("id" in data and plan.kind is Kind.CUSTOM):
        history = plan.view.is_history
        kept = [
            doc
            for doc in docs
            if id(doc.get("version") if history else doc) not in gone and (not history or doc.get("version"))
        ]
        if type(data) is dict:
            _recount(data, len(docs) - len(kept))
        docs[:] = kept
    else:
        raise Refusal(Reason.NOT_FOUND, "Not Found")


def _recount(page: Row, removed: int) -> None:
    total, size, number = page.get("totalDocs"), page.get("limit"), page.get("page")
    if type(total) is not int:
        return
    page["totalDocs"] = total = max(0, total - removed)
    if type(size) is int and size > 0 and type(number) is int:
        page["totalPages"] = max(1, -(-total // size))
        if number >= page["totalPages"]:
            page.update(hasNextPage=False, nextPage=None)


def issued_token(reply: Reply, cookie_name: str) -> str | None:
    data = reply.data if type(reply.data) is dict else {}
    token = data.get("token") or data.get("refreshedToken")
    if type(token) is str:
        return token
    for header in reply.headers.getall("Set-Cookie", ()):  # All there is under `removeTokenFromResponses`.
        name, _, value = header.partition(";")[0].partition("=")
        if name.strip() == cookie_name:
            return value.strip().strip('"')
    return None


def restore_envelope(plan: Plan, reply: Reply) -> None:
    state: State = plan.operation.native
    if state.message is not None:
        reply.data["message"] = state.message
    if reply.status == 201 and plan.operation.kind is Kind.DUPLICATE:
        reply.status = 200


def error_body(refusal: Refusal) -> Row:
    if refusal.reason is Reason.UNKNOWN_ROUTE:
        return {"message": refusal.message}
    error: Row = {"message": refusal.message}
    if refusal.fields and refusal.reason is Reason.QUERY_DENIED:
        error = {"name": "QueryError", "data": [{"path": path} for path in refusal.fields], **error}
    elif refusal.fields:
        details = [{"message": refusal.message, "path": path} for path in refusal.fields]
        error = {"name": "ValidationError", "data": {"errors": details}, **error}
    return {"errors": [error]}
