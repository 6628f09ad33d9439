"""Payload's routes. Slugs are exact; like Payload, every fixed word matches in any letter case."""

from gateway.dialects.payload.conventions import PREFERENCES
from gateway.dialects.payload.state import State
from gateway.errors import Reason, Refusal, malformed, unknown_route
from gateway.messages import Request
from gateway.policy.model.conditions import NativeFilter, any_of, one_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.query.operation import Kind, Operation, Stage, View

OVERRIDE_HEADER = "X-Payload-HTTP-Method-Override"
ANY_SIZE = ("sizes", "*", "filename")

_HISTORY = View(Stage.HISTORY)
_ID = "{id}"
_COLLECTION_ROUTES: dict[tuple[str, ...], Kind] = {
    ("GET",): Kind.LIST,
    ("POST",): Kind.CREATE,
    ("PATCH",): Kind.BULK_UPDATE,
    ("DELETE",): Kind.BULK_DELETE,
    ("GET", "count"): Kind.COUNT,
    ("GET", "versions"): Kind.LIST,
    ("GET", "versions", _ID): Kind.GET,
    ("POST", "versions", _ID): Kind.RESTORE,
    ("POST", "access"): Kind.ACCESS,
    ("POST", "access", _ID): Kind.ACCESS,
    ("POST", _ID, "duplicate"): Kind.DUPLICATE,
    ("GET", _ID): Kind.GET,
    ("PATCH", _ID): Kind.UPDATE,
    ("DELETE", _ID): Kind.DELETE,
}
_GLOBAL_ROUTES = {
    ("GET",): Kind.GET,
    ("POST",): Kind.UPDATE,
    ("GET", "versions"): Kind.LIST,
    ("GET", "versions", _ID): Kind.GET,
    ("POST", "versions", _ID): Kind.RESTORE,
    ("POST", "access"): Kind.ACCESS,
}
_AUTH_ROUTES = {
    ("POST", "login"): Kind.LOGIN,
    ("POST", "reset-password"): Kind.LOGIN,
    ("POST", "refresh-token"): Kind.REFRESH,
    ("GET", "me"): Kind.ME,
    ("POST", "logout"): Kind.LOGOUT,
    ("GET", "init"): Kind.OPEN,
    ("POST", "forgot-password"): Kind.OPEN,
    ("POST", "verify", _ID): Kind.OPEN,
    ("POST", "unlock"): Kind.UNLOCK,
}
_UPLOAD_ROUTES = {("GET", "file", _ID): Kind.FILE}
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
        state.tail = tuple(rest)
        return Operation(Kind.PERSONAL, PREFERENCES, native=state)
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
        for (verb, *pattern), kind in table.items():
            if verb != method or len(pattern) != len(rest):
                continue
            if all(part in (_ID, word) for part, word in zip(pattern, words, strict=True)):
                return _operation(kind, collection, pattern, rest, state)
    raise unknown_route()


def _operation(
    kind: Kind, collection: Collection, pattern: list[str], rest: list[str], state: State
) -> Operation:
    key = rest[pattern.index(_ID)] if _ID in pattern else None
    if pattern[:1] == [_ID] and rest[0].lower() in _WORDS and kind is not Kind.GET:
        raise unknown_route()
    state.tail = tuple(key if key and part == _ID else part for part in pattern)
    if kind is Kind.FILE:
        locate = any_of([one_of(("filename",), [key]), NativeFilter(ANY_SIZE, "equals", key)])
        return Operation(kind, collection, locate=locate, native=state)
    if pattern[:1] == ["versions"] and kind is not Kind.RESTORE:
        return Operation(kind, collection, key, _HISTORY, native=state)
    key = None if kind is Kind.OPEN else key
    return Operation(kind, collection, key, ends_sessions=pattern == ["reset-password"], native=state)


def _is_overridden(request: Request) -> bool:
    if request.method != "POST":
        return False
    headers = request.headers
    values = {*headers.getall(OVERRIDE_HEADER, ()), *headers.getall("X-HTTP-Method-Override", ())}
    if values and values != {"GET"}:
        raise malformed("A method override must be exactly GET.")
    return bool(values)
