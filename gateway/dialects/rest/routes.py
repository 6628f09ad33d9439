"""Names the operation that a method and a path stand for."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from gateway.dialects.rest.files import rows_naming
from gateway.dialects.rest.resource import Resource, Resources, child_id, is_segment, placeholder, split_path
from gateway.dialects.rest.state import Relationship, State
from gateway.errors import Reason, Refusal, encoded_slash, unknown_route
from gateway.messages import Request
from gateway.policy.query.operation import Kind, Operation

UNSUPPORTED = {
    "Forms and uploads": "the routes file does not say that the API takes them",
    "Bulk writes": "the description has no key for them",
    "Method overrides": "send the method itself",
    "Undeclared embedding": "the routes file does not say whose rules apply",
    "Queries across a relation": "the routes file does not list this one under `filterable` or `sortable`",
}

_OVERRIDES = ("X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override")
_ID = "{.id}"  # No field has this name.
_ON_LIST = {"GET": Kind.LIST, "POST": Kind.CREATE}
_WRITES_OF_A_ROW = ("PUT", "PATCH", "DELETE")
_ON_LINKAGE = {"GET": Kind.GET, "PATCH": Kind.UPDATE, "POST": Kind.UPDATE, "DELETE": Kind.UPDATE}
_CHANGES: dict[str, Literal["add", "remove"]] = {"POST": "add", "DELETE": "remove"}
_AUTH = {
    "me": {"GET": Kind.ME},
    "login": {"POST": Kind.LOGIN},
    "refresh": {"POST": Kind.LOGIN},  # It is authenticated by its body, as a login is.
    "reset_password": {"POST": Kind.LOGIN},
    "logout": {"POST": Kind.LOGOUT},
}


def unsupported(feature: str) -> Refusal:
    return Refusal(Reason.UNSUPPORTED, f"{feature} are refused: {UNSUPPORTED[feature]}.")


class _Route(NamedTuple):
    pattern: tuple[str, ...]
    resource: Resource
    kinds: dict[str, Kind]
    under: str | None = None
    auth_path: tuple[str, ...] = ()
    ends_sessions: bool = False
    relationship: Relationship | None = None


class Router:
    def __init__(self, resources: Resources, nested: bool) -> None:
        routes = [route for resource in resources.values() for route in _own_routes(resource)]
        taken: dict[tuple[str, ...], _Route] = {}
        for route in routes:
            other = taken.setdefault(_shape(route), route)
            if other is not route:
                names = f"{other.resource.name} and {route.resource.name}"
                raise ValueError(f"{names} both have the path /{'/'.join(route.pattern)}")
        for route in _nested_routes(resources) if nested else ():
            taken.setdefault(_shape(route), route)
        # A literal segment wins over a placeholder, so /users/me is not the user "me".
        self._routes = sorted(taken.items(), key=lambda entry: [not part for part in entry[0]])
        with_files = [each for each in resources.values() if each.file_path]
        self._with_files = sorted(with_files, key=lambda each: -len(each.file_path))  # The deepest wins.

    def route(self, request: Request) -> Operation:
        segments = request.segments
        for shape, route in self._routes:
            if len(shape) == len(segments) and (values := _match(route.pattern, shape, segments)) is not None:
                return _operation(route, values, request)
        for resource in (
            self._with_files if request.method == "GET" and all(map(is_segment, segments)) else ()
        ):
            if segments[:-1][: len(resource.file_path)] == resource.file_path:
                return Operation(Kind.FILE, resource.collection, locate=rows_naming(resource, segments))
        raise unknown_route()


def _operation(route: _Route, values: dict[str, str], request: Request) -> Operation:
    method = request.method
    if method == "POST" and any(name in request.headers for name in _OVERRIDES):
        raise unsupported("Method overrides")  # Dropping the header would turn a delete into a create.
    if method not in route.kinds:
        if route.kinds is _ON_LIST and method in _WRITES_OF_A_ROW:
            raise unsupported("Bulk writes")
        raise unknown_route()
    key = values.pop(_ID[1:-1], None)
    if any("/" in parent for parent in values.values()):
        raise encoded_slash()
    under = None
    if key is not None and route.under:
        under, key = (route.under, key), None
    elif key is not None and values:
        key = child_id(key, values)
    kind, named = route.kinds[method], route.relationship
    if named and kind is Kind.UPDATE:  # It goes upstream as an update of the row.
        named, method = named._replace(change=_CHANGES.get(method, "")), "PATCH"
    return Operation(
        kind,
        route.resource.collection,
        key,
        replaces=kind is Kind.UPDATE and method in route.resource.replacing_methods,
        ends_sessions=route.ends_sessions,
        native=State(method, values, under, named, route.auth_path),
    )


def _match(
    pattern: tuple[str, ...], shape: tuple[str, ...], segments: tuple[str, ...]
) -> dict[str, str] | None:
    values = {}
    for at, word in enumerate(shape):
        if not word:
            values[pattern[at][1:-1]] = segments[at]
        elif word != segments[at]:
            return None
    return values


def _shape(route: _Route) -> tuple[str, ...]:
    return tuple("" if placeholder(part) else part for part in route.pattern)


def _own_routes(resource: Resource) -> Iterator[_Route]:
    updates = [str(name) for name, does in resource.style.updates.items() if does]
    on_row = {"GET": Kind.GET, **dict.fromkeys(updates, Kind.UPDATE)}
    if resource.collection.is_global:
        yield _Route(resource.pattern, resource, on_row)
        return
    yield _Route(resource.pattern, resource, _ON_LIST)
    yield _Route((*resource.pattern, _ID), resource, {**on_row, "DELETE": Kind.DELETE})
    for name, *_ in resource.collection.links if resource.is_jsonapi else ():
        row = (*resource.pattern, _ID)
        yield _Route((*row, name), resource, {"GET": Kind.GET}, relationship=Relationship(name, False))
        yield _Route(
            (*row, "relationships", name), resource, _ON_LINKAGE, relationship=Relationship(name, True)
        )
    for name, kinds in _AUTH.items():
        if path := getattr(resource.style.auth_routes, name):
            yield _Route(
                split_path(path), resource, kinds, None, resource.auth_url(path), name == "reset_password"
            )


def _nested_routes(resources: Resources) -> Iterator[_Route]:
    flat = [each for each in resources.values() if not each.parent_fields and not each.collection.is_global]
    for parent in flat:
        for child in flat:
            relations = child.stored_relations_to(parent.name)
            if len(relations) > 1:  # Of `userId` and `editorId`, the one that is named after `users`.
                named = {
                    (key,) for name, key in child.foreign_keys.items() if parent.name.startswith(name[:-1])
                }
                relations = [path for path in relations if path in named]
            if len(relations) == 1 and len(relations[0]) == 1:
                yield _Route((*parent.pattern, _ID, child.pattern[-1]), child, _ON_LIST, relations[0][0])
