"""Each kind of write takes its row's lock, however the row is named and whoever writes."""

import asyncio

import pytest

from gateway.engine.locks.keys import other_readings, row_key
from gateway.policy.model.schema import Collection
from tests.dialects.payload.site import ENV, Site, by_id
from tests.engine.locks.support import IMPATIENT, under_way
from tests.roles.support import routes
from tests.runtime.support import until

LOCKED = (503, "row_locked")
EVERY_ROW = {"id": {"exists": True}}
NEW = {"name": "New"}


@pytest.fixture
def start(payload, start_gateway):
    async def start(*pieces):
        return Site(await start_gateway(routes(IMPATIENT, *pieces), payload.url, ENV), payload)

    return start


@pytest.fixture
async def writes(payload):
    """For each kind: the row's own path, and the method, target, body and query of the write."""
    ids = payload.ids
    post, news = f"/api/posts/{ids.a_public}", f"/api/categories/{ids.a_news}"
    version = (await payload.rows("posts/versions", where={"parent": {"equals": ids.a_public}}))[0]["id"]
    return {
        "update": (news, "PATCH", news, NEW, {}),
        "draft": (post, "PATCH", post, {"title": "New"}, {"draft": True}),
        "delete": (news, "DELETE", news, None, {}),
        "duplicate": (news, "POST", f"{news}/duplicate", None, {}),
        "restore": (post, "POST", f"/api/posts/versions/{version}", None, {}),
        "bulk update": (news, "PATCH", "/api/categories", NEW, {"where": EVERY_ROW}),
        "bulk delete": (news, "DELETE", "/api/categories", None, {"where": by_id(ids.a_news)}),
        "custom route": (post, "POST", f"{post}/approve", None, {}),
        "unlock": (f"/api/users/{ids.vera}", "POST", "/api/users/unlock", {"email": "vera@example.com"}, {}),
    }


@pytest.mark.parametrize("who", ["tara", "root"])
@pytest.mark.parametrize(
    "kind",
    [
        "update",
        "draft",
        "delete",
        "duplicate",
        "restore",
        "bulk update",
        "bulk delete",
        "custom route",
        "unlock",
    ],
)
async def test_a_write_waits_for_its_row_and_holds_it(start, writes, kind, who):
    site, (row, method, target, body, query) = await start(), writes[kind]
    relay, client = site.gateway.relay, getattr(site, who)

    async with under_way(relay, site.root.patch(row, {})):
        with site.gateway.recording() as sent:
            (await client.request(method, target, body, **query)).expect(*LOCKED)
        assert {request.method for request in sent} <= {"GET"}

    async with under_way(relay, client.request(method, target, body, **query)) as write:
        (await site.root.patch(row, {})).expect(*LOCKED)
    assert write.result().status in (200, 201), write.result()


async def test_a_global(start, payload):
    site, path = (
        await start("roles: {editor: {permissions: {settings: {update: true}}}}"),
        "/api/globals/settings",
    )
    version = (await payload.rows("globals/settings/versions"))[0]["id"]

    async with under_way(site.gateway.relay, site.erin.post(path, {"siteName": "First"})):
        (await site.alice.post(path, {"siteName": "Second"})).expect(*LOCKED)
        (await site.root.post(path, {"siteName": "Second"})).expect(*LOCKED)
        (await site.root.post(f"{path}/versions/{version}")).expect(*LOCKED)

    assert (await payload.stored("globals", "settings"))["siteName"] == "First"


async def test_every_spelling_of_an_id(start, payload):
    site, id = await start(), payload.ids.a_news

    async with under_way(site.gateway.relay, site.tara.patch(f"/api/categories/{id}", NEW)):
        for spelling in (f"0{id}", f"{id}.0", f"{id}e0", f"%2B{id}", f"%20{id}", f"{id}abc"):
            (await site.root.patch(f"/api/categories/{spelling}", {"name": "Late"})).expect(*LOCKED)
            (await site.tara.patch(f"/api/categories/{spelling}", {"name": "Late"})).expect(404)

    assert (await payload.stored("categories", id))["name"] == "New"


