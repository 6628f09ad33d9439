"""Every spelling of a write is judged as what PocketBase would store."""

import asyncio
import json

import pytest

from tests.upstreams.pocketbase.blog import ACME, ALICE, BOB, BOLT, CARL, DRAFT, FOREIGN, VERA

from .site import POSTS, example, form

OWN = f"{POSTS}/{DRAFT}"


async def test_a_create_in_the_example(site, pocketbase):
    reply = await site.alice.post(POSTS, {"title": "New", "status": "published", "editors+": BOB})
    post = pocketbase.stored("posts", reply.expect(200).json["id"])
    assert [post[name] for name in ("tenant", "author", "status", "editors")] == [ACME, ALICE, "draft", [BOB]]
    assert reply.stripped == ["status"]
    (await site.alice.delete(f"{POSTS}/{post['id']}")).expect(204)


async def test_a_chosen_id_is_stripped_and_reveals_no_row(site):
    reply = (await site.alice.post(POSTS, {"id": FOREIGN})).expect(200)
    assert reply.stripped == ["id"] and reply.json["id"] != FOREIGN


async def test_modifiers_do_what_they_do_in_pocketbase(site, pocketbase):
    twin = pocketbase.create("posts", **pocketbase.stored("posts", DRAFT) | {"id": ""})["id"]
    for body in (
        {"views+": 5, "tags+": ["b"], "+editors": BOB},
        {"views-": "2", "+tags": "c", "editors+": [VERA, BOB]},
        {"views": 1, "views+": 2, "tags-": "a", "editors-": json.dumps([BOB])},
        {"status+": "review", "title+": "x", "meta+": {"a": 1}, "meta.topic": "x", "archived+": True},
        {"views": "12", "archived": "true", "title": 5, "meta": '{"z": [1]}', "tags": "b", "notes": None},
        {"meta": "plain", "due": "2026-01-02T10:00:00Z"},
        {"meta": ["a", "b"], "views": "abc"},
        {"meta": 5},
        {"meta": "text"},
    ):
        (await site.alice.patch(OWN, body)).expect(200)
        expected = (await pocketbase.direct.patch(f"{POSTS}/{twin}", body)).expect(200).json
        stored = pocketbase.stored("posts", DRAFT)
        for name in expected.keys() - {"id", "created", "updated"}:
            assert stored[name] == expected[name], (name, body)


async def test_an_increment_does_not_undo_a_rival_write(site, pocketbase):
    async def rival(request):
        if request.method == "PATCH":
            await asyncio.to_thread(pocketbase.update, "posts", DRAFT, views=100)

    site.gateway.relay.before_request = rival
    assert (await site.alice.patch(OWN, {"views+": 1})).json["views"] == 101


async def test_autogenerate_is_a_write_of_its_field(site, start, pocketbase):
    slug = (await site.alice.patch(OWN, {"slug:autogenerate": "my-"})).json["slug"]
    assert slug.startswith("my-") and len(slug) == 9
    narrow = await start(example(read=True, update={"fields": ["title"]}))
    assert (
        await narrow.alice.patch(OWN, {"slug:autogenerate": "x", "notes:autogenerate": "x"})
    ).stripped == [
        "notes",
        "slug",
    ]
    forced = await start(example(read=True, update={"set": {"slug": "x"}}))
    (await forced.alice.patch(OWN, {"slug:autogenerate": "x"})).expect(400, "malformed")
    assert pocketbase.stored("posts", DRAFT)["slug"] == slug


async def test_no_spelling_takes_a_post_out_of_scope(site, pocketbase):
    before = pocketbase.stored("posts", DRAFT)
    for body in (
        {"tenant": ACME, "tenant+": BOLT},
        {"tenant-": ACME},
        {"tenant": [ACME, BOLT]},
        {"tenant": json.dumps([BOLT])},
        {"author": [ALICE, BOB]},
        {"author+": BOB},
        {"editors+": CARL},
        {"editors": json.dumps([CARL])},
        {"status": ["draft", "published"]},
        {"status": ' ["published"]'},
        {"status+": "published"},
    ):
        reply = await site.alice.patch(OWN, body)
        assert reply.status in (400, 403) and reply.reason, body
        assert pocketbase.stored("posts", DRAFT) == before, body
    assert (await site.alice.patch(OWN, {"status": ["published", "review"]})).json["status"] == "review"


