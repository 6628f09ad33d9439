"""Posts with their department embedded."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.cases import HIDDEN, ROWS, TENANTS, TEXT, Case, Seeded, Site, Tenant, post
from tests.upstreams.wordpress.server import running_wordpress

_API = "/wp-json/wp/v2"
_LIST = _API + "/posts?_embed=wp:term&orderby=id&exclude={nonce}&page={page}&per_page="
_ADMIN = 1


@contextmanager
def _running(folder: Path) -> Iterator[Seeded]:
    with running_wordpress() as server:
        credential = server.basic("admin")["Authorization"]
        tenants = [_seed(server.url + _API, credential, f"tenant{number}") for number in range(TENANTS)]
        yield Seeded(server.url, tenants, credential)


def _seed(api: str, credential: str, name: str) -> Tenant:
    tenant = post(f"{api}/department", {"name": name}, credential)["id"]
    post(f"{api}/posts", {"title": HIDDEN, "department": [tenant]}, credential)
    meta = {"budget": HIDDEN, "subtitle": "Templates", "contact": {"name": "Desk", "phone": HIDDEN}}
    row = {"status": "publish", "content": TEXT, "department": [tenant], "meta": meta}
    rows = [post(f"{api}/posts", row | {"title": f"Post {n} of {name}"}, credential) for n in range(ROWS)]
    return Tenant(tenant, _ADMIN, [each["id"] for each in rows])


SITE = Site(
    "wordpress",
    _running,
    [
        Case("wordpress-10", _LIST + "10", rows=10, variants=5),
        Case("wordpress-50", _LIST + "50", rows=50),
        Case("wordpress-read", _API + "/posts/{row}?_embed=wp:term", variants=15),
        Case("wordpress-update", _API + "/posts/{row}", variants=15, method="PATCH", body={"title": "New"}),
    ],
)
