"""An upstream that answers in the right shape without judging anything, and then damages its answer."""

import re
from typing import NamedTuple

from aiohttp import web
from hypothesis import strategies as st

from gateway import jsonio
from tests.fuzz.sites import Site, as_resource
from tests.fuzz.values import Edit, edited, edits, mostly, text

_HEADERS = ("Content-Type", "Content-Encoding", "Link", "X-Total-Count", "Set-Cookie", "Location", "Vary")
_HEADER_VALUES = (
    *("text/html", "application/json; charset=x", "gzip", "/", "payload-token=a", "a,b=c; $x=y", "a b@=1"),
    *('</posts?_page=2>; rel="next"', '<//[>; rel="next"', '</?%ff>; rel="last"', "<>"),
)
_header_values = mostly(st.sampled_from(_HEADER_VALUES), text.filter(str.isprintable))


class Damage(NamedTuple):
    edits: tuple[Edit, ...] = ()
    status: int | None = None
    headers: tuple[tuple[str, str], ...] = ()
    length: int | None = None


damages = st.builds(
    Damage,
    st.lists(edits(), min_size=1, max_size=4),
    mostly(st.none(), st.sampled_from([200, 201, 204, 206, 302, 304, 400, 401, 403, 404, 429, 500])),
    mostly(st.just(()), st.lists(st.tuples(st.sampled_from(_HEADERS), _header_values), max_size=2)),
    mostly(st.none(), st.integers(0, 20)),
)


class Stub:
    def __init__(self, site: Site):
        self.site = site
        self.expect(site.roles[0], {})

    def expect(self, role: str, damages: dict[int, Damage]):
        """`damages` are by the number of the call, counted from 0."""
        self.role, self.damages, self.calls = role, damages, 0

    async def handle(self, request: web.BaseRequest):
        await request.read()
        damage = self.damages.get(self.calls, Damage())
        self.calls += 1
        segments = request.path.strip("/").split("/")
        name = next((each for each in segments[::-1] if each in self.site.rows), None)
        name = name or ("files" if "upload" in segments and "files" in self.site.rows else "users")
        rows = [self._with_role(row) for row in self.site.rows[name]]
        named = set(re.findall(r"\w+", " ".join([*segments, *request.query.values()])))
        rows = [row for row in rows if str(row[self.site.key]) in named] or rows
        is_list = request.method == "GET" and segments[-1] == name
        if "X-Payload-HTTP-Method-Override" in request.headers:
            is_list = segments[-1] == name
        data = getattr(self, "_" + self.site.name.replace("-", "_"))(request, segments, rows, is_list)
        headers = {
            "Content-Type": "application/json",
            **dict.fromkeys(("X-Total-Count", "X-WP-Total"), str(len(rows))),
            "X-WP-TotalPages": "1",
            **dict(damage.headers),
        }
        body = jsonio.dumps(edited(jsonio.loads(jsonio.dumps(data)), damage.edits))[: damage.length]
        return web.Response(status=damage.status or 200, headers=headers, body=body)

    def _with_role(self, row):
        if self.site.name == "wordpress" and "roles" in row:
            return row | {"roles": [self.role]}
        if "role" not in row:
            return row
        return row | {"role": {"type": self.role} if type(row["role"]) is dict else self.role}

    def _token(self):
        return self.site.authorization(self.role, 0).split()[1]

    def _payload(self, request, segments, rows, is_list):
        if "access" in segments:
            rights = {"read": {"permission": True, "where": {}}, "update": True, "fields": {"title": True}}
            whole = {
                "canAccessAdmin": True,
                "collections": {"posts": rights},
                "globals": {"settings": rights},
            }
            return whole if len(segments) == 2 else rights
        if segments[-1] in ("login", "me", "refresh-token", "reset-password"):
            return {"user": rows[0], "token": self._token(), "exp": 2**32}
        if segments[-1] == "count":
            return {"totalDocs": len(rows)}
        if "versions" in segments and request.method == "GET":
            rows = [{"id": row["id"], "parent": row["id"], "version": row} for row in rows]
        if segments[-1] == "versions" or (is_list and "globals" not in segments):
            return {"docs": rows, "totalDocs": len(rows), "limit": 10, "page": 1, "hasNextPage": False}
        if request.method in ("PATCH", "DELETE") and len(segments) == 2:
            return {"docs": rows, "errors": [{"id": 102, "message": "No"}], "message": "Done"}
        if request.method == "GET" or "versions" in segments:
            return rows[0]
        return {"result" if "globals" in segments else "doc": rows[0], "message": "Done"}

    def _pocketbase(self, request, segments, rows, is_list):
        rows = [{"collectionId": "c", "collectionName": segments[2:3] and segments[2], **row} for row in rows]
        if segments[-1].startswith("auth-") or segments[-1] == "token":
            return {"token": self._token(), "record": rows[0]}
        if request.method == "GET" and segments[-1] == "records":
            return {"items": rows, "page": 1, "perPage": 30, "totalItems": len(rows), "totalPages": 1}
        return rows[0]

    _workspaces = _pocketbase

    def _strapi(self, request, segments, rows, is_list):
        if "content-type-builder" in segments:
            return {"data": _COMPONENTS if segments[-1] == "components" else _CONTENT_TYPES}
        if segments[-1] == "roles":
            return {"roles": [{"id": 1, "documentId": "r", "type": self.role}]}
        if segments[1:2] == ["auth"]:
            return {"jwt": self._token(), "user": rows[0]}
        if segments[1:2] in (["users"], ["upload"]):
            return 2 if segments[-1] == "count" else rows if is_list or segments[-1] == "upload" else rows[0]
        if is_list and segments[-1] != "setting":
            return {"data": rows, "meta": {"pagination": {"page": 1, "pageSize": 25, "total": len(rows)}}}
        return {"data": rows[0], "meta": {}}

    def _wordpress(self, request, segments, rows, is_list):
        if request.query.get("_method") != "OPTIONS":
            return rows if is_list or segments[-1] in ("search", "revisions") else rows[0]
        title = {"users": "user", "comments": "comment", "media": "attachment"}.get(segments[-1], "post")
        ids = {"type": "array", "items": {"type": "integer"}}
        terms = {"hide_empty": {}} if title == "post" and segments[-1] != "posts" else {"status": {}}
        args = {"include": ids, "author": ids, "department": {"oneOf": []}, "department_exclude": {}, **terms}
        return {"schema": _schema_of(rows[0]) | {"title": title}, "endpoints": [{"args": args}]}

    def _json_server(self, request, segments, rows, is_list):
        return rows if is_list and segments != ["profile"] else rows[0]

    def _jsonapi(self, request, segments, rows, is_list):
        data = [as_resource(segments[1], row) for row in rows]
        included = [as_resource(name, row) for name, held in self.site.rows.items() for row in held[:1]]
        page = {"links": {"next": None}, "meta": {"pagination": {"count": len(rows)}}} if is_list else {}
        return {"data": data if is_list else data[0], "included": included, **page}

    def _django_rest(self, request, segments, rows, is_list):
        if segments[-1] == "login":
            return {"token": self._token(), "user": rows[0]}
        return (
            {"count": len(rows), "next": None, "previous": "/?page=1", "results": rows}
            if is_list
            else rows[0]
        )


