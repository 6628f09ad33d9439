"""Posts with blocks, a polymorphic relation, an author, a tenant, and categories with a join."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.cases import HIDDEN, ROWS, TENANTS, TEXT, Case, Json, Seeded, Site, Tenant, post
from tests.upstreams.payload.cms import PASSWORD, running_payload

_LIST = "/api/posts?depth=1&sort=views&where[views][less_than]={nonce}&page={page}&limit="
_NEW = {"title": "New", "status": "published", "_status": "published", "views": 999, "author": "{author}"}


@contextmanager
def _running(folder: Path) -> Iterator[Seeded]:
    with running_payload(folder) as server:
        yield Seeded(server.url, [_seed(server.url, f"tenant{number}") for number in range(TENANTS)])


def _seed(url: str, name: str) -> Tenant:
    def add(collection: str, row: Json) -> int:
        return post(f"{url}/api/{collection}?depth=0", row)["doc"]["id"]

    tenant = add("tenants", {"name": name, "slug": name, "billingNotes": HIDDEN})
    account = {"password": PASSWORD, "tenants": [{"tenant": tenant, "roles": ["editor"]}]}
    authors = [
        add("users", {"name": f"Author {n}", "email": f"{n}@{name}.test", **account}) for n in range(3)
    ]
    categories = [add("categories", {"tenant": tenant, "name": f"Category {n}"}) for n in range(4)]
    add("posts", {"tenant": tenant, "title": HIDDEN, "status": "draft", "_status": "published", "views": 0})
    rows = []
    for n in range(ROWS):
        row = {
            **_NEW,
            "tenant": tenant,
            "author": authors[n % 3],
            "title": f"Post {n} of {name}",
            "views": n,
            "summary": TEXT,
            "tags": ["news", "tech"],
            "internalNotes": HIDDEN,
            "meta": {"description": "What search engines show.", "privateNote": HIDDEN},
            "links": [{"label": "More", "url": "/more", "privateNote": HIDDEN}],
            "layout": [
                {"blockType": "quote", "text": TEXT, "privateNote": HIDDEN},
                {"blockType": "profile", "text": "Written by", "user": authors[n % 3]},
            ],
            "categories": [categories[n % 4], categories[(n + 1) % 4]],
            "related": {"relationTo": "categories", "value": categories[(n + 2) % 4]},
        }
        rows.append(add("posts", row))
    return Tenant(tenant, authors[0], rows)


SITE = Site(
    "payload",
    _running,
    [
        Case("payload-10", _LIST + "10", rows=10, variants=5),
        Case("payload-50", _LIST + "50", rows=50),
        Case("payload-read", "/api/posts/{row}?depth=1", variants=15),
        Case("payload-create", "/api/posts?depth=0", method="POST", body=_NEW),
        Case(
            "payload-update", "/api/posts/{row}?depth=0", variants=15, method="PATCH", body={"title": "New"}
        ),
    ],
)
