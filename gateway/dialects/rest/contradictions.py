"""What a description cannot mean. Each is an error when the routes file is loaded."""

from collections import Counter
from collections.abc import Iterator

from gateway.dialects import brackets
from gateway.dialects.rest.resource import Resource, Resources, is_segment, placeholder
from gateway.policy.model.values import Path, dotted

_WRAPPERS = ("attributes", "relationships")


def refuse_contradictions(resources: Resources) -> None:
    for resource in resources.values():
        for find in (_of_paths, _of_paging, _of_params, _of_files, _of_jsonapi):
            for text in find(resource):
                raise ValueError(f"collection {resource.name}: {text}")


def misspelling(resource: Resource, path: Path) -> str | None:
    """A JSON:API resource is judged as a flat row, so excluding `attributes.secret` would hide nothing."""
    if not resource.is_jsonapi:
        return None
    while (hop := resource.collection.hop(path)) and hop.rest:
        resource, path = resource.targets[hop.relation], hop.rest
    if path[0] not in _WRAPPERS or path[:1] in resource.collection.fields:
        return None
    meant = path[1:2] if path[0] == "relationships" else path[1:]
    return f"under `preset: jsonapi`, write {dotted(meant) or 'the names of fields'}, not {dotted(path)}"


def _of_paths(resource: Resource) -> Iterator[str]:
    if not resource.pattern or not all(map(is_segment, resource.pattern)):
        yield "`path` needs at least one segment, and no dot segment"
    if any(("{" in part or "}" in part) and not placeholder(part) for part in resource.pattern):
        yield "a {field} in `path` must be a whole segment"
    if resource.parent_fields and resource.collection.is_global:
        yield "the `path` of a global cannot hold a {field}"
    for path, targets in resource.collection.links.items():
        if len(targets) > 1:
            yield f"{dotted(path)} has several targets, and an id does not say which is meant"
    for path, target in resource.url_fields.items():
        if target.parent_fields or (target.collection.is_global and target is not resource):
            yield f"{dotted(path)} cannot be a URL: an id does not give the path of a row of {target.name}"


def _of_paging(resource: Resource) -> Iterator[str]:
    paging, in_body = resource.style.paging, resource.style.paging.in_body
    if paging.default_size is None and (
        paging.page_param or (resource.paging_params and not paging.optional)
    ):
        yield "`paging` needs `default_size`"
    if not resource.list_path and any(dict(in_body).values()):
        yield "`paging.in_body` needs `envelope.list`"
    if paging.cursor_param and len(resource.position_params) > 1:
        yield '`paging.cursor_param` leaves no room for a page number or an offset; set those to ""'
    if paging.cursor_param and not (in_body.next or in_body.next_cursor or paging.in_headers.links):
        yield "`paging.cursor_param` needs `in_body.next`, `in_body.next_cursor` or `in_headers.links`"


def _of_params(resource: Resource) -> Iterator[str]:
    if resource.style.filtering.member_regex and "regex" not in resource.operators:
        yield "`filtering.member_regex` needs the operator regex"
    described = [*resource.own_params, *resource.params_by_filter.values()]
    for name, count in Counter([*described, *resource.style.look_up_params]).items():
        if count > 1:
            yield f"the parameter {name} is described as two things"
    judged = {*map(brackets.root_of, described), *(["fields"] if resource.is_jsonapi else [])}
    for name in sorted(resource.passed_params & judged):
        yield f"`params` cannot pass {name} unjudged, since the description names it"


def _of_files(resource: Resource) -> Iterator[str]:
    style, collection = resource.style, resource.collection
    if (style.file_fields or style.file_path) and not collection.upload:
        yield "`file_fields` and `file_path` need `upload: true`"
    if not style.file_path:
        return
    if not (style.file_fields or collection.public_files):
        yield "`file_path` needs `file_fields`, which tie a file to its row"
    if not resource.file_path or not all(map(is_segment, resource.file_path)):
        yield "`file_path` needs at least one segment, and no dot segment"
    if resource.parent_fields and not collection.public_files:
        yield f"`file_path` cannot work: a file's URL does not give its row's {resource.parent_fields[0]}"
    for other in resource.peers.values():
        if other is not resource and other.file_path == resource.file_path:
            yield f"{other.name} has the same `file_path`; give each collection a folder of its own"


def _of_jsonapi(resource: Resource) -> Iterator[str]:
    style, envelope = resource.style, resource.style.envelope
    if not resource.is_jsonapi:
        if style.type:
            yield "`type` needs `preset: jsonapi`"
        return
    if (envelope.rows, envelope.item, envelope.body, style.embedding.param) != (
        "data",
        "data",
        "",
        "include",
    ):
        yield "JSON:API fixes `embedding.param`, and where `envelope` has the rows"
    if style.id_field != "id" or resource.url_fields:
        yield "JSON:API fixes `id_field`, `id_from` and `relations_as`"
    if ("included",) in resource.kept_paths:
        yield "`included` is pruned and kept as it is; remove it from `envelope.keep`"
    for path in resource.collection.links:
        if len(path) > 1:
            yield f"under `preset: jsonapi`, a relation is named like its relationship, not {dotted(path)}"