async def test_a_check_sees_the_coerced_value(start, pocketbase):
    pocketbase.update("posts", DRAFT, due="2026-01-02 10:00:00.000Z")
    check = {"views": {"$ne": 0, "$lte": 25}, "archived": {"$ne": True}, "due": {"$exists": True}}
    site = await start(example(read=True, update={"check": check | {"meta.topic": {"$ne": "x"}}}))
    for body in (
        {"views": None},
        {"views": "abc"},
        {"views+": 6},
        {"archived": "t"},
        {"meta": '{"topic":"x"}'},
    ):
        (await site.alice.patch(OWN, body)).expect(403, "check_failed")
    (await site.alice.patch(OWN, {"due": "soon"})).expect(400, "malformed")
    reply = await site.alice.patch(
        OWN, data=form(("views+", "5"), ("archived", "false"), ("due", "2027-01-02"))
    )
    assert (reply.expect(200).json["views"], reply.json["due"]) == (25, "2027-01-02 00:00:00.000Z")


@pytest.mark.parametrize("is_first", [False, True], ids=["beside others", "the first row"])
async def test_a_new_row_is_judged_with_its_zero_values(start, pocketbase, is_first):
    if is_first:
        pocketbase.call("DELETE", "collections/posts/truncate")
    site = await start(example(read={"filter": {"archived": False}}, create={"check": {"views": {"$ne": 0}}}))
    for body in ({}, {"views": None}, {"views": 1, "archived": "true"}):
        (await site.alice.post(POSTS, body)).expect(403, "check_failed")
    assert (await site.alice.post(POSTS, {"views": 1})).expect(200).stripped == []


async def test_a_list_for_a_field_of_unknown_type_needs_list_fields(start, pocketbase):
    pocketbase.call("DELETE", "collections/posts/truncate")
    mine = {"$or": [{"author": "$CURRENT_USER"}, {"editors": "$CURRENT_USER"}]}
    site = await start(example(read=True, create={"check": mine}))
    assert "list_fields" in (await site.alice.post(POSTS, {"author": [ALICE, BOB]})).expect(400).text
    assert (await site.alice.post(POSTS, {"editors": [ALICE, BOB]})).json["editors"] == [ALICE, BOB]


async def test_beside_a_form_the_query_is_judged_as_the_body(start, pocketbase):
    site = await start(example(read=True, update={"fields": ["title", "notes", "cover"]}))
    payload = json.dumps({"status": "published"})
    reply = await site.alice.patch(
        OWN, data=form(("title", "New")), views=77, notes="n", **{"@jsonPayload": payload}
    )
    assert reply.stripped == ["status", "views"]
    post = pocketbase.stored("posts", DRAFT)
    assert (post["title"], post["notes"], post["views"], post["status"]) == ("New", "n", 20, "draft")
    assert (await site.alice.patch(OWN, {"title": "Newer"}, notes="ignored")).json["notes"] == "n"


async def test_the_gateways_own_query_is_never_written(start, pocketbase):
    routes = example(read=True, update={"fields": ["cover"]})
    routes["upstream"]["params"] = ["views"]
    site = await start(routes)
    reply = await site.alice.patch(OWN, data=form(("cover", b"picture")), fields="cover", views=77)
    post = pocketbase.stored("posts", DRAFT)
    assert reply.json == {"cover": post["cover"]} and post["cover"]
    assert (post["fields"], post["views"]) == ("", 20)


async def test_the_last_json_payload_wins_and_repeated_parts_are_a_list(site):
    parts = [("@jsonPayload", '{"title":"a"}'), ("@jsonPayload", '{"title":"b"}'), ("title", "c")]
    post = (await site.alice.patch(OWN, data=form(*parts, ("tags", "b"), ("tags", "c")))).json
    assert (post["title"], post["tags"]) == ("b", ["b", "c"])
    (await site.alice.patch(OWN, data=form(("@jsonPayload", "[1]")))).expect(400, "malformed")


