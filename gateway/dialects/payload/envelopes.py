"""The upstream's own shape for errors."""

from gateway.errors import Reason, Refusal
from gateway.policy.model.values import Row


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
