"""Django REST framework: articles with their author, labels and tenant expanded."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.cases import HIDDEN, ROWS, TENANTS, TEXT, Case, Json, Seeded, Site, Tenant, post
from tests.upstreams.drf.server import running_drf

_EXPAND = "expand=org,author,labels"
_LIST = f"/api/articles/?{_EXPAND}" + "&views__lt={nonce}&page={page}&page_size="
_NEW = {"title": "New", "state": "published", "views": 999, "author": "{author}"}


@contextmanager
def _running(folder: Path) -> Iterator[Seeded]:
    with running_drf(folder) as url:
        yield Seeded(url, [_seed(url, f"tenant{number}") for number in range(TENANTS)])


def _seed(url: str, name: str) -> Tenant:
    def add(collection: str, row: Json) -> int:
        return post(f"{url}/api/{collection}/", row)["id"]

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
    "drf",
    _running,
    [
        Case("drf-10", _LIST + "10", rows=10, variants=5),
        Case("drf-50", _LIST + "50", rows=50),
        Case("drf-read", "/api/articles/{row}/?" + _EXPAND, variants=15),
        Case("drf-create", "/api/articles/", method="POST", body=_NEW),
        Case("drf-update", "/api/articles/{row}/", variants=15, method="PATCH", body={"title": "New"}),
    ],
)
