"""Strapi's routes. Like Strapi, every word but an id matches in any letter case."""

from gateway.dialects.routes import ID, RouteTable, match_route
from gateway.dialects.strapi.conventions import unsupported
from gateway.dialects.strapi.state import State
from gateway.errors import malformed, unknown_route
from gateway.messages import Request
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.query.operation import Kind, Operation

REGISTER = ("auth", "local", "register")

_COLLECTION_TYPE: RouteTable = {
    ("GET",): Kind.LIST,
    ("POST",): Kind.CREATE,
    ("GET", ID): Kind.GET,
    ("PUT", ID): Kind.UPDATE,
    ("DELETE", ID): Kind.DELETE,
}
_SINGLE_TYPE: RouteTable = {("GET",): Kind.GET, ("PUT",): Kind.UPDATE, ("DELETE",): Kind.DELETE}
_USERS: RouteTable = {("GET", "me"): Kind.ME, ("GET", "count"): Kind.COUNT, **_COLLECTION_TYPE}
_AUTH: RouteTable = {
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
    ("DELETE", "sessions", ID): Kind.PERSONAL,
}
_UPLOAD: RouteTable = {
    ("POST",): Kind.CREATE,
    ("GET", "files"): Kind.LIST,
    ("GET", "files", "page"): Kind.LIST,
    ("GET", "files", ID): Kind.GET,
    ("DELETE", "files", ID): Kind.DELETE,
}
_ADMIN = ("admin", "content-manager", "content-type-builder", "users-permissions", "i18n", "upload")


class Router:
    def __init__(self, base: tuple[str, ...], schema: Schema) -> None:
        self._base = [segment.lower() for segment in base]
        self._tables: dict[str, tuple[Collection, RouteTable]] = {}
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
        found = match_route(table, request.method, request.segments[size + 1 :])
        if found is None:
            raise unknown_route("Not Found")
        kind, tail, key = found
        if first == "upload" and kind is Kind.CREATE and (key := _replaced_file(request)):
            kind = Kind.UPDATE
        key = None if kind is Kind.PERSONAL else key
        state = State(
            request.method, None if key and request.method != "POST" else (first, *tail), url_id=key
        )
        ends = first == "auth" and tail in (("reset-password",), ("change-password",))
        return Operation(kind, collection, key, selects=True, ends_sessions=ends, native=state)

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
