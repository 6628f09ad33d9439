"""Custom routes and shadow mode: requests that go upstream as they came still end tokens and drop roles."""

import pytest

from tests.dialects.payload.site import by_id
from tests.roles.support import READ_POSTS, settings_for, stored_in

# Payload's own endpoints stand in for custom ones that do the same.
CUSTOM = """
routes:
  - { match: "PATCH /api/users/{id}", collection: users, action: update }
  - { match: "DELETE /api/users/{id}", collection: users, action: delete }
  - { match: "DELETE /api/tenants/{id}", collection: tenants, action: delete }
  - { match: "PATCH /api/roles/{id}", collection: roles, action: update }
"""
ROLES = "collections: {roles: {tenant: tenant, relations: {tenant: tenants, users: users}}}"
SHADOW = "mode: shadow"
CLEANUP = "tenancy: {cleanup: true}"


@pytest.fixture
def sources(sqlite_url):
    return {"role_sources": [{"store": sqlite_url, "ttl": "1h"}, {"upstream": {"collection": "roles"}}]}


@pytest.fixture(params=[CUSTOM, SHADOW], ids=["custom", "shadow"])
async def site(request, replica, sources):
    return await replica(request.param, ROLES, CLEANUP, sources)


@pytest.fixture
def enforce(tmp_path, sources):
    async def adopt(site):
        await site.server.adopt(settings_for(tmp_path, ROLES, sources, url=site.gateway.upstream_url))

    return adopt


async def statuses(*clients):
    return [(await client.get("/_gateway/me")).status for client in clients]


async def test_only_a_new_identity_ends_tokens(site, ids, enforce):
    (await site.root.patch(f"/api/users/{ids.erin}", {"tenants": []})).expect(200)
    (await site.root.patch(f"/api/users/{ids.vera}", {"name": "V"})).expect(200)
    (await site.root.patch(f"/api/users/{ids.bob}", {"roles": ["unknown"], "password": "x"})).expect(400)

    await enforce(site)
    assert await statuses(site.erin, site.vera, site.bob) == [401, 200, 200]


async def test_a_deleted_user_loses_tokens_and_assignments(site, ids, enforce):
    for user in (ids.nora, ids.gina):
        await site.service.put_member(str(ids.a), str(user), "viewer")

    (await site.root.delete(f"/api/users/{ids.nora}")).expect(200)

    assert [member.user.id for member in await site.service.members(str(ids.a))] == [str(ids.gina)]
    await enforce(site)
    assert await statuses(site.nora, site.gina) == [401, 200]


async def test_a_deleted_tenant_loses_its_roles_but_no_documents(site, payload, ids):
    tenant = (await payload.create("tenants", {"name": "Spare"}))["id"]
    category = await payload.create("categories", {"name": "Kept", "tenant": tenant})
    await payload.create("roles", {"name": "r", "tenant": tenant, "users": [ids.vera]})
    await site.service.put_role(str(tenant), "custom", READ_POSTS)

    (await site.root.delete(f"/api/tenants/{tenant}")).expect(200)

    assert await site.service.tenants() == []
    assert [role["users"] for role in await payload.rows("roles")] == [[]]
    assert (await payload.stored("categories", category["id"]))["name"] == "Kept"


async def test_a_custom_write_of_a_role_counts_at_once(replica, sources, payload, ids):
    site = await replica(CUSTOM, ROLES, sources)
    role = {"name": "r", "tenant": ids.a, "users": [ids.nora], "permissions": READ_POSTS}
    key = (await payload.create("roles", role))["id"]
    (await site.nora.get("/api/posts")).expect(200)

    (await site.root.patch(f"/api/roles/{key}", {"users": []})).expect(200)

    (await site.nora.get("/api/posts")).expect(403)


async def test_what_ends_in_shadow_mode_stays_ended(replica, sources, ids, enforce):
    site = await replica(SHADOW, ROLES, sources)

    (await site.vera.post("/api/users/logout")).expect(200)
    # Enforcement would refuse these two, but the CMS carries them out.
    (await site.bob.patch(f"/api/users/{ids.erin}", {"password": "a new phrase"})).expect(200)
    (await site.bob.delete("/api/users", where=by_id(ids.hank))).expect(200)

    (await site.vera.get("/api/posts")).expect(200)
    await enforce(site)
    assert await statuses(site.vera, site.erin, site.hank, site.bob) == [401, 401, 401, 200]


async def test_shadow_mode_refuses_no_delete_for_the_stores_sake(replica, postgres, ids):
    site = await replica(SHADOW, stored_in(postgres.new_database()))
    postgres.stop()

    (await site.root.delete(f"/api/users/{ids.nora}")).expect(200)


async def test_an_unchecked_delete_of_a_tenant_cleans_up_nothing(replica, payload):
    site = await replica(CLEANUP, "collections: {tenants: {mode: shadow}}")
    tenant = (await payload.create("tenants", {"name": "Spare"}))["id"]
    category = await payload.create("categories", {"name": "Kept", "tenant": tenant})

    (await site.anonymous.delete(f"/api/tenants/{tenant}")).expect(200)

    assert category["id"] in [row["id"] for row in await payload.rows("categories")]


async def test_an_ended_token_reads_nothing_enforced_through_a_collection_in_shadow(replica, ids):
    site, path = await replica("collections: {categories: {mode: shadow}}"), f"/api/categories/{ids.a_news}"
    assert "SECRET bill" in (await site.root.get(path, depth=1)).expect(200).text

    (await site.root.post("/api/users/logout")).expect(200)

    assert (await site.root.get(path, depth=1)).expect(200).json["tenant"] == ids.a