async def test_a_json_value_keeps_its_protected_part_however_it_is_sent(start, pocketbase):
    site = await start(example(read={"fields": {"exclude": ["meta.private"]}}, update=True))
    reply = await site.alice.patch(OWN, data=form(("meta", '{"topic":"new","private":"mine"}')))
    assert reply.stripped == ["meta.private"]
    assert pocketbase.stored("posts", DRAFT)["meta"] == {"topic": "new", "private": "hush"}


async def test_an_expanded_record_can_be_saved_as_it_was_read(start):
    site = await start(example() | {"on_forbidden_field": "reject"})
    post = (await site.alice.get(OWN, expand="author,tenant")).json
    assert (await site.alice.patch(OWN, post | {"title": "New"})).expect(200).json["title"] == "New"
    assert (await site.alice.patch(OWN, post | {"title": "Newer"})).expect(200).json["title"] == "Newer"


async def test_a_bad_fields_parameter_is_refused_before_the_write(site, pocketbase):
    (await site.alice.patch(OWN, {"title": "New"}, fields="title:nope")).expect(400, "malformed")
    assert pocketbase.stored("posts", DRAFT)["title"] == "draft"


async def test_a_write_ignores_the_filter_parameter_and_keeps_the_scope(site, pocketbase):
    (await site.alice.patch(f"{POSTS}/{FOREIGN}", {"title": "x"}, filter="1=1")).expect(404, "not_found")
    (await site.alice.put(OWN, {"title": "x"})).expect(404, "unknown_route")
    assert pocketbase.stored("posts", FOREIGN)["title"] == "foreign"


async def test_pocketbases_own_answers_come_through(site, pocketbase):
    invalid = (await site.alice.patch(OWN, {"tags": ["z"]})).expect(400)
    assert (invalid.reason, list(invalid.json["data"])) == (None, ["tags"])
    assert (await site.root.patch(OWN, {"views+": 1})).json["views"] == 21
    pocketbase.alter("posts", listRule=None)
    (await site.alice.get(POSTS)).expect(403)
    assert (await site.alice.patch(OWN, {"status": "review"})).expect(200).json["status"] == "review"


async def test_a_contact_form_needs_no_right_to_list(start, pocketbase):
    pocketbase.alter("comments", listRule=None, viewRule=None)
    routes = example()
    routes["collections"]["comments"] = {"relations": {"post": "posts"}}
    rule = {"blind": True, "fields": ["text"], "set": {"approved": False}}
    routes["roles"]["public"]["permissions"]["comments"] = {"create": rule}
    site = await start(routes)
    reply = await site.guest.post("/api/collections/comments/records", {"text": "Hi", "approved": True})
    assert set(reply.expect(200).json) == {"id", "collectionId", "collectionName"}
    comment = pocketbase.stored("comments", reply.json["id"])
    assert (comment["text"], comment["approved"]) == ("Hi", False)


async def test_deleting_a_tenant_cleans_up_after_it(start, pocketbase):
    pocketbase.create("comments", post=FOREIGN, text="Stays")
    site = await start(example() | {"tenancy": {"cleanup": True}})
    (await site.root.delete(f"/api/collections/tenants/records/{ACME}")).expect(204)
    assert [post["id"] for post in pocketbase.rows("posts")] == [FOREIGN]
    assert [comment["text"] for comment in pocketbase.rows("comments")] == ["Stays"]
    assert [pocketbase.stored("users", id)["tenant"] for id in (ALICE, CARL)] == ["", BOLT]


async def test_many_members_are_removed_from_a_list_at_once(site, pocketbase):
    """Comparing each with each would take minutes."""
    many = [f"x{n}" for n in range(60_000)]

    (await site.alice.patch(f"{POSTS}/{DRAFT}", {"tags": [*many, "b"], "tags-": many[::-1]})).expect(200)

    assert pocketbase.stored("posts", DRAFT)["tags"] == ["b"]
