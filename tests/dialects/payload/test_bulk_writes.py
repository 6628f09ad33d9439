"""PATCH and DELETE with a `where`."""

import json
from unittest.mock import ANY

import pytest

from tests.dialects.payload.site import by_id, titles

EVERY_ROW = {"id": {"exists": True}}


async def titles_where(payload, **equal):
    where = {name: {"equals": value} for name, value in equal.items()}
    return {post["title"] for post in await payload.rows("posts", where=where, draft=True)}


@pytest.mark.parametrize("where", [EVERY_ROW, "{}", '{"or": []}'], ids=str)
async def test_every_row_means_the_rows_of_the_callers_tenant(site, payload, ids, where):
    (await site.tara.patch("/api/categories", {"name": "Ours"}, where=where)).expect(200)
    assert [row["name"] for row in await payload.rows("categories")] == ["Ours", "Bolt news"]

    (await site.tara.delete("/api/posts", where=where)).expect(200)
    assert await titles_where(payload) == {"b_public", "b_bobs"}


async def test_a_missing_where_is_400_as_in_payload(site, payload):
    before = await payload.rows("posts")

    (await site.tara.patch("/api/posts", {"title": "All"})).expect(400)
    (await site.tara.delete("/api/posts")).expect(400)

    assert await payload.rows("posts") == before


async def test_rows_that_the_caller_may_not_write_are_skipped(site, payload):
    reply = await site.alice.patch("/api/posts", {"subtitle": "Seen"}, where=EVERY_ROW)

    assert titles(reply) == await titles_where(payload, subtitle="Seen") == {"a_alices", "a_unpublished"}
    assert "billingNotes" not in reply.text


async def test_no_match_answers_as_payload_does(site, payload, ids):
    for method, body in [("PATCH", {"title": "Ours"}), ("DELETE", None)]:
        direct = await payload.direct.request(method, "/api/posts", body, where=by_id(999))

        reply = await site.tara.request(method, "/api/posts", body, where=by_id(ids.b_bobs))

        assert (reply.status, reply.json["docs"], reply.json["errors"]) == (200, [], [])
        assert list(reply.json) == list(direct.json)
    assert await titles_where(payload, id=ids.b_bobs) == {"b_bobs"}


async def test_one_failed_check_refuses_the_whole_write(serve, payload, ids):
    site = await serve("""
        roles:
          editor:
            permissions:
              posts:
                read: true
                update: { check: { $or: [{ featured: { $ne: true } }, { status: published }] } }
    """)
    published = {"status": {"equals": "published"}}

    (await site.erin.patch("/api/posts", {"featured": True}, where=EVERY_ROW)).expect(403, "check_failed")
    assert await titles_where(payload, featured=True) == set()

    (await site.erin.patch("/api/posts", {"featured": True}, where=published)).expect(200)
    assert await titles_where(payload, featured=True) == {"a_public", "a_scheduled"}


async def test_unwritable_fields_are_stripped(site, payload, ids):
    body = {"subtitle": "Seen", "publishedAt": "2001-01-01T00:00:00.000Z"}

    assert (await site.erin.patch("/api/posts", body, where=EVERY_ROW)).expect(200).stripped == [
        "publishedAt"
    ]

    stored = await payload.stored("posts", ids.a_erins, draft=True)
    assert (stored["subtitle"], stored["publishedAt"]) == ("Seen", None)


async def test_its_where_is_judged_like_that_of_a_list(site):
    where = json.dumps({"tenant.billingNotes": {"like": "SECRET"}})

    (await site.erin.patch("/api/posts", {"subtitle": "Seen"}, where=where)).expect(403, "query_denied")


async def test_limit_and_sort_choose_among_the_callers_rows(site, payload):
    (
        await site.tara.patch("/api/posts", {"subtitle": "Top"}, where=EVERY_ROW, sort="-views", limit=2)
    ).expect(200)

    assert await titles_where(payload, subtitle="Top") == {"a_unpublished", "a_erins"}


async def test_payloads_errors_for_single_rows_come_through(site, ids):
    reply = (await site.tara.patch("/api/categories", {"name": ""}, where=EVERY_ROW)).expect(400)

    assert [error["id"] for error in reply.json["errors"]] == [ids.a_news]


