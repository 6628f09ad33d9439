"""From a client's query and body to an operation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gateway.dialects.links import public_origin
from gateway.dialects.wordpress import bodies, query, router, search
from gateway.dialects.wordpress.conventions import EMBEDDED, FILE_FIELD, LINKS, SEARCH
from gateway.dialects.wordpress.site import Params, Site, as_row
from gateway.dialects.wordpress.state import State
from gateway.errors import malformed
from gateway.messages import NO_BODY, Form, Request
from gateway.policy.model.conditions import leaves
from gateway.policy.model.values import CONTAINERS
from gateway.policy.query.operation import Kind, Operation

_EVERYWHERE = ("context", "_embed", "_locale")
_OPTIONS = {
    Kind.LIST: (*query.PAGING, "password"),
    Kind.GET: ("password", "excerpt_length"),
    Kind.DELETE: ("force", "reassign", "password"),
}
_LISTS = ("_embed", "include", "exclude", "subtype")

READ_IN_DELETE = frozenset({"id", *_EVERYWHERE, *_OPTIONS[Kind.DELETE]})


def parse(operation: Operation[State], request: Request, body: Any, site: Site) -> Operation:
    params, kind = query.read_pairs(request.query), operation.kind
    if params.keys() & {"_envelope", "_jsonp"}:
        raise router.unsupported("_envelope and _jsonp")
    params.pop("_wpnonce", None)
    selection = tuple(query.words("_fields", params.pop("_fields", "")))
    state, origin = operation.native or State(request.segments[1:]), public_origin(request.headers)
    state = replace(state, origin=origin, asked=request.query, selection=selection)
    operation = replace(operation, native=state, selects=True)
    if kind in (Kind.FILE, Kind.CUSTOM, Kind.BATCH):
        return operation
    sent = _fields_of(body)
    _check_ids(operation, params, sent)
    kept: tuple[str, ...] = (*_EVERYWHERE, *_OPTIONS.get(kind, ()))
    if kind in (Kind.CREATE, Kind.UPDATE):
        operation = _with_body(site, operation, params, sent, body)
    elif kind is Kind.DELETE:
        params |= sent
    elif operation.collection is SEARCH:
        kept = (*_EVERYWHERE, *search.PARAMS)
    elif kind is Kind.LIST:
        operation = _with_query(site, operation, params)
        kept += ("include", "exclude") if state.tail else ()
    elif kind is Kind.OPEN:
        kept = ("context", "type", "_locale") if state.route[2:] else ()  # `help` would add every schema.
    options = _take_options(params, kept)
    if kind in (Kind.LIST, Kind.GET):
        operation.ignored_params.update(params)
    operation = replace(operation, native=replace(operation.native, options=options))
    return replace(operation, for_editing=_is_for_editing(site, operation))


def _take_options(params: Params, names: Sequence[str]) -> Params:
    """A list goes upstream as its members joined, so `context[]=edit` would arrive as `context=edit`."""
    options = {name: params.pop(name) for name in names if params.get(name) is not None}
    for name, value in options.items():
        if type(value) in CONTAINERS and name not in _LISTS:
            raise malformed(f"{name} takes one value.")
    return options


def _with_query(site: Site, operation: Operation[State], params: Params) -> Operation:
    assert operation.collection
    name, state = operation.collection.name, operation.native
    resource, own = site.resources[name], site.setup.collection_options[name]
    if state.tail:  # A list of revisions takes no filter on fields.
        ordering: Params = {key: params[key] for key in ("search", "orderby") if key in params}
        return replace(operation, query=query.take_query(ordering, resource, own, resource.statuses[:1]))
    if resource.kind == "term" and (posts := query.ids("post", params.pop("post", ""))):
        state = replace(state, terms_of=posts[0])
    state = replace(state, statuses=query.take_statuses(params, resource))
    return replace(operation, query=query.take_query(params, resource, own, state.statuses), native=state)


def _with_body(site: Site, operation: Operation[State], params: Params, sent: Params, body: Any) -> Operation:
    """The query is written as fields too, where the body has no value for them."""
    collection, state = operation.collection, operation.native
    assert collection
    resource = site.resources[collection.name]
    names = resource.fields or params.keys() - _EVERYWHERE
    in_query = {name: value for name, value in params.items() if name in names}
    pool = sent | {name: value for name, value in in_query.items() if sent.get(name) is None}
    pool = {name: value for name, value in pool.items() if name not in ("id", LINKS, EMBEDDED)}
    written = bodies.read_body(pool, resource, collection)
    if state.tail:
        written = {name: value for name, value in written.items() if name in bodies.AUTOSAVED}
    meta = as_row(pool.get("meta"))
    if resource.fields:
        operation.left_out.update((name,) for name in pool if name not in resource.fields)
        operation.left_out.update(("meta", key) for key in meta if key not in written.get("meta", meta))
    state = replace(state, cleared=frozenset(key for key, value in meta.items() if value is None))
    files = [each for each in body.files if each.name == "file"] if isinstance(body, Form) else []
    if files and operation.takes_bare_file:
        operation, state = replace(operation, files=(FILE_FIELD,)), replace(state, upload=files[-1])
    return replace(operation, body=written, native=state)


def _is_for_editing(site: Site, operation: Operation[State]) -> bool:
    """Whether a read reaches what WordPress means for editors, and would not itself refuse to others."""
    resource = site.resources.get(operation.collection.name) if operation.collection else None
    if resource is None or operation.kind not in (Kind.LIST, Kind.GET) or operation.view.is_history:
        return False
    asked = operation.query
    if resource.kind == "comment" and asked.search:  # Anyone's search matches the authors' emails.
        return True
    paths = (*asked.sort, *asked.searched, *(leaf.path for leaf in leaves(asked.where)))
    is_private = any(resource.is_private(path) for path in paths)
    return site.setup.privileged and (is_private or operation.native.options.get("context") == "edit")


def _fields_of(body: Any) -> Params:
    if isinstance(body, Form):
        return query.read_pairs(body.fields)
    if body is NO_BODY or body == []:
        return {}
    if type(body) is not dict:
        raise malformed("The body must be a JSON object.")
    return body


def _check_ids(operation: Operation[State], params: Params, sent: Params) -> None:
    """To WordPress a parameter beats the path, and names another row."""
    tail, in_path = operation.native.tail, {}
    if tail and operation.kind is not Kind.UPDATE:
        in_path = {"parent": operation.id, "id": tail[1] if tail[1:] else operation.id}
    elif operation.kind is Kind.CREATE or operation.id not in (None, router.ME):
        in_path = {"id": operation.id}
    for name, own in in_path.items():
        for value in (params.pop(name, None), sent.get(name)):
            if value not in (None, "", 0) and str(value) != own:
                raise malformed(f"The parameter {name} names another row than the path does.")
