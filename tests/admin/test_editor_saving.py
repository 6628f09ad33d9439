"""A save does what it says: beside other people's saves, after a lost reply, and while the CMS hangs."""

import asyncio
import re

import pytest
from playwright.async_api import expect

from tests.admin.support import READ_POSTS
from tests.dialects.payload.site import docs

MERGE = """async (versions) => {
    const { mergeActions } = await import("./static/js/model/merge.js");
    const clashes = [];
    const merged = mergeActions(versions, (...what) => clashes.push(what.filter(Boolean).join(": ")));
    return [merged, clashes];
}"""


def read(**rule):
    return {"read": rule or True}


def hiding(*paths, **rule):
    return read(fields={"exclude": list(paths)}, **rule)


A, B, C = {"a": 1}, {"b": 2}, {"c": 3}
NOT_1, NOT_2 = {"a": {"$ne": 1}}, {"a": {"$ne": 2}}
MASKED = read(fields={"include": ["a"], "mask": {"b": {"last": 4}}})
# As loaded, mine, theirs; the result, and what clashes.
MERGES = [
    (read(), hiding("a"), hiding("b"), hiding("a", "b"), []),
    (hiding("a", "b"), hiding("a"), hiding("a", "b", "c"), hiding("a", "c"), []),
    (read(), read(fields=["a", "b"]), hiding("b"), read(fields=["a"]), []),
    (read(), hiding("a"), read(filter=A), hiding("a", filter=A), []),
    (read(), read(filter=A), read(filter=B), read(filter=B | A), []),
    (read(filter=A | B), read(filter=A), read(filter=A | B | C), read(filter=A | C), []),
    (read(filter=A), read(filter={"a": 2}), read(filter=A | B), read(filter=B | {"a": 2}), []),
    (
        read(),
        hiding("a"),
        read(fields={"mask": {"b": {"last": 4}}}),
        read(fields={"exclude": ["a"], "mask": {"b": {"last": 4}}}),
        [],
    ),
    (
        read(filter=A),
        read(filter={"a": 2}),
        hiding("x", filter={"a": 3} | B),
        hiding("x", filter=B | {"a": 2}),
        ["read: the condition on a"],
    ),
    # Joined, these would show rows that neither editor meant to.
    (
        read(),
        read(filter={"$or": [A, B]}),
        read(filter=C),
        read(filter={"$or": [A, B]}),
        ["read: the conditions"],
    ),
    (read(filter={"$or": [A, B]}), read(filter=A), read(filter=B), read(filter=A), ["read: the conditions"]),
    (read(filter=A | B), read(filter=A), read(filter=B), read(filter=A), ["read: the conditions"]),
    (
        hiding("x", filter=A),
        read(filter=A),
        hiding("x", "y"),
        hiding("y", filter=A),
        ["read: the rows that they added, which would get the fields that you added"],
    ),
    (
        hiding("x", filter=A),
        hiding("x"),
        hiding("y", filter=A),
        hiding("x", "y"),
        ["read: the fields that they added, which would reach the rows that you added"],
    ),
    (hiding("x", filter=A), read(), read(filter=A), read(), []),
    (hiding("x", filter=A), read(filter=A), hiding("x", filter=A | B), read(filter=A | B), []),
    # A mask would show the field that the other has hidden.
    (read(fields=["a", "b"]), read(fields=["a"]), MASKED, read(fields=["a"]), []),
    (read(fields=["a", "b"]), MASKED, read(fields=["a"]), read(fields=["a"]), []),
    (read(), read(filter=NOT_1), read(filter=NOT_2), read(filter={"$and": [NOT_2, NOT_1]}), []),
    (hiding("m.x"), read(), hiding("m"), hiding("m"), ["read: m.x, whose group stays hidden"]),
    (read(), hiding("a"), {}, hiding("a"), ["read"]),
    (read(), {}, read() | {"delete": True}, {}, ["read"]),
    (read(), read() | {"delete": True}, {}, read() | {"delete": True}, ["read"]),
]


async def test_edits_merge_field_by_field_and_condition_by_condition(editor):
    await editor.page.goto(editor.url)
    for *versions, merged, clashes in MERGES:
        assert await editor.page.evaluate(MERGE, versions) == [merged, clashes], versions


