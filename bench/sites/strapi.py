"""Articles with components, and their author, labels and tenant populated."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.cases import HIDDEN, ROWS, TENANTS, TEXT, Case, Json, Seeded, Site, Tenant, post
from tests.upstreams.strapi.cms import running_strapi

_POPULATE = "populate=org,author,labels,meta,links"
_LIST = (
    f"/api/articles?{_POPULATE}&sort=views"
    "&filters[views][$lt]={nonce}&pagination[page]={page}&pagination[pageSize]="
)
_NEW = {"title": "New", "state": "published", "views": 999, "author": "{author}"}


@contextmanager
def _running(folder: Path) -> Iterator[Seeded]:
    with running_strapi(folder) as server:
        credential = f"Bearer {server.api_token}"
        tenants = [_seed(server.url, credential, f"tenant{number}") for number in range(TENANTS)]
        yield Seeded(server.url, tenants, credential)


def _seed(url: str, credential: str, name: str) -> Tenant:
    def add(collection: str, row: Json) -> str:
        return post(f"{url}/api/{collection}", {"data": row}, credential)["data"]["documentId"]

    org = add("orgs", {"name": name, "secret": HIDDEN})
    authors = [add("authors", {"org": org, "name": f"Author {n}", "salary": 52000}) for n in range(3)]
    labels = [add("labels", {"org": org, "name": f"Label {n}", "secret": HIDDEN}) for n in range(4)]
    add("articles", {"org": org, "title": HIDDEN, "state": "draft", "views": 0})
    rows = []
    for n in range(ROWS):
        row = {
            "org": org,
            "author": authors[n % 3],
            "labels": [labels[n % 4], labels[(n + 1) % 4]],
            "title": f"Article {n} of {name}",
            "state": "published",
            "note": TEXT,
            "secret": HIDDEN,
            "views": n,
            "tags": ["news", "tech"],
            "meta": {"summary": TEXT, "secret": HIDDEN},
            "links": [{"label": "More", "url": "/more", "secret": HIDDEN}],
        }
        rows.append(add("articles", row))
    return Tenant(org, authors[0], rows)


SITE = Site(
    "strapi",
    _running,
    [
        Case("strapi-10", _LIST + "10", rows=10, variants=5),
        Case("strapi-50", _LIST + "50", rows=50),
        Case("strapi-read", "/api/articles/{row}?" + _POPULATE, variants=15),
        Case("strapi-create", "/api/articles", method="POST", body={"data": _NEW}),
        Case(
            "strapi-update", "/api/articles/{row}", variants=15, method="PUT", body={"data": {"title": "New"}}
        ),
    ],
)
