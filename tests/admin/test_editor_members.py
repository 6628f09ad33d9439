"""The editor names real users, tenants and roles, and changes the membership that it shows."""

from urllib.parse import quote

import pytest
from playwright.async_api import expect

from gateway.admin import directory
from tests.admin.support import READ_POSTS

SHARED = "/api/tenants/-"


async def share(site, name, permissions, **members):
    """A role of no tenant. Each member is a seeded user's name with the path of a tenant."""
    root = site.api("root")
    (await root.put(f"{SHARED}/roles/{name}", {"permissions": permissions})).expect(201)
    for user, tenant in members.items():
        body = {"role": name, "defined": "global"}
        (await root.put(f"{tenant}/members/{getattr(site.ids, user)}", body)).expect(201)


async def test_a_member_gets_the_role_on_the_page_and_not_its_namesake(site, editor, ids):
    await share(site, "r", {"media": {"read": True}})
    await editor.sign_in("tara")
    await editor.click("New role")
    await editor.box("Name").fill("r")
    await editor.click("Create role")
    await expect(editor.dialog).to_contain_text("A shared role has this name too")
    await editor.click("Create role")
    await editor.toggle("Read posts")
    await editor.save()

    await editor.page.goto(f"{editor.url}/#/{ids.a}/roles/global/r")
    await expect(editor.page.get_by_text("shared by all tenants and is read-only")).to_be_visible()
    await editor.open_members()
    await editor.click("Add member")
    await editor.dialog.get_by_role("radio", name="Vera").check()
    await editor.click("Assign role")
    await editor.follow("Vera")
    vera = site.holding(user="vera")
    assert [(await vera.get(f"/api/{name}")).status for name in ("media", "posts")] == [200, 403]

    await expect(editor.box("Role in Acme")).to_have_value("r (shared)")
    await editor.box("Role in Acme").select_option("r")
    await editor.click("Save the role in Acme")
    await expect(editor.page.get_by_text("Vera is now r in Acme")).to_be_visible()
    assert [(await vera.get(f"/api/{name}")).status for name in ("media", "posts")] == [403, 200]


async def test_a_typed_user_or_tenant_is_the_real_one_or_none(site, editor, ids):
    page = editor.page
    await editor.sign_in("root")
    await editor.box("Tenant").select_option(label="Another, by name or id…")
    for text in ("Nowhere", "999"):
        await editor.box("Tenant name or id").fill(text)
        await editor.click("Open")
        await expect(editor.dialog).to_contain_text("There is no such tenant")
    await editor.box("Tenant name or id").fill("bOLT")
    await editor.click("Open")
    await expect(editor.box("Tenant")).to_have_value(str(ids.b))

    await editor.follow("Users")
    await editor.click("Open by id")
    for text, why in (
        ("nobody@example.com", "no such user"),
        ("999", "no such user"),
        ("ra", "Several match"),
    ):
        await editor.dialog.get_by_role("textbox").fill(text)
        await editor.click("Open")
        await expect(editor.dialog).to_contain_text(why)
    await editor.dialog.get_by_role("textbox").fill("VERA@example.com")
    await editor.click("Open")
    await expect(page.get_by_role("heading", name="Vera")).to_be_visible()

    await page.goto(f"{editor.url}/#/{ids.b}/users/999")
    await expect(page.get_by_text("There is no such user")).to_be_visible()
    await page.goto(f"{editor.url}/#/999/roles")
    await expect(page.get_by_text("There is no such tenant")).to_be_visible()
    await expect(editor.box("Tenant")).to_have_value(str(ids.a))


async def test_search_reaches_past_a_cut_list_in_any_letter_case(site, editor, payload, ids, monkeypatch):
    monkeypatch.setattr(directory, "MAX_USERS", 2)
    await payload.update("users", ids.alice, {"name": "Élodie Ünal"})
    await site.store("r", {})
    await editor.open_role("r")
    await editor.open_members()
    await editor.click("Add member")
    await expect(editor.dialog).to_contain_text("Only the first users are listed")
    await expect(editor.dialog).not_to_contain_text("Élodie")
    for unseen in ("Somebody", "999", "bob"):  # Bob is another tenant's.
        await editor.box("Search users").fill(unseen)
        await expect(editor.dialog).to_contain_text("There is no such user")
        await expect(editor.dialog.get_by_role("radio")).to_have_count(0)
    await editor.box("Search users").fill("éLODIE ü")
    await editor.dialog.get_by_role("radio", name="Élodie").check()
    await editor.click("Assign role")
    await expect(editor.button("Remove Élodie Ünal")).to_be_visible()


async def test_a_list_that_failed_to_load_says_so(site, editor):
    await site.store("r", {})
    await editor.sign_in("tara")

    async def break_off(request):
        if request.url.path in ("/api/users", "/api/tenants"):
            raise ConnectionResetError

    site.gateway.relay.before_request = break_off
    await editor.page.reload()
    await expect(editor.page.get_by_text("Some tenants are missing")).to_be_visible()
    await editor.follow("r")
    await editor.open_members()
    await editor.click("Add member")
    await expect(editor.dialog).to_contain_text("Some users are missing")


