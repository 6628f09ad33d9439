"""Turns an API's rows into the one shape that the policy judges, flat and with ids, and back again."""

from collections.abc import Iterable
from typing import Any

from gateway.dialects.rest import jsonapi, jsonapi_writes, urls
from gateway.dialects.rest.resource import Resource, key_path
from gateway.dialects.rest.state import State
from gateway.errors import not_found, upstream_broken
from gateway.messages import Reply
from gateway.policy.model.values import Id, Path, Row, as_list, copy_json, nest, value_at


def rows_at(data: Any, path: Path) -> list[Row]:
    return [row for row in as_list(value_at(data, path)) if type(row) is dict]


def decode(resource: Resource, reply: Reply, path: Path, query: Iterable[tuple[str, str]] | None) -> None:
    """For the rows at the path. `query` is the request's; None embeds nothing. A second call is harmless."""
    if not reply.ok:
        return
    if resource.api_has_urls:
        urls.to_ids(resource, rows_at(reply.data, path), upstream_broken)
    elif resource.is_jsonapi and not all(map(jsonapi.is_row, rows := rows_at(reply.data, path))):
        included = as_list(reply.data.get("included"))
        asked = [each for name, text in query or () if name == "include" for each in text.split(",")]
        if included and query is not None and not asked:  # A server may include without being asked.
            asked = [link[0] for link in resource.targets]
        flattening, includes = jsonapi.Flattening([*rows, *included]), jsonapi.includes_of(asked)
        flat = [flattening.row(resource, row, includes) for row in rows]
        holder = value_at(reply.data, path[:-1])
        holder[path[-1]] = flat if type(holder[path[-1]]) is list else flat[0]
        reply.data.pop("included", None)


def encode(resource: Resource, reply: Reply, path: Path, state: State) -> None:
    if resource.api_has_urls:
        urls.to_urls(resource, rows_at(reply.data, path), state.origin)
    elif resource.is_jsonapi and (rows := rows_at(reply.data, path)):
        holder, named = value_at(reply.data, path[:-1]), state.relationship
        if named and (named.name not in rows[0] or named.name not in jsonapi.relationships_of(rows[0])):
            raise not_found()
        if named and named.is_linkage:
            reply.data = jsonapi.relationship_of(rows[0], named.name)
            return
        primary = _related(rows[0][named.name]) if named else holder[path[-1]]
        holder[path[-1]], included = jsonapi.Framing(state.params.fieldsets).document(primary)
        if included:
            keys = list(reply.data)
            keys.insert(keys.index(path[0]) + 1, "included")
            reply.data = {key: reply.data.get(key, included) for key in keys}


def _related(value: Any) -> Any:
    """Without the rows that the caller may not read, of which pruning has left the ids."""
    rows = list(filter(jsonapi.is_row, as_list(value)))
    return rows if type(value) is list else next(iter(rows), None)


def wire_row(resource: Resource, row: Row) -> Row:
    """The values of a write, as the API takes them."""
    if resource.api_has_urls:
        row = copy_json(row)
        urls.to_urls(resource, [row], resource.origin)
    return row


def wire_body(resource: Resource, row: Row, key: Id | None, relationships: tuple[str, ...] = ()) -> Row:
    if resource.is_jsonapi:
        return jsonapi_writes.document_of(resource, row, key, relationships)
    wrapper, row = key_path(resource.style.envelope.body), wire_row(resource, row)
    return nest(wrapper, row) if wrapper else row
