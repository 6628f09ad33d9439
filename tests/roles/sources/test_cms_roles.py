"""Role documents that Payload keeps."""

import pytest

from gateway.roles.sources.documents import Malformed, permissions_of
from tests.dialects.payload.site import by_id, docs, titles
from tests.roles.support import CUSTOMERS, EDIT_POSTS, READ_POSTS, comes_to, settings_for

SOURCE = "role_sources: [{upstream: {collection: roles, headers: {X-Service: key}}, ttl: 1h}]"
LISTED = """
collections:
  roles: { tenant: tenant, relations: { tenant: tenants, users: users } }
roles:
  manager:
    permissions:
      roles: { read: true, create: true, update: true }
      users: { read: true }
      categories: { read: { filter: { name: { $ne: secret } } } }
      posts: { read: { fields: { exclude: [internalNotes] } } }
"""
READ_ONLY = {"read": True, "create": False, "update": False}
WITHOUT_NOTES = {"posts": {"read": True, "fields": {"internalNotes": {"read": False}}}}


@pytest.fixture(scope="module")
def schema(tmp_path_factory):
    return settings_for(tmp_path_factory.mktemp("routes")).policy.collections


@pytest.fixture
async def site(replica):
    return await replica(SOURCE, LISTED, CUSTOMERS)


@pytest.fixture
def add_role(payload, ids):
    async def add(permissions, tenant=ids.b, users=(ids.nora,), name="custom"):
        role = {"name": name, "tenant": tenant, "users": users, "permissions": permissions}
        return (await payload.create("roles", role))["id"]

    return add


def without(*paths):
    return {"fields": {"exclude": list(paths)}}


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ({"permissions": {"posts": {"read": True, "delete": True}}}, {"read": True, "delete": True}),
        ({"permissions_posts": '{"read": true, "update": null}'}, {"read": True}),
        ({"permissions": {"posts": {"update": True, "delete": True}, "unlisted": {"read": True}}}, None),
        ({"permissions_posts": {"read": False, "fields": {"title": READ_ONLY}}}, None),
        (
            {"permissions_posts": EDIT_POSTS["posts"] | {"fields": {"posts.0.links.12.url": READ_ONLY}}},
            {"read": True, "update": without("links.url")},
        ),
        (
            {"permissions_posts": EDIT_POSTS["posts"] | {"fields": {"links[0].url": {"update": True}}}},
            {"read": without("links.url"), "update": without("links.url")},
        ),
        (
            {"permissions_posts": {"read": True, "fields": {"posts.title": {}, "author.email": {}}}},
            {"read": without("title", "posts.title", "author")},
        ),
        ({"permissions": WITHOUT_NOTES, "permissions_posts": {"read": True}}, {"read": True}),
    ],
)
def test_a_document_is_translated(schema, document, expected):
    assert permissions_of(document, schema) == ({"posts": expected} if expected else {})


@pytest.mark.parametrize(
    "entry",
    [
        "{",
        [],
        True,
        {"read": "false"},
        {"read": 1},
        {"read": True, "filter": {}},
        {"fields": {"title": False}},
    ],
)
def test_a_doubtful_entry_is_malformed(schema, entry):
    with pytest.raises(Malformed):
        permissions_of({"permissions": {"media": {"read": True}, "posts": entry}}, schema)


async def test_a_role_grants_its_rows_and_fields(replica, add_role, ids, payload):
    fields = {"posts.0.internalNotes": {"read": False}, "title": READ_ONLY}
    await add_role({"posts": {"read": True, "update": True, "fields": fields}, "settings": {"read": True}})
    site = await replica(SOURCE)

    listed = await site.nora.get("/api/posts")
    write = await site.nora.patch(
        f"/api/posts/{ids.b_bobs}", {"title": "x", "internalNotes": "x", "views": 9}
    )

    assert titles(listed) == {"b_public", "b_bobs"}
    assert "internalNotes" not in listed.text
    assert write.expect(200).stripped == ["internalNotes", "title"]
    row = await payload.stored("posts", ids.b_bobs)
    assert (row["title"], row["internalNotes"], row["views"]) == ("b_bobs", "SECRET notes b_bobs", 9)
    (await site.nora.get("/api/globals/settings")).expect(403)
    (await site.root.get("/api/roles")).expect(404, "unknown_route")
    asked = [request for request in site.gateway.upstream_requests if "/roles" in request.target]
    assert {(each.headers["X-Service"], each.headers.get("Authorization")) for each in asked} == {
        ("key", None)
    }
    assert len([each for each in asked if each.url.query.get("limit") == "0"]) == 1  # The others are probes.


async def test_every_one_of_many_roles_counts_and_a_malformed_one_is_logged(site, add_role, caplog):
    await add_role({"media": {"read": True}})
    broken = await add_role({"categories": {"read": True}, "posts": {"read": "yes"}})
    await add_role({"categories": {"read": True, "fields": {"a..b": {}}}})
    for _ in range(24):
        await add_role({})
    await add_role(READ_POSTS)

    statuses = [(await site.nora.get(f"/api/{name}")).status for name in ("media", "categories", "posts")]

    assert statuses == [200, 403, 200]
    assert f"roles '{broken}' grants nothing: posts.read must be true or false" in caplog.text
    assert len(await site.service.cms_roles("2")) == 28
    assert await site.service.cms_roles(None) == []


