"""The site as a whole, behind its routes file."""

from tests.dialects.payload.site import titles


async def test_a_guest_reads_published_posts_without_their_secrets(site):
    reply = await site.anonymous.get("/api/posts", depth=2)
    assert titles(reply) == {"acme post", "bolt post"}
    assert "SECRET" not in str(reply.json)


async def test_an_editor_writes_in_one_tenant_only(site, payload_site):
    (await site.acme_editor.patch("/api/posts/1", {"slug": "changed"})).expect(200)
    (await site.bolt_editor.patch("/api/posts/1", {"slug": "taken"})).expect(404)
    assert (await payload_site.stored("posts", 1))["slug"] == "changed"


async def test_restoring_puts_rows_and_ids_back(payload_site):
    before = await payload_site.rows("categories")
    first = await payload_site.create("categories", {"title": "New", "tenant": 1})
    payload_site.seeded.restore()
    assert await payload_site.rows("categories") == before
    assert (await payload_site.create("categories", {"title": "New", "tenant": 1}))["id"] == first["id"]
