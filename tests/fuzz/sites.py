"""The examples in config/, each with rows for its upstream to hold and the routes that lead to them."""

import time
from dataclasses import dataclass
from functools import cached_property

import jwt

from gateway.config import load_settings
from gateway.identity.keys import payload_key
from tests.support.gateways import ROOT

CONFIG = ROOT / "config"
SECRET = "fuzz-secret-" * 4
ENV = {"PAYLOAD_SECRET": SECRET, "JWT_SECRET": SECRET, "STRAPI_TOKEN": "service", "CMS_KEY": "service"}
_DAY = "2020-01-01T00:00:00.000Z"


@dataclass(frozen=True, eq=False)
class Site:
    name: str
    roles: tuple[str, ...]
    rows: dict[str, list[dict]]  # The first of `users` is the caller.
    routes: tuple[str, ...]  # `{c}` is a collection and `{id}` one of its rows.
    key: str = "id"

    @cached_property
    def settings(self):
        return load_settings(CONFIG / f"{self.name}.yaml", ENV)

    @cached_property
    def ids(self):
        return [row[self.key] for rows in self.rows.values() for row in rows]

    def authorization(self, role: str, serial: int) -> str:
        """Always a new token, so that neither a logout nor a cached identity reaches the next example."""
        claims = {"exp": 2**32, "iat": int(time.time()) + 2, "jti": serial, "roles": [role]}
        if self.name == "payload":
            claims |= {"id": 201, "collection": "users", "tenants": [{"tenant": 301, "roles": [role]}]}
            claims["roles"] = [role] if role in ("admin", "auditor") else []
            return f"JWT {jwt.encode(claims, payload_key(SECRET).material)}"
        if self.name in ("json-server", "jsonapi"):
            return f"Bearer {jwt.encode(claims | {'sub': 201, 'tenant': 301}, SECRET)}"
        return f"{'Token' if self.name == 'django-rest' else 'Bearer'} {role}.{serial}"


def _crud(path, update="PATCH"):
    lists, one = (f"GET {path}",) * 3, f"{path}/{{id}}"
    return (*lists, f"GET {one}", *(f"POST {path}", f"{update} {one}") * 2, f"DELETE {one}")


def _and_a_stranger(row, **differences):
    return [row, row | differences]


_RICH_TEXT = {"root": {"children": [{"type": "relationship", "relationTo": "posts", "value": 102}]}}
PAYLOAD = Site(
    "payload",
    ("editor", "tenant-admin", "viewer", "admin", "auditor"),
    {
        "posts": _and_a_stranger(
            {"id": 101, "tenant": 301, "author": 201, "title": "A", "status": "draft", "_status": "published"}
            | {"publishedAt": _DAY, "categories": [401], "cover": 501, "internalNotes": "N"}
            | {"meta": {"description": "D", "privateNote": "P"}, "content": _RICH_TEXT}
            | {"links": [{"id": "l", "label": "internal", "url": "U", "privateNote": "P"}]}
            | {"layout": [{"id": "b", "blockType": "quote", "user": 201, "privateNote": "P"}]}
            | {"related": [{"relationTo": "categories", "value": 401}]},
            id=102,
            status="published",
            author={"id": 202, "name": "B", "tenants": [{"id": "t", "tenant": 302}]},
            categories=[{"id": 401, "tenant": 301, "name": "C"}],
            related=[{"relationTo": "categories", "value": {"id": 401, "tenant": 301}}],
        ),
        "users": _and_a_stranger(
            {"id": 201, "name": "A", "email": "a@example.com", "roles": []}
            | {"tenants": [{"id": "t", "tenant": 301, "roles": ["editor"]}]},
            id=202,
        ),
        "tenants": _and_a_stranger({"id": 301, "name": "A", "slug": "a"}, id=302),
        "categories": [
            {"id": 401, "tenant": 301, "name": "C", "posts": {"docs": [101], "hasNextPage": False}}
        ],
        "media": [{"id": 501, "tenant": 301, "filename": "a.png", "sizes": {"s": {"filename": "s.png"}}}],
        "settings": [{"id": 601, "siteName": "S", "owner": 201}],
    },
    (
        *_crud("/api/{c}") * 2,
        *("PATCH /api/{c}", "DELETE /api/{c}", "GET /api/{c}/count", "POST /api/{c}/{id}/duplicate"),
        *("GET /api/{c}/versions", "GET /api/{c}/versions/{id}", "POST /api/{c}/versions/{id}"),
        *("GET /api/globals/settings", "POST /api/globals/settings", "POST /api/globals/settings/versions/1"),
        *("GET /api/access", "POST /api/{c}/access/{id}", "GET /api/media/file/a.png", "GET /api/health"),
        *("POST /api/users/login", "GET /api/users/me", "POST /api/users/refresh-token"),
        *("POST /api/users/logout", "POST /api/users/unlock", "POST /api/users/reset-password"),
        *("POST /api/posts/101/approve", "POST /api/payload-preferences/nav"),
    ),
)

