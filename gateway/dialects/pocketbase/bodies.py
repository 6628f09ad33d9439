"""Reads a body, however it is encoded, into plain fields, key modifiers and uploads."""

import re
from dataclasses import replace
from typing import Any

from gateway import jsonio
from gateway.dialects.pocketbase.conventions import FORMAT_KEYS
from gateway.dialects.pocketbase.query import RESERVED
from gateway.dialects.pocketbase.routes import EMAIL_CHANGE, OAUTH2
from gateway.dialects.pocketbase.state import State
from gateway.errors import malformed, over_limit
from gateway.limits import Limits
from gateway.messages import NO_BODY, Form, Pairs, Upload
from gateway.policy.model.values import Row
from gateway.policy.query.operation import Kind, Operation

JSON_PART = "@jsonPayload"
AUTOGENERATE = ":autogenerate"
_KEY = re.compile(rf"\+(\w+)|(\w+)(?:[+-]|{AUTOGENERATE})?", re.ASCII)
_OAUTH2_KEYS = ("provider", "code", "codeVerifier", "redirectURL", "mfaId")


def field_of(key: str) -> str | None:
    """The field that a key writes. PocketBase ignores any other key, a dotted one too."""
    match = _KEY.fullmatch(key)
    return match and (match[1] or match[2])


def read_body(operation: Operation[State], query: Pairs, body: Any, limits: Limits) -> Operation:
    state = operation.native
    if operation.kind in (Kind.TICKET, Kind.REFRESH) or state.method in ("GET", "DELETE"):
        return operation
    form = body if isinstance(body, Form) else None
    if form:
        # Beside a form, PocketBase takes the query for a part of the body.
        body = from_form([*form.fields, *(pair for pair in query if pair[0] not in RESERVED)], limits)
    data = as_object(body, "The body")
    if state.action == OAUTH2:
        envelope = {name: value for name in _OAUTH2_KEYS if (value := any_case(data, name)) is not None}
        operation = replace(operation, native=replace(state, envelope=envelope))
        return _with_record(operation, as_object(any_case(data, "createData"), "createData"), [])
    if state.action == EMAIL_CHANGE:
        if type(email := any_case(data, "newEmail")) is not str:
            raise malformed("Name the address in newEmail.")
        return replace(operation, body={"email": email})
    if state.action:
        return replace(operation, body=data)
    return _with_record(operation, data, form.files if form else [])


def _with_record(operation: Operation[State], data: Row, files: list[Upload]) -> Operation:
    assert operation.collection is not None
    body: Row = {}
    modifiers: dict[str, list[tuple[str, Any]]] = {}
    uploads: dict[str, list[Upload]] = {}
    for key, value in data.items():
        name = field_of(key)
        if name is None or name in FORMAT_KEYS or (name,) in operation.collection.joins:
            continue
        if name == key:
            body[name] = value
        else:
            modifiers.setdefault(name, []).append((key, value))
    for upload in files:
        name = field_of(upload.name)
        if name and upload.name in (name, f"+{name}", f"{name}+"):  # PocketBase ignores the others.
            uploads.setdefault(name, []).append(upload)
    state = replace(operation.native, modifiers=modifiers, uploads=uploads)
    return replace(operation, body=body, files=tuple(uploads), native=state)


def from_form(pairs: Pairs, limits: Limits) -> Row:
    texts: dict[str, list[str]] = {}
    for name, text in pairs:
        texts.setdefault(name, []).append(text)
    payloads = texts.pop(JSON_PART, ())
    data: Row = {name: values[0] if len(values) == 1 else values for name, values in texts.items()}
    for payload in filter(None, payloads):
        try:
            data.update(as_object(parsed_json(payload, limits), JSON_PART))
        except ValueError:
            raise malformed(f"The {JSON_PART} part is not valid JSON.") from None
    return data


def parsed_json(text: str, limits: Limits) -> Any:
    """Raises ValueError."""
    jsonio.require_few_values(text.encode(), limits, "The body")
    value = jsonio.loads(text.encode())
    if jsonio.depth_exceeds(value, limits.json_depth):
        raise over_limit("The nesting of the body", "json_depth", limits.json_depth)
    return value


def as_object(value: Any, what: str) -> Row:
    if value is NO_BODY or value is None:
        return {}
    if type(value) is not dict:
        raise malformed(f"{what} must be a JSON object.")
    return value


def any_case(data: Row, name: str) -> Any:
    """PocketBase matches the keys of an auth route's body in any letter case."""
    return next((value for key, value in reversed(data.items()) if key.lower() == name.lower()), None)
