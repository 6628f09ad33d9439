"""The caller is told what a write did not do: publish, or reach some of the rows that it matched."""

from tests.dialects.payload.site import by_id, docs

EVERY_ROW = {"id": {"exists": True}}
NO_PUBLISHING = """
roles:
  drafter:
    permissions:
      posts: { read: true, read_versions: true, create: { fields: [title] }, update: { fields: [title] } }
"""


async def test_a_write_that_becomes_a_draft_says_so(extend, payload, ids):
    site = await extend(NO_PUBLISHING)
    drafter, path = site.holding("drafter", tenant=ids.a), f"/api/posts/{ids.a_public}"

    def told(reply):
        return reply.expect(200).headers.get("X-Gateway-Saved-As"), reply.stripped

    assert told(await drafter.patch(path, {"title": "One"})) == ("draft", [])
    assert told(await drafter.patch(path, {"title": "Two"}, draft=True)) == (None, [])
    reply = await drafter.patch(path, {"title": "Three"}, publishSpecificLocale="en", publishAllLocales=False)
    assert told(reply) == ("draft", ["publishSpecificLocale"])
    assert told(await drafter.post(f"{path}/duplicate", {}, draft=False)) == ("draft", [])
    assert (await payload.stored("posts", ids.a_public))["title"] == "a_public"

    assert told(await site.tara.patch(path, {"title": "Four"}, publishAllLocales=True)) == (None, [])


async def test_a_bulk_write_counts_the_readable_rows_that_it_skips(site, ids):
    readable = len(docs(await site.alice.get("/api/posts", limit=0)))

    reply = await site.alice.patch("/api/posts", {"subtitle": "Seen"}, where=EVERY_ROW)

    assert int(reply.headers["X-Gateway-Skipped"]) == readable - len(docs(reply)) > 0
    for key in (ids.a_alices, ids.b_bobs):  # One is written, and the other is out of sight.
        reply = await site.alice.patch("/api/posts", {"subtitle": "Seen"}, where=by_id(key))
        assert "X-Gateway-Skipped" not in reply.expect(200).headers


async def test_a_listed_route_is_no_way_round_the_rules(extend, payload, ids):
    site = await extend(
        "routes: [{match: '* /api/categories/{rest*}', collection: categories, action: create}]"
    )
    before, foreign = await payload.rows("categories"), {"name": "x", "tenant": ids.b}

    (await site.tara.post("/api/categories", foreign)).expect(403, "check_failed")
    (await site.tara.patch(f"/api/categories/{ids.a_news}", foreign)).expect(403, "check_failed")
    (await site.tara.patch("/api/categories", foreign, where=EVERY_ROW)).expect(403, "check_failed")
    assert await payload.rows("categories") == before

    created = (await site.tara.post("/api/categories", {"name": "x"}, depth=0)).expect(201)
    assert created.json["doc"]["tenant"] == ids.a
