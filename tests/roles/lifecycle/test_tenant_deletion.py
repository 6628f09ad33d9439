import pytest

from tests.dialects.payload.site import by_id
from tests.roles.support import READ_POSTS, stored_in

CLEANUP = "tenancy: {cleanup: true}"


async def bindings(payload):
    names = ("tenants", "users", "posts", "categories", "media")
    rows = {name: await payload.rows(name, trash=True) for name in names}
    return {name: [row | {"updatedAt": None} for row in found] for name, found in rows.items()}


@pytest.fixture
async def spare(payload):
    """A tenant with no users, which Payload deletes without complaint."""
    return (await payload.create("tenants", {"name": "Spare"}))["id"]


async def test_its_stored_roles_go_and_its_documents_stay(replica, sqlite_url, payload, ids, spare):
    site = await replica(stored_in(sqlite_url))
    category = await payload.create("categories", {"name": "Kept", "tenant": spare})
    for tenant in map(str, (ids.a, spare)):
        await site.service.put_role(tenant, "custom", READ_POSTS)
        await site.service.put_member(tenant, str(ids.nora), "custom")
    (await site.tara.delete(f"/api/tenants/{ids.a}")).expect(403)

    (await site.root.delete(f"/api/tenants/{spare}")).expect(200)

    assert await site.service.tenants() == [str(ids.a)]
    assert (await site.nora.get("/_gateway/me")).json["tenants"] == [ids.a]
    assert (await payload.stored("categories", category["id"]))["name"] == "Kept"


async def test_its_roles_in_the_cms_do_not_become_roles_of_every_tenant(replica, payload, ids, spare):
    site = await replica("role_sources: [{upstream: {collection: roles}}]")
    await payload.create(
        "roles", {"name": "r", "tenant": spare, "users": [ids.vera], "permissions": READ_POSTS}
    )

    (await site.root.delete(f"/api/tenants/{spare}")).expect(200)

    assert "internalNotes" not in (await site.vera.get("/api/posts")).expect(200).text
    assert [role["users"] for role in await payload.rows("roles")] == [[]]


@pytest.mark.parametrize("bulk", [False, True])
async def test_cleanup_removes_what_is_the_tenants_and_nothing_else(replica, payload, ids, bulk):
    site = await replica(CLEANUP)
    await payload.update("posts", ids.a_erins, {"deletedAt": "2020-01-01T00:00:00.000Z"})
    before = await bindings(payload)

    target = ("/api/tenants", {"where": by_id(ids.a)}) if bulk else (f"/api/tenants/{ids.a}", {})
    (await site.root.delete(target[0], **target[1])).expect(200)

    after = await bindings(payload)
    assert [tenant["id"] for tenant in after["tenants"]] == [ids.b]
    for name in ("posts", "categories", "media"):
        assert after[name] == [row for row in before[name] if row["tenant"] == ids.b] != []
    assert after["users"] == [
        user | {"tenants": [row for row in user["tenants"] if row["tenant"] != ids.a]}
        for user in before["users"]
    ]
    (await site.alice.get("/api/posts")).expect(401)
    (await site.bob.get("/api/posts")).expect(200)


async def test_cleanup_spares_a_row_whose_draft_moves_to_another_tenant(replica, payload, ids):
    site = await replica(CLEANUP)
    await payload.update("posts", ids.a_public, {"tenant": ids.b, "_status": "draft"}, draft=True)

    (await site.root.delete(f"/api/tenants/{ids.a}")).expect(200)

    assert {row["title"] for row in await payload.rows("posts")} == {"a_public", "b_public", "b_bobs"}


async def test_nothing_is_lost_when_the_cms_refuses_the_delete(replica, sqlite_url, payload, ids):
    site = await replica(CLEANUP, stored_in(sqlite_url))
    await site.service.put_role(str(ids.a), "custom", READ_POSTS)
    payload.sql("CREATE TRIGGER veto BEFORE DELETE ON tenants BEGIN SELECT RAISE(ABORT, 'no'); END")
    before = await bindings(payload)

    try:
        reply = await site.root.delete(f"/api/tenants/{ids.a}")
    finally:
        payload.sql("DROP TRIGGER veto")

    assert reply.status >= 400
    assert await bindings(payload) == before
    assert await site.service.tenants() == [str(ids.a)]