async def test_a_row_that_appears_after_the_check_is_not_written(site, payload, ids):
    async def add_a_row(request):
        if request.method == "PATCH":
            await payload.create("categories", {"tenant": ids.a, "name": "Late"})

    site.gateway.relay.before_request = add_a_row

    (await site.tara.patch("/api/categories", {"name": "Ours"}, where=EVERY_ROW)).expect(200)

    assert [row["name"] for row in await payload.rows("categories")] == ["Ours", "Bolt news", "Late"]


@pytest.mark.parametrize(("method", "body"), [("PATCH", {"name": "Ours"}), ("DELETE", None)])
async def test_each_write_names_its_row_in_the_path(site, ids, method, body):
    with site.gateway.recording() as received:
        (await site.tara.request(method, "/api/categories", body, where=EVERY_ROW)).expect(200)
        (await site.tara.request(method, "/api/categories", body, where=by_id(ids.b_news))).expect(200)

    assert [each.url.path for each in received if each.method != "GET"] == [f"/api/categories/{ids.a_news}"]


async def test_a_write_to_live_rows_leaves_pending_changes_pending(site, payload, ids):
    await payload.update("posts", ids.a_public, {"title": "Pending"}, draft=True)

    (await site.tara.patch("/api/posts", {"subtitle": "Seen"}, where=by_id(ids.a_public))).expect(200)

    stored = await payload.stored("posts", ids.a_public)
    assert (stored["title"], stored["subtitle"], stored["_status"]) == ("a_public", "Seen", "published")


async def test_it_stores_what_payloads_own_bulk_write_stores(site, payload, ids):
    live = {"meta": {"description": "Live", "privateNote": "Live"}, "links": [{"label": "Live", "url": "/l"}]}
    row = (await payload.update("posts", ids.a_public, live))["links"][0]["id"]
    pending = {"meta": {"privateNote": "Pending"}, "links": [{"id": row, "url": "/pending"}], "views": 77}
    await payload.update("posts", ids.a_public, pending, draft=True)
    before = payload.snapshot()
    body = {"meta": {"description": "New"}, "links": [{"id": row, "label": "New"}]}

    (await payload.direct.patch("/api/posts", body, where=by_id(ids.a_public))).expect(200)
    expected = await payload.stored("posts", ids.a_public)
    before.restore()
    (await site.tara.patch("/api/posts", body, where=by_id(ids.a_public))).expect(200)

    assert await payload.stored("posts", ids.a_public) == expected | {"updatedAt": ANY}
    assert (expected["meta"]["privateNote"], expected["links"][0]["url"]) == ("Live", "/l")


async def test_a_draft_in_another_locale_is_not_published_along_the_way(site, payload, ids):
    await payload.update("posts", ids.a_public, {"summary": "Entwurf"}, draft=True, locale="de")
    before = await payload.stored("posts", ids.a_public, locale="all")
    target = {"where": by_id(ids.a_public)}

    (await site.tara.patch("/api/posts", {"subtitle": "Seen"}, **target)).expect(403, "unsupported")
    assert await payload.stored("posts", ids.a_public, locale="all") == before

    (await site.tara.patch("/api/posts", {"subtitle": "Seen"}, locale="de", **target)).expect(200)
    stored = await payload.stored("posts", ids.a_public, locale="all")
    assert (stored["subtitle"], stored["summary"].get("de")) == ("Seen", before["summary"].get("de"))


async def test_nor_is_one_of_a_row_that_was_never_published(site, payload, ids):
    await payload.update("posts", ids.a_unpublished, {"summary": "Entwurf"}, draft=True, locale="de")
    before = await payload.stored("posts", ids.a_unpublished, locale="all")

    reply = await site.tara.patch("/api/posts", {"_status": "published"}, where=by_id(ids.a_unpublished))

    reply.expect(403, "unsupported")
    assert await payload.stored("posts", ids.a_unpublished, locale="all") == before


async def test_the_hidden_values_of_one_row_are_not_carried_into_another(extend, payload, ids):
    site = await extend("""
        roles:
          copywriter:
            permissions:
              posts: { read: { fields: { exclude: [extra.secret] } }, update: true }
    """)
    both = [ids.a_public, ids.a_erins]
    for id in both:
        await payload.update("posts", id, {"extra": {"secret": id}})

    reply = await site.holding("copywriter", tenant=ids.a).patch(
        "/api/posts", {"extra": {"colour": "red"}}, where={"id": {"in": both}}
    )

    assert reply.status in (200, 403)
    assert [(await payload.stored("posts", id))["extra"]["secret"] for id in both] == both
