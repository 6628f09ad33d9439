"""Translates a role document of the CMS into the routes file's format."""

import re
from collections.abc import Iterator
from typing import Any

from gateway import jsonio
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, Row, dotted, id_key, members, parse_path

USERS = ("users",)
_COLUMN = "permissions_"
_FIELD_FLAGS = ("read", "create", "update")
_FLAGS = (*_FIELD_FLAGS, "delete")
_POSITION = re.compile(r"\[[0-9]*\]")


class Malformed(Exception):
    """The message names keys, never values."""


def tenant_of(document: Row, collection: Collection) -> str | None:
    path = collection.tenant or ("tenant",)
    named = [value for value in members(document, path) if value != ""]
    tenants = {id_key(value, collection.conventions.id_field) for value in named}
    # Taking a doubtful value for "no tenant" would widen the role.
    if None in tenants or len(tenants) > 1:
        raise Malformed(f"{dotted(path)} must hold one id or none")
    return tenants.pop() if tenants else None


def permissions_of(document: Row, schema: Schema) -> dict[str, Any]:
    """The document's permissions in the routes file's format, less unlisted and excluded collections."""
    entries = list(_mapping(document.get("permissions"), "permissions").items())
    columns = {f"{_COLUMN}{name.replace('-', '_')}": name for name in schema}
    columns |= {f"{_COLUMN}{name}": name for name in schema}
    entries += [(columns[key], value) for key, value in document.items() if key in columns]

    translated: dict[str, dict[str, Any]] = {}
    for name, entry in entries:
        if name in schema and not schema[name].excluded:
            for action, rule in _rules(_mapping(entry, name), schema[name]):
                granted = translated.setdefault(name, {})
                granted[action] = _both(granted[action], rule) if action in granted else rule
    return translated


def _both(first: Any, second: Any) -> Any:
    return True if True in (first, second) else [*(first if type(first) is list else [first]), second]


def _rules(entry: Row, collection: Collection) -> Iterator[tuple[str, Any]]:
    flags = _flags({key: value for key, value in entry.items() if key != "fields"}, _FLAGS, collection.name)
    denied: dict[str, list[str]] = {action: [] for action in _FLAGS}
    for text, value in _mapping(entry.get("fields"), f"{collection.name}.fields").items():
        if value is None:
            continue
        where = f"{collection.name}.fields.{text!r}"
        allowed = _flags(_mapping(value, where), _FIELD_FLAGS, where)
        for action in _FIELD_FLAGS:
            if not {action, "read"} <= allowed:
                denied[action] += map(dotted, _paths(text, collection))
    for action in _FLAGS if "read" in flags else ():
        if action in flags:
            excluded = list(dict.fromkeys(denied[action]))
            yield action, {"fields": {"exclude": excluded}} if excluded else True


def _flags(entry: Row, known: tuple[str, ...], where: str) -> set[str]:
    """The keys that are true. An unknown key raises Malformed, since it may be meant to restrict."""
    for key, value in entry.items():
        if key not in known:
            raise Malformed(f"{where} has the unknown key {key!r}")
        if value is not None and type(value) is not bool:
            raise Malformed(f"{where}.{key} must be true or false")
    return {key for key, value in entry.items() if value}


def _paths(text: str, collection: Collection) -> Iterator[Path]:
    """Every path that a denial may mean: `posts.title` could also be a field inside a field `posts`."""
    parts = parse_path(_POSITION.sub(".0", text))
    readings = [parts]
    if len(parts) > 1 and parts[0] == collection.name:
        readings = [parts[1:]] if parts[1].isdecimal() else [parts[1:], parts]
    for reading in readings:
        path = tuple(part for part in reading if not part.isdecimal())
        hop = collection.hop(path)
        # What lies beyond a relation follows other rules; only hiding the relation hides it here.
        yield hop.relation if hop else path


def _mapping(value: Any, where: str) -> Row:
    if isinstance(value, str):  # JSON in a text column.
        try:
            value = jsonio.loads(value.encode()) if value.strip() else None
        except ValueError:
            raise Malformed(f"{where} is not JSON") from None
    if value is not None and type(value) is not dict:
        raise Malformed(f"{where} must be an object")
    return value or {}
