"""What is typed into a condition means what the editor shows."""

import pytest
from playwright.async_api import expect

from tests.admin.browser import TABLET
from tests.admin.support import READ_POSTS
from tests.dialects.payload.site import docs, titles

ALL = {"a_public", "a_scheduled", "a_alices", "a_erins"}


@pytest.fixture
async def rows(site, editor):
    """The conditions on reading posts, in a role that Nora holds."""
    await site.store("r", READ_POSTS | {"categories": {"read": {"filter": {"name": "Acme news"}}}}, "nora")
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


async def test_a_day_is_a_range_also_in_weeks_and_on_a_field_that_no_sample_fills(start_site, open_editor):
    unfilled = {"unfilled": {"permissions": {"posts": {"read": {"fields": ["due"]}}}}}
    site = await start_site({"roles": unfilled})
    await site.store("r", READ_POSTS)
    editor = await open_editor(site)
    await editor.open_role("r", "posts")
    rows = editor.rows("Read", "posts")
    await editor.add_condition(rows, "publishedAt", "is")
    await editor.box("Compare with").select_option(label="today")
    await editor.box("Offset").fill("+1w")
    await editor.add_condition(rows, "due", "is")
    await editor.box("Value").fill("2030-01-31")
    await editor.save()
    written = (await site.stored("r"))["posts"]["read"]["filter"]
    assert written["publishedAt"] == {"$gte": "$TODAY(+1w)", "$lt": "$TODAY(+8d)"}
    assert written["due"] == {"$gte": "2030-01-31", "$lt": "2030-02-01"}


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


async def test_related_rows_other_fields_times_and_claims(site, editor, rows):
    async def only(field, operator):
        while await editor.box("Remove condition").count():
            await editor.box("Remove condition").last.click()
        await editor.add_condition(rows, field, operator)

    async def saved():
        """The filter, once the editor has drawn it again from the store."""
        await editor.save()
        await editor.page.reload()
        await editor.click("posts")
        await expect(editor.page.get_by_text("Custom rule")).to_have_count(0)
        return (await site.stored("r"))["posts"]["read"]["filter"]

    await only("links", "has a row where")
    for field, value in (("label", "home"), ("url", "/wiki")):
        await editor.add_condition(rows.locator(".condition .filter"), field, "is")
        await editor.box("Value").last.fill(value)
    assert await saved() == {"links": {"$some": {"label": "home", "url": "/wiki"}}}
    assert await seen(site) == set()
    await editor.box("Operator").first.select_option(label="has no row where")
    assert await saved() == {"links": {"$none": {"label": "home", "url": "/wiki"}}}
    assert await seen(site) == ALL

    await only("categories", "is one that the user may")
    assert await saved() == {"categories": {"$can": "read"}}
    assert await seen(site) == ALL
    await editor.box("Action").select_option("update")
    assert await saved() == {"categories": {"$can": "update"}}
    assert await seen(site) == set()

    await only("publishedAt", "is after")
    await editor.box("Offset").fill("-24h")
    assert await saved() == {"publishedAt": {"$gt": "$NOW(-24h)"}}
    assert await seen(site) == {"a_scheduled"}
    await editor.box("Compare with").select_option(label="today")
    await editor.box("Operator").select_option(label="is")
    assert await saved() == {"publishedAt": {"$gte": "$TODAY", "$lt": "$TODAY(+1d)"}}

    await editor.box("Operator").select_option(label="is before")
    await editor.box("Compare with").select_option(label="the field")
    await editor.box("Other").select_option("createdAt")
    assert await saved() == {"publishedAt": {"$lt": "$FIELD.createdAt"}}
    assert await seen(site) == {"a_public"}

    await only("$CLAIM.", "is")
    await editor.box("Claim").fill("email")
    for email, expected in (("nora@example.com", ALL), ("vera@example.com", set())):
        await editor.box("Value").fill(email)
        assert await saved() == {"$CLAIM.email": email}
        assert await seen(site) == expected


async def test_a_mask_is_added_outlives_other_edits_and_goes_with_its_field(site, editor):
    await site.store("r", {"posts": {"read": {"fields": ["title", "views"]}}}, "nora")
    await editor.open_role("r", "posts", "Show one in part")
    await editor.box("Masked").select_option("title")
    await editor.page.set_viewport_size(TABLET)
    await editor.box("What shows").fill("3")
    assert (await editor.box("What shows").bounding_box())["width"] > 100
    await expect(editor.previewed("title")).to_contain_text("shown in part")
    await expect(editor.box("Update posts.title")).to_be_disabled()
    await editor.click("Review and save")
    await expect(editor.dialog.locator("li")).to_have_text(["added: mask: title shown by its last 3"])
    await editor.click("Save changes")
    await expect(editor.button("Review and save")).to_be_hidden()
    await editor.toggle("Read posts.views")
    await editor.save()
    assert await site.stored("r") == {
        "posts": {"read": {"fields": {"include": [], "mask": {"title": {"last": 3}}}}}
    }
    assert "*****lic" in await seen(site)
    await editor.toggle("Read posts.title")
    await editor.save()
    assert await site.stored("r") == {"posts": {"read": {"fields": []}}}


async def test_the_largest_page_is_set_kept_copied_and_lifted(site, editor, rows):
    await editor.toggle("Read posts.views")
    await editor.click("Largest page: no limit")
    await editor.box("Rows in a page").fill("2")
    await editor.click("Save limit")
    await editor.save()
    assert len(await seen(site)) == 2
    await editor.click("Copy", "Create copy")
    await expect(editor.page.get_by_role("heading", name="r copy")).to_be_visible()
    await expect(editor.button("Largest page: 2")).to_be_visible()
    await editor.follow("Roles")
    await editor.follow("r")
    await editor.click("Largest page: 2")
    await editor.box("Rows in a page").fill("")
    await editor.click("Save limit")
    await expect(editor.button("Largest page: no limit")).to_be_visible()
    assert await seen(site) == ALL
