"""Stored roles at work in front of Payload."""

from hashlib import sha256

import pytest

from gateway.roles import resolver as directory
from gateway.roles.records import Member
from gateway.roles.users import User
from tests.dialects.payload.site import titles
from tests.roles.support import (
    CUSTOMERS,
    EDIT_POSTS,
    READ_POSTS,
    comes_to,
    eventually,
    routes,
    settings_for,
    stored_in,
)
from tests.upstreams.payload.cms import PASSWORD

IN_B = {"b_public", "b_bobs"}


@pytest.fixture
async def site(replica, sqlite_url):
    return await replica(stored_in(sqlite_url), CUSTOMERS)


async def grant(site, tenant, user, permissions, name="custom"):
    tenant = tenant and str(tenant)
    await site.service.put_role(tenant, name, permissions)
    await site.service.put_member(tenant, str(user), name)


async def test_each_change_shows_in_the_next_request(site, ids):
    (await site.nora.get("/api/posts")).expect(403)

    await grant(site, ids.b, ids.nora, READ_POSTS)
    assert titles(await site.nora.get("/api/posts")) == IN_B
    (await site.nora.patch(f"/api/posts/{ids.b_bobs}", {"views": 9})).expect(403)

    await site.service.patch_role(str(ids.b), "custom", EDIT_POSTS)
    (await site.nora.patch(f"/api/posts/{ids.b_bobs}", {"views": 9})).expect(200)

    await site.service.delete_member(str(ids.b), str(ids.nora))
    (await site.nora.get("/api/posts")).expect(403)


async def test_a_new_row_takes_the_stored_tenant(site, ids, payload):
    await grant(site, ids.b, ids.nora, {"categories": {"read": True, "create": True}})

    made = (await site.nora.post("/api/categories", {"name": "New"})).expect(201).json["doc"]

    assert (await payload.stored("categories", made["id"]))["tenant"] == ids.b


async def test_the_tokens_own_roles_do_not_follow_into_an_assigned_tenant(site, ids, payload):
    admin_of_a = site.gateway.client(
        payload.token("nora", roles=["tenant-admin"], tenants=[{"tenant": ids.a}])
    )
    await grant(site, ids.b, ids.nora, READ_POSTS)

    (await admin_of_a.patch(f"/api/posts/{ids.a_public}", {"views": 9})).expect(200)
    (await admin_of_a.get(f"/api/posts/{ids.b_bobs}")).expect(200)
    (await admin_of_a.patch(f"/api/posts/{ids.b_bobs}", {"views": 9})).expect(403)


@pytest.mark.parametrize("role", ["viewer", "auditor", "admin"])
async def test_an_assigned_file_role_stays_in_the_tenant(site, ids, role):
    await site.service.put_member(str(ids.b), str(ids.nora), role)

    assert "b_public" in titles(await site.nora.get("/api/posts")) <= IN_B
    (await site.nora.get("/api/globals/settings")).expect(403)


async def test_a_role_of_no_tenant_is_held_in_each_of_the_callers_tenants(site, ids):
    await grant(site, None, ids.bob, {"tenants": {"read": True}, "settings": {"read": True}})

    assert "internalNotes" in (await site.bob.get("/api/globals/settings")).expect(200).json
    assert [t["billingNotes"] for t in (await site.bob.get("/api/tenants")).json["docs"]] == ["SECRET bill b"]


async def test_a_customer_is_not_the_user_with_the_same_id(site, ids):
    await grant(site, ids.b, ids.dave, READ_POSTS)
    (await site.dave.get("/api/posts")).expect(403)

    await grant(site, ids.b, f"customers:{ids.dave}", READ_POSTS)
    assert titles(await site.dave.get("/api/posts")) == IN_B


async def test_a_login_reply_is_judged_with_the_stored_roles(site, ids):
    async def own_tenant():
        login = await site.anonymous.post(
            "/api/users/login", {"email": "bob@example.com", "password": PASSWORD}
        )
        return login.expect(200).json["user"]["tenants"][0]["tenant"]

    assert "billingNotes" not in await own_tenant()
    await grant(site, ids.b, ids.bob, {"tenants": {"read": True}})
    assert "billingNotes" in await own_tenant()


async def test_a_deleted_users_roles_do_not_pass_to_the_next_with_that_id(site, ids):
    await grant(site, ids.b, ids.nora, READ_POSTS)
    await site.service.put_member(str(ids.b), str(ids.gina), "custom")

    (await site.root.delete(f"/api/users/{ids.nora}")).expect(200)

    assert [member.user.id for member in await site.service.members(str(ids.b))] == [str(ids.gina)]


