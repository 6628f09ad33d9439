"""Editing a role in Chromium, in front of Payload."""

import re

from playwright.async_api import expect

from tests.admin.browser import TABLET
from tests.admin.support import READ_POSTS, REQUIRED_TITLE, large_schema
from tests.dialects.payload.site import docs, titles

STRUCK = re.compile("struck")


async def test_a_field_turned_off_vanishes_from_the_members_next_response(site, editor):
    await site.store("Reader", READ_POSTS | {"media": {"read": True}}, "nora")
    await editor.open_role("Reader", "posts")
    await expect(editor.previewed("internalNotes")).not_to_have_class(STRUCK)
    await editor.toggle("Read posts.internalNotes")
    await expect(editor.previewed("internalNotes").locator("del").last).to_contain_text("SECRET notes")
    await expect(editor.previewed("title")).not_to_have_class(STRUCK)
    assert all("internalNotes" in doc for doc in docs(await site.nora.get("/api/posts")))

    await editor.click("Review and save")
    await expect(editor.dialog.locator("li")).to_have_text(["removed: field: internalNotes"])
    async with editor.page.expect_request(lambda request: request.method == "PATCH") as sent:
        await editor.click("Save changes")
    await expect(editor.button("Review and save")).to_be_hidden()
    changed = {"posts": {"read": {"fields": {"exclude": ["internalNotes"]}}}}
    assert (await sent.value).post_data_json == {"permissions": changed}
    seen = docs(await site.nora.get("/api/posts"))
    assert seen and all("title" in doc and "internalNotes" not in doc for doc in seen)

    await editor.toggle("Read posts.internalNotes")
    await editor.save()
    assert await site.stored("Reader") == READ_POSTS | {"media": {"read": True}}


async def test_toggles_follow_one_another(site, editor):
    await site.store("r", {})
    await editor.open_role("r", "posts", "meta")
    await editor.toggle("Update posts.meta.description")
    reads = ("Read posts", "Read all fields of posts", "Read posts.meta", "Read posts.meta.description")
    assert await editor.states(*reads, "Read posts.title") == ["mixed", "mixed", "mixed", "on", "off"]
    await editor.toggle("Read all fields of posts")
    assert await editor.states(*reads, "Update posts.title") == ["on", "on", "on", "on", "off"]
    await editor.toggle("Read posts.meta")
    assert await editor.states("Read posts.meta.description", "Update posts.meta.description") == [
        "off",
        "off",
    ]
    await editor.toggle("Delete posts", "Read posts")
    assert await editor.states("Read posts", "Update posts", "Delete posts") == ["off"] * 3
    await expect(editor.button("Review and save")).to_be_hidden()
    await editor.toggle("Delete media")
    assert await editor.states("Read media") == ["on"]


async def test_a_child_of_a_closed_group_opens_nothing_that_the_tree_does_not_list(site, editor):
    await site.store("r", {"posts": {"read": {"fields": {"exclude": ["meta"]}}}}, "nora")
    await editor.open_role("r", "posts", "meta")
    await editor.toggle("Read posts.meta.description")
    await editor.save()
    named = (await site.stored("r"))["posts"]["read"]["fields"]
    assert {"title", "meta.description"} <= set(named) and not {"*", "meta"} & set(named)
    assert set(docs(await site.nora.get("/api/posts"))[0]["meta"]) == {"description"}


async def test_what_cannot_be_granted_is_absent_or_locked(start_site, open_editor):
    site = await start_site({"collections": {"countries": {"excluded": True}}})
    await site.store("r", READ_POSTS)
    editor = await open_editor(site)
    await editor.open_role("r", "posts", "users")
    await expect(editor.page.get_by_text("countries")).to_have_count(0)
    for name in ("Read posts.id", "Update posts.createdAt", "Read users.password", "Update users.roles"):
        await expect(editor.page.get_by_role("img", name=f"{name}: locked")).to_be_visible()
        await expect(editor.box(name)).to_have_count(0)
    for name in ("Read settings", "Delete tenants"):
        await expect(editor.box(name)).to_have_count(0)


async def test_a_required_field_that_create_cannot_write_is_warned_of(start_site, open_editor):
    site = await start_site(REQUIRED_TITLE)
    await site.store("r", {"posts": {"read": True, "create": True}})
    editor = await open_editor(site)
    await editor.open_role("r", "posts")
    warning = editor.page.get_by_text("title is required")
    await expect(warning).to_have_count(0)
    await editor.toggle("Create posts.title")
    await expect(warning).to_have_count(1)
    await editor.click("Review and save")
    await expect(editor.dialog).to_contain_text("title is required")


