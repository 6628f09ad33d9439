"""Payload's routes. Slugs are exact; like Payload, every fixed word matches in any letter case."""

from dataclasses import replace

from gateway.dialects.payload.conventions import PREFERENCES
from gateway.dialects.payload.state import State
from gateway.dialects.routes import ID, RouteTable, match_route
from gateway.errors import Reason, Refusal, malformed, unknown_route
from gateway.messages import Request
from gateway.policy.model.conditions import NativeFilter, any_of, one_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.query.operation import Kind, Operation, Stage, View

OVERRIDE_HEADER = "X-Payload-HTTP-Method-Override"
ANY_SIZE = ("sizes", "*", "filename")

_HISTORY = View(Stage.HISTORY)
_COLLECTION_ROUTES: RouteTable = {
    ("GET",): Kind.LIST,
    ("POST",): Kind.CREATE,
    ("PATCH",): Kind.BULK_UPDATE,
    ("DELETE",): Kind.BULK_DELETE,
    ("GET", "count"): Kind.COUNT,
    ("GET", "versions"): Kind.LIST,
    ("GET", "versions", ID): Kind.GET,
    ("POST", "versions", ID): Kind.RESTORE,
    ("POST", "access"): Kind.ACCESS,
    ("POST", "access", ID): Kind.ACCESS,
    ("POST", ID, "duplicate"): Kind.DUPLICATE,
    ("GET", ID): Kind.GET,
    ("PATCH", ID): Kind.UPDATE,
    ("DELETE", ID): Kind.DELETE,
}
_GLOBAL_ROUTES: RouteTable = {
    ("GET",): Kind.GET,
    ("POST",): Kind.UPDATE,
    ("GET", "versions"): Kind.LIST,
    ("GET", "versions", ID): Kind.GET,
    ("POST", "versions", ID): Kind.RESTORE,
    ("POST", "access"): Kind.ACCESS,
}
_AUTH_ROUTES: RouteTable = {
    ("POST", "login"): Kind.LOGIN,
    ("POST", "reset-password"): Kind.LOGIN,
    ("POST", "refresh-token"): Kind.REFRESH,
    ("GET", "me"): Kind.ME,
    ("POST", "logout"): Kind.LOGOUT,
    ("GET", "init"): Kind.OPEN,
    ("POST", "forgot-password"): Kind.OPEN,
    ("POST", "verify", ID): Kind.OPEN,
    ("POST", "unlock"): Kind.UNLOCK,
}
_UPLOAD_ROUTES: RouteTable = {("GET", "file", ID): Kind.FILE}
_BY_LEADING_ID = (Kind.UPDATE, Kind.DELETE, Kind.DUPLICATE)
_WORDS = {"count", "versions", "access", "file", "me", "init", "paste-url"}

UNSUPPORTED = {
    "GraphQL": "it reaches the same data in a language that the gateway does not judge",
    "Jobs": "a job acts with Payload's own rights",
    "First-user registration": "it makes a user with any roles, without a credential",
    "API key reveal": "a key lets its reader act as its owner",
    "Paste URL": "it makes Payload fetch an address of the caller's choice",
    "Client uploads": "the file does not pass through the gateway",
}


def unsupported(feature: str) -> Refusal:
    return Refusal(Reason.UNSUPPORTED, f"{feature} is refused: {UNSUPPORTED[feature]}.")


def route(request: Request, base: tuple[str, ...], schema: Schema) -> Operation:
    segments = request.segments
    if segments[: len(base)] != base or len(segments) == len(base):
        raise unknown_route()
    slug, *rest = segments[len(base) :]
    overridden = _is_overridden(request)
    method = "GET" if overridden else request.method
    state = State(method=method, overridden=overridden)

    is_global = slug == "globals" and bool(rest)
    if is_global:
        slug, *rest = rest
    collection = schema.get(slug)
    if collection and collection.is_global == is_global:
        return _within(collection, method, rest, state)
    if is_global:
        raise unknown_route()
    if slug == PREFERENCES.name and len(rest) == 1 and method in ("GET", "POST", "DELETE"):
        return Operation(Kind.PERSONAL, PREFERENCES, native=replace(state, tail=tuple(rest)))
    if slug.lower() == "access" and not rest and method == "GET":
        return Operation(Kind.ACCESS, native=state)
    if slug.lower() in ("graphql", "graphql-playground"):
        raise unsupported("GraphQL")
    raise unsupported("Jobs") if slug == "payload-jobs" else unknown_route()


def _within(collection: Collection, method: str, rest: list[str], state: State) -> Operation:
    if not rest and not collection.is_global and (kind := _COLLECTION_ROUTES.get((method,))):
        return Operation(kind, collection, native=state)
    words = [segment.lower() for segment in rest]
    if collection.auth and words == ["first-register"]:
        raise unsupported("First-user registration")
    if collection.auth and words[1:] == ["api-key", "reveal"]:
        raise unsupported("API key reveal")
    if collection.upload and words[:1] == ["paste-url"]:
        raise unsupported("Paste URL")
    tables = [_AUTH_ROUTES] * collection.auth + [_UPLOAD_ROUTES] * collection.upload
    for table in (*tables, _GLOBAL_ROUTES if collection.is_global else _COLLECTION_ROUTES):
        if found := match_route(table, method, rest):
            kind, tail, key = found
            return _operation(kind, collection, key, replace(state, tail=tail))
    raise unknown_route()


def _operation(kind: Kind, collection: Collection, key: str | None, state: State) -> Operation:
    if kind in _BY_LEADING_ID and key is not None and key.lower() in _WORDS:
        raise unknown_route()
    if kind is Kind.FILE:
        locate = any_of([one_of(("filename",), [key]), NativeFilter(ANY_SIZE, "equals", key)])
        return Operation(kind, collection, locate=locate, native=state)
    if kind in (Kind.LIST, Kind.GET) and state.tail[:1] == ("versions",):
        return Operation(kind, collection, key, _HISTORY, native=state)
    ends_sessions = kind is Kind.LOGIN and state.tail == ("reset-password",)
    key = None if kind is Kind.OPEN else key
    return Operation(kind, collection, key, ends_sessions=ends_sessions, native=state)


def _is_overridden(request: Request) -> bool:
    if request.method != "POST":
        return False
    headers = request.headers
    values = {*headers.getall(OVERRIDE_HEADER, ()), *headers.getall("X-HTTP-Method-Override", ())}
    if values and values != {"GET"}:
        raise malformed("A method override must be exactly GET.")
    return bool(values)