async def test_a_reload_keeps_revocations_and_checks_stored_roles_anew(
    site, ids, tmp_path, sqlite_url, caplog
):
    await grant(site, ids.b, ids.nora, READ_POSTS)
    await grant(site, ids.b, ids.gina, READ_POSTS, name="other")
    (await site.nora.get("/api/posts")).expect(200)
    (await site.vera.post("/api/users/logout")).expect(200)

    namesake = "roles: {custom: {admin: tenant}}"
    url = site.gateway.upstream_url
    await site.server.adopt(settings_for(tmp_path, stored_in(sqlite_url), namesake, url=url))

    (await site.vera.get("/api/posts")).expect(401)
    (await site.gina.get("/api/posts")).expect(200)
    (await site.nora.get("/api/posts")).expect(403)
    assert "'custom' of tenant '2' grants nothing" in caplog.text


@pytest.mark.parametrize("fault", ["stop", "freeze"])
async def test_with_the_store_down_only_fresh_roles_are_served(replica, postgres, ids, fault):
    site = await replica(stored_in(postgres.new_database()))
    await grant(site, ids.b, ids.nora, READ_POSTS)
    (await site.nora.get("/api/posts")).expect(200)

    getattr(postgres, fault)()
    (await site.nora.get("/api/posts")).expect(200)
    assert (await site.vera.get("/api/posts")).expect(503, "unavailable").headers["Retry-After"]
    (await site.anonymous.get("/api/posts")).expect(200)
    (await site.root.get("/api/posts")).expect(200)

    postgres.start() if fault == "stop" else postgres.thaw()
    await comes_to(200, site.vera)


async def test_stale_roles_are_not_served_in_an_outage(replica, postgres, ids):
    site = await replica(stored_in(postgres.new_database(), ttl="200ms"))
    await grant(site, ids.b, ids.nora, READ_POSTS)
    (await site.nora.get("/api/posts")).expect(200)

    postgres.stop()

    await comes_to(503, site.nora)


async def test_a_replica_that_hears_of_no_revocations_stops_serving_full_admins(
    replica, postgres, redis, monkeypatch
):
    monkeypatch.setattr(directory, "_SHORTEST_SILENCE", 1.0)
    source = stored_in(postgres.new_database(), ttl="200ms")
    cut_off, with_redis = await replica(source), await replica(source, {"redis": redis.url})
    await comes_to(200, cut_off.root)

    postgres.stop()
    await comes_to(503, cut_off.root)
    (await with_redis.root.get("/api/posts")).expect(200)

    postgres.start()
    await comes_to(200, cut_off.root)


async def test_no_user_is_deleted_while_the_store_is_down(replica, postgres, payload, ids):
    site = await replica(stored_in(postgres.new_database()))
    postgres.stop()

    (await site.root.delete(f"/api/users/{ids.nora}")).expect(503)

    assert ids.nora in [user["id"] for user in await payload.rows("users")]


async def test_assignments_go_later_if_the_store_fails_during_the_delete(replica, postgres, ids):
    site = await replica(stored_in(postgres.new_database()))
    await grant(site, ids.b, ids.nora, READ_POSTS)

    async def stop_the_store(request):
        if request.method == "DELETE":
            postgres.stop()

    async def dropped():
        return await site.service.members(str(ids.b)) == []

    site.gateway.relay.before_request = stop_the_store
    (await site.root.delete(f"/api/users/{ids.nora}")).expect(200)
    postgres.start()

    await eventually(dropped)


async def test_a_replica_that_starts_without_its_store_waits_for_the_revocations(replica, postgres):
    source = stored_in(postgres.new_database())
    (await (await replica(source)).root.post("/api/users/logout")).expect(200)
    postgres.stop()

    late = await replica(source)
    (await late.anonymous.get("/_gateway/ready")).expect(503)
    (await late.root.get("/api/posts")).expect(503)

    postgres.start()
    await comes_to(200, late.anonymous, "/_gateway/ready")
    (await late.root.get("/api/posts")).expect(401)


async def test_a_logout_during_an_outage_reaches_the_store_afterwards(replica, postgres):
    source = stored_in(postgres.new_database())
    here, there = await replica(source), await replica(source)
    postgres.stop()

    (await here.vera.post("/api/users/logout")).expect(200)
    (await here.vera.get("/api/posts")).expect(401)

    postgres.start()
    await comes_to(401, there.vera)


async def test_no_assignment_takes_an_api_key_out_of_its_tenant(replica, sqlite_url, ids):
    secret = "a-long-key-for-the-public-site-0123456789"
    key = {
        "name": "site",
        "sha256": sha256(secret.encode()).hexdigest(),
        "tenant": ids.a,
        "roles": ["viewer"],
    }
    site = await replica(stored_in(sqlite_url), {"auth": [*routes()["auth"], {"api_key": {"keys": [key]}}]})
    await site.service.put_member(str(ids.b), "api_key:site", "viewer")
    member = Member(str(ids.b), User("@api_key", "site"), "viewer", "file")
    await site.service.change(lambda store: store.put_member(member))

    me = await site.anonymous.get("/_gateway/me", headers={"X-API-Key": secret})

    assert me.expect(200).json["tenants"] == [ids.a]