_RECORDS = "/api/collections/{c}/records"
POCKETBASE = Site(
    "pocketbase",
    ("editor", "owner", "viewer", "admin"),
    {
        "posts": _and_a_stranger(
            {"id": "p101", "tenant": "t301", "author": "u201", "editors": ["u202"], "status": "draft"}
            | {"title": "A", "notes": "N", "cover": "a.png", "contracts": ["b.pdf"], "tags": ["x"]}
            | {"views": 3, "meta": {"private": "P", "open": 1}, "created": "2020-01-01 00:00:00.000Z"},
            id="p102",
            status="published",
            expand={"author": {"id": "u201", "tenant": "t301"}, "comments_via_post": [{"id": "c401"}]},
        ),
        "users": _and_a_stranger(
            {"id": "u201", "tenant": "t301", "role": "editor", "name": "A", "email": "e", "avatar": "a.png"},
            id="u202",
        ),
        "tenants": _and_a_stranger({"id": "t301", "name": "A"}, id="t302"),
        "comments": [{"id": "c401", "post": "p101", "approved": True}],
    },
    (
        *_crud(_RECORDS) * 2,
        *("GET /api/files/{c}/{id}/a.png", "POST /api/files/token", "GET /api/health"),
        *(f"POST /api/collections/users/auth-{way}" for way in ("with-password", "with-oauth2", "refresh")),
        "POST /api/collections/users/request-email-change",
    ),
)

WORKSPACES = Site(
    "workspaces",
    ("member", "admin", "guest"),
    {
        "spaces": _and_a_stranger({"id": "s301", "name": "A", "owner": "u202"}, id="s302"),
        "users": _and_a_stranger({"id": "u201", "name": "A", "phone": "5550100", "plan": "pro"}, id="u202"),
        "members": [{"id": "m401", "space": "s301", "user": "u201", "role": "member", "state": "active"}],
        "projects": _and_a_stranger(
            {"id": "p101", "space": "s301", "lead": "u201", "private": False, "budget": 2, "spent": 1},
            id="p102",
            lead="u202",
        ),
        "shares": [{"id": "h501", "project": "p102", "user": "u201", "access": "edit"}],
        "tasks": [{"id": "t601", "project": "p101", "title": "A", "due": "2999-01-01 00:00:00.000Z"}],
        "comments": [{"id": "c701", "task": "t601", "author": "u201", "created": "2999-01-01 00:00:00.000Z"}],
    },
    _crud(_RECORDS),
)

_ORG = {"id": 31, "documentId": "o301"}
_LABEL = {"id": 41, "documentId": "l401", "name": "L", "org": _ORG}
_FILE = {"id": 51, "documentId": "f501", "name": "a.png", "url": "/uploads/a.png"}
_USER = {"id": 21, "documentId": "u201", "username": "A", "bio": "B", "org": _ORG, "role": {"type": "editor"}}
STRAPI = Site(
    "strapi",
    ("editor", "manager", "publisher", "viewer", "admin"),
    {
        "posts": _and_a_stranger(
            {"id": 11, "documentId": "p101", "title": "A", "featured": False, "internalNotes": "N"}
            | {"locale": "en", "publishedAt": _DAY, "org": _ORG, "owner": _USER, "labels": [_LABEL]}
            | {"cover": _FILE, "seo": {"id": 1, "label": "L", "note": "N"}, "extra": {"a": 1}}
            | {
                "blocks": [{"id": 1, "__component": "site.card", "note": "N", "label": _LABEL, "image": None}]
            },
            id=12,
            documentId="p102",
        ),
        "users": _and_a_stranger(_USER, id=22, documentId="u202"),
        "orgs": [_ORG | {"name": "A"}],
        "labels": [_LABEL],
        "files": [_FILE],
        "setting": [{"id": 61, "documentId": "s601", "motto": "M", "pinned": None}],
    },
    (
        *_crud("/api/{c}", "PUT") * 2,
        *("GET /api/setting", "PUT /api/setting", "DELETE /api/setting", "GET /uploads/a.png"),
        *(
            "POST /api/upload",
            "POST /api/upload?id=51",
            "GET /api/upload/files",
            "DELETE /api/upload/files/51",
        ),
        *("GET /api/users/me", "GET /api/users/count", "PUT /api/users/21", "POST /api/auth/local"),
        *("POST /api/auth/local/register", "POST /api/auth/change-password", "POST /api/auth/logout"),
    ),
    key="documentId",
)

