"""An error in the API's own shape."""

import re
from typing import Any

from gateway.dialects.rest.description import Errors
from gateway.dialects.rest.resource import key_path
from gateway.policy.model.values import nest

_BLANK = re.compile(r"\{(message|status|code)\}")


def error_body(errors: Errors, message: str, status: int, code: str) -> Any:
    if errors.body is None:
        return nest(key_path(errors.message), message)
    return _filled(errors.body, {"message": message, "status": str(status), "code": code})


def _filled(template: Any, texts: dict[str, str]) -> Any:
    if isinstance(template, dict):
        return {key: _filled(value, texts) for key, value in template.items()}
    if isinstance(template, list):
        return [_filled(member, texts) for member in template]
    return _BLANK.sub(lambda blank: texts[blank[1]], template) if isinstance(template, str) else template
