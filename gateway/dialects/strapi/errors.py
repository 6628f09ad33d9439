"""The upstream's own shape for errors."""

from gateway.errors import Reason, Refusal
from gateway.policy.model.values import Row

_ERROR_NAMES = {
    400: "ValidationError",
    401: "UnauthorizedError",
    403: "ForbiddenError",
    404: "NotFoundError",
    413: "PayloadTooLargeError",
    429: "RateLimitError",
    500: "InternalServerError",
}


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
