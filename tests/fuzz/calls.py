"""Strategies for whole requests to one of the sites."""

from functools import cache
from io import BytesIO
from typing import Any, NamedTuple

from hypothesis import strategies as st

from gateway import jsonio
from gateway.messages import NO_BODY, Form, Pairs, Upload, UpstreamRequest, encode_pairs
from tests.fuzz.queries import paths, queries
from tests.fuzz.sites import Site, as_resource
from tests.fuzz.values import (
    anything,
    edited,
    edits,
    either,
    json_text,
    noise,
    splice,
    spliced,
    splices,
    text,
    words,
)

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
_JSON_PARTS = {"payload": "_payload", "pocketbase": "@jsonPayload", "strapi": "fileInfo"}
_HEADERS = {
    "Cookie": ("payload-token=a.b.c", "payload-tenant=301; a", 'payload-tenant="%ff"'),
    "X-Tenant": ("301", "o301", "302"),
    "Origin": ("http://gateway.test", "null"),
    "Authorization": ("Bearer a.b.c", "JWT e30.e30.", "users API-Key a"),
    "Accept-Encoding": ("gzip", "gzip;q=0"),
    "Content-Type": (
        "application/json; charset=utf-16",
        "multipart/form-data",
        "multipart/form-data; boundary=",
    ),
    "X-HTTP-Method-Override": ("GET", "DELETE"),
    "X-Payload-HTTP-Method-Override": ("GET",),
    "Access-Control-Request-Method": ("PUT",),
    "Access-Control-Request-Headers": ("x-tenant, a",),
    "X-Request-Id": ("abc",),
    "X-Forwarded-For": ("a, b",),
    "X-Forwarded-Host": ("gateway.test",),
    "traceparent": ("00-ab-cd-01",),
    "Range": ("bytes=0-1",),
    "If-None-Match": ('"a"', "*"),
}
BOUNDARY = "frontier"
_some_edits = st.lists(edits(), max_size=2)
_percent = st.integers(0, 99)


class Call(NamedTuple):
    method: str
    segments: tuple[str, ...]
    query: Pairs
    body: Any = NO_BODY
    headers: tuple = ()


@cache
def _documents(site: Site, collection: str):
    """Some fields of a stored row, as they are or a little off."""
    row, ids = site.rows[collection][0], st.sampled_from(site.ids)
    fields = paths(site, collection)
    keys = either(fields, json_text, st.builds(str.__add__, fields, st.sampled_from(["+", "-", ".0", "[0]"])))
    target = either(ids, st.fixed_dictionaries({site.key: ids}, optional={"position": anything}))
    verbs = st.dictionaries(words("connect", "disconnect", "set"), st.lists(target, max_size=2), max_size=2)
    values = either(anything, anything, ids, st.lists(ids, max_size=2), verbs)
    some = st.lists(st.sampled_from([*row, "password"]), min_size=1, max_size=4, unique=True)
    picked = some.map(lambda names: jsonio.loads(jsonio.dumps({name: row.get(name, "P") for name in names})))
    return st.builds(edited, picked, st.lists(edits(values, keys), max_size=3))


def _body(draw, site, collection):
    document = draw(_documents(site, collection))
    shape = draw(st.sampled_from(["json"] * 5 + ["part", "fields", "bare", "none"]))
    if shape == "json" and site.name == "strapi" and collection != "users":
        return {"data": document}
    if shape == "json" and site.name == "jsonapi" and type(document) is dict:
        resource = as_resource(collection, document | {"id": site.rows[collection][0]["id"]})
        members = [as_resource("labels", {"id": draw(st.sampled_from(site.ids))})]
        return edited({"data": draw(st.sampled_from([resource, resource, members]))}, draw(_some_edits))
    if shape in ("json", "bare"):
        return document
    if shape == "none":
        return NO_BODY
    if shape == "part" or type(document) is not dict:
        fields = [(_JSON_PARTS.get(site.name, "data"), jsonio.dumps(document).decode())]
    else:
        fields = [(ascii(key)[1:-1], ascii(value).strip("'")) for key, value in document.items()]
    names = draw(st.lists(words("file", "files", "cover", "contracts+", "avatar"), max_size=2))
    files = [Upload(name, draw(words("a.png")), "image/png", BytesIO(b"png")) for name in names]
    return Form(fields, files, multipart=bool(files) or draw(st.booleans()))


