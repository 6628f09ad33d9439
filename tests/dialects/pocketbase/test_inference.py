"""What a caller could work out from fields that the query does not name or the record does not hold."""

from tests.upstreams.pocketbase.blog import ALICE, BOB, BOBS, BOBS_DRAFT, DRAFT, LIVE
from tests.upstreams.pocketbase.server import field, relation

from .site import POSTS, USERS, example, ids

NO_AUTHOR = {"fields": {"exclude": ["author"]}}


def reading_users(posts) -> dict:
    routes = example(read=posts)
    routes["roles"]["editor"]["permissions"]["users"] = {"read": True}
    return routes


async def test_a_filter_across_a_back_relation_needs_the_field_that_points_back(start):
    site = await start(reading_users(NO_AUTHOR))
    for text in (f"posts_via_author.id?='{DRAFT}'", "posts_via_author:length>0"):
        (await site.alice.get(USERS, filter=text)).expect(403, "query_denied")
    (await site.alice.get(POSTS, filter="editors.posts_via_author.title?='x'")).expect(403, "query_denied")

    site = await start(reading_users([NO_AUTHOR, {"filter": {"status": "published"}}]))
    assert ids(await site.alice.get(USERS, filter=f"posts_via_author.id?='{DRAFT}'")) == []
    assert ids(await site.alice.get(USERS, filter=f"posts_via_author.id?='{LIVE}'")) == [ALICE]
    assert ids(await site.alice.get(POSTS, filter=f"editors.posts_via_author.id?='{BOBS}'")) == [BOBS, LIVE]
    assert ids(await site.alice.get(POSTS, filter=f"editors.posts_via_author.id?='{BOBS_DRAFT}'")) == []


async def test_a_sort_across_a_back_relation_needs_that_field_on_every_record(start):
    for read, status in ((True, 200), (NO_AUTHOR, 403), ([NO_AUTHOR, {"filter": {"views": 10}}], 403)):
        routes = reading_users(read)
        routes["roles"]["editor"]["all_tenants"] = True
        reply = await (await start(routes)).alice.get(USERS, sort="posts_via_author.title")
        reply.expect(status)


async def test_a_superusers_token_does_not_open_a_hidden_relation_from_behind(start, pocketbase):
    pocketbase.alter("posts", relation("reviewer", "_pb_users_auth_") | {"hidden": True})
    pocketbase.update("posts", LIVE, reviewer=BOB)
    routes = example()
    routes["collections"]["users"]["joins"]["posts_via_reviewer"] = "posts"
    routes["upstream"]["headers"] = {"Authorization": pocketbase.superuser_token}
    site = await start(routes)
    (await site.alice.get(USERS, filter="posts_via_reviewer.id?!=''")).expect(403, "query_denied")
    bob = await site.bob.get(f"{USERS}/{BOB}", expand="posts_via_reviewer,posts_via_author")
    assert list(bob.expect(200).json["expand"]) == ["posts_via_author"]


async def test_a_when_on_a_field_that_pocketbase_hides_stays_shut(start, pocketbase):
    pocketbase.update("posts", LIVE, margin="secret")
    conditional = {"fields": {"when": {"notes": {"margin": {"$ne": "secret"}}, "title": {"views": 10}}}}
    site = await start(example(read=conditional))
    for reply in (
        await site.alice.get(POSTS),
        await site.alice.get(f"{POSTS}/{LIVE}", fields="notes,title"),
        await site.alice.get(f"{USERS}/{ALICE}", expand="posts_via_author"),
        await site.alice.post("/api/collections/users/auth-refresh", expand="posts_via_author"),
    ):
        assert '"title":"live"' in reply.expect(200).text and '"notes"' not in reply.text

    site = await start(example(read=[conditional, {"filter": {"status": "draft", "author": ALICE}}]))
    assert [post["id"] for post in (await site.alice.get(POSTS)).json["items"] if "notes" in post] == [DRAFT]


async def test_a_date_that_every_record_leaves_blank_is_still_checked_as_a_date(start, pocketbase):
    pocketbase.alter("posts", field("embargo", "date"))
    check = {"due": {"$exists": True}, "embargo": {"$ne": "2030-01-02T00:00:00Z"}}
    routes = example(read=True, update={"check": check})
    routes["collections"]["posts"]["fields"] = {
        **dict.fromkeys(pocketbase.stored("posts", DRAFT), "any"),
        **{"due": "date", "meta": "json"},
    }
    site = await start(routes)
    for body in ({"due": "soon"}, {"due": "2030-01-01T00:00:00Z", "embargo": "02 Jan 2030"}):
        (await site.alice.patch(f"{POSTS}/{DRAFT}", body)).expect(400)
    assert pocketbase.stored("posts", DRAFT)["embargo"] == ""
    (await site.alice.patch(f"{POSTS}/{DRAFT}", {"due": "2030-01-01T02:00:00+02:00"})).expect(200)
    assert pocketbase.stored("posts", DRAFT)["due"] == "2030-01-01 00:00:00.000Z"