async def test_a_filter_is_built_from_field_operator_and_value(site, editor, payload, ids):
    await payload.update("users", ids.erin, {"tenants": [{"tenant": ids.a, "roles": []}]})
    await site.store("r", READ_POSTS)
    await site.api("tara").put(f"{site.acme}/members/{ids.erin}", {"role": "r"})
    await editor.open_role("r", "posts")
    rows = editor.rows("Read", "posts")

    async def add(field, operator):
        await rows.get_by_role("button", name="Add condition").click()
        await rows.get_by_label("Field").last.select_option(field)
        await rows.get_by_label("Operator").last.select_option(label=operator)

    await add("author", "is")
    await rows.get_by_label("Compare with").select_option(label="current user")
    await add("views", "is at least")
    await rows.get_by_label("Value").fill("3")
    await add("title", "is none of")
    await rows.get_by_label("Value").last.fill("$NOW, x")
    await editor.box("Preview document").select_option(str(ids.a_scheduled))
    await expect(editor.preview).to_contain_text("Document hidden")
    await editor.box("Preview document").select_option(str(ids.a_erins))
    await expect(editor.preview).to_contain_text("All visible")
    await editor.save()
    built = {"author": "$CURRENT_USER", "views": {"$gte": 3}, "title": {"$nin": ["$$NOW", "x"]}}
    assert await site.stored("r") == {"posts": {"read": {"filter": built}}}
    assert titles(await site.holding(user="erin").get("/api/posts")) == {"a_erins"}

    await expect(rows.get_by_label("Value").last).to_have_value("$NOW, x")
    await rows.get_by_label("Conditions to meet").select_option("any")
    await rows.get_by_label("Remove condition").last.click()
    await editor.save()
    either = [{"author": "$CURRENT_USER"}, {"views": {"$gte": 3}}]
    assert await site.stored("r") == {"posts": {"read": {"filter": {"$or": either}}}}


async def test_a_value_that_is_missing_or_of_the_wrong_kind_is_warned_of(site, editor):
    await site.store("r", READ_POSTS)
    await editor.open_role("r", "posts")
    rows, warning = editor.rows("Read", "posts"), editor.page.get_by_text("Read: the condition on")
    await rows.get_by_role("button", name="Add condition").click()
    for field, wrong, why, right in (
        ("author", "", "has no value", "3"),
        ("views", "1,000", "needs a number", "1000"),
        ("publishedAt", "31.1.2030", "needs a date", "2030-01-31"),
    ):
        await rows.get_by_label("Field").select_option(field)
        await rows.get_by_label("Compare with").select_option(label="the value")
        await rows.get_by_label("Value").fill(wrong)
        await expect(warning).to_contain_text(f"{field} {why}")
        await editor.click("Review and save")
        await expect(editor.dialog).to_contain_text(f"{field} {why}")
        await editor.click("Keep editing")
        await rows.get_by_label("Value").fill(right)
        await expect(warning).to_have_count(0)


async def test_the_focus_stays_on_the_page_when_its_control_goes(site, editor):
    await site.store("r", {}, "vera")
    await editor.open_role("r")
    await editor.toggle("Read posts")
    await editor.click("Discard", "Discard changes")
    await expect(editor.page.get_by_role("main")).to_be_focused()
    await editor.page.get_by_role("tab", name="Members").click()
    await editor.click("Remove Vera", "Remove member")
    await expect(editor.page.get_by_role("main")).to_be_focused()


async def test_a_rule_that_cannot_be_drawn_is_shown_in_words_and_kept(site, editor):
    nested = {"$or": [{"status": "draft", "views": {"$lt": 2**63 - 1}}, {"featured": True}]}
    posts = {
        "read": [
            {"filter": {"author": "$CURRENT_USER"}},
            {"fields": {"when": {"links.url": {"label": "home"}}}},
        ],
        "create": {"set": {"status": "draft"}},
        "update": {"filter": nested, "check": True},
        "read_versions": {"filter": {"author": "$CURRENT_USER"}},
    }
    await site.store("r", {"posts": posts})
    await editor.open_role("r", "posts")
    await expect(editor.rows("Read", "posts")).to_contain_text('links.url only where label is "home"')
    await expect(editor.rows("Create", "posts")).to_contain_text('sets status to "draft"')
    await expect(editor.rows("Update", "posts")).to_contain_text("or featured is true")
    await expect(editor.box("Read posts.title")).to_be_disabled()
    await editor.toggle(
        "Update posts", "Update posts", "Update posts.views", "Create posts.views", "Delete posts"
    )
    await editor.save()
    fields = {"fields": {"exclude": ["views"]}}
    edited = {"create": posts["create"] | fields, "update": posts["update"] | fields, "delete": True}
    assert await site.stored("r") == {"posts": posts | edited}


async def test_leaving_with_unsaved_changes_warns(site, editor):
    await site.store("r", {})
    await editor.open_role("r")
    page, address = editor.page, editor.page.url
    await editor.toggle("Read posts")
    for leave in (
        page.get_by_role("link", name="Users").click,
        page.go_back,
        editor.button("Sign out").click,
    ):
        await leave()
        await editor.click("Keep editing")
        assert (page.url, await editor.states("Read posts")) == (address, ["on"])
    async with page.expect_event("dialog") as asked:
        await page.evaluate("setTimeout(() => location.reload())")
    assert (await asked.value).type == "beforeunload"
    await (await asked.value).dismiss()
    await page.get_by_role("link", name="Users").click()
    await editor.click("Discard and leave")
    await expect(page.get_by_role("heading", name="Users")).to_be_visible()
    assert await site.stored("r") == {}


