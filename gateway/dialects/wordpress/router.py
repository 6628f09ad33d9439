"""Names the operation that a request asks for, however its route and method are spelt."""

import re
from dataclasses import replace

from multidict import CIMultiDict

from gateway.dialects.wordpress.conventions import FILE_FIELD, SEARCH, SERVICE
from gateway.dialects.wordpress.sessions import NONCE
from gateway.dialects.wordpress.site import OVERRIDE, ROOT, V2
from gateway.dialects.wordpress.state import State
from gateway.errors import Reason, Refusal, malformed, not_found, unknown_route
from gateway.messages import Pairs, Request
from gateway.policy.model.conditions import NativeFilter
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.query.operation import LIVE, Kind, Operation, Stage, View

UNSUPPORTED = {
    "_envelope and _jsonp": "They wrap the reply in another shape.",
    "A write by GET": "`_method` and the override header may turn a POST into another method, but not a GET.",
    "Block rendering and oEmbed": "They show rows of any collection as HTML.",
    "Application passwords": "A new one also opens XML-RPC. Manage them in wp-admin.",
    "Image editing": "It makes a new file and row out of sight. Upload the edited image.",
    "Trashing a comment by its status": "That is a delete. Send DELETE, and restore by a plain status.",
    "Own account with upstream.headers": "Upstream, `users/me` and the right to roles are the gateway's.",
}
ME = "me"
HISTORY = View(Stage.HISTORY)

_ON_A_LIST = {"GET": Kind.LIST, "POST": Kind.CREATE}
_ON_A_ROW = {"GET": Kind.GET, "DELETE": Kind.DELETE, **dict.fromkeys(("POST", "PUT", "PATCH"), Kind.UPDATE)}
_DESCRIPTIONS = ("types", "taxonomies", "statuses")
_NUMBER = re.compile("[0-9]{1,18}")
_UNSAFE_SEGMENT = re.compile(r"\.{0,2}|.*[\\\x00-\x1f\x7f].*", re.DOTALL)


def unsupported(feature: str) -> Refusal:
    return Refusal(
        Reason.UNSUPPORTED, f"Not supported through the gateway: {feature}. {UNSUPPORTED[feature]}"
    )


def php_name(name: str) -> str:
    """The variable that PHP makes of a parameter: `rest.route`, `rest[route` and `rest_route[]` are one."""
    root = re.sub(r"\[.*\].*", "", name.partition("\0")[0].lstrip(" "), flags=re.DOTALL)
    return re.sub(r"[ .\[]", "_", root)


def canonical(request: Request) -> Request:
    """With the route in the path, the method as the method, and the nonce in its header."""
    named = {php_name(name): value for name, value in request.query}
    segments = request.segments[1:] if request.segments[:2] == ("index.php", ROOT) else request.segments
    if route := named.get("rest_route"):
        segments = (ROOT, *route.removeprefix("/").rstrip("/").split("/")) if route.strip("/") else (ROOT,)
        if any(map(_UNSAFE_SEGMENT.fullmatch, segments)):
            raise malformed("rest_route holds an empty or dot segment, a backslash or a control character.")
    method = (named.get("_method") or request.headers.get(OVERRIDE) or request.method).upper()
    method = "GET" if method == "HEAD" else method
    if request.method == "GET" != method:
        raise unsupported("A write by GET")
    if method not in _ON_A_ROW and method != request.method:
        raise unknown_route()
    headers = request.headers
    if "_wpnonce" in named:
        headers = CIMultiDict(headers)
        headers[NONCE] = named["_wpnonce"]
    query = [pair for pair in request.query if php_name(pair[0]) not in ("rest_route", "_method")]
    return Request(method, segments, query, headers)


def pinned_route(request: Request) -> Pairs:
    """A form's `rest_route` beats the path. WordPress refuses one that differs from the query's."""
    if request.segments[:1] == (ROOT,):
        return [("rest_route", "/" + "/".join(request.segments[1:]))]
    return [] if request.method == "GET" else [("rest_route", "")]


def route(request: Request, schema: Schema, privileged: bool) -> Operation[State]:
    method, segments = request.method, request.segments
    if (method, *segments[:2]) == ("GET", "wp-content", "uploads") and "media" in schema:
        locate = NativeFilter((FILE_FIELD,), FILE_FIELD, "/".join(segments))
        return Operation(Kind.FILE, schema["media"], locate=locate, native=State(segments))
    if segments[:1] != (ROOT,):
        raise unknown_route()
    state = State(tuple(segment.lower() for segment in segments[1:]))
    by_name = {name.lower(): collection for name, collection in schema.items()}
    match method, *state.route:
        case ("GET",) | ("GET", "wp", "v2"):
            return Operation(Kind.OPEN, SERVICE, native=state)
        case "GET", "wp", "v2", name, *rest if name in _DESCRIPTIONS and len(rest) < 2:
            return Operation(Kind.OPEN, SERVICE, native=state)
        case "POST", "batch", "v1":
            return Operation(Kind.BATCH, native=state)
        case "GET", "wp", "v2", "search":
            return Operation(Kind.LIST, SEARCH, native=state)
        case (_, "oembed", *_) | (_, "wp", "v2", "block-renderer", *_):
            raise unsupported("Block rendering and oEmbed")
        case _, "wp", "v2", "users", _, "application-passwords", *_:
            raise unsupported("Application passwords")
        case _, "wp", "v2", "users", "me" if "users" in schema and method in _ON_A_ROW:
            if method == "GET":
                return Operation(Kind.ME, schema["users"], native=state)
            if privileged:
                raise unsupported("Own account with upstream.headers")
            return Operation(_ON_A_ROW[method], schema["users"], ME, native=state)
        case _, "wp", "v2", name if name in by_name and method in _ON_A_LIST:
            return Operation(_ON_A_LIST[method], by_name[name], takes_bare_file=name == "media", native=state)
        case _, "wp", "v2", name, key, *tail if name in by_name:
            return _on_a_row(method, by_name[name], key, replace(state, tail=tuple(tail)))
    raise unknown_route()


def _on_a_row(method: str, collection: Collection, key: str, state: State) -> Operation[State]:
    """A revision has no terms or meta, so it is judged as its post: the operation has the post's id."""
    view = LIVE
    match method, *state.tail:
        case (_,) if method in _ON_A_ROW:
            kind = _ON_A_ROW[method]
        case "GET", "revisions" | "autosaves":
            kind, view = Kind.LIST, HISTORY
        case "GET", "revisions" | "autosaves", version if _NUMBER.fullmatch(version):
            kind, view = Kind.GET, HISTORY
        case "POST", "autosaves":
            kind = Kind.UPDATE
        case "POST", "edit" | "post-process" if collection.name == "media":
            raise unsupported("Image editing")
        case _:
            raise unknown_route()
    if not _NUMBER.fullmatch(key):
        raise not_found()
    return Operation(kind, collection, str(int(key)), view, native=state)


def is_served(pattern: str, schema: Schema) -> bool:
    """For a route as the index lists it."""
    parts = pattern.split("/")[1:]
    if tuple(parts[:2]) != V2 or len(parts) == 2:
        return pattern in ("/", "/wp/v2", "/batch/v1")
    is_refused = not {"application-passwords", "edit", "post-process"}.isdisjoint(parts)
    return parts[2] in (*schema, *_DESCRIPTIONS, "search") and not is_refused
