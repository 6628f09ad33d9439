"""Blocks and referrers where the newest rows do not show a field. The limits are lowered to keep it quick."""

from functools import partial

import pytest

from tests.dialects.payload_site.content import (
    ACME_MEDIA,
    BOLT_MEDIA,
    block,
    node,
    page,
    post,
    without_blocks,
    words,
)

SCAN_LIMIT = "gateway.policy.read.block_targets.MAX_SCANNED_ROWS"
REFERRER_LIMIT = "gateway.policy.write.referrers.MAX_SCANNED_ROWS"


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("gateway.policy.read.block_targets.SAMPLE_ROWS", 2)
    monkeypatch.setattr("gateway.policy.write.referrers.SAMPLE_ROWS", 1)


@pytest.fixture
def by_path(start_gateway, payload_site):
    return partial(without_blocks, start_gateway, payload_site)


async def bury(payload_site):
    for _ in range(4):
        await payload_site.create("posts", post(words("x")) | {"tenant": 1})


def quoted(media):
    return post(node("quote", block("mediaBlock", media=media)))


def unless(collection, referrer):
    delete = f"{{ delete: {{ unless_referenced_by: [{referrer}] }} }}"
    return f"roles: {{ editor: {{ permissions: {{ {collection}: {delete} }} }} }}"


async def test_a_target_is_found_in_older_rows_and_remembered(by_path, payload_site, monkeypatch):
    await bury(payload_site)
    editor, before = (await by_path()).acme_editor, await payload_site.rows("posts")

    reply = (await editor.post("/api/posts", quoted(BOLT_MEDIA))).expect(403, "relation_denied")

    assert "may not read" in reply.text
    assert await payload_site.rows("posts") == before
    monkeypatch.setattr(SCAN_LIMIT, 3)
    (await editor.post("/api/posts", quoted(BOLT_MEDIA))).expect(403, "relation_denied")
    (await editor.post("/api/posts", quoted(ACME_MEDIA))).expect(201)


async def test_a_scan_that_is_cut_short_refuses_an_unknown_id(by_path, payload_site, monkeypatch):
    monkeypatch.setattr(SCAN_LIMIT, 3)
    await bury(payload_site)
    editor, before = (await by_path()).acme_editor, await payload_site.rows("posts")

    for key in (BOLT_MEDIA, str(BOLT_MEDIA), {"id": BOLT_MEDIA}, [BOLT_MEDIA]):
        assert (
            "`blocks`" in (await editor.post("/api/posts", quoted(key))).expect(403, "relation_denied").text
        )

    assert await payload_site.rows("posts") == before


async def test_numbers_and_texts_stay_writable_past_the_limit(by_path, payload_site, monkeypatch):
    monkeypatch.setattr(SCAN_LIMIT, 3)
    await bury(payload_site)
    site, numbered = await by_path(), post(block("banner", style="2"))

    (await site.acme_editor.post("/api/posts", post(block("banner", style="3 reasons")))).expect(201)
    (await site.acme_editor.post("/api/posts", numbered)).expect(403, "relation_denied")
    declared = await by_path("blocks: { banner: { relations: {} } }")
    (await declared.acme_editor.post("/api/posts", numbered)).expect(201)

    with site.gateway.recording() as received:  # Now a stored block shows that it is no relation.
        (await site.acme_editor.post("/api/posts", post(block("banner", style="7")))).expect(201)
    assert len(received) < 10


@pytest.mark.parametrize("limit", [1, 2000], ids=["filtered", "scanned"])
async def test_a_polymorphic_referrer_that_the_sample_lacks(extend, payload_site, monkeypatch, limit):
    monkeypatch.setattr(REFERRER_LIMIT, limit)
    listed = "collections: { header: { relations: { navItems.link.reference: [pages] } } }"
    site = await extend(listed, unless("pages", "header.navItems.link.reference"))
    await payload_site.update("header", 2, {"navItems": [{"link": {"label": "No link"}}]})

    (await site.acme_editor.delete("/api/pages/1")).expect(403, "still_referenced")
    (await site.acme_editor.delete("/api/pages/2")).expect(200)


async def test_a_plain_referrer_that_is_declared_as_a_list(extend, payload_site):
    await bury(payload_site)
    listed = "collections: { posts: { relations: { heroImage: [media] } } }"
    site = await extend(listed, unless("media", "posts.heroImage"))
    free = (await payload_site.upload("a.txt", b"x", {"tenant": 1}))["id"]

    (await site.acme_editor.delete(f"/api/media/{ACME_MEDIA}")).expect(403, "still_referenced")
    (await site.acme_editor.delete(f"/api/media/{free}")).expect(200)


async def test_a_delete_past_the_limit_of_a_blocks_referrer_is_refused(extend, payload_site, monkeypatch):
    await bury(payload_site)
    site = await extend(unless("media", "posts.blocks.mediaBlock.media"))
    free = (await payload_site.upload("a.txt", b"x", {"tenant": 1}))["id"]

    with monkeypatch.context() as patch:
        patch.setattr(REFERRER_LIMIT, 2)
        for key in (ACME_MEDIA, free):
            (await site.acme_editor.delete(f"/api/media/{key}")).expect(413, "limit_exceeded")
            assert (await payload_site.stored("media", key))["id"] == key

    (await site.acme_editor.delete(f"/api/media/{free}")).expect(200)


async def test_a_target_that_is_not_listed_names_the_routes_file(site):
    def linking(collection):
        link = {"label": "x", "reference": {"relationTo": collection, "value": 1}}
        return page({"blockType": "cta", "links": [{"link": link}]})

    reply = (await site.acme_editor.post("/api/pages", linking("media"))).expect(400, "malformed")

    assert "pages or posts. The routes file lists its targets under `relations`" in reply.text
    (await site.acme_editor.post("/api/pages", linking("posts"))).expect(201)


async def test_a_rule_may_test_a_blocks_type(extend):
    rule = "{ read: { filter: { layout.blockType: teaser } } }"
    guest = (await extend(f"roles: {{ public: {{ permissions: {{ pages: {rule} }} }} }}")).anonymous

    listed = (await guest.get("/api/pages", depth=0)).expect(200).json

    assert (sorted(each["id"] for each in listed["docs"]), listed["totalDocs"]) == ([1, 3], 2)
    assert (await guest.get("/api/pages/count")).expect(200).json["totalDocs"] == 2
    (await guest.get("/api/pages/2")).expect(404)
