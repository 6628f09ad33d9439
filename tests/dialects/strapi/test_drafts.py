"""Draft & Publish, and locales."""

import pytest

from tests.dialects.strapi.site import DRAFT, titles

pytestmark = pytest.mark.slow


PAGES = """
    collections: {pages: {tenant: tenant, drafts: true}}
    roles:
      publisher:
        permissions:
          pages: {read: true, create: true, update: true, delete: true}
"""


@pytest.mark.parametrize("status", ["draft", "foo"])
async def test_drafts_are_for_those_who_may_update_them(site, strapi, ids, status):
    assert len(await strapi.rows("posts", status=status)) == 4
    await strapi.update("posts", ids.launch, {"title": "Pending"}, **DRAFT)
    assert titles(await site.vera.get("/api/posts", status=status)) == ["Launch"]
    assert titles(await site.erin.get("/api/posts", status=status)) == ["Idea", "Pending"]
    assert titles(await site.paul.get("/api/posts", status=status)) == ["Idea", "Memo", "Pending"]
    (await site.erin.get(f"/api/posts/{ids.memo}", status=status)).expect(404)
    assert (await site.vera.get(f"/api/posts/{ids.launch}", status=status)).json["data"]["title"] == "Launch"


async def test_a_publication_filter_needs_the_right_to_drafts(site):
    (await site.vera.get("/api/posts", hasPublishedVersion=False, **DRAFT)).expect(403, "query_denied")
    assert titles(await site.erin.get("/api/posts", hasPublishedVersion=False, **DRAFT)) == ["Idea"]


async def test_a_draft_behind_an_entry_without_drafts_is_neither_shown_nor_probed(site, strapi, ids):
    await strapi.update("posts", ids.launch, {"title": "Pending"}, **DRAFT)
    assert "Pending" not in (await site.vera.get("/api/setting", populate="pinned", **DRAFT)).expect(200).text
    (await site.vera.get("/api/setting", filters={"pinned": {"title": "Pending"}})).expect(404)
    (await site.vera.get("/api/setting", filters={"pinned": {"title": "Launch"}})).expect(200)


@pytest.mark.parametrize("mode", ["strip", "reject"])
async def test_without_the_right_to_publish_a_write_is_saved_as_a_draft(extend, strapi, ids, mode):
    site = await extend(f"on_forbidden_field: {mode}")
    data = {"data": {"title": "New", "publishedAt": "2020-01-01T00:00:00.000Z"}}
    created = (await site.erin.post("/api/posts", data)).expect(201).json["data"]
    assert await strapi.stored("posts", created["documentId"]) is None
    stored = await strapi.stored("posts", created["documentId"], populate="org,owner", **DRAFT)
    assert (stored["org"]["name"], stored["owner"]["username"]) == ("acme", "erin")
    (await site.erin.put(f"/api/posts/{ids.launch}", data, status="published")).expect(200)
    assert (await strapi.stored("posts", ids.launch))["title"] == "Launch"
    assert (await strapi.stored("posts", ids.launch, **DRAFT))["title"] == "New"


async def test_a_publisher_publishes_unless_asked_for_a_draft(site, strapi, ids):
    for query, is_live in (({}, True), (DRAFT, False)):
        created = (await site.paul.post("/api/posts", {"data": {"title": "New"}}, **query)).expect(201)
        assert bool(await strapi.stored("posts", created.json["data"]["documentId"])) == is_live
    (await site.paul.put(f"/api/posts/{ids.idea}", {"data": {}}, **DRAFT)).expect(200)
    assert await strapi.stored("posts", ids.idea) is None
    (await site.paul.put(f"/api/posts/{ids.idea}", {"data": {}})).expect(200)
    assert (await strapi.stored("posts", ids.idea))["title"] == "Idea"


@pytest.mark.parametrize(
    ("pending", "live"),
    [({"internalNotes": "x"}, "New"), ({"featured": True}, "Launch"), ({"seo": {"note": "x"}}, "Launch")],
)
async def test_publishing_is_a_write_of_every_pending_change(extend, strapi, ids, pending, live):
    rule = "{read: true, update: {fields: {exclude: [featured, seo.note, blocks.note]}}}"
    site = await extend(f"roles: {{publisher: {{permissions: {{posts: {rule}}}}}}}")
    await strapi.update("posts", ids.launch, pending, **DRAFT)
    (await site.paul.put(f"/api/posts/{ids.launch}", {"data": {"title": "New"}})).expect(200)
    assert (await strapi.stored("posts", ids.launch))["title"] == live


