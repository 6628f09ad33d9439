"""Payload before 3.83 ignores a `where` that is sent as JSON."""

import json

import pytest

from tests.dialects.payload.site import by_id, docs, names, titles
from tests.upstreams.payload.seed import seeded_payload

pytestmark = pytest.mark.matrix


@pytest.fixture(scope="module")
def old_server(tmp_path_factory):
    with seeded_payload(tmp_path_factory.mktemp("old-payload"), release="3.82.1") as server:
        server.seeded = server.snapshot()
        yield server


@pytest.fixture
def payload(old_server):
    old_server.seeded.restore()
    return old_server


async def test_a_bulk_write_touches_only_the_callers_rows(site, payload, ids):
    (await site.tara.patch("/api/categories", {"name": "Ours"}, where=by_id(ids.a_news))).expect(200)
    assert [row["name"] for row in await payload.rows("categories")] == ["Ours", "Bolt news"]

    (await site.tara.delete("/api/categories", where=by_id(ids.a_news))).expect(200)
    assert [row["name"] for row in await payload.rows("categories")] == ["Bolt news"]


async def test_a_full_admins_bulk_write_keeps_its_where(site, payload, ids):
    (await site.root.delete("/api/categories", where=json.dumps(by_id(ids.b_news)))).expect(200)

    assert [row["name"] for row in await payload.rows("categories")] == ["Acme news"]


async def test_selections_totals_and_counts_hold_only_the_callers_rows(site):
    listed = await site.tara.get("/api/categories", select={"name": True})

    assert (names(listed), listed.json["totalDocs"]) == ({"Acme news"}, 1)
    assert (await site.tara.get("/api/categories/count")).json == {"totalDocs": 1}


async def test_a_filter_deeper_than_the_brackets_go_still_holds(site):
    where = {"title": {"in": ["a_public", "b_bobs", "with, a comma"]}}
    for n in range(4):
        where = {"or": [{"title": {"equals": f"no {n}"}}, {"and": [{"views": {"not_equals": -n}}, where]}]}

    assert titles(await site.tara.get("/api/posts", where=json.dumps(where))) == {"a_public"}


async def test_null_in_a_callers_filter_stays_null(site, payload, ids):
    await payload.update("posts", ids.a_public, {"subtitle": "null"})

    found = docs(await site.tara.get("/api/posts", where=json.dumps({"subtitle": {"equals": None}})))

    assert found and {post["subtitle"] for post in found} == {None}


async def test_a_deep_filter_tells_nothing_of_other_tenants_rows(extend, ids):
    site = await extend("limits: { id_query_rows: 1 }")

    async def count(title):
        where = {"or": [by_id(ids.b_public), {"and": [by_id(ids.a_public), {"title": {"equals": title}}]}]}
        for n in range(2):
            where = {"and": [{"views": {"not_equals": -1 - n}}, {"or": [by_id(900 + n), where]}]}
        return await site.holding("tenant-admin", tenant=ids.b).get(
            "/api/posts/count", where=json.dumps(where)
        )

    assert [(await count(guess)).expect(200).json for guess in ("a_public", "wrong")] == [
        {"totalDocs": 1}
    ] * 2


async def test_deep_rules_beside_a_callers_filter_tell_nothing_of_hidden_rows(extend, ids):
    rule = {"views": {"$gte": 0}}
    for n in range(2):
        rule = {"$or": [{"title": f"no {n}"}, {"$and": [{"views": {"$gte": -1 - n}}, rule]}]}
    rule = {"$or": [{"title": "none"}, {"$and": [{"title": {"$exists": True}}, rule]}]}
    roles = {"roles": {"deep": {"permissions": {"posts": {"read": {"filter": rule}}}}}}
    site = await extend(json.dumps(roles))
    bob = site.holding("deep", tenant=ids.b)

    with site.gateway.recording() as received:
        assert titles(await bob.get("/api/posts", where={"title": {"like": "public"}})) == {"b_public"}

    id_queries = [each.target for each in received if each.url.query.get("limit") == "10001"]
    assert id_queries and not any("like" in target for target in id_queries)