@pytest.mark.parametrize(
    ("spelling", "stored"),
    [
        ("1_0", "10"),
        ("\N{ARABIC-INDIC DIGIT SEVEN}", "7"),
        ("7.json", "7"),
        ("1.50", "1.5"),
        ("9007199254740993.json", "9007199254740993"),
        ("65A1F0C2E4B0A1B2C3D4E5F6", "65a1f0c2e4b0a1b2c3d4e5f6"),
        ("123E4567E89B12D3A456426614174000", "123e4567-e89b-12d3-a456-426614174000"),
    ],
)
def test_spellings_that_other_upstreams_take(spelling, stored):
    rows = Collection("rows")
    assert row_key(rows, stored) in {row_key(rows, id) for id in (spelling, *other_readings(spelling))}


async def test_a_bulk_write_reads_its_rows_again_under_the_lock(start, payload):
    site, ids = await start("limits: {lock_wait: 1m}"), payload.ids
    await payload.create("categories", {"tenant": ids.a, "name": "Stays"})
    relay = site.gateway.relay

    async with under_way(relay, site.root.patch(f"/api/categories/{ids.a_news}", {"tenant": ids.b})):
        asked = len(relay.requests)
        bulk = asyncio.create_task(site.tara.patch("/api/categories", NEW, where=EVERY_ROW))
        await until(lambda: len(relay.requests) > asked)
        await payload.rows("categories")  # Answered after the bulk write's own look-up.

    (await bulk).expect(200)
    assert [row["name"] for row in await payload.rows("categories")] == ["Acme news", "Bolt news", "New"]


async def test_a_bulk_write_cannot_move_two_rows_into_one_tenant(start, payload):
    site = await start(
        "collections: {categories: {one_per_tenant: true}}",
        "roles: {mover: {all_tenants: true, permissions: {categories: {read: true, update: true}}}}",
    )
    move = {"tenant": (await payload.create("tenants", {"name": "Empty"}))["id"]}
    before, mover = await payload.rows("categories"), site.holding("mover")

    (await mover.patch("/api/categories", move, where=EVERY_ROW)).expect(409, "tenant_has_row")
    assert await payload.rows("categories") == before
    (await mover.patch("/api/categories", move, where=by_id(payload.ids.a_news))).expect(200)


async def test_cleanup_deletes_no_tenant_while_one_of_its_users_is_written(start, payload):
    site, ids = await start("tenancy: {cleanup: true}"), payload.ids
    before = await payload.stored("users", ids.alice)

    async with under_way(site.gateway.relay, site.root.patch(f"/api/users/{ids.vera}", NEW)):
        (await site.root.delete(f"/api/tenants/{ids.a}")).expect(*LOCKED)

    assert len(await payload.rows("tenants")) == 2
    assert await payload.stored("users", ids.alice) == before


async def test_cleanup_spares_a_row_that_is_on_its_way_to_another_tenant(start, payload):
    site, ids = await start("tenancy: {cleanup: true}"), payload.ids
    move = site.root.patch(f"/api/categories/{ids.a_news}", {"tenant": ids.b})

    async with under_way(site.gateway.relay, move):
        assert "1 of its rows are left" in (await site.root.delete(f"/api/tenants/{ids.a}")).expect(502).text

    assert (await payload.stored("categories", ids.a_news))["tenant"] == ids.b


async def test_a_tenant_is_not_deleted_while_one_of_its_roles_is_written(start, payload):
    site = await start(
        "role_sources: [{upstream: {collection: roles}}]", "collections: {roles: {tenant: tenant}}"
    )
    spare = (await payload.create("tenants", {"name": "Spare"}))["id"]
    role = await payload.create("roles", {"name": "r", "tenant": spare, "users": [payload.ids.vera]})

    async with under_way(site.gateway.relay, site.root.patch(f"/api/roles/{role['id']}", NEW)):
        (await site.root.delete(f"/api/tenants/{spare}")).expect(*LOCKED)

    (await site.root.delete(f"/api/tenants/{spare}")).expect(200)
    assert (await payload.stored("roles", role["id"]))["users"] == []