JSON_SERVER = Site(
    "json-server",
    ("editor", "viewer", "admin"),
    {
        "posts": _and_a_stranger(
            {"id": 101, "tenantId": 301, "userId": 201, "status": "live", "title": "A", "notes": "N"},
            id=102,
            user={"id": 201, "tenantId": 301},
            comments=[{"id": 401, "tenantId": 301}],
        ),
        "users": [{"id": 201, "tenantId": 301, "name": "A", "password": "P"}],
        "tenants": _and_a_stranger({"id": 301, "name": "A"}, id=302),
        "comments": [{"id": 401, "tenantId": 301, "postId": 101, "body": "B"}],
        "profile": [{"id": 601, "name": "A", "owner": "B"}],
    },
    (*_crud("/{c}"), "PUT /{c}/{id}", "GET /posts/101/comments", "POST /posts/101/comments", "PUT /profile"),
)

DJANGO_REST = Site(
    "django-rest",
    ("writer", "reader", "admin"),
    {
        "notes": _and_a_stranger(
            {"id": 101, "org": 301, "owner": 201, "private": False, "body": "B", "data": {"room": 4}},
            id=102,
            private=True,
        ),
        "users": [{"id": 201, "org": 301, "role": "writer", "username": "A"}],
        "orgs": _and_a_stranger({"id": 301, "name": "A"}, id=302),
    },
    (*_crud("/api/{c}"), "PUT /api/{c}/{id}", "GET /api/users/me", "POST /api/login", "POST /api/logout"),
)

JSONAPI = Site(
    "jsonapi",
    ("writer", "reader", "admin"),
    {
        "articles": _and_a_stranger(
            {"id": 101, "org": 301, "author": 201, "labels": [401], "comments": [501]}
            | {"title": "A", "state": "live", "secret": "S", "info": {"a": 1}},
            id=102,
            state="draft",
        ),
        "authors": [{"id": 201, "org": 301, "name": "A", "salary": 1}],
        "orgs": _and_a_stranger({"id": 301, "name": "A"}, id=302),
        "labels": [{"id": 401, "org": 301, "name": "L"}],
        "comments": [{"id": 501, "org": 301, "article": 101}],
    },
    (
        *_crud("/jsonapi/{c}"),
        *("GET /jsonapi/articles?include=author.org,comments", "GET /jsonapi/articles/101/labels"),
        *(f"{method} /jsonapi/articles/101/relationships/labels" for method in ("GET", "POST", "PATCH")),
    ),
)


def as_resource(collection, row):
    """A row of JSONAPI, or any edit of one, as a resource object."""

    def linkage(name, value):
        if type(value) is list:
            return [linkage(name, member) for member in value]
        return {"type": name.removesuffix("s").title(), "id": str(value) if type(value) is int else value}

    links = [name for name in row if name in ("org", "author", "labels", "comments", "article")]
    return linkage(collection, row.get("id")) | {
        "attributes": {name: value for name, value in row.items() if name not in ("id", *links)},
        "relationships": {name: {"data": linkage(name, row[name])} for name in links},
    }


_V2 = "/wp-json/wp/v2"


def _wp_link(route):
    return [{"embeddable": True, "href": f"http://cms{_V2}/{route}"}]


WORDPRESS = Site(
    "wordpress",
    ("editor", "author", "subscriber", "administrator"),
    {
        "posts": _and_a_stranger(
            {
                "id": 101,
                "department": [301],
                "author": 201,
                "status": "draft",
                "date_gmt": _DAY,
                "parent": 101,
            }
            | {"title": {"raw": "A", "rendered": "A"}, "meta": {"budget": "B", "contact": {"phone": "P"}}}
            | {"_links": {"author": _wp_link("users/201"), "replies": _wp_link("comments?post=101")}}
            | {"_embedded": {"author": [{"id": 201}], "replies": [[{"id": 401}]]}},
            id=102,
            status="publish",
        ),
        "users": _and_a_stranger({"id": 201, "name": "A", "roles": [], "meta": {"dept": 301}}, id=202),
        "department": _and_a_stranger({"id": 301, "name": "A", "taxonomy": "department"}, id=302),
        "categories": [{"id": 601, "name": "C", "taxonomy": "category", "count": 2}],
        "comments": [{"id": 401, "post": 101, "status": "approved", "link": "L"}],
        "media": [
            {"id": 501, "department": [301], "status": "inherit", "source_url": "/wp-content/uploads/a.png"}
        ],
    },
    (
        *_crud(_V2 + "/{c}") * 2,
        *(f"GET {_V2}/{route}" for route in ("search", "users/me", "types", "{c}/{id}/revisions")),
        *(f"POST {_V2}/posts/101/autosaves", f"POST {_V2}/users/me", "POST /wp-json/batch/v1"),
        *("GET /wp-json", "GET /wp-content/uploads/a.png"),
    ),
)

SITES = {
    site.name: site
    for site in (PAYLOAD, POCKETBASE, WORKSPACES, STRAPI, WORDPRESS, JSON_SERVER, DJANGO_REST, JSONAPI)
}
