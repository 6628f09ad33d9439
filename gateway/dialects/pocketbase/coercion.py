"""What PocketBase stores when a field of some type is given a value of any type."""

import math
import re
from decimal import Decimal
from typing import Any

from gateway.dialects.pocketbase.bodies import parsed_json
from gateway.dialects.pocketbase.field_types import FieldType
from gateway.dialects.pocketbase.picking import TRUE
from gateway.limits import Limits
from gateway.policy.model.values import NUMBERS

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_JSON_START = re.compile(r'["\[{0-9-]|(true|false|null)$')
# A select, relation or file field reads such a text as a list.
LIST_AS_TEXT = re.compile(r'\s*\[\s*("|\]|null).*', re.DOTALL)


def coerced(value: Any, kind: FieldType, limits: Limits) -> Any:
    """PocketBase stores the result as it is, but for a text that matches LIST_AS_TEXT or is JSON itself."""
    if kind is FieldType.JSON:
        return _from_json(value, limits) if type(value) is str and _JSON_START.match(value) else value
    if kind is FieldType.NUMBER:
        return as_number(value)
    if kind is FieldType.BOOL:
        return value in TRUE if type(value) is str else type(value) in (bool, *NUMBERS) and bool(value)
    if kind is FieldType.LIST:
        return as_list(value, limits)
    if type(value) is list:  # A single select or relation keeps the last member.
        return next(reversed(as_list(value, limits)), "")
    return _as_text(value)


def as_number(value: Any) -> int | float:
    if type(value) is str and not _NUMBER.fullmatch(value):
        return 0
    number = float(Decimal(value)) if type(value) in (str, bool, *NUMBERS) else 0.0
    if not math.isfinite(number):
        return 0
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def as_list(value: Any, limits: Limits) -> list[str]:
    if type(value) is str and LIST_AS_TEXT.fullmatch(value):
        value = _from_json(value.strip(), limits)
    return list(dict.fromkeys(filter(None, map(_as_text, value if type(value) is list else [value]))))


def _as_text(value: Any) -> str:
    if type(value) is bool:
        return str(value).lower()
    if type(value) in NUMBERS:
        return format(Decimal(repr(as_number(value))), "f")
    return value if type(value) is str else ""


def _from_json(text: str, limits: Limits) -> Any:
    try:
        return parsed_json(text, limits)
    except ValueError:
        return text
