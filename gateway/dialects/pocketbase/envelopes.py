"""The upstream's own shape for errors."""

from gateway.errors import Reason, Refusal
from gateway.messages import Reply
from gateway.policy.model.values import Row


def rejected_fields(reply: Reply) -> Row:
    details = reply.data.get("data") if reply.status == 400 and type(reply.data) is dict else None
    return details if type(details) is dict else {}


def error_body(refusal: Refusal) -> Row:
    message = refusal.message
    if refusal.reason is Reason.NOT_FOUND:
        message = "The requested resource wasn't found."
    details = {name: {"code": refusal.reason.code, "message": message} for name in refusal.fields}
    return {"data": details, "message": message, "status": refusal.status}
