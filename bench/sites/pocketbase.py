"""Records with their author and tenant expanded."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.cases import HIDDEN, ROWS, TENANTS, TEXT, Case, Seeded, Site, Tenant
from tests.upstreams.pocketbase.server import OPEN, PASSWORD, PocketBase, field, relation, running_pocketbase

_POSTS = "/api/collections/posts/records"
_LIST = _POSTS + "?expand=author,tenant&sort=views&filter=views%3C{nonce}&page={page}&perPage="
_NEW = {"title": "New", "status": "published", "views": 999, "author": "{author}"}


@contextmanager
def _running(folder: Path) -> Iterator[Seeded]:
    with running_pocketbase(folder) as server:
        _define(server)
        yield Seeded(server.url, [_seed(server, f"tenant{number}") for number in range(TENANTS)])


def _define(server: PocketBase) -> None:
    tenant = relation("tenant", server.define("tenants", [field("name"), field("billing")]))
    server.alter("users", tenant, field("phone"), **OPEN)
    server.define("media", [tenant, field("file", "file", maxSelect=1, maxSize=2**31)])
    fields = [
        tenant,
        relation("author", "_pb_users_auth_"),
        *map(field, ("title", "status", "body", "notes")),
        field("tags", "select", values=["news", "tech"], maxSelect=2),
        field("views", "number"),
        field("meta", "json"),
        field("created", "autodate", onCreate=True),
        field("updated", "autodate", onCreate=True, onUpdate=True),
    ]
    server.define("posts", fields)


def _seed(server: PocketBase, name: str) -> Tenant:
    tenant = server.create("tenants", name=name, billing=HIDDEN)["id"]
    account = {"tenant": tenant, "phone": HIDDEN, "password": PASSWORD, "passwordConfirm": PASSWORD}
    authors = [
        server.create("users", name=f"Author {n}", email=f"{n}@{name}.test", **account) for n in range(3)
    ]
    server.create("posts", tenant=tenant, title=HIDDEN, status="draft")
    rows = []
    for n in range(ROWS * 10):
        row = {
            "tenant": tenant,
            "author": authors[n % 3]["id"],
            "title": f"Post {n} of {name}",
            "status": "published",
            "body": TEXT,
            "notes": HIDDEN,
            "tags": ["news", "tech"],
            "views": n,
            "meta": {"topic": "Templates", "private": HIDDEN},
        }
        rows.append(server.create("posts", **row)["id"])
    return Tenant(tenant, authors[0]["id"], rows)


_TEN = Case("pocketbase-10", _LIST + "10", rows=10, variants=5)
SITE = Site(
    "pocketbase",
    _running,
    [
        _TEN,
        _TEN._replace(name="large-policy", large_policy=True, against=_TEN.name),
        Case("pocketbase-50", _LIST + "50", rows=50, variants=5),
        Case("ten-times-the-rows", _LIST + "500", rows=500, against="pocketbase-50"),
        Case("pocketbase-read", _POSTS + "/{row}?expand=author,tenant", variants=15),
        Case("pocketbase-create", _POSTS, method="POST", body=_NEW),
        Case("pocketbase-update", _POSTS + "/{row}", variants=15, method="PATCH", body={"title": "New"}),
    ],
)
