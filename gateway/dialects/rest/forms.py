"""Reads a form into a row, and writes the judged row as a form again."""

import re
from typing import Any

from gateway import jsonio
from gateway.dialects.rest.resource import Resource, key_path
from gateway.dialects.rest.routes import unsupported
from gateway.errors import Reason, Refusal, malformed
from gateway.messages import Form
from gateway.policy.model.schema import FieldInfo
from gateway.policy.model.values import CONTAINERS, Row
from gateway.policy.plan import Plan, UnfitForForm
from gateway.policy.query.operation import Kind

_FIELD = r"[\w-]+"


def read_form(resource: Resource, form: Form) -> Row:
    """A file's value is its name, so that rules judge it as any other field."""
    if form.files and resource.style.forms_as_json:
        raise Refusal(Reason.UNSUPPORTED, "Files are refused: `forms_as_json` says that this API takes none.")
    part_names = _part_names(form, resource)
    values: dict[str, list[str]] = {}
    for part, text in (*form.fields, *((upload.name, upload.filename) for upload in form.files)):
        values.setdefault(part, []).append(text)
    if both := {part for part, _ in form.fields} & {upload.name for upload in form.files}:
        raise malformed(f"The form holds {min(both)} both as text and as a file.")
    row: Row = {}
    for name, part in part_names.items():
        is_list = len(values[part]) > 1 or part.endswith("[]") or _info(resource, name).many
        row[name] = values[part] if is_list else values[part][0]
    return row


def file_fields(form: Form, resource: Resource) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_field_of(upload.name, resource) for upload in form.files))


def _part_names(form: Form, resource: Resource) -> dict[str, str]:
    """How the form spells each field."""
    found: dict[str, str] = {}
    for part in (*dict(form.fields), *(upload.name for upload in form.files)):
        if found.setdefault(name := _field_of(part, resource), part) != part:
            raise malformed(f"The form spells {name} in two ways.")
    return found


def _field_of(part: str, resource: Resource) -> str:
    """`tags` and `tags[]` write tags. Under `envelope.body: note`, so does `note[tags]`."""
    before, after = _wrapping(resource)
    match = re.fullmatch(rf"{re.escape(before)}({_FIELD}){re.escape(after)}(\[\])?", part)
    if part == "_method":
        raise unsupported("Method overrides")
    if match is None:
        raise malformed(f"Name each part of a form {before}<field>{after}; send nested values as JSON.")
    return match[1]


def _wrapping(resource: Resource) -> tuple[str, str]:
    wrapper = key_path(resource.style.envelope.body)
    return (wrapper[0] + "".join(f"[{key}]" for key in wrapper[1:]) + "[", "]") if wrapper else ("", "")


def _info(resource: Resource, name: str) -> FieldInfo:
    return resource.collection.fields.get((name,), FieldInfo())


def write_form(plan: Plan, resource: Resource, sent: Form, row: Row) -> Form:
    part_names = _part_names(sent, resource)
    form, (before, after) = Form(multipart=sent.multipart), _wrapping(resource)
    omitted_is_empty = plan.kind is Kind.CREATE or plan.operation.replaces
    for name, value in row.items():
        part = part_names.get(name, f"{before}{name}{after}")
        uploads = [upload for upload in sent.files if upload.name == part and name in plan.files]
        members = value if type(value) is list else [value]
        is_carried = plan.operation.replaces and name not in part_names and (name,) not in plan.forced_paths
        if uploads and members == [upload.filename for upload in uploads]:  # Unless a `set` replaced them.
            form.files += uploads
        elif value in (None, []) and omitted_is_empty and name not in part_names:
            continue
        elif is_carried and _may_change_type(value, name, resource):
            raise UnfitForForm(name)
        elif _fits_in_form(value, name, resource, name in part_names):
            form.fields += [(part, as_text(member)) for member in members]
        else:
            raise UnfitForForm(name)
    return form


def _fits_in_form(value: Any, name: str, resource: Resource, was_sent: bool) -> bool:
    if type(value) is not list:
        return type(value) is not dict
    takes_list = was_sent or (name,) in resource.collection.links or _info(resource, name).many
    return takes_list and bool(value) and not any(type(member) in CONTAINERS for member in value)


def _may_change_type(value: Any, name: str, resource: Resource) -> bool:
    """An API parses the text that a form gives a JSON field, so a stored "12" would come back as 12."""
    collection = resource.collection
    is_id = (name,) in collection.links or (name,) == collection.tenant
    if type(value) is not str or is_id or _info(resource, name).kind not in ("any", "json"):
        return False
    try:
        jsonio.loads(value.encode())
    except ValueError:
        return False
    return True


def as_text(value: Any) -> str:
    return value if type(value) is str else "" if value is None else jsonio.dumps(value).decode()
