"""The upstream's own shape for errors and tokens."""

from gateway.errors import Reason, Refusal
from gateway.messages import Reply
from gateway.policy.model.values import Row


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
