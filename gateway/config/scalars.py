"""The value types of the routes file. No message here repeats the value, which may be a secret."""

import re
from collections.abc import Mapping
from datetime import tzinfo
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, StrictBool, WithJsonSchema

from gateway.config.times import parse_zone
from gateway.identity.hosts import HostTenants, parse_hosts
from gateway.identity.origins import normal_origin
from gateway.limits import GB, KB, MB
from gateway.messages import ServiceHeader
from gateway.settings import Address

_SIZES = {"": 1, "b": 1, "kb": KB, "mb": MB, "gb": GB, "kib": KB, "mib": MB, "gib": GB}
_DURATIONS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600}
_QUANTITY = re.compile(r"([0-9]{1,15}(?:\.[0-9]+)?) ?([a-z]*)")
_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]+)):)?([0-9]{1,5})")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})


def _quantity(value: Any, units: Mapping[str, float], expected: str) -> float:
    match = _QUANTITY.fullmatch(str(value).strip().lower())
    if match is None or match[2] not in units:
        raise ValueError(f"expected {expected}")
    return float(match[1]) * units[match[2]]


def _size(value: Any) -> int:
    return int(_quantity(value, _SIZES, "a size such as 512KB, 10MB or 1GB"))


def _duration(value: Any) -> float:
    return _quantity(value, _DURATIONS, "a duration such as 500ms, 5s or 2m")


def _count(value: Any) -> int:
    count = _quantity(value, {"": 1}, "a whole number such as 1000")
    if "." in str(value):
        raise ValueError("expected a whole number such as 1000")
    return int(count)


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("must be more than zero")
    return value


def parse_address(value: Any) -> Address:
    """`HOST:PORT`, `[IPv6]:PORT`, or a port alone on loopback."""
    match = _ADDRESS.fullmatch(str(value))
    if match is None or int(match[3]) > 65535:
        raise ValueError("expected HOST:PORT, such as 127.0.0.1:8080, with a port up to 65535")
    return Address(match[1] or match[2] or "127.0.0.1", int(match[3]))


def _flag(value: Any) -> Any:
    """Turns "true" and "false" into booleans, since a `${VAR}` expands to text."""
    return {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value


def _admin(value: Any) -> Any:
    value = _flag(value)
    if not isinstance(value, bool) and value != "tenant":
        raise ValueError("expected true, false or 'tenant'")
    return value


def _header_name(name: str) -> str:
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError("not a valid header or cookie name")
    return name


def _percent(value: Any) -> int:
    text = str(value).removesuffix("%")
    if not (text.isdecimal() and 0 < int(text) <= 100):
        raise ValueError("expected a percentage from 1% to 100%")
    return int(text)


def _as_service_header(value: str) -> str:
    return ServiceHeader(value)


def _header_value(value: str) -> str:
    if value.endswith(("\n", "\r")):
        raise ValueError("this ends in a line break, which a header's value cannot hold")
    if not value.isprintable():
        raise ValueError("a header's value cannot hold a line break or control character")
    return value


def _origin(text: str) -> str:
    origin = normal_origin(text.removesuffix("/"))
    if origin is None:
        raise ValueError("expected an origin such as https://app.example.com, with no path or wildcard")
    return origin


def _one_or_more(value: Any) -> tuple[str, ...]:
    listed = value if isinstance(value, list) else [value]
    if not listed or not all(isinstance(text, str) and text for text in listed):
        raise ValueError("expected text or a list of text")
    return tuple(listed)


def _required_values(value: Any) -> tuple[Any, ...]:
    listed = value if isinstance(value, list) else [value]
    if not listed or not all(isinstance(member, str | int | float) for member in listed):
        raise ValueError("expected text, a number, true or false, or a list of those")
    return tuple(listed)


def _item_or_list(item: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item, "minItems": 1}]})


Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[tuple[str, ...], PlainValidator(_one_or_more), _item_or_list({"type": "string"})]
Values = Annotated[
    tuple[Any, ...],
    PlainValidator(_required_values),
    _item_or_list({"type": ["string", "number", "boolean"]}),
]
Flag = Annotated[StrictBool, BeforeValidator(_flag)]
Admin = Annotated[
    bool | Literal["tenant"], PlainValidator(_admin), WithJsonSchema({"enum": [True, False, "tenant"]})
]
Size = Annotated[int, PlainValidator(_size), AfterValidator(_positive), _NUMBER_OR_TEXT]
Count = Annotated[int, PlainValidator(_count), AfterValidator(_positive), _NUMBER_OR_TEXT]
Percent = Annotated[int, PlainValidator(_percent), _NUMBER_OR_TEXT]
Duration = Annotated[float, PlainValidator(_duration), _NUMBER_OR_TEXT]
Timeout = Annotated[float, PlainValidator(_duration), AfterValidator(_positive), _NUMBER_OR_TEXT]
Listen = Annotated[Address, PlainValidator(parse_address), _NUMBER_OR_TEXT]
Hosts = Annotated[HostTenants, PlainValidator(parse_hosts), _item_or_list({"type": ["string", "object"]})]
HeaderName = Annotated[str, AfterValidator(_header_name)]
HeaderValue = Annotated[Text, AfterValidator(_header_value), AfterValidator(_as_service_header)]
WebOrigin = Annotated[str, AfterValidator(_origin)]
Zone = Annotated[tzinfo, PlainValidator(parse_zone), WithJsonSchema({"type": "string"})]
