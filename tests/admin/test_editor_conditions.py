"""What is typed into a condition means what the editor shows."""

import pytest
from playwright.async_api import expect

from tests.admin.support import READ_POSTS
from tests.dialects.payload.site import docs, titles

ALL = {"a_public", "a_scheduled", "a_alices", "a_erins"}


@pytest.fixture
async def rows(site, editor):
    """The conditions on reading posts, in a role that Nora holds."""
    await site.store("r", READ_POSTS | {"categories": {"read": {"filter": {"name": "a news"}}}}, "nora")
    await editor.open_role("r", "posts")
    return editor.rows("Read", "posts")


async def seen(site):
    return titles(await site.nora.get("/api/posts"))


async def test_a_value_is_trimmed_and_a_number_is_a_number(site, editor, rows):
    for field, operator, typed in (("status", "is not", "draft\u00a0 "), ("views", "is less than", " 2 ")):
        await editor.add_condition(rows, field, operator)
        await editor.box("Value").last.fill(typed)
    await editor.save()
    assert (await site.stored("r"))["posts"]["read"]["filter"] == {
        "status": {"$ne": "draft"},
        "views": {"$lt": 2},
    }
    assert await seen(site) == {"a_public"}


async def test_a_bare_date_means_that_day(site, editor, rows, payload, ids):
    await payload.update("posts", ids.a_erins, {"publishedAt": "2030-01-31T15:30:00Z"})
    await editor.add_condition(rows, "publishedAt", "is")
    await editor.box("Compare with").select_option(label="the value")
    await editor.box("Value").fill("2030-01-31")
    for operator, expected, reopened in (
        ("is", {"a_erins"}, "$eq"),
        ("is not", ALL - {"a_erins"}, "$ne"),
        ("is not before", {"a_erins", "a_scheduled"}, "$gte"),
        ("is before", {"a_public"}, "$lt"),
        ("is after", {"a_scheduled"}, None),
        ("is not after", {"a_public", "a_erins"}, None),
    ):
        await editor.box("Operator").select_option(label=operator)
        await editor.save()
        assert await seen(site) == expected, operator
        if reopened:
            await editor.page.reload()
            await editor.click("posts")
            await expect(editor.box("Operator")).to_have_value(reopened)
        await editor.box("Value").fill("2030-01-31")


async def test_a_stored_value_that_misleads_is_warned_of(site, editor):
    await site.store("r", {"posts": {"read": {"filter": {"publishedAt": "2030-01-31", "title": "a "}}}})
    await editor.open_role("r", "posts")
    await expect(editor.page.get_by_text("publishedAt means the start of that day")).to_be_visible()
    await expect(editor.page.get_by_text("title starts or ends with a space")).to_be_visible()


async def test_fields_in_groups_lists_and_blocks_are_hidden_and_kept(site, editor, rows, payload, ids):
    await editor.click("meta", "links", "layout")
    await editor.toggle("Update posts")
    await editor.toggle(*(f"Read posts.{parent}.privateNote" for parent in ("meta", "links", "layout")))
    await editor.toggle("Read posts.internalNotes")
    await editor.save()
    reply = await site.nora.get("/api/posts", depth=0)
    assert "SECRET" not in reply.text
    post = next(doc for doc in docs(reply) if doc["id"] == ids.a_public)
    post["links"][0]["label"], post["meta"]["description"] = "start", "New"
    sent = {name: post[name] for name in ("meta", "links", "layout")}
    (await site.nora.patch(f"/api/posts/{ids.a_public}", sent)).expect(200)
    stored = await payload.stored("posts", ids.a_public)
    assert (stored["links"][0]["label"], stored["meta"]["description"]) == ("start", "New")
    assert all(
        "SECRET" in part["privateNote"] for part in (stored["meta"], stored["links"][0], stored["layout"][0])
    )
