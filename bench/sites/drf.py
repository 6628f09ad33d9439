"""Django REST framework: articles with their author, labels and tenant expanded."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.cases import TENANTS, Case, Json, Seeded, Site, Tenant, post
from bench.sites.articles import seed_tenant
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

    return seed_tenant(add, name)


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
