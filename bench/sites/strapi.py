"""Articles with components, and their author, labels and tenant populated."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.cases import TENANTS, Case, Json, Seeded, Site, Tenant, post
from bench.sites.articles import seed_tenant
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

    return seed_tenant(add, name)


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