async def test_the_keyboard_is_enough(site, editor):
    await site.store("r", {})
    await editor.open_role("r")
    keyboard = editor.page.keyboard
    await editor.box("Search collections and fields").focus()
    for key in ("Tab", "Tab", "ArrowDown", "ArrowDown", "Enter", "ArrowRight", "ArrowDown", "Space"):
        await keyboard.press(key)
    await expect(editor.box("Read all fields of posts")).to_be_focused()
    await editor.button("Review and save").press("Enter")
    await editor.button("Save changes").press("Enter")
    await expect(editor.button("Review and save")).to_be_hidden()
    assert await site.stored("r") == READ_POSTS


async def test_a_large_schema_draws_only_what_is_open_and_fits_a_tablet(start_site, open_editor):
    site = await start_site(large_schema())
    await site.store("r", {})
    editor = await open_editor(site, viewport=TABLET)
    await editor.open_role("r", "collection49")
    rows, search = editor.page.locator(".tree tr.field"), editor.box("Search collections and fields")
    await expect(rows).to_have_count(100 + 3 + 2)  # The locked fields, "All fields" and "Any other field".
    assert await editor.page.evaluate("document.documentElement.scrollWidth") <= TABLET["width"]
    await search.fill("field")
    await expect(rows).to_have_count(200)
    await expect(editor.page.get_by_text("4750 more fields")).to_be_visible()
    await search.fill("collection07.field42")
    await expect(rows).to_have_count(1)
    await editor.toggle("Read collection07.field42")
    await editor.save()
    assert await site.stored("r") == {"collection07": {"read": {"fields": ["field42"]}}}


async def test_a_collection_that_left_the_routes_file_can_be_removed(start_site, open_editor):
    await (await start_site({"collections": {"pages": {"tenant": "tenant"}}})).store(
        "r", READ_POSTS | {"pages": {"read": True}}
    )
    site = await start_site()
    editor = await open_editor(site)
    await editor.open_role("r", "Remove pages")
    await editor.save()
    assert await site.stored("r") == READ_POSTS


async def test_a_back_reference_is_previewed_with_the_rules_of_its_target(site, editor):
    await site.store("r", READ_POSTS | {"categories": {"read": True}}, "nora")
    assert any(doc["posts"]["docs"] for doc in docs(await site.nora.get("/api/categories")))
    await editor.open_role("r", "categories")
    await expect(editor.previewed("posts")).to_contain_text("#")
    await expect(editor.previewed("posts")).not_to_have_class(STRUCK)
    await editor.toggle("Read posts")
    await editor.box("Preview collection").select_option("categories")
    await expect(editor.previewed("posts")).to_have_class(STRUCK)


async def test_an_edit_made_while_the_changes_are_being_listed_is_listed_too(site, editor):
    await site.store("r", {})
    await editor.open_role("r")
    await editor.toggle("Read posts")
    async with editor.delaying("**/describe"):
        await editor.click("Review and save")
        await editor.toggle("Delete media")
    await expect(editor.dialog.get_by_role("heading", level=3)).to_have_text(["posts", "media"])


async def test_an_edit_made_while_a_save_is_under_way_is_kept(site, editor):
    await site.store("r", {})
    await editor.open_role("r")
    await editor.toggle("Read posts")
    async with editor.delaying("**/roles/r"):
        await editor.click("Review and save", "Save changes", "Keep editing")
        await editor.toggle("Read media")
    await expect(editor.page.get_by_text("Saved.")).to_be_visible()
    assert await site.stored("r") == READ_POSTS
    assert await editor.states("Read posts", "Read media") == ["on", "on"]
    await expect(editor.page.get_by_text("Unsaved changes in 1 collection")).to_be_visible()


async def test_the_pinned_collection_row_never_covers_the_focused_toggle(start_site, open_editor):
    site = await start_site(REQUIRED_TITLE)
    create = {"fields": ["status"], "set": {"views": 0}}
    await site.store("r", {"posts": {"read": {"filter": {"status": "draft"}}, "create": create}})
    editor = await open_editor(site, viewport=TABLET | {"height": 500})
    await editor.open_role("r", "posts", "meta", "links", "layout")
    await editor.toggle("Read other fields of posts")
    await expect(editor.page.locator(".collection .badge")).to_contain_text(["Edited", "Required field off"])
    is_on_top = """() => {
        const { x, y } = document.activeElement.getBoundingClientRect();
        return document.elementFromPoint(x + 9, y + 2) === document.activeElement;
    }"""
    for _ in range(18):
        await editor.page.keyboard.press("ArrowUp")
        assert await editor.page.evaluate(is_on_top)