async def test_a_merge_never_names_an_identity_field(editor):
    rebased = """async ([base, mine, theirs]) => {
        const { Draft } = await import("./static/js/model/draft.js");
        const nodes = [{ path: "roles", locks: { update: "It decides who a user is" } }];
        const draft = new Draft({ permissions: { users: base } }, [{ name: "users", nodes }]);
        draft.apply({ users: mine });
        draft.rebase({ permissions: { users: theirs } });
        return draft.actions("users").update.fields;
    }"""
    await editor.page.goto(editor.url)
    for theirs, merged in ((["name"], {"name", "bio"}), (["name", "roles"], {"name", "bio", "roles"})):
        fields = ({"exclude": ["roles", "bio"]}, ["*"], theirs)
        versions = [{"read": True, "update": {"fields": each}} for each in fields]
        assert set(await editor.page.evaluate(rebased, versions)) == merged


async def test_two_tabs_keep_each_others_changes(site, open_editor):
    await site.store("r", READ_POSTS, "nora")
    first, second = await open_editor(site), await open_editor(site)
    for tab in (first, second):
        await tab.open_role("r", "posts")
    await first.toggle("Read posts.internalNotes")
    await first.add_condition(first.rows("Read", "posts"), "title", "is")
    await first.box("Value").fill("a_public")
    await first.save()
    await second.toggle("Read posts.status")
    await second.save()
    await expect(second.page.get_by_text("together with someone else's changes")).to_be_visible()
    assert await second.states("Read posts.internalNotes", "Read posts.status") == ["off", "off"]
    await expect(second.box("Value")).to_have_value("a_public")
    (seen,) = docs(await site.nora.get("/api/posts"))
    assert seen["title"] == "a_public" and not {"internalNotes", "status"} & seen.keys()


async def test_a_changed_condition_does_not_bring_back_a_write_of_a_hidden_field(site, editor):
    update = {"fields": ["title", "internalNotes"], "filter": {"title": "a"}}
    await site.store("r", {"posts": {"read": True, "update": update}})
    await editor.open_role("r", "posts")
    await editor.box("Value").fill("b")
    await site.store("r", {"posts": hiding("internalNotes") | {"update": update | {"fields": ["title"]}}})
    await editor.save()
    merged = hiding("internalNotes") | {"update": {"fields": ["title"], "filter": {"title": "b"}}}
    assert await site.stored("r") == {"posts": merged}


async def test_only_a_true_clash_asks(site, editor):
    await site.store("r", {"posts": read(filter={"title": "old"})})
    await editor.open_role("r", "posts")
    await editor.box("Value").fill("mine")
    theirs = {"posts": hiding("views", filter={"title": "theirs"}), "media": read()}
    await site.store("r", theirs)
    await editor.click("Review and save", "Save changes")
    await expect(editor.dialog).to_contain_text("You both changed read on posts (the condition on title)")
    await expect(editor.dialog.get_by_role("heading", level=3)).to_have_text(["posts", "media"])
    assert await site.stored("r") == theirs
    await editor.click("Keep mine on top", "Save changes")
    await expect(editor.button("Review and save")).to_be_hidden()
    assert await site.stored("r") == theirs | {"posts": hiding("views", filter={"title": "mine"})}

    await editor.toggle("Read media")
    await site.api("root").delete(f"{site.acme}/roles/r")
    await editor.click("Review and save", "Save changes", "Create it again")
    await expect(editor.button("Review and save")).to_be_hidden()
    assert list(await site.stored("r")) == ["posts"]


async def test_a_double_click_is_one_action(site, editor):
    await site.store("r", {})
    await editor.open_role("r")
    writes = []
    editor.page.on("request", lambda sent: sent.method in ("PATCH", "PUT") and writes.append(sent.method))
    await editor.toggle("Read posts")
    for name in ("Review and save", "Save changes", "Copy", "Create copy"):
        await editor.button(name).dblclick()
        await expect(editor.page.locator("dialog")).to_have_count(int(name in ("Review and save", "Copy")))
    await expect(editor.page.get_by_role("heading", name="r copy")).to_be_visible()
    await editor.follow("Users")
    await editor.follow("Vera")
    await editor.box("Role in Acme").select_option("r")
    await editor.button("Save the role in Acme").dblclick()
    await expect(editor.page.get_by_text("Vera is now r in Acme")).to_be_visible()
    assert writes == ["PATCH", "PUT", "PUT"]