def _schema_of(value):
    if type(value) is dict:
        return {"type": "object", "properties": {key: _schema_of(held) for key, held in value.items()}}
    return {"type": {list: "array", int: "integer"}.get(type(value), "string")}


def _type(uid, name="", texts=(), kind="collectionType", more=None, **attributes):
    attributes |= {each: {"type": "string"} for each in texts}
    schema = {"kind": kind, "pluralName": name, "singularName": name, "attributes": attributes}
    return {"uid": uid, "schema": schema | (more or {})}


def _link(target, relation="manyToOne"):
    return {"type": "relation", "relation": relation, "target": target}


_USERS, _ROLES = "plugin::users-permissions.user", "plugin::users-permissions.role"
_ORG = _link("api::org.org")
_CONTENT_TYPES = [
    _type(
        "api::post.post",
        "posts",
        ["title", "internalNotes"],
        more={"draftAndPublish": True, "pluginOptions": {"i18n": {"localized": True}}},
        org=_ORG,
        owner=_link(_USERS),
        labels=_link("api::label.label", "manyToMany"),
        cover={"type": "media"},
        featured={"type": "boolean", "default": False},
        extra={"type": "json"},
        seo={"type": "component", "component": "site.seo"},
        blocks={"type": "dynamiczone", "components": ["site.card"]},
    ),
    _type("api::org.org", "orgs", ["name"]),
    _type("api::label.label", "labels", ["name"], org=_ORG),
    _type("api::setting.setting", "setting", ["motto"], "singleType", pinned=_link("api::post.post")),
    _type(_USERS, texts=["username", "bio"], org=_ORG, role=_link(_ROLES), password={"type": "password"}),
    _type(_ROLES, texts=["type"]),
    _type("plugin::upload.file", texts=["name", "url", "caption"]),
]
_COMPONENTS = [
    _type("site.seo", texts=["label", "note"]),
    _type("site.card", texts=["note"], label=_link("api::label.label"), image={"type": "media"}),
]
