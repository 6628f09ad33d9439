"""Reads a write's body into the one spelling that the policy judges."""

from typing import Any

from gateway.dialects.rest import jsonapi_writes, urls
from gateway.dialects.rest.forms import read_form
from gateway.dialects.rest.resource import Parents, Resource, is_segment, key_path, native_id
from gateway.dialects.rest.routes import unsupported
from gateway.dialects.rest.state import State
from gateway.errors import malformed
from gateway.messages import NO_BODY, Form, Headers
from gateway.policy.model.values import (
    Path,
    Row,
    dotted,
    id_key,
    members,
    same,
    slots,
    value_at,
)
from gateway.policy.plan import MissingFields, Plan
from gateway.policy.query.operation import Kind, Operation


def read_body(
    operation: Operation[State], resource: Resource, body: Any
) -> tuple[Row | None, dict[Path, Any]]:
    """With the embedded rows that it has taken out."""
    if operation.kind in (Kind.CREATE, Kind.UPDATE):
        row = (_from_form if isinstance(body, Form) else _from_json)(operation, resource, body)
        if resource.api_has_urls:
            urls.to_ids(resource, [row], malformed)
        unwritten = _take_embedded(resource, row)
        if resource.style.filtering.member_regex:
            _refuse_joined_ids(resource, row)
        if operation.kind is Kind.CREATE:
            _place_under_parents(operation.native, resource, row)
        return row, unwritten
    if operation.kind in (Kind.LOGIN, Kind.LOGOUT) and body is not NO_BODY:
        if type(body) is dict:
            return body, {}
        if not isinstance(body, Form) or body.files:
            raise malformed("The body must be a JSON object, or a form with no files.")
    return None, {}


def own_type(operation: Operation, resource: Resource, headers: Headers, body: Any) -> str:
    """The client's `+json` type, where the body goes upstream under it.

    An API that does not parse a type takes the body for empty. That does no harm to a merge, but it would
    erase a replaced row and store a new one without its tenant, so those go as `media_type`.
    """
    sent = headers.get("Content-Type", "").partition(";")[0].strip().lower()
    is_merge = operation.kind is Kind.UPDATE and not operation.replaces
    if not (is_merge and sent.endswith("+json")) or sent == resource.api.media_type or resource.is_jsonapi:
        return ""
    # Under these types an API would find other fields in the body than the ones that were judged.
    if sent == "application/vnd.api+json" and "data" in body:
        raise malformed("A JSON:API document needs `preset: jsonapi` in the routes file.")
    if sent == "application/ld+json" and ("@graph" in body or type(body.get("@context", "")) is not str):
        raise malformed("A JSON-LD body cannot define its own @context or hold a @graph.")
    return sent


def _from_form(operation: Operation, resource: Resource, form: Form) -> Row:
    if resource.is_jsonapi or not (
        operation.takes_forms or resource.style.forms or resource.collection.upload
    ):
        raise unsupported("Forms and uploads")
    row, collection = read_form(resource, form), resource.collection
    for name, value in row.items():
        if (name,) in collection.links or (name,) == collection.tenant:
            row[name] = [native_id(key) for key in value if key] if type(value) is list else native_id(value)
    return row


def _from_json(operation: Operation[State], resource: Resource, body: Any) -> Row:
    if type(body) is list:
        raise unsupported("Bulk writes")
    wrapper = resource.style.envelope.body
    if resource.is_jsonapi:
        body = jsonapi_writes.read_row(operation, resource, body)
    row = {} if body is NO_BODY and not operation.replaces else value_at(body, key_path(wrapper))
    if type(row) is not dict:
        raise malformed(
            f"The body must hold a JSON object under {wrapper}."
            if wrapper
            else "The body must be a JSON object."
        )
    if "_method" in row and operation.kind is Kind.UPDATE and operation.native.method == "POST":
        raise unsupported("Method overrides")
    for key in row:
        # One API reads such a key as a path. Another stores it, and its filters then read it for the path.
        if "." in key or "[" in key or key == "__proto__":
            raise malformed(
                "A top-level key cannot be __proto__ or hold a dot or bracket; nest objects instead."
            )
    return row


def _take_embedded(resource: Resource, row: Row) -> dict[Path, Any]:
    """Clients send back what they read. Stored, an embedded document would pass for the real one."""
    paths = (*resource.collection.joins, *((name,) for name in resource.foreign_keys))
    return {path: holder.pop(key) for path in paths for holder, key in list(slots(row, path))}


def note_unwritten(operation: Operation[State], resource: Resource, shown: Row) -> None:
    """Names the embedded rows in the body that the written row, as the caller sees it, does not link to."""
    id_field = resource.style.id_field
    for path, sent in operation.native.unwritten.items():
        listed = [] if sent is None else sent if type(sent) is list else [sent]
        held = (resource.foreign_keys[path[0]],) if path[0] in resource.foreign_keys else path
        if operation.kind is Kind.UPDATE and not any(slots(shown, held)):
            # The API shows it only on request. Whole rows are then what a read has embedded.
            is_as_read = all(type(member) is dict and id_field in member for member in listed)
        else:
            is_as_read = same(
                *([id_key(v, id_field) for v in each] for each in (listed, members(shown, held)))
            )
        if not is_as_read:
            operation.left_out.add(path)


def _refuse_joined_ids(resource: Resource, row: Row) -> None:
    """Compared as text, "1,2" would be counted among the rows of both 1 and 2."""
    for path in resource.collection.relations:
        if any("," in (id_key(value, resource.style.id_field) or "") for value in members(row, path)):
            raise malformed(f"An id in {dotted(path)} cannot hold a comma.")


def parents_of(plan: Plan[State], resource: Resource) -> Parents:
    """For a new row, from the judged body, since the API may put the row wherever its path says."""
    if plan.kind is not Kind.CREATE:
        return plan.operation.native.parents
    parents = {}
    for name in resource.parent_fields:
        parents[name] = id_key((plan.body or {}).get(name), resource.style.id_field) or ""
        if not is_segment(parents[name]):
            raise MissingFields(name)
    return parents


def _place_under_parents(state: State, resource: Resource, row: Row) -> None:
    for name, key in [*state.parents.items(), *([state.under] if state.under else [])]:
        if row.get(name) is None:
            row[name] = native_id(key)
        elif id_key(row[name], resource.style.id_field) != key:
            raise malformed(f"The path and the body disagree on {name}.")
