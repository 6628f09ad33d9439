"""The rule forms where Payload has more: several targets, drafts, trash and versions."""

from tests.dialects.payload.site import docs, titles

FOLLOWER = """
roles:
  reader:
    all_tenants: true
    permissions:
      categories: { read: { filter: { name: { $ne: closed } } } }
      posts:
        read: { filter: FILTER }
        read_versions: true
        update: { check: FILTER }
"""


async def reader_of(serve, filter):
    return (await serve(FOLLOWER.replace("FILTER", filter))).holding("reader")


def post(title, **values):
    return {"title": title, "_status": "published", **values}


async def test_can_follows_each_target_of_a_relation(serve, payload, ids):
    """The index is `posts`, and its sources are categories."""
    site = await serve(
        FOLLOWER.replace("FILTER", "{ related: { $can: read } }"),
        "collections: { posts: { relations: { related: [categories, media] } } }",
    )
    made = {}
    for name in ("open", "also open", "closed"):
        source = await payload.create("categories", {"name": name, "tenant": ids.a})
        related = {"relationTo": "categories", "value": source["id"]}
        made[name] = await payload.create("posts", post(name, related=related, tenant=ids.a))
    # A post that has the id of a readable category.
    await payload.create("posts", post("other target", related={"relationTo": "posts", "value": ids.a_news}))
    reader = site.holding("reader")

    assert titles(await reader.get("/api/posts")) == {"open", "also open"}
    assert (await reader.get("/api/posts/count")).json["totalDocs"] == 2
    (await reader.get(f"/api/posts/{made['closed']['id']}")).expect(404)
    path = f"/api/posts/{made['open']['id']}"
    closed = (await payload.stored("posts", made["closed"]["id"]))["related"]
    (await reader.patch(path, {"related": closed})).expect(403)
    (await reader.patch(path, {"title": "still open"})).expect(200)


async def test_a_row_in_the_trash_grants_nothing(serve, payload, ids):
    site = await serve(
        "roles: { reader: { all_tenants: true, permissions: "
        "{ categories: { read: { filter: { posts: { $some: { title: key } } } } } } } }"
    )
    key = await payload.create("posts", post("key", categories=[ids.a_news], tenant=ids.a))
    assert [doc["id"] for doc in docs(await site.holding("reader").get("/api/categories"))] == [ids.a_news]
    await payload.update("posts", key["id"], {"deletedAt": "2026-01-01T00:00:00.000Z"})
    assert docs(await site.holding("reader").get("/api/categories")) == []


async def test_a_relation_inside_a_block_belongs_to_that_block(serve, payload, ids):
    reader = await reader_of(serve, "{ layout: { $some: { text: host, user.name: Vera } } }")
    for title, texts in (("together", ("host", "guest")), ("apart", ("guest", "host"))):
        users = (ids.vera, ids.alice)
        layout = [{"blockType": "profile", "text": t, "user": u} for t, u in zip(texts, users, strict=True)]
        made = await payload.create("posts", post(title, layout=layout, tenant=ids.a))
        (await reader.patch(f"/api/posts/{made['id']}", {"views": 1})).expect(
            200 if title == "together" else 404
        )
    assert titles(await reader.get("/api/posts")) == {"together"}


async def test_drafts_versions_and_selections_are_judged_by_their_own_values(serve, payload, ids):
    reader = await reader_of(serve, "{ title: $FIELD.subtitle }")
    made = await payload.create("posts", post("same", subtitle="same", tenant=ids.a))
    await payload.update("posts", made["id"], {"subtitle": "other", "_status": "draft"}, draft="true")

    [selected] = docs(await reader.get("/api/posts", select={"views": "true"}))
    assert (selected["id"], "subtitle" in selected) == (made["id"], False)
    assert docs(await reader.get("/api/posts", draft="true")) == []
    assert [each["version"]["subtitle"] for each in docs(await reader.get("/api/posts/versions"))] == ["same"]


async def test_can_update_a_user_needs_the_right_in_each_of_their_tenants(serve, payload, ids):
    site = await serve("""
roles:
  coach:
    permissions:
      users: { read: true, update: { fields: [name] } }
      posts: { read: { filter: { author: { $can: update }, title: { $in: [ours, shared] } } } }
""")
    coach = site.holding("coach", tenant=ids.a)
    for name, tenants, status in (("ours", [ids.a], 200), ("shared", [ids.a, ids.b], 403)):
        seats = [{"tenant": tenant, "roles": ["viewer"]} for tenant in tenants]
        account = {"email": f"{name}@example.com", "password": "a-long-password", "name": name}
        user = await payload.create("users", account | {"tenants": seats})
        await payload.create("posts", post(name, author=user["id"], tenant=ids.a))
        (await coach.patch(f"/api/users/{user['id']}", {"name": "New"})).expect(status)
    assert titles(await coach.get("/api/posts")) == {"ours"}