async def test_only_the_named_role_is_ever_removed(site, editor, ids):
    await site.store("old", {}, "vera", "erin")
    await editor.open_role("old")
    await editor.open_members()
    await editor.click("Remove Vera")
    await site.store("new", {}, "vera")
    for _ in range(2):
        async with editor.page.expect_response(lambda reply: reply.request.method == "GET"):
            await editor.click("Remove member")
        await expect(editor.dialog).to_contain_text("changed this user's role to new")
    await editor.click("Cancel")
    await expect(editor.button("Remove Vera")).to_have_count(0)

    await site.store("old", {}, "erin")  # The same role, at a newer revision.
    await editor.click("Remove Erin", "Remove member")
    await expect(editor.page.get_by_text("No members yet")).to_be_visible()
    members = (await site.api("root").get(f"{site.acme}/members")).json["members"]
    assert [(each["user"], each["role"]) for each in members] == [(str(ids.vera), "new")]


@pytest.mark.parametrize(("admin", "seen"), [("root", ["Vera", "Bob"]), ("tara", ["Vera"])])
async def test_a_shared_role_lists_all_holders_whom_the_viewer_may_see(site, editor, ids, admin, seen):
    await share(site, "r", READ_POSTS, vera=site.acme, bob=site.bolt)
    await editor.sign_in(admin)
    if admin == "root":
        await editor.box("Tenant").select_option(label="No tenant")
        await expect(editor.page.get_by_text("These roles belong to no tenant")).to_be_visible()
    await expect(editor.page.get_by_text(f"{len(seen)} member")).to_be_visible()
    await editor.follow("r")
    await editor.open_members()
    await expect(editor.page.locator(".members a")).to_have_text(seen)


async def test_deleting_a_role_counts_its_members_now(site, editor):
    await site.store("r", {})
    await editor.open_role("r")
    member = f"{site.acme}/members"
    await site.api("root").put(f"{member}/{site.ids.vera}", {"role": "r"})
    await editor.click("Delete")
    await expect(editor.dialog).to_contain_text("1 member will lose it")
    await site.api("root").put(f"{member}/{site.ids.erin}", {"role": "r"})
    await editor.click("Delete role")
    await expect(editor.dialog).to_contain_text("2 members will lose it")
    assert await site.stored("r") == {}
    await editor.click("Delete role")
    await expect(editor.page.get_by_text("Deleted r.")).to_be_visible()


@pytest.mark.parametrize("where", ["the role's page", "the user's page", "another role's page"])
async def test_giving_up_ones_own_admin_role_is_warned_of(site, editor, ids, where):
    await site.store("r", {})
    for user in (ids.vera, ids.erin):
        await site.api("root").put(f"{site.acme}/members/{user}", {"role": "tenant-admin"})
    await editor.sign_in("vera")
    await editor.follow("r" if where == "another role's page" else "tenant-admin")
    await editor.open_members()
    if where == "the role's page":
        await editor.click("Remove Erin")
        await expect(editor.dialog).not_to_contain_text("lose the editor")
        await editor.click("Cancel", "Remove Vera")
    elif where == "the user's page":
        await editor.follow("Vera")
        await editor.box("Role in Acme").select_option("r")
        await editor.click("Save the role in Acme")
    else:
        await editor.click("Add member")
        await editor.dialog.get_by_role("radio", name="Vera").check()
    await expect(editor.dialog).to_contain_text("You will lose the editor")
    await editor.dialog.locator("[type=submit]").click()
    await expect(editor.page.get_by_role("heading", name="Sign in to the role editor")).to_be_visible()


async def test_names_are_accepted_in_one_spelling(site, editor):
    await editor.sign_in("tara")
    family = "👩\u200d👩\u200d👧"
    for typed, stored, twin in (
        ("Night\u00a0desk", "Night desk", "Night desk"),
        ("Cafe\u0301", "Café", "Café"),
        (family, family, family),
        ("a\u200db", "ab", "ab"),
    ):
        await editor.click("New role")
        await editor.box("Name").fill(typed)
        await editor.click("Create role")
        await expect(editor.page.get_by_role("heading", name=stored, level=1)).to_be_visible()
        await expect(editor.preview).to_contain_text("Document hidden")
        await editor.follow("Roles")
        await editor.click("New role")
        await editor.box("Name").fill(twin)
        await editor.click("Create role")
        await expect(editor.dialog).to_contain_text("There is a role with this name already")
        await editor.click("Cancel")
    names = [role["name"] for role in (await site.api("tara").get(f"{site.acme}/roles")).json["roles"]]
    assert names == ["Café", "Night desk", "ab", family]


async def test_a_name_that_was_stored_decomposed_keeps_working(site, editor, ids):
    old, service = "Cafe\u0301", site.server.dispatcher.services.resolver.service
    await service.change(lambda store: store.put_role(str(ids.a), old, {}))
    tara = site.api("tara")
    for spelling in (old, "Café"):
        path = f"{site.acme}/roles/{quote(spelling)}"
        assert (await tara.put(path, {"permissions": {}})).expect(200).json["name"] == old
        assert (await tara.put(f"{site.acme}/members/{ids.nora}", {"role": spelling})).json["role"] == old
    (await tara.put(f"{site.acme}/roles/{quote('a' + chr(0x202E))}", {"permissions": {}})).expect(400)
    await editor.open_role(old)
    await editor.toggle("Read posts")
    await editor.save()
    (await site.nora.get("/api/posts")).expect(200)
