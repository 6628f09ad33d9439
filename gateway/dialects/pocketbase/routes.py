"""Names the operation that a method and a path ask for."""

import zlib
from collections.abc import Mapping
from typing import Any

import jwt

from gateway.dialects.pocketbase.conventions import SERVICE
from gateway.dialects.pocketbase.state import State
from gateway.errors import Reason, Refusal, unknown_route
from gateway.messages import Request
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.query.operation import Kind, Operation

UNSUPPORTED = {
    "Impersonation": "It hands out another user's token.",
    "Administration": "The dashboard, schema, settings, logs, backups, crons and SQL reach every row.",
    "@collection and @request": "In a filter or a sort they read other collections.",
    "Downloads without file_fields": "A file's URL does not name its field: list them under `file_fields`.",
    "Email change with upstream.headers": "It needs the user's own token. Update `email` instead.",
}
OAUTH2 = "auth-with-oauth2"
EMAIL_CHANGE = "request-email-change"

_REFUSED = {
    **dict.fromkeys(("collections", "settings", "logs", "backups", "crons", "sql"), "Administration"),
}
_AUTH = {
    ("GET", "auth-methods"): Kind.OPEN,
    ("POST", "auth-refresh"): Kind.REFRESH,
    **{("POST", f"auth-with-{way}"): Kind.LOGIN for way in ("password", "otp", "oauth2")},
    **{
        ("POST", f"{step}-{what}"): Kind.OPEN
        for step in ("request", "confirm")
        for what in ("password-reset", "verification")
    },
    ("POST", "request-otp"): Kind.OPEN,
    ("POST", "confirm-email-change"): Kind.OPEN,
}
_ON_RECORDS = {"GET": Kind.LIST, "POST": Kind.CREATE}
_ON_A_RECORD = {"GET": Kind.GET, "PATCH": Kind.UPDATE, "DELETE": Kind.DELETE}


def unsupported(feature: str) -> Refusal:
    return Refusal(
        Reason.UNSUPPORTED, f"Not supported through the gateway: {feature}. {UNSUPPORTED[feature]}"
    )


class Router:
    """Requests go upstream by the collection's name, so a wrong guess at an id grants nothing."""

    def __init__(self, schema: Schema, options: Mapping[str, Any], privileged: bool) -> None:
        self._privileged = privileged
        self._by_name = {name.casefold(): collection for name, collection in schema.items()}
        if len(self._by_name) < len(schema):
            raise ValueError("PocketBase takes collection names that differ only in case for the same")
        self._by_id = {
            options[name].collection_id or _default_id(collection): collection
            for name, collection in schema.items()
        }

    def learn(self, record: Mapping[str, Any]) -> None:
        """A client has a collection's id from one of its records."""
        key, name = record.get("collectionId"), record.get("collectionName")
        if type(key) is str and key not in self._by_id and (found := self._by_name.get(str(name).casefold())):
            self._by_id[key] = found

    def collection(self, name_or_id: str) -> Collection | None:
        return self._by_id.get(name_or_id) or self._by_name.get(name_or_id.casefold())

    def route(self, request: Request) -> Operation:
        operation = self._operation(request)
        if operation is None:
            raise unknown_route()
        return operation

    def _operation(self, request: Request) -> Operation | None:
        state = State(request.method)
        match request.method, *request.segments:
            case "GET", "api", "health":
                return Operation(Kind.OPEN, SERVICE, native=state)
            case "POST", "api", "batch":
                return Operation(Kind.BATCH, native=state)
            case "POST", "api", "files", "token":
                return Operation(Kind.TICKET, native=state)
            case "GET", "api", "files", name, key, filename:
                collection = self.collection(name)
                return _download(request, collection, key, filename) if collection else None
            case method, "api", "collections", name, "records", *tail if len(tail) < 2:
                collection, kind = self.collection(name), (_ON_A_RECORD if tail else _ON_RECORDS).get(method)
                id = tail[0] if tail else None
                return Operation(kind, collection, id, native=state) if collection and kind else None
            case _, "api", "collections", _, "impersonate", _:
                raise unsupported("Impersonation")
            case _, "api", "collections", name, action if name != "meta" and action != "truncate":
                collection = self.collection(name)
                return self._auth(request, collection, action) if collection and collection.auth else None
            case _, "api", name, *_ if name in _REFUSED:
                raise unsupported(_REFUSED[name])
            case _, "_", *_:
                raise unsupported("Administration")
        return None

    def _auth(self, request: Request, collection: Collection, action: str) -> Operation | None:
        state = State(request.method, action)
        if (request.method, action) == ("POST", EMAIL_CHANGE):
            if self._privileged:
                raise unsupported("Email change with upstream.headers")
            return Operation(Kind.UPDATE, collection, _token_owner(request), native=state)
        kind = _AUTH.get((request.method, action))
        return kind and Operation(kind, collection, signs_up=action == OAUTH2, native=state)


def _download(request: Request, collection: Collection, key: str, filename: str) -> Operation:
    if not (collection.conventions.file_fields or collection.public_files):
        raise unsupported("Downloads without file_fields")
    file_token = next((value for name, value in request.query if name == "token"), None)
    return Operation(Kind.FILE, collection, key, file_token=file_token, native=State(filename=filename))


def _default_id(collection: Collection) -> str:
    if collection.name == "users":
        return "_pb_users_auth_"
    return f"pbc_{zlib.crc32((('auth' if collection.auth else 'base') + collection.name).encode())}"


def _token_owner(request: Request) -> str:
    """The record that PocketBase will act on if it takes the token, so the one that has to be judged."""
    token = (request.headers.get("Authorization") or "").strip().rpartition(" ")[2]
    try:
        owner = jwt.decode(token, options={"verify_signature": False}).get("id")
    except (jwt.PyJWTError, ValueError, RecursionError):
        owner = None
    if type(owner) is not str or not owner:
        raise Refusal(Reason.CREDENTIAL_REQUIRED, "This route needs a user's PocketBase token.")
    return owner