async def test_a_retry_after_a_lost_reply_reports_the_success(site, editor):
    async def twice(method, pattern, button, told):
        await editor.losing_reply(method, pattern)
        await editor.click(button)
        await expect(editor.dialog).to_contain_text("cannot be reached")
        await editor.click(button)
        await expect(editor.page.locator(".toast")).to_contain_text(told)

    await editor.sign_in("tara")
    await editor.click("New role")
    await editor.box("Name").fill("r")
    await twice("PUT", "**/roles/r", "Create role", "Created r.")
    await editor.toggle("Read posts")
    await editor.click("Review and save")
    await twice("PATCH", "**/roles/r", "Save changes", "Saved. It applies")
    assert await site.stored("r") == READ_POSTS
    await editor.open_members()
    await editor.click("Add member")
    await editor.dialog.get_by_role("radio", name="Vera").check()
    await twice("PUT", "**/members/*", "Assign role", "Assigned.")
    await editor.click("Remove Vera")
    await twice("DELETE", "**/members/*", "Remove member", "Removed Vera.")
    await editor.click("Delete")
    await twice("DELETE", "**/roles/r", "Delete role", "Deleted r.")


async def test_a_save_whose_reply_was_lost_is_reported_without_a_retry(site, editor):
    await site.store("r", {})
    await editor.open_role("r")
    await editor.toggle("Read posts")
    await editor.page.route("**/roles/r", lambda route: route.abort(), times=2)
    for told in ("may have been saved", "Saved. It applies"):
        await editor.click("Review and save", "Save changes")
        await expect(editor.dialog).to_contain_text("cannot be reached")
        await editor.click("Keep editing")
        await expect(editor.page.get_by_text(told)).to_be_visible()
        await editor.losing_reply("PATCH", "**/roles/r")
    await expect(editor.button("Discard")).to_be_hidden()
    assert await site.stored("r") == READ_POSTS


async def test_a_cms_that_hangs_gives_a_busy_button_and_then_a_message(start_site, open_editor):
    provider = {"upstream": {"ttl": "0s"}, "collection": "users", "user": "id", "roles": "roles"}
    memberships = {"list": "tenants", "tenant": "tenant", "roles": "roles"}
    site = await start_site({"auth": [provider | {"memberships": memberships}]})
    await site.store("r", {})
    saving, signing_in = await open_editor(site), await open_editor(site)
    await saving.open_role("r")
    await saving.toggle("Read posts")
    await signing_in.page.goto(signing_in.url)
    site.gateway.relay.cut()  # Node would close a kept connection after five quiet seconds.
    recovered = asyncio.Event()
    site.gateway.relay.before_request = lambda _: recovered.wait()

    await signing_in.submit_password("tara")
    await saving.click("Review and save")
    for editor, name in ((signing_in, "Sign in"), (saving, "Review and save")):
        await expect(editor.button(name)).to_have_attribute("aria-busy", "true")
    for editor in (signing_in, saving):
        await expect(editor.page.get_by_text("No answer came within 8 seconds").first).to_be_visible()
    recovered.set()
    await saving.save()
    assert await site.stored("r") == READ_POSTS


@pytest.mark.parametrize("is_everyones", [True, False])
async def test_hiding_what_everyone_may_read_names_the_role_that_still_grants_it(
    start_site, open_editor, is_everyones
):
    staff = {"authenticated": is_everyones, "permissions": {"posts": read(fields=["title"])}}
    site = await start_site({"roles": {"staff": staff}})
    await site.store("r", READ_POSTS, "nora")
    editor = await open_editor(site)
    await editor.open_role("r", "posts")
    await editor.toggle("Read posts.title", "Read posts.views")
    await expect(editor.previewed("views")).to_have_class(re.compile("struck"))
    assert ("struck" not in await editor.previewed("title").get_attribute("class")) == is_everyones
    await editor.click("Review and save")
    await expect(editor.dialog).to_contain_text("fields: title, views")
    warning = editor.dialog.get_by_text("“staff”, which every signed-in user holds, still grants title.")
    await expect(warning).to_have_count(int(is_everyones))
    await editor.click("Save changes")
    await expect(editor.button("Review and save")).to_be_hidden()
    seen = docs(await site.nora.get("/api/posts"))[0]
    assert "views" not in seen and ("title" in seen) == is_everyones


async def test_the_preview_of_a_member_has_the_roles_of_their_account(site, editor, ids):
    await site.store("r", READ_POSTS, "vera")
    await editor.open_role("r", "posts")
    await editor.toggle("Read posts.title", "Read posts.internalNotes")
    await expect(editor.previewed("internalNotes")).to_have_class(re.compile("struck"))
    await editor.box("Preview document").select_option(str(ids.a_public))
    await expect(editor.preview).to_contain_text("Includes “viewer”")
    await expect(editor.previewed("title")).to_have_text("titlea_public")
    await editor.box("Preview as").select_option(str(ids.erin))  # No member, so the role stands alone.
    await expect(editor.previewed("title")).to_have_class(re.compile("struck"))
