"""Masks, page sizes, zones and custom ids on the routes that only Payload has."""

import json

import pytest

from tests.dialects.payload.site import docs

ROLES = """
timezone: Asia/Tokyo
roles:
  support:
    max_page_size: 2
    permissions:
      categories: { read: true }
      posts:
        read:
          - fields: { mask: { internalNotes: { last: 2 }, summary: { first: 1 }, links.url: { text: link } } }
          - filter: { subtitle: Mine }
        read_versions: true
        create: true
        update: true
  scheduler:
    permissions:
      posts:
        read: true
        read_versions: true
        update: { check: { publishedAt: { $lte: "2030-01-01T03:00:00Z" } } }
"""


@pytest.fixture
async def site(extend):
    return await extend(ROLES)


@pytest.fixture
def support(site, ids):
    return site.holding("support", tenant=ids.a)


@pytest.fixture
async def post(payload, ids):
    values = {"internalNotes": "SECRET-42", "summary": "SECRET", "links": [{"label": "a", "url": "SECRET"}]}
    created = await payload.create(
        "posts", {"tenant": ids.a, "title": "Masked", "_status": "published", **values}
    )
    return created["id"]


async def test_versions_drafts_and_locales_are_masked(support, post):
    (version,) = docs(await support.get("/api/posts/versions", where={"parent": {"equals": post}}))
    by_id = (await support.get(f"/api/posts/versions/{version['id']}")).expect(200).json
    draft = (await support.get(f"/api/posts/{post}", draft=True, locale="all")).expect(200).json
    for row in (version["version"], by_id["version"], draft):
        assert (row["internalNotes"], row["links"][0]["url"]) == ("*******42", "link")
        assert "SECRET" not in json.dumps(row)
    where = {"version.internalNotes": {"like": "SEC"}, "parent": {"equals": post}}
    assert docs(await support.get("/api/posts/versions", where=where)) == []


async def test_a_duplicate_holds_neither_the_value_nor_its_mask(support, post, payload):
    reply = (await support.post(f"/api/posts/{post}/duplicate", {"subtitle": "Mine"})).expect(200)
    copy = await payload.stored("posts", reply.json["doc"]["id"], draft=True)
    assert (copy["title"], copy["internalNotes"], copy["links"][0]["url"]) == ("Masked", None, None)


async def test_a_bulk_write_of_a_masked_value_changes_nothing(support, post, payload):
    body = {"title": "New", "internalNotes": "*******42"}
    reply = await support.patch("/api/posts", body, where={"id": {"equals": post}})
    assert (docs(reply)[0]["internalNotes"], reply.stripped) == ("*******42", [])
    stored = await payload.stored("posts", post)
    assert (stored["title"], stored["internalNotes"]) == ("New", "SECRET-42")


async def test_the_accounts_of_access_tell_of_the_mask(extend, ids, post):
    rule = "read: { fields: { mask: { internalNotes: { last: 2 } } } }, update: true"
    site = await extend(f"roles: {{ support: {{ permissions: {{ posts: {{ {rule} }} }} }} }}")
    support = site.holding("support", tenant=ids.a)
    assert (await support.post(f"/api/posts/access/{post}", {})).json["fields"]["internalNotes"] == {
        "read": True
    }
    posts = (await support.get("/_gateway/me")).json["collections"]["posts"]
    assert posts["read"]["fields"]["mask"] == ["internalNotes"]
    assert "internalNotes" in posts["update"]["fields"]["exclude"]
    assert "mask" not in posts["update"]["fields"]


@pytest.mark.parametrize("query", ["", "limit=0", "limit=-1", "limit=1e3", "pagination=false", "limit=9"])
@pytest.mark.parametrize("path", ["/api/posts", "/api/posts/versions"])
async def test_no_spelling_gets_a_larger_page(support, path, query):
    page = (await support.get(f"{path}?{query}")).expect(200).json
    assert (len(page["docs"]), page["hasNextPage"]) == (2, True)


async def test_a_join_is_paged_too(site, support, payload, ids):
    category = (await payload.create("categories", {"tenant": ids.a, "name": "Full"}))["id"]
    for _ in range(3):
        await payload.create(
            "posts", {"tenant": ids.a, "title": "T", "_status": "published", "categories": [category]}
        )
    for query in ("", "?joins[posts][limit]=50", "?joins[posts][limit]=0"):
        replies = [await client.get(f"/api/categories/{category}{query}") for client in (support, site.tara)]
        assert [len(reply.json["posts"]["docs"]) for reply in replies] == [2, 3]


async def test_a_time_with_no_zone_must_pass_as_payload_would_store_it(site, ids, post):
    scheduler, path = site.holding("scheduler", tenant=ids.a), f"/api/posts/{post}"
    (await scheduler.patch(path, {"publishedAt": "2030-01-01T11:00:00"})).expect(403, "check_failed")
    (await scheduler.patch(path, {"publishedAt": "2030-01-01T11:00:00+09:00"})).expect(200)
    (await scheduler.patch(path, {"publishedAt": "2030-01-01T02:00:00"})).expect(200)


async def test_a_custom_id_is_chosen_once(extend, payload):
    site = await extend(
        "collections: { vouchers: { client_ids: true } }",
        "roles: { clerk: { permissions: { vouchers: { read: true, create: { fields: [name] } } } } }",
    )
    clerk = site.holding("clerk")
    for key in ("spring-26", "7"):
        reply = (await clerk.post("/api/vouchers", {"id": key, "name": "First"})).expect(201)
        assert (reply.json["doc"]["id"], reply.stripped) == (key, [])
        (await clerk.post("/api/vouchers", {"id": key, "name": "Second"})).expect(409, "id_taken")
        assert (await payload.stored("vouchers", key))["name"] == "First"
