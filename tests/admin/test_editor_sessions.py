"""Signing in and out with each kind of provider, in Chromium."""

import asyncio
import time

from playwright.async_api import expect

from tests.admin.support import READ_POSTS
from tests.roles.support import CUSTOMERS
from tests.upstreams.oidc.server import running_oidc

API = "https://cms.example.com"


async def paste(editor, token):
    await editor.page.goto(editor.url)
    await editor.click("Use a token instead")
    await editor.box("Token").fill(token)
    await editor.click("Sign in")
    await expect(editor.page.get_by_role("heading", name="Roles", exact=True)).to_be_visible()


async def test_signing_out_ends_the_session_in_the_cms_too(editor, payload):
    await editor.sign_in("tara")
    headers = await editor.page.evaluate("JSON.parse(sessionStorage['gateway-session']).headers")
    assert (await payload.direct.get("/api/users/me", headers=headers)).json["user"]["name"] == "Tara"
    await editor.click("Sign out")
    await expect(editor.box("Email")).to_be_visible()
    assert (await payload.direct.get("/api/users/me", headers=headers)).json["user"] is None


async def test_the_account_type_chooses_among_several_collections(start_site, open_editor, ids):
    site = await start_site(CUSTOMERS)
    member = f"{site.acme}/members/customers:{ids.carol}"
    (await site.api("root").put(member, {"role": "tenant-admin"})).expect(201)
    editor = await open_editor(site)
    await editor.page.goto(editor.url)
    await editor.submit_password("carol")
    await expect(editor.page.get_by_role("alert")).to_contain_text("does not accept")
    await editor.page.get_by_role("combobox").select_option("customers")
    await editor.submit_password("dave")
    await expect(editor.page.get_by_role("alert")).to_contain_text("Only an admin")
    await editor.submit_password("carol")
    # Her id is also that of the full admin among the users.
    await expect(editor.box("Tenant").locator("option")).to_have_count(1)


async def test_an_oidc_user_signs_in_with_a_token(start_site, open_editor, ids, tmp_path_factory):
    with running_oidc(tmp_path_factory.mktemp("oidc")) as oidc:
        jwt = {"issuer": oidc.issuer, "audience": API}
        site = await start_site({"auth": [{"jwt": jwt, "tenant": "org", "grant": ["tenant-admin"]}]})
        editor = await open_editor(site)
        await paste(editor, (await oidc.log_in(API))["access_token"])
        await editor.click("New role")
        await editor.box("Name").fill("r")
        await editor.click("Create role")
        await editor.open_members()
        await editor.click("Add member")
        await editor.box("Search users").fill("urn:acme:7")
        await editor.dialog.get_by_role("radio", name="Not checked").check()
        await editor.click("Assign role")
        await expect(editor.button("Remove User urn:acme:7")).to_be_visible()


async def test_a_token_that_expires_asks_for_a_sign_in_and_keeps_the_edit(start_site, open_editor, payload):
    jwt = {"payload_secret": "${PAYLOAD_SECRET}", "leeway": "0s"}
    memberships = {"list": "tenants", "tenant": "tenant", "roles": "roles"}
    provider = {"jwt": jwt, "collection": "users", "user": "id", "roles": "roles", "memberships": memberships}
    site = await start_site({"auth": [provider]})
    await site.store("r", {})
    editor = await open_editor(site)
    await editor.open_role("r")
    await editor.toggle("Read posts")
    await editor.click("Review and save")
    await expect(editor.preview).to_contain_text("All visible")
    expires = int(time.time()) + 2
    stored = {"headers": {"Authorization": f"Bearer {payload.token('tara', exp=expires)}"}}
    await editor.page.evaluate("(value) => sessionStorage['gateway-session'] = JSON.stringify(value)", stored)
    await asyncio.sleep(expires + 0.1 - time.time())
    await editor.click("Save changes")
    await expect(editor.page.get_by_text("Your session has ended")).to_be_visible()
    assert await site.stored("r") == {}
    await editor.submit_password("tara")
    await expect(editor.page.get_by_text("Saved.")).to_be_visible()
    assert await site.stored("r") == READ_POSTS