async def test_rows_that_cannot_be_deleted_are_reported(replica, payload, ids, caplog):
    site = await replica(CLEANUP)
    payload.sql("CREATE TRIGGER veto BEFORE DELETE ON categories BEGIN SELECT RAISE(ABORT, 'no'); END")

    try:
        reply = await site.root.delete(f"/api/tenants/{ids.a}")
    finally:
        payload.sql("DROP TRIGGER veto")

    assert "The tenant is deleted, but 1 of its rows" in reply.expect(502).text
    assert f"categories {ids.a_news} of the deleted tenant" in caplog.text


async def test_tenants_that_go_together_are_not_written_back_to_each_others_users(replica, payload, ids):
    site = await replica(CLEANUP)

    (await site.root.delete("/api/tenants", where={"id": {"in": [ids.a, ids.b]}})).expect(200)

    after = await bindings(payload)
    assert (after["tenants"], after["posts"]) == ([], [])
    assert [user["tenants"] for user in after["users"] if user["tenants"]] == []


async def test_a_tenant_that_stays_is_given_back_while_the_other_goes(replica, payload, ids):
    site = await replica(CLEANUP)
    veto = f"WHEN OLD.id = {ids.b} BEGIN SELECT RAISE(ABORT, 'no'); END"
    payload.sql(f"CREATE TRIGGER veto BEFORE DELETE ON tenants {veto}")

    try:
        await site.root.delete("/api/tenants", where={"id": {"in": [ids.a, ids.b]}})
    finally:
        payload.sql("DROP TRIGGER veto")

    assert {row["title"] for row in await payload.rows("posts")} == {"b_public", "b_bobs"}
    assert [row["tenant"] for row in (await payload.stored("users", ids.alice))["tenants"]] == [ids.b]


async def test_cleanup_respects_what_changes_while_it_lists_the_rows(replica, payload, ids):
    site = await replica(CLEANUP)

    async def rival(request):
        if request.url.path == "/api/media":  # Listed after users and categories.
            site.gateway.relay.before_request = None
            await payload.update("users", ids.alice, {"tenants": [{"tenant": ids.a, "roles": ["editor"]}]})
            await payload.update("categories", ids.a_news, {"tenant": ids.b})

    site.gateway.relay.before_request = rival
    (await site.root.delete(f"/api/tenants/{ids.a}")).expect(200)

    assert (await payload.stored("users", ids.alice))["tenants"] == []
    assert {row["id"] for row in await payload.rows("categories")} == {ids.a_news, ids.b_news}


async def test_cleanup_spares_a_row_whose_related_row_is_in_another_tenant_too(replica, payload, ids):
    site = await replica(
        CLEANUP, "collections: {employees: {tenant: user.tenants.tenant, relations: {user: users}}}"
    )
    for name in ("alice", "erin", "bob"):
        await payload.create("employees", {"name": name, "user": getattr(ids, name)})

    (await site.root.delete(f"/api/tenants/{ids.a}")).expect(200)

    assert {row["name"] for row in await payload.rows("employees")} == {"alice", "bob"}


@pytest.mark.parametrize("refused", ["DELETE ON roles_rels", "DELETE ON tenants"])
async def test_a_tenant_and_its_roles_users_go_together_or_not_at_all(replica, payload, ids, spare, refused):
    site = await replica("role_sources: [{upstream: {collection: roles}}]")
    role = {"name": "r", "tenant": spare, "users": [ids.vera], "permissions": READ_POSTS}
    await payload.create("roles", role)
    payload.sql(f"CREATE TRIGGER veto BEFORE {refused} BEGIN SELECT RAISE(ABORT, 'no'); END")

    try:
        reply = await site.root.delete(f"/api/tenants/{spare}")
    finally:
        payload.sql("DROP TRIGGER veto")

    assert reply.status >= 400
    assert [(row["tenant"], row["users"]) for row in await payload.rows("roles")] == [(spare, [ids.vera])]
    assert "internalNotes" not in (await site.vera.get("/api/posts")).expect(200).text
