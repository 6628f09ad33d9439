"""The upstream's own shape for errors."""

from typing import Any

from gateway.dialects.batches import ItemRefusal
from gateway.errors import Reason, Refusal
from gateway.messages import Reply
from gateway.policy.model.values import Row


def is_error(data: Any) -> bool:
    return type(data) is dict and data.keys() <= {"data", "message", "status", "mfaId"}


def rejected_fields(reply: Reply) -> Row:
    details = reply.data.get("data") if reply.status == 400 and type(reply.data) is dict else None
    return details if type(details) is dict else {}


def error_body(refusal: Refusal) -> Row:
    if isinstance(refusal, ItemRefusal):
        failed = {"code": "batch_request_failed", "message": "Batch request failed."}
        requests = {str(refusal.position): failed | {"response": error_body(refusal.cause)}}
        return {
            "data": {"requests": requests},
            "message": "Batch transaction failed.",
            "status": refusal.status,
        }
    message = refusal.message
    if refusal.reason is Reason.NOT_FOUND:
        message = "The requested resource wasn't found."
    details = {name: {"code": refusal.reason.code, "message": message} for name in refusal.fields}
    return {"data": details, "message": message, "status": refusal.status}