async def test_neither_a_name_nor_an_id_passes_for_another(site, add_role, ids):
    await add_role(READ_POSTS, users=[ids.nora, ids.dave], name="tenant-admin")

    (await site.nora.get("/api/posts")).expect(200)
    assert (await site.nora.get("/_gateway/me")).json["roles"][0]["name"] == "upstream:tenant-admin"
    (await site.dave.get("/api/posts")).expect(403)


async def test_a_write_through_the_gateway_counts_at_once(site, ids):
    (await site.nora.get("/api/posts")).expect(403)
    role = {"name": "custom", "users": [ids.nora], "permissions": READ_POSTS, "tenant": ids.b}

    key = (await site.root.post("/api/roles", role)).expect(201).json["doc"]["id"]
    (await site.nora.get("/api/posts")).expect(200)

    (await site.root.patch("/api/roles", {"users": []}, where=by_id(key))).expect(200)
    (await site.nora.get("/api/posts")).expect(403)


async def test_the_ttl_bounds_a_change_behind_the_gateways_back(replica, add_role, payload):
    key, site = await add_role(READ_POSTS), await replica(SOURCE.replace("1h", "300ms"))
    (await site.nora.get("/api/posts")).expect(200)

    await payload.update("roles", key, {"users": []})

    await comes_to(403, site.nora)


async def test_roles_that_cannot_be_read_are_a_503(replica):
    site = await replica("role_sources: [{upstream: {collection: absent}}]")

    (await site.vera.get("/api/posts")).expect(503, "unavailable")
    (await site.vera.post("/api/users/logout")).expect(200)


@pytest.mark.parametrize(
    ("permissions", "status"),
    [
        (WITHOUT_NOTES, 201),
        (READ_POSTS, 403),
        ({"posts": WITHOUT_NOTES["posts"] | {"delete": True}}, 403),
        ({"categories": {"read": True}}, 403),
        ({"settings": {"read": True}}, 403),
        ({"posts": {"read": "yes"}}, 403),
    ],
)
async def test_a_new_role_grants_no_more_than_its_writer_holds(site, ids, payload, permissions, status):
    manager = site.holding("manager", tenant=ids.a)

    reply = await manager.post("/api/roles", {"name": "new", "users": [ids.vera], "permissions": permissions})

    reply.expect(status, "check_failed" if status == 403 else None)
    assert len(await payload.rows("roles")) == (status == 201)


async def test_a_role_is_not_taken_from_the_users_side_of_the_relation(replica, ids, add_role):
    # Declared as for a CMS that stores the link on the user. Payload ignores the field.
    from_users = """
collections:
  roles: { tenant: tenant, relations: { tenant: tenants }, joins: { users: users } }
  users: { relations: { held: roles }, self: { update: { fields: [held] } } }
roles:
  viewer: { permissions: { roles: { read: true } } }
"""
    site = await replica(SOURCE, from_users)
    wider, within = [await add_role(each, ids.a) for each in (EDIT_POSTS, {"media": {"read": True}})]

    (await site.vera.patch(f"/api/users/{ids.vera}", {"held": [wider]})).expect(403, "check_failed")
    (await site.vera.patch(f"/api/users/{ids.vera}", {"held": [within]})).expect(200)


async def test_a_wider_role_can_be_cut_down_but_not_passed_on(site, ids, add_role, payload):
    key = await add_role(EDIT_POSTS, ids.a, [ids.vera, ids.erin])
    manager, path = site.holding("manager", user="alice", tenant=ids.a), f"/api/roles/{key}"
    joined = {"users": [ids.vera, ids.alice]}

    (await manager.patch(path, joined)).expect(403, "check_failed")
    (await manager.patch("/api/roles", joined, where=by_id(key))).expect(403, "check_failed")
    (await manager.post(f"{path}/duplicate")).expect(403, "check_failed")
    assert [role["users"] for role in await payload.rows("roles")] == [[ids.vera, ids.erin]]

    (await manager.patch(path, {"name": "renamed", "users": [ids.vera]})).expect(200)
    (await manager.patch(path, {"permissions": WITHOUT_NOTES, **joined})).expect(200)


async def test_what_is_held_in_one_tenant_cannot_be_granted_in_another_or_in_none(replica, ids, payload):
    site = await replica(SOURCE, LISTED.replace("tenant: tenant, relations", "relations"))
    held = [{"tenant": ids.a, "roles": ["tenant-admin"]}, {"tenant": ids.b, "roles": ["manager"]}]
    writer = site.gateway.client(payload.token("tara", tenants=held))
    role = {"name": "new", "permissions": EDIT_POSTS | {"users": {"read": True, "update": True}}}

    (await writer.post("/api/roles", role)).expect(403, "check_failed")
    (await writer.post("/api/roles", role | {"tenant": ids.b})).expect(403)
    (await writer.post("/api/roles", role | {"tenant": ids.a})).expect(201)
    assert len(docs(await writer.get("/api/roles"))) == 1
