"""Where a site's routes are, and what it says of each collection's fields and list parameters."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gateway.dialects import brackets
from gateway.dialects.base import Setup
from gateway.dialects.pages import LookUpFailed
from gateway.dialects.wordpress.conventions import BUILT_IN
from gateway.errors import upstream_broken
from gateway.messages import NO_BODY, Channel, Reply, UpstreamRequest
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, as_list, value_at

ROOT, V2 = "wp-json", ("wp", "v2")
OVERRIDE = "X-HTTP-Method-Override"
DEFAULT_PAGE_SIZE = 10
SCHEMA_SECONDS = 300
_MAX_URL_LENGTH = 7000  # Apache and nginx refuse a request line over 8 KB.
_MAX_LISTED = 50  # The reply's Link header repeats a URL's lists twice, at some 25 bytes for each member.

_STATUSES = {
    "post": ("publish", "future", "draft", "pending", "private", "trash"),
    "media": ("inherit", "private", "trash"),
    "comment": ("approved", "hold", "spam", "trash"),
}
_USUAL_PARAMS = {
    "post": "author author_exclude parent parent_exclude slug status after before sticky",
    "media": "author author_exclude parent parent_exclude slug status after before media_type mime_type",
    "comment": "author author_exclude parent parent_exclude post status after before",
    "term": "slug hide_empty post",
    "user": "slug roles",
}

Params = dict[str, Any]


@dataclass(frozen=True)
class Resource:
    """One collection as the site describes it. A field or a parameter is a JSON Schema."""

    kind: str  # post, media, term, comment or user.
    slug: str  # `post_tag` for the collection `tags`.
    fields: Mapping[str, Row]  # Empty in the offline tools.
    params: Mapping[str, Row]

    @property
    def statuses(self) -> tuple[str, ...]:
        """The one that a list has by default comes first, and the trash last."""
        listed = self.fields.get("status", {}).get("enum") if self.kind == "post" else None
        return (
            tuple(dict.fromkeys(["publish", *map(str, listed), "trash"]))
            if listed
            else _STATUSES.get(self.kind, ())
        )

    def is_taxonomy(self, name: str) -> bool:
        return "oneOf" in self.params.get(name, ()) and f"{name}_exclude" in self.params

    def is_private(self, path: Path) -> bool:
        """Whether the field shows only with `context=edit`."""
        return any(map(is_edit_only, self._along(path)))

    def needs_edit(self, path: Path) -> bool:
        """The same for its stored value, which a rendered text is not."""
        return any(is_edit_only(spec) or is_rendered(spec) for spec in self._along(path))

    def _along(self, path: Path) -> Iterator[Row]:
        spec: Row = {"properties": self.fields}
        for key in path:
            yield (spec := properties(spec).get(key, {}))


def properties(spec: Row) -> Mapping[str, Row]:
    return as_row(spec.get("properties"))


def is_edit_only(spec: Row) -> bool:
    return "edit" in spec.get("context", ()) and "view" not in spec["context"]


def is_rendered(spec: Row) -> bool:
    return {"raw", "rendered"} <= properties(spec).keys()


def described(reply: Reply) -> Resource | None:
    """From the answer to OPTIONS on a list route."""
    schema, endpoints = _schema(value_at(reply.data, ("schema",))), value_at(reply.data, ("endpoints",))
    if not schema["properties"] or type(endpoints) is not list or not endpoints:
        return None
    fields, params = (
        schema["properties"],
        _schema({"properties": value_at(endpoints[0], ("args",))})["properties"],
    )
    slug = str(schema.get("title"))
    if "hide_empty" in params:  # A taxonomy's title may be another word, as `tag` is for `post_tag`.
        return Resource(
            "term", str(next(iter(fields.get("taxonomy", {}).get("enum", ())), slug)), fields, params
        )
    kind = {"attachment": "media", "comment": "comment", "user": "user"}.get(slug, "post")
    return Resource(kind, slug, fields, params)


def _schema(written: Any) -> Row:
    """A plugin may write any shape. Here `type`, `context` and `enum` are lists, and `properties` a dict."""
    spec = dict(as_row(written))
    spec["properties"] = {name: _schema(inner) for name, inner in as_row(spec.get("properties")).items()}
    for key in spec.keys() & {"type", "context", "enum"}:
        spec[key] = as_list(spec[key])
    return spec | ({"items": _schema(spec["items"])} if "items" in spec else {})


def as_row(value: Any) -> Row:
    return value if type(value) is dict else {}  # PHP prints an empty object as `[]`.


class Site:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.is_offline = False
        self.resources: dict[str, Resource] = {}
        self._loaded: dict[str, float] = {}

    async def resource(self, collection: Collection, channel: Channel) -> Resource:
        name, now = collection.name, time.monotonic()
        if self.is_offline:
            self.resources[name] = self._presumed(collection)
        elif name not in self._loaded or now > self._loaded[name] + SCHEMA_SECONDS:
            reply = await channel.send(self.look_up((name,), {"_method": "OPTIONS"}))
            if not reply.ok:
                raise LookUpFailed(name, reply)
            if (found := described(reply)) is None:
                raise upstream_broken(f"WordPress describes no route /wp/v2/{name}.")
            self.resources[name], self._loaded[name] = found, now
        return self.resources[name]

    def _presumed(self, collection: Collection) -> Resource:
        """A post has its terms in a field that is named like their taxonomy's route."""
        name, schema = collection.name, self.setup.collections
        is_term = collection.is_tenant_itself or any((name,) in each.relations for each in schema.values())
        kind = BUILT_IN.get(name, "term" if is_term else "post")
        params: dict[str, Row] = {
            each: {"type": ["array"]} for each in ("include", "exclude", *_USUAL_PARAMS[kind].split())
        }
        for path, targets in collection.relations.items():
            if path == targets and kind in ("post", "media"):
                params |= {path[0]: {"oneOf": []}, f"{path[0]}_exclude": {"oneOf": []}}
        return Resource(kind, name, {}, params)

    def look_up(self, path: Sequence[str], params: Params) -> UpstreamRequest:
        request = self.request("GET", (*V2, *path), params)
        request.look_up = True
        return request

    def request(
        self, method: str, route: Sequence[str], params: Params, body: Any = NO_BODY
    ) -> UpstreamRequest:
        query = [
            pair
            for name, value in params.items()
            for pair in brackets.flatten(name, ",".join(map(str, value)) if type(value) is list else value)
        ]
        if self.setup.options.permalinks == "plain":
            request = UpstreamRequest(
                method, ("index.php",), [("rest_route", "/" + "/".join(route)), *query], body
            )
        else:
            request = UpstreamRequest(method, (ROOT, *route), query, body)
        lists = {name: value for name, value in params.items() if type(value) is list and name[0] != "_"}
        is_long = len(request.target) > _MAX_URL_LENGTH or sum(map(len, lists.values())) > _MAX_LISTED
        if method == "GET" and lists and is_long:
            others = {name: value for name, value in params.items() if name not in lists}
            request = self.request("POST", route, {"_method": "GET", **others}, lists)
            request.headers = {OVERRIDE: "GET"}
        return request
