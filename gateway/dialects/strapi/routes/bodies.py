"""Takes a write's values out of their envelope."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from gateway import jsonio
from gateway.dialects.strapi.conventions import LOCALE, PUBLISHED_AT, unsupported
from gateway.dialects.strapi.state import State
from gateway.errors import malformed, over_limit
from gateway.limits import Limits
from gateway.messages import NO_BODY, Form
from gateway.policy.model.values import Row, format_instant
from gateway.policy.query.operation import SESSION, Kind, Operation, Stage

FILE_INFO = "fileInfo"
FILE_PART = "files"
FILE_INFO_KEYS = ("name", "alternativeText", "caption", "focalPoint")


def read_body(operation: Operation[State], body: Any, limits: Limits) -> Operation:
    state = operation.native
    collection = operation.collection
    assert collection is not None
    if state.method not in ("POST", "PUT"):
        return operation
    if collection.upload:
        return _with_file(operation, body, limits)
    if collection.auth:
        return replace(operation, body=_account(body, is_judged=operation.kind not in SESSION))
    return replace(operation, body=_entry(operation, body))


def _entry(operation: Operation, body: Any) -> Row:
    if isinstance(body, Form):
        raise unsupported("A form as an entry's body")
    data = body.get("data") if type(body) is dict else None
    if type(data) is not dict:  # Of a list, Strapi would make one empty row.
        raise malformed('Missing "data" payload in the request body: it must be one object.')
    assert operation.collection is not None
    entry = {name: value for name, value in data.items() if name != LOCALE}
    is_draft = operation.view.stage is Stage.DRAFT and operation.collection.drafts
    entry[PUBLISHED_AT] = None if is_draft else format_instant(datetime.now(UTC))
    if operation.view.locale and operation.kind is Kind.CREATE:
        entry[LOCALE] = operation.view.locale
    return entry


def _account(body: Any, is_judged: bool) -> Row:
    if isinstance(body, Form):
        if is_judged:
            raise unsupported("A form as an entry's body")
        return dict(body.fields)
    if body is NO_BODY:
        return {}
    if type(body) is not dict:
        raise malformed("The body must be a JSON object.")
    return body


def _with_file(operation: Operation[State], body: Any, limits: Limits) -> Operation:
    uploads = []
    if isinstance(body, Form):
        uploads = [upload for upload in body.files if upload.name == FILE_PART]
        operation.left_out.update((upload.name,) for upload in body.files if upload.name != FILE_PART)
        if sum(name == FILE_INFO for name, _ in body.fields) > 1:
            raise unsupported("Several files with fileInfo")
        body = dict(body.fields)
    if type(body) is not dict:
        raise malformed("An upload must be multipart/form-data.")
    if any(name.partition("[")[0] in ("ref", "refId", "field") for name in body):
        raise unsupported("Attaching an upload with ref, refId or field")
    if any(name.startswith(f"{FILE_INFO}[") for name in body):
        raise malformed(f"Send {FILE_INFO} as one part that holds JSON.")
    info = body.get(FILE_INFO, {})
    try:
        info = jsonio.loads(info.encode()) if type(info) is str else info
    except ValueError:
        raise malformed(f"The {FILE_INFO} part is not valid JSON.") from None
    if jsonio.depth_exceeds(info, limits.json_depth):
        raise over_limit("The nesting of the body", "json_depth", limits.json_depth)
    if len(uploads) > 1 and info:
        raise unsupported("Several files with fileInfo")
    if type(info) is not dict:
        raise malformed(f"{FILE_INFO} must be one object.")
    operation.left_out.update((name,) for name in (*body, *info) if name not in (FILE_INFO, *FILE_INFO_KEYS))
    if not uploads and operation.kind is Kind.CREATE:
        raise malformed("Files are empty")
    info = {name: value for name, value in info.items() if name in FILE_INFO_KEYS}
    state = replace(operation.native, uploads=uploads)
    return replace(operation, body=info, files=("url",) if uploads else (), native=state)
