"""Reads a write's body into the one spelling that the policy judges."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gateway import jsonio
from gateway.dialects.payload.routes import unsupported
from gateway.dialects.payload.state import State, Uploads
from gateway.dialects.payload.uploads import DOCUMENT_WRITES, read_files
from gateway.errors import malformed, over_limit
from gateway.limits import Limits
from gateway.messages import NO_BODY, Form
from gateway.policy.model.conditions import one_of
from gateway.policy.model.values import CONTAINERS, Id, Row, id_of, slots
from gateway.policy.query.operation import Kind, Operation

DATA_PART = "_payload"
_IGNORE_BODY = frozenset({Kind.RESTORE, Kind.ACCESS, Kind.CUSTOM, Kind.DELETE, Kind.BULK_DELETE})


def read_body(
    operation: Operation[State], body: Any, file_parts: Mapping[str, str], limits: Limits
) -> Operation:
    state = operation.native
    if operation.kind in _IGNORE_BODY or state.method in ("GET", "DELETE"):
        return operation
    if isinstance(body, Form):
        body, files = _from_form(operation, body, file_parts, limits)
        state = replace(state, uploads=files)
    if body is NO_BODY or body == []:
        body = {}
    if type(body) is not dict:
        raise malformed("The body must be a JSON object.")
    if operation.kind in DOCUMENT_WRITES:
        body = _normalised(operation, body, limits)
    elif operation.kind is Kind.UNLOCK:
        body = {name: body[name] for name in ("email", "username") if body.get(name)}
        if len(body) != 1 or any(type(value) is not str for value in body.values()):
            raise malformed("Name the user to unlock by either email or username.")
        ((name, value),) = body.items()
        return replace(operation, body=body, locate=one_of((name,), [value.lower().strip()]))
    written = tuple(dict.fromkeys(field for field, _ in state.uploads))
    return replace(operation, body=body, files=written, native=state)


def _from_form(
    operation: Operation, form: Form, file_parts: Mapping[str, str], limits: Limits
) -> tuple[Any, Uploads]:
    if not form.multipart:
        raise malformed("Payload takes a body as JSON or as multipart/form-data.")
    if any(name == "file" and value not in ("", "undefined", "null") for name, value in form.fields):
        raise unsupported("Client uploads")
    texts = [value for name, value in form.fields if name == DATA_PART]
    if len(texts) > 1:
        raise malformed(f"A body may hold one {DATA_PART} part.")
    if form.files and operation.kind not in DOCUMENT_WRITES:
        raise malformed("This route takes no files.")
    assert operation.collection is not None
    files = read_files(operation.collection, form.files, file_parts)
    if not texts or not texts[0]:
        return NO_BODY, files
    return jsonio.parse_input(texts[0].encode(), limits, f"The {DATA_PART} part"), files


def _normalised(operation: Operation, body: Row, limits: Limits) -> Row:
    assert operation.collection is not None
    body = _expand_dots(body)
    if jsonio.depth_exceeds(body, limits.json_depth):
        raise over_limit("The nesting of the body", "json_depth", limits.json_depth)
    if body.get("locale") in ("all", "*"):
        raise malformed("Name the locale in the query, not in the body.")
    for path in operation.collection.joins:  # Payload ignores them, and clients send back what they read.
        for holder, key in list(slots(body, path)):
            del holder[key]
    for node in _objects(body):
        if "__proto__" in node:
            raise malformed("The key __proto__ is not allowed in a body.")
        if is_typed_link(node) and type(node["value"]) is dict and "id" in node["value"]:
            node["value"] = node["value"]["id"]
    return body


def _expand_dots(body: Row) -> Row:
    """As in Payload, `"meta.note"` is a key inside `meta`, and wins over the nested spelling."""
    expanded = {key: value for key, value in body.items() if "." not in key}
    for key in [key for key in body if "." in key]:
        *parents, last = segments = key.split(".")
        if not all(segments) or any(_looks_numeric(segment) for segment in segments):
            raise malformed("A dotted key cannot hold a position; send the whole list instead.")
        node = expanded
        for segment in parents:
            if node.get(segment) is None:
                node[segment] = {}
            node = node[segment]
            if type(node) is not dict:
                raise malformed(f"{parents[0]} is given both as a value and with a dotted key.")
        node[last] = body[key]
    return expanded


def _looks_numeric(segment: str) -> bool:
    return segment.strip().lstrip("+-")[:1].isdigit()


def is_typed_link(node: Row) -> bool:
    """A polymorphic relation, or a relationship, upload or link in rich text."""
    return type(node.get("relationTo")) is str and "value" in node


def typed_links(value: Any) -> Iterator[tuple[str, Id]]:
    for node in _objects(value):
        if is_typed_link(node) and (key := id_of(node["value"])) is not None:
            yield node["relationTo"], key


def _objects(value: Any) -> Iterator[Row]:
    stack = [value]
    while stack:
        node = stack.pop()
        if type(node) is dict:
            yield node
        if type(node) in CONTAINERS:
            stack.extend(node.values() if type(node) is dict else node)