@st.composite
def calls(draw, site: Site, plain: bool = False):
    """A `plain` call has a known route and little else, so that it gets as far as the upstream."""
    collection = draw(st.sampled_from([*site.rows, *[next(iter(site.rows))] * 4]))
    method, _, route = draw(st.sampled_from(site.routes)).partition(" ")
    route, _, fixed = route.partition("?")
    if "{c}" not in route:
        collection = next((name for name in site.rows if f"/{name}" in route), collection)
    keys = [str(row[site.key]) for row in site.rows[collection]]
    key = draw(st.sampled_from(keys) if plain else words(*keys))
    segments = [{"{c}": collection, "{id}": key}.get(part, part) for part in route.split("/")[1:]]
    query = [tuple(fixed.split("="))] if fixed else []
    if draw(_percent) < (85 if method == "GET" and not plain else 35):
        query += draw(queries(site, collection))
    if not plain and draw(_percent) >= 92:
        method = draw(st.sampled_from(_METHODS))
        segments[draw(st.integers(0, len(segments) - 1))] = draw(words("_gateway", "me", "API", *segments))
    body = _body(draw, site, collection) if method in ("POST", "PUT", "PATCH") else NO_BODY
    if site.name == "payload" and method == "GET" and not plain and draw(_percent) >= 85:
        body = edited(dict(query), draw(_some_edits))
        return Call("POST", tuple(segments), [], body, (("X-HTTP-Method-Override", b"GET"),))
    return Call(method, tuple(segments), query, body)


def multipart(form: Form) -> bytes:
    """Unescaped, as a careless client writes it."""
    parts = [(f'name="{name}"', value.encode()) for name, value in form.fields]
    for upload in form.files:
        head = f'name="{upload.name}"; filename="{upload.filename}"\r\nContent-Type: {upload.content_type}'
        parts.append((head, upload.content.getvalue()))
    heads = f"--{BOUNDARY}\r\nContent-Disposition: form-data; %s\r\n\r\n"
    return b"".join((heads % head).encode() + body + b"\r\n" for head, body in parts) + b"--frontier--\r\n"


def _encoded(body) -> tuple[str, bytes]:
    if not isinstance(body, Form):
        return "application/json", b"" if body is NO_BODY else jsonio.dumps(body)
    if body.multipart:
        return f"multipart/form-data; boundary={BOUNDARY}", multipart(body)
    return "application/x-www-form-urlencoded", encode_pairs(body.fields).encode()


def _one_line(raw: bytes) -> bytes:
    return raw.replace(b"\r", b"").replace(b"\n", b"")


def _header(name):
    usual = st.sampled_from(_HEADERS[name]).map(str.encode)
    return st.tuples(st.just(name), either(usual, spliced(usual, noise), text.map(str.encode)))


class Static(NamedTuple):
    """What happens to a call on its way to bytes."""

    headers: tuple = ()
    spliced_part: str | None = None
    splices: tuple = ()


statics = st.builds(
    Static,
    either(st.just(()), st.lists(either(*map(_header, _HEADERS)), min_size=1, max_size=2)),
    st.sampled_from([*[None] * 12, "target", "type", "body"]),
    splices(noise),
)


def on_the_wire(call: Call, authorization: str | None, static: Static) -> bytes:
    """The framing is always right, so that the gateway never waits for more."""
    content_type, body = _encoded(call.body)
    target = UpstreamRequest(call.method, call.segments, call.query).target
    parts = {"target": target.encode(), "type": content_type.encode(), "body": body}
    if static.spliced_part:
        parts[static.spliced_part] = splice(parts[static.spliced_part], static.splices)
    headers = {"Host": b"gateway.test", "Content-Type": parts["type"], **dict(call.headers)}
    if authorization:
        headers["Authorization"] = authorization.encode()
    lines = [f"{call.method} ".encode() + parts["target"] + b" HTTP/1.1"]
    lines += [f"{name}: ".encode() + value for name, value in (headers | dict(static.headers)).items()]
    lines += [b"Connection: close", b"Content-Length: %d" % len(parts["body"])]
    return b"\r\n".join(map(_one_line, lines)) + b"\r\n\r\n" + parts["body"]
