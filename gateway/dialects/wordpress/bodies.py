"""Gives a write's values the types in which WordPress would store them, or refuses them.

WordPress saves a row before it looks at the meta, so a value that it would refuse must not reach it.
"""

import re
from decimal import Decimal
from typing import Any

from gateway.dialects.wordpress.query import words
from gateway.dialects.wordpress.router import unsupported
from gateway.dialects.wordpress.site import Params, Resource, is_rendered, properties
from gateway.errors import malformed
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import NUMBERS, Path, Row, dotted

# What an autosave can change. It ignores terms, meta and the like.
AUTOSAVED = frozenset(
    {"title", "content", "excerpt", "status", "date", "date_gmt", "slug", "author", "password", "parent"}
    | {"menu_order", "comment_status", "ping_status"}
)

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]{1,17})?")
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_COMMENT_STATUSES = {
    "approve": "approved",
    "approved": "approved",
    "1": "approved",
    "0": "hold",
    "hold": "hold",
    "spam": "spam",
}
_EMPTY = {"string": "", "integer": 0, "number": 0, "boolean": False}
_LINKS = ("author", "parent", "post", "featured_media")
_UNFIT = object()


def read_body(params: Params, resource: Resource, collection: Collection) -> Row:
    """The writable fields among the parameters, without what WordPress would pass over."""
    body = {}
    for name, value in params.items():
        spec = resource.fields.get(name, {})
        if (name,) in collection.conventions.spellings.values() and type(value) is dict:
            value = value.get("raw")
        is_nothing = value is None and "null" not in _types(spec)
        is_nothing |= name == "meta" and value in ([], {})
        if (name in resource.fields or not resource.fields) and not (is_nothing or spec.get("readonly")):
            body[name] = value
    if type(body.get("meta")) is dict:
        known = properties(resource.fields.get("meta", {}))
        body["meta"] = {
            key: unset(known[key]) if value is None and key in known else value
            for key, value in body["meta"].items()
            if key in known or not resource.fields
        }
    body = typed(body, resource, is_final=False)
    if body.get("author") == 0 and resource.kind != "comment":
        del body["author"]
    if body.get("date") and body.get("date_gmt"):
        del body["date_gmt"]
    return body


def typed(body: Row, resource: Resource, is_final: bool = True) -> Row:
    """While the body is parsed, a text that does not fit may stay: it could be a masked value, sent back."""
    typed = {
        name: _typed(value, resource.fields.get(name, {}), (name,), is_final) for name, value in body.items()
    }
    for name in _LINKS:
        if type(typed.get(name)) is int and typed[name] < 0:  # WordPress may drop the sign.
            raise malformed(f"{name} must not be negative.")
    if resource.kind == "comment" and "status" in typed:
        if str(typed["status"]) not in _COMMENT_STATUSES:
            raise unsupported("Trashing a comment by its status")
        typed["status"] = _COMMENT_STATUSES[str(typed["status"])]
    return typed


def unset(spec: Row) -> Any:
    """What a meta key reads as while it has no value."""
    return spec["default"] if spec.get("default") is not None else _EMPTY.get(_types(spec)[0], [])


def _types(spec: Row) -> list[str]:
    return list(map(str, spec.get("type") or ["null"]))


def _typed(value: Any, spec: Row, path: Path, is_final: bool) -> Any:
    may_stay = type(value) is str and not is_final
    if "type" not in spec or (value is None and "null" in _types(spec)):
        return value
    for kind in ["string"] if is_rendered(spec) else _types(spec):
        if (found := _as_type(value, kind, spec, path, is_final)) is not _UNFIT:
            # A status that a post has already, such as `trash`, may be sent back.
            if "enum" in spec and found not in spec["enum"] and len(path) > 1 and not may_stay:
                raise malformed(f"{dotted(path)} is not one of its allowed values.")
            return found
    if may_stay:
        return value
    raise malformed(f"{dotted(path)} is not of type {' or '.join(_types(spec))}.")


def _as_type(value: Any, kind: str, spec: Row, path: Path, is_final: bool) -> Any:
    if kind == "array" and type(value) in (list, str, int):
        members = value if type(value) is list else words(dotted(path), value)
        return [_typed(member, spec.get("items") or {}, path, is_final) for member in members]
    if kind == "object" and (type(value) is dict or value == []):
        known = properties(spec)
        if spec.get("additionalProperties") is False and not all(key in known for key in value):
            raise malformed(f"{dotted(path)} holds a key that its schema does not list.")
        return value and {
            key: _typed(held, known.get(key, {}), (*path, key), is_final) for key, held in value.items()
        }
    if kind == "boolean" and type(value) in (bool, str, int):
        return _FLAGS.get(str(value).lower(), _UNFIT)
    if kind in ("integer", "number"):
        return _as_number(value, kind)
    return value if kind == "string" and type(value) is str else _UNFIT


def _as_number(value: Any, kind: str) -> Any:
    if type(value) is str and _NUMBER.fullmatch(value):
        value = Decimal(value)
    if type(value) not in NUMBERS or not abs(value) < 2**63:
        return _UNFIT
    return int(value) if value == int(value) else float(value) if kind == "number" else _UNFIT
