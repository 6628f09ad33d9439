"""The body of a JSON:API write, to a flat row and back."""

from collections.abc import Sequence
from typing import Any

from gateway.dialects.rest.jsonapi import is_resource, relationships_of
from gateway.dialects.rest.resource import Resource
from gateway.dialects.rest.state import Relationship, State
from gateway.errors import Reason, Refusal, malformed, upstream_broken
from gateway.policy.model.values import Id, Row, as_list, id_key, value_at
from gateway.policy.query.operation import Kind, Operation

_RESOURCE_KEYS = ("type", "id", "lid", "attributes", "relationships", "links")


def read_row(operation: Operation[State], resource: Resource, body: Any) -> Row:
    """A declared relation becomes ids. Any other stays as it is sent, for the policy to refuse."""
    if type(body) is not dict or "data" not in body:
        raise malformed("The body must be a JSON:API document, with `data`.")
    data, named = body["data"], operation.native.relationship
    operation.left_out.update((key,) for key in body.keys() - {"data", "jsonapi", "links"} if body[key])
    if named:
        return _of_relationship(resource, named, data)
    if type(data) is not dict or data.get("type") != resource.type:
        raise malformed(f"`data` must be one resource of the type {resource.type}.")
    if operation.kind is Kind.UPDATE and id_key(data) != operation.id:
        raise malformed("The path and the body disagree on the id.")
    operation.left_out.update((key,) for key in data if key not in _RESOURCE_KEYS)
    attributes, relationships = (data.get(key) or {} for key in ("attributes", "relationships"))
    if type(attributes) is not dict or type(relationships) is not dict:
        raise malformed("`attributes` and `relationships` must be objects.")
    for name in (*attributes, *relationships):
        if name == "id" or name.startswith("_") or (name in attributes and name in relationships):
            raise malformed(f"{name} cannot be the name of a field, or is given twice.")
    if misplaced := [name for name in attributes if (name,) in resource.collection.links]:
        raise malformed(f"Write {misplaced[0]} under `relationships`.")
    row = {"id": data["id"]} if operation.kind is Kind.CREATE and "id" in data else {}
    for name, relationship in relationships.items():
        if type(relationship) is not dict:
            raise malformed(f"The relationship {name} must be an object with `data`.")
        if "data" in relationship:  # Without, it is only the links that a client has read.
            row[name] = _linkage(resource, name, relationship["data"])
    return attributes | row


def _of_relationship(resource: Resource, named: Relationship, data: Any) -> Row:
    if (named.name,) in resource.collection.joins:
        message = f"{named.name} is a back-reference: write the relation that points here."
        raise Refusal(Reason.UNSUPPORTED, message)
    if named.change and type(data) is not list:
        raise malformed("`data` must be a list of the members to add or remove.")
    return {named.name: _linkage(resource, named.name, data)}


def _linkage(resource: Resource, name: str, data: Any) -> Any:
    target = resource.targets.get((name,))
    for each in as_list(data):
        if not is_resource(each) or (target and each["type"] != target.type):
            expected = f"the type {target.type}" if target else "a type"
            raise malformed(f"Each member of {name} needs {expected} and an id.")
    members = [id_key(each) if target else {"type": each["type"], "id": each["id"]} for each in as_list(data)]
    return members if type(data) is list else next(iter(members), None)


def undeclared_links(resource: Resource, body: Row, stored: Row, named: Sequence[str]) -> list[str]:
    """`named` came as relationships. A server may take an identifier among the attributes for one too."""
    return [
        name
        for name, value in body.items()
        if (name,) not in resource.collection.links and (name,) not in resource.inline
        if name in named or name in relationships_of(stored) or any(map(is_resource, as_list(value)))
    ]


def sent_as_relationships(body: Any) -> tuple[str, ...]:
    sent = value_at(body, ("data", "relationships"))
    return tuple(sent) if type(sent) is dict else ()


def with_members(named: Relationship, sent: Row, stored: Row) -> Row:
    """The whole list, for a request that adds or removes some of it."""
    if type(held := stored.get(named.name)) is not list:
        if named.name in stored:
            raise malformed(f"{named.name} holds one row; use PATCH.")
        raise upstream_broken(f"The row does not show {named.name}.")
    keys, changed = [id_key(each) for each in held], sent[named.name]
    if named.change == "add":
        return {named.name: list(dict.fromkeys([*keys, *changed]))}
    return {named.name: [key for key in keys if key not in changed]}


def document_of(resource: Resource, row: Row, key: Id | None, named: Sequence[str] = ()) -> Row:
    key = row.get("id") if key is None else str(key)
    data: Row = {"type": resource.type, **({} if key is None else {"id": key}), "attributes": {}}
    for name, value in row.items():
        if target := resource.targets.get((name,)):
            members = [{"type": target.type, "id": id_key(each)} for each in as_list(value)]
            value = members if type(value) is list else next(iter(members), None)
        if target or name in named:
            data.setdefault("relationships", {})[name] = {"data": value}
        elif name != "id":
            data["attributes"][name] = value
    return {"data": data}
