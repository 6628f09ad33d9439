"""Localized values: under `locale=all` each gains a level named after the locale."""

import pytest

from tests.dialects.payload.site import docs

LOCALES = "upstream: { locales: [en, de] }"
PAGES = """
collections:
  pages:
    tenant: tenant
    relations: { tenant: tenants, featured: posts, hero.post: posts }
roles:
  viewer:
    permissions:
      pages: { read: { fields: { exclude: [hero.privateNote, faq.privateNote] } } }
  editor:
    permissions:
      pages: { create: true, update: true }
  teaser:
    permissions:
      pages: { read: { fields: [hero.headline, faq.question] } }
"""


@pytest.fixture
async def page(payload, ids):
    def translation(locale, post):
        return {
            "hero": {"headline": f"Headline {locale}", "privateNote": f"SECRET hero {locale}", "post": post},
            "faq": [{"question": f"Question {locale}", "privateNote": f"SECRET faq {locale}"}],
            "featured": post,
        }

    id = (await payload.create("pages", {"tenant": ids.a, **translation("en", ids.a_public)}))["id"]
    await payload.update("pages", id, translation("de", ids.b_bobs), locale="de")
    return id


@pytest.fixture
async def site(extend, page):
    return await extend(PAGES, LOCALES)


async def test_one_locale_is_read(site, ids):
    [page] = docs(await site.vera.get("/api/pages", locale="de"))

    assert page["hero"] == {"headline": "Headline de", "post": ids.b_bobs}


@pytest.mark.parametrize("pieces", [[PAGES], [PAGES, LOCALES]], ids=["locales unlisted", "locales listed"])
@pytest.mark.parametrize("query", ["locale=all", "locale=*", "flattenLocales=false", "locale=xx"])
async def test_exclusions_hold_in_every_locale(extend, page, pieces, query):
    site = await extend(*pieces)

    for path in ("/api/pages", f"/api/pages/{page}"):
        reply = (await site.vera.get(f"{path}?{query}")).expect(200)
        assert "Headline en" in reply.text
        assert "SECRET" not in reply.text
        assert "b_bobs" not in reply.text


async def test_included_paths_show_in_every_locale(site, ids):
    [page] = docs(await site.holding("teaser", tenant=ids.a).get("/api/pages", locale="all"))

    assert page["hero"] == {"en": {"headline": "Headline en"}, "de": {"headline": "Headline de"}}
    assert [set(row) for row in page["faq"]["de"]] == [{"id", "question"}]


async def test_the_relation_of_each_locale_is_judged(site, ids):
    [page] = docs(await site.vera.get("/api/pages", locale="all"))

    assert (page["featured"]["en"]["title"], page["featured"]["de"]) == ("a_public", ids.b_bobs)
    assert (page["hero"]["en"]["post"]["title"], page["hero"]["de"]["post"]) == ("a_public", ids.b_bobs)


@pytest.mark.parametrize(
    "path", ["hero.privateNote", "hero.de.privateNote", "hero.privateNote.de", "faq.en.privateNote"]
)
async def test_a_locale_in_a_path_does_not_open_a_hidden_field(site, path):
    (await site.vera.get("/api/pages", where={path: {"like": "SECRET"}}, locale="all")).expect(
        403, "query_denied"
    )


async def test_a_write_in_one_locale_keeps_the_hidden_values_of_all(site, payload, page):
    [row] = (await site.erin.get(f"/api/pages/{page}", locale="de")).json["faq"]
    body = {"hero": {"headline": "Neu"}, "faq": [row | {"question": "Warum?"}]}

    (await site.erin.patch(f"/api/pages/{page}", body, locale="de")).expect(200)

    stored = await payload.stored("pages", page, locale="all")
    assert (stored["hero"]["de"]["headline"], stored["faq"]["de"][0]["question"]) == ("Neu", "Warum?")
    for locale in ("en", "de"):
        assert stored["hero"][locale]["privateNote"] == f"SECRET hero {locale}"
        assert stored["faq"][locale][0]["privateNote"] == f"SECRET faq {locale}"


async def test_rows_with_hidden_values_are_not_dropped_in_another_locale(site, payload, page):
    await payload.update("pages", page, {"faq": []}, locale="en")

    (await site.erin.patch(f"/api/pages/{page}", {"faq": []}, locale="de")).expect(403, "protected_value")

    assert len((await payload.stored("pages", page, locale="de"))["faq"]) == 1


async def test_a_group_with_protected_fields_is_written_one_locale_at_a_time(site, payload):
    german = {"headline": "Hallo", "privateNote": "Planted"}
    before = await payload.rows("pages")

    (await site.erin.post("/api/pages", {"hero": {"de": german}}, locale="all")).expect(400, "malformed")
    assert await payload.rows("pages") == before

    reply = (await site.erin.post("/api/pages", {"hero": german}, locale="de")).expect(201)
    stored = await payload.stored("pages", reply.json["doc"]["id"], locale="de")
    assert (stored["hero"]["headline"], stored["hero"]["privateNote"]) == ("Hallo", None)


async def test_the_relations_of_a_create_in_all_locales_are_judged_in_each(site, payload, ids):
    own = {"en": ids.a_public, "de": ids.a_erins}

    reply = await site.erin.post("/api/pages", {"featured": own}, locale="all")
    foreign = await site.erin.post("/api/pages", {"featured": own | {"de": ids.b_bobs}}, locale="all")

    direct = await payload.direct.post("/api/pages", {"featured": own}, locale="all")
    assert (reply.status, reply.json) == (direct.status, direct.json)
    foreign.expect(403, "relation_denied")


async def test_a_duplicate_that_leaves_something_out_copies_one_locale_if_asked_to(site, payload, page, ids):
    await payload.update("pages", page, {"featured": None, "hero": {"post": None}}, locale="de")

    path = f"/api/pages/{page}/duplicate"
    (await site.erin.post(path, {}, locale="de")).expect(403, "unsupported")
    reply = (await site.erin.post(path, {}, locale="de", selectedLocales=["de"])).expect(200)

    copy = await payload.stored("pages", reply.json["doc"]["id"], locale="all")
    assert copy["hero"]["de"]["headline"] == "Headline de"
    assert "Headline en" not in str(copy)
    assert "SECRET" not in str(copy)


async def test_a_value_of_the_fallback_locale_is_not_taken_as_already_stored(site, payload, ids):
    page = await payload.create(
        "pages", {"tenant": ids.a, "faq": [{"question": "Why?", "privateNote": "SECRET"}]}
    )

    (
        await site.erin.patch(f"/api/pages/{page['id']}", {"faq": [{"question": "Warum?"}]}, locale="de")
    ).expect(200)

    stored = await payload.stored("pages", page["id"], locale="all")
    assert stored["faq"]["en"] == page["faq"]
    assert [row["question"] for row in stored["faq"]["de"]] == ["Warum?"]


async def test_a_filter_may_name_the_locale_of_a_group_or_array(site, page):
    for path, text in (("hero.de.headline", "Headline de"), ("faq.de.question", "Question de")):
        assert [
            row["id"] for row in docs(await site.vera.get("/api/pages", where={path: {"equals": text}}))
        ] == [page]
