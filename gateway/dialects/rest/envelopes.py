"""The upstream's own shape for errors."""

from typing import Any

from gateway.dialects.rest.description import Errors
from gateway.dialects.rest.resource import key_path
from gateway.errors import Reason, Refusal
from gateway.policy.model.values import nest


def error_body(errors: Errors, refusal: Refusal) -> Any:
    if refusal.reason is Reason.NOT_FOUND and errors.not_found is not None:
        return errors.not_found
    return nest(key_path(errors.message), refusal.message)