async def test_a_write_reads_each_of_the_two_rows_once(site, ids):
    (await site.paul.put(f"/api/posts/{ids.launch}", {"data": {"title": "First"}})).expect(200)  # And probes.
    with site.gateway.recording() as seen:
        (await site.paul.put(f"/api/posts/{ids.launch}", {"data": {"title": "New"}})).expect(200)
    assert [request.method for request in seen] == ["GET", "GET", "PUT"]


async def test_a_check_sees_that_a_write_publishes(extend, ids):
    site = await extend(
        "roles: {publisher: {permissions: {posts: {read: true, update: {check: {publishedAt: null}}}}}}"
    )
    (await site.paul.put(f"/api/posts/{ids.memo}", {"data": {}})).expect(403, "check_failed")
    (await site.paul.put(f"/api/posts/{ids.memo}", {"data": {}}, **DRAFT)).expect(200)


async def test_a_write_is_checked_against_the_published_row_and_the_draft(site, strapi, ids):
    await strapi.update("posts", ids.foreign, {"org": ids.acme}, **DRAFT)
    (await site.paul.put(f"/api/posts/{ids.foreign}", {"data": {"title": "Taken"}})).expect(403, "row_denied")
    (await site.paul.delete(f"/api/posts/{ids.foreign}")).expect(403, "row_denied")
    assert (await strapi.stored("posts", ids.foreign))["title"] == "Foreign"
    (await site.paul.delete(f"/api/posts/{ids.launch}")).expect(204)
    assert await strapi.stored("posts", ids.launch, **DRAFT) is None


async def test_a_link_may_point_at_a_readable_draft_only(extend, strapi, ids):
    site = await extend("roles: {editor: {permissions: {setting: {read: true, update: true}}}}")
    (await site.erin.put("/api/setting", {"data": {"pinned": ids.memo}})).expect(403, "relation_denied")
    (await site.erin.put("/api/setting", {"data": {"pinned": ids.idea}})).expect(200)
    (await site.bob.put("/api/setting", {"data": {"pinned": None}})).expect(200)
    assert (await strapi.direct.get("/api/setting", populate="pinned", **DRAFT)).json["data"]["pinned"][
        "title"
    ] == "Idea"


async def test_drafts_must_be_declared_as_strapi_has_them(extend, strapi, ids):
    site = await extend("collections: {posts: {drafts: false}}")
    assert "drafts: true" in (await site.erin.post("/api/posts", {"data": {"title": "New"}})).expect(502).text
    assert titles(await site.paul.get("/api/posts", **DRAFT)) == ["Launch"]


async def test_each_locale_is_judged_as_its_own_row(extend, strapi, ids):
    site = await extend(PAGES)
    page = await strapi.create("pages", {"title": "Home", "tenant": ids.acme})
    await strapi.update("pages", page, {"title": "Accueil", "tenant": ids.bolt}, locale="fr")
    target = f"/api/pages/{page}"
    assert titles(await site.paul.get("/api/pages", locale="*")) == ["Home"]
    for populate in ("localizations", "*"):
        assert (await site.paul.get(target, populate=populate)).json["data"]["localizations"] == []
    (await site.paul.get(target, locale="fr")).expect(404)
    (await site.paul.put(target, {"data": {"title": "x"}}, locale="fr")).expect(404)
    (await site.paul.delete(target, locale="*")).expect(403, "unsupported")

    await strapi.update("pages", page, {"tenant": ids.acme}, locale="fr")
    (french,) = (await site.paul.get(target, populate="localizations")).json["data"]["localizations"]
    assert french["title"] == "Accueil"
    (await site.paul.delete(target, locale="fr")).expect(204)
    assert titles(await strapi.direct.get("/api/pages", locale="*")) == ["Home"]


async def test_a_new_translation_stays_in_its_documents_tenant(extend, strapi, ids):
    site = await extend(PAGES)
    mine, theirs = [
        await strapi.create("pages", {"title": "Home", "tenant": org}) for org in (ids.acme, ids.bolt)
    ]
    (await site.paul.put(f"/api/pages/{theirs}", {"data": {"title": "x"}}, locale="fr")).expect(404)
    (await site.paul.put(f"/api/pages/{mine}", {"data": {"tenant": ids.bolt}}, locale="fr")).expect(403)
    assert await strapi.rows("pages", locale="fr", **DRAFT) == []
    (await site.paul.put(f"/api/pages/{mine}", {"data": {"title": "Accueil"}}, locale="fr")).expect(200)
    (french,) = await strapi.rows("pages", locale="fr")
    assert (french["title"], french["tenant"]) == ("Accueil", ids.acme)
    assert (await strapi.stored("pages", mine))["title"] == "Home"
