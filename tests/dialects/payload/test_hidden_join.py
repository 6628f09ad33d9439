"""A join tells nothing of a hidden `posts.categories`: not live, not in its count, and not to `explain`."""

import asyncio

import pytest

from tests.dialects.payload.site import EXAMPLE, docs, merged, parse
from tests.tools.support import run_json, write

ROLES = "roles: { viewer: { permissions: { categories: { read: true }, posts: { read: { fields: %s } } } } }"


@pytest.mark.parametrize(("fields", "is_shown"), [("[title, categories]", True), ("[title]", False)])
async def test_a_join_needs_the_field_that_points_back(serve, tmp_path, fields, is_shown):
    site = await serve(ROLES % fields)
    for depth in (0, 1):
        reply = await site.vera.get("/api/categories", joins={"posts": {"count": True}}, depth=depth)
        page = docs(reply)[0].get("posts", {})
        assert (bool(page.get("docs")), bool(page.get("totalDocs"))) == (is_shown, is_shown)

    routes = {
        key: value for key, value in parse(EXAMPLE.read_text()).items() if key not in ("roles", "routes")
    }
    file = write(tmp_path / "explained.json", merged(routes, parse(ROLES % fields)))
    for query in (
        "where[posts.title][equals]=x",
        "joins[posts][where][title][equals]=x",
        "joins[posts][sort]=title",
    ):
        target = f"/api/categories?{query}"
        told = await asyncio.to_thread(
            run_json, "explain", "-c", file, "--role", "viewer", "--tenant", "1", "GET", target
        )
        live = await site.vera.get(target)
        assert live.status == (200 if is_shown else 403)
        assert (
            told["reason"] == live.headers.get("X-Gateway-Reason") == (None if is_shown else "query_denied")
        )


def test_diff_names_a_change_of_that_field(tmp_path):
    old = write(tmp_path / "old.yaml", EXAMPLE.read_text())
    new = write(
        tmp_path / "new.yaml", EXAMPLE.read_text().replace("posts: posts.categories", "posts: posts.related")
    )
    assert ["invert other fields" in change["words"] for change in run_json("diff", old, new)["changes"]] == [
        True
    ]
