"""Strapi's routes. Like Strapi, every word but an id matches in any letter case."""

from collections.abc import Mapping

from gateway.dialects.strapi.conventions import unsupported
from gateway.dialects.strapi.state import State
from gateway.errors import malformed, unknown_route
from gateway.messages import Request
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.query.operation import Kind, Operation

REGISTER = ("auth", "local", "register")

_ID = "{id}"
_Table = Mapping[tuple[str, ...], Kind]
_COLLECTION_TYPE: _Table = {
    ("GET",): Kind.LIST,
    ("POST",): Kind.CREATE,
    ("GET", _ID): Kind.GET,
    ("PUT", _ID): Kind.UPDATE,
    ("DELETE", _ID): Kind.DELETE,
}
_SINGLE_TYPE: _Table = {("GET",): Kind.GET, ("PUT",): Kind.UPDATE, ("DELETE",): Kind.DELETE}
_USERS: _Table = {("GET", "me"): Kind.ME, ("GET", "count"): Kind.COUNT, **_COLLECTION_TYPE}
_AUTH: _Table = {
    ("POST", "local"): Kind.LOGIN,
    ("POST", "local", "register"): Kind.CREATE,
    ("POST", "reset-password"): Kind.LOGIN,
    ("POST", "change-password"): Kind.REFRESH,
    ("POST", "forgot-password"): Kind.OPEN,
    ("POST", "send-email-confirmation"): Kind.OPEN,
    ("GET", "email-confirmation"): Kind.OPEN,
    ("POST", "refresh"): Kind.OPEN,
    ("POST", "logout"): Kind.LOGOUT,
    ("GET", "sessions"): Kind.PERSONAL,
    ("DELETE", "sessions", _ID): Kind.PERSONAL,
}
_UPLOAD: _Table = {
    ("POST",): Kind.CREATE,
    ("GET", "files"): Kind.LIST,
    ("GET", "files", "page"): Kind.LIST,
    ("GET", "files", _ID): Kind.GET,
    ("DELETE", "files", _ID): Kind.DELETE,
}
_ADMIN = ("admin", "content-manager", "content-type-builder", "users-permissions", "i18n", "upload")


class Router:
    def __init__(self, base: tuple[str, ...], schema: Schema) -> None:
        self._base = [segment.lower() for segment in base]
        self._tables: dict[str, tuple[Collection, _Table]] = {}
        for collection in schema.values():
            if collection.auth:
                tables = {"users": _USERS, "auth": _AUTH}
            elif collection.upload:
                tables = {"upload": _UPLOAD}
            else:
                tables = {collection.name.lower(): _SINGLE_TYPE if collection.is_global else _COLLECTION_TYPE}
            for word, table in tables.items():
                if word in self._tables:
                    raise ValueError(
                        f"{collection.name} and {self._tables[word][0].name} have the same routes"
                    )
                if word in ("users", "auth", "upload") and not (collection.auth or collection.upload):
                    raise ValueError(f"give {word} `{'upload' if word == 'upload' else 'auth'}: true`")
                self._tables[word] = collection, table

    def route(self, request: Request) -> Operation:
        words = [segment.lower() for segment in request.segments]
        size = len(self._base)
        if words[:size] != self._base or len(words) == size:
            return self._outside_api(request, words)
        first, *rest = words[size:]
        if first == "connect" or (first == "auth" and rest[1:] == ["callback"]):
            raise unsupported("Provider login")
        collection, table = self._tables.get(first, (None, {}))
        for (method, *pattern), kind in table.items():
            if method != request.method or len(pattern) != len(rest):
                continue
            if all(part in (_ID, word) for part, word in zip(pattern, rest, strict=True)):
                key = request.segments[-1] if _ID in pattern else None
                path = (first, *(key if key and part == _ID else part for part in pattern))
                if first == "upload" and kind is Kind.CREATE and (key := _replaced_file(request)):
                    kind = Kind.UPDATE
                if kind is Kind.PERSONAL:
                    key = None
                state = State(method, None if key and method != "POST" else path, url_id=key)
                ends = pattern in (["reset-password"], ["change-password"])
                return Operation(kind, collection, key, selects=True, ends_sessions=ends, native=state)
        raise unknown_route("Not Found")

    def _outside_api(self, request: Request, words: list[str]) -> Operation:
        if (
            words[:1] == ["uploads"]
            and len(words) == 2
            and request.method == "GET"
            and "upload" in self._tables
        ):
            name = request.segments[1]
            # A resized copy has its format's name before the original's, as in `thumbnail_`.
            names = (name, name.partition("_")[2] or name)
            locate = one_of(("url",), dict.fromkeys(f"/uploads/{each}" for each in names))
            return Operation(Kind.FILE, self._tables["upload"][0], locate=locate, native=State(url_id=name))
        if words[:1] == ["graphql"]:
            raise unsupported("GraphQL")
        raise unsupported("The admin API") if words and words[0] in _ADMIN else unknown_route("Not Found")


def _replaced_file(request: Request) -> str | None:
    ids = [value for name, value in request.query if name == "id"]
    if len(ids) > 1 or any(name.startswith(("id[", "[id]")) for name, _ in request.query):
        raise malformed("The id of a file must be a single value.")
    return ids[0] if ids else None
