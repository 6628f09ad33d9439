"""An item of a batch is judged on the state that the earlier items leave."""

import asyncio
import json

import pytest

from tests.upstreams.pocketbase.blog import ACME, ALICE, BOB, BOBS, BOLT, DRAFT, FOREIGN, LIVE, VERA
from tests.upstreams.pocketbase.server import PASSWORD, field, relation

from .batches import (
    BATCH,
    allow_batches,
    bodies,
    create,
    delete,
    failure,
    records,
    send,
    sent_batches,
    update,
    upsert,
    why,
)
from .site import POSTS, USERS, example, form

COMMENTS = records("comments")
NEW, OTHER = "new000000000000", "other0000000000"
EVERYTHING = dict.fromkeys(("read", "create", "update", "delete"), True)


@pytest.fixture(autouse=True)
def batches_allowed(pocketbase):
    allow_batches(pocketbase)


def routes(posts=(), comments=()):
    """Editors may do everything in their tenant, but for the given rules."""
    file = example(**EVERYTHING | dict(posts))
    file["roles"]["editor"]["permissions"]["comments"] = EVERYTHING | dict(comments)
    file["collections"]["posts"]["client_ids"] = True
    return file


def assert_unknown(reply, position, *words):
    assert failure(reply) == (position, 403, "unsupported")
    assert all(word in why(reply) for word in ("cannot be known", *words)), why(reply)


async def test_of_several_batches_that_choose_one_id_only_one_is_sent(start, pocketbase):
    site = await start(routes())
    replies = await asyncio.gather(*(send(site.alice, create(id=NEW, title=f"No. {n}")) for n in range(4)))
    assert [failure(reply) for reply in replies if reply.status != 200] == [(0, 409, "id_taken")] * 3
    assert pocketbase.stored("posts", NEW)["title"].startswith("No.")


async def test_two_steps_cannot_do_what_one_may_not(start, pocketbase):
    unless_both = {"$or": [{"status": "draft"}, {"archived": False}], "views": {"$lte": 25}}
    site = await start(routes({"update": {"check": unless_both}}))
    before = pocketbase.stored("posts", DRAFT)

    for first, second in [({"status": "review"}, {"archived": True}), ({"views+": 3}, {"views+": 3})]:
        reply = await send(site.alice, update(DRAFT, **first), update(DRAFT, **second))
        assert failure(reply) == (1, 403, "check_failed")
    assert pocketbase.stored("posts", DRAFT) == before

    assert bodies(await send(site.alice, *[update(DRAFT, **{"views+": 2})] * 2))[1]["views"] == 24


async def test_an_earlier_item_closes_a_row_or_opens_it(start):
    site = await start(routes({"delete": {"filter": {"status": "draft"}}}))

    assert failure(await send(site.alice, update(DRAFT, status="review"), delete(DRAFT))) == (
        1,
        403,
        "row_denied",
    )
    assert failure(await send(site.alice, delete(DRAFT), update(DRAFT, title="x"))) == (1, 404, "not_found")
    assert failure(await send(site.alice, delete(LIVE))) == (0, 403, "row_denied")
    (await send(site.alice, update(LIVE, status="draft"), delete(LIVE))).expect(200)


async def test_a_protected_value_is_carried_over_from_the_earlier_item(start, pocketbase):
    rules = [
        {"fields": {"exclude": ["meta.private"]}},
        {"filter": {"status": "draft"}, "check": {"views": 20}},
    ]
    site = await start(routes({"update": rules}))

    first = update(DRAFT, status="review", meta={"private": "newer"})
    (await send(site.alice, first, update(DRAFT, meta={"topic": "x"}))).expect(200)

    assert pocketbase.stored("posts", DRAFT)["meta"] == {"topic": "x", "private": "newer"}


async def test_a_parent_and_its_children(start, pocketbase):
    site = await start(routes(comments={"create": {"check": {"post.status": "draft"}}}))
    child = create(COMMENTS, post=NEW, text="First")

    assert failure(await send(site.alice, child, create(id=NEW, status="draft"))) == (0, 403, "check_failed")
    assert failure(await send(site.alice, create(id=NEW, status="review"), child)) == (1, 403, "check_failed")
    assert failure(await send(site.carl, create(id=DRAFT, status="draft"))) == (0, 409, "id_taken")
    assert sent_batches(site.gateway) == []

    parent, first, _ = bodies(await send(site.alice, create(id=NEW, status="draft"), child, child))
    assert (parent["id"], parent["tenant"], first["post"], first["text"]) == (NEW, ACME, NEW, "First")
    assert [row["post"] for row in pocketbase.rows("comments")].count(NEW) == 2


async def test_the_first_rows_of_a_collection_tell_no_types(start, pocketbase):
    fields = [field("state"), field("done", "bool"), field("kinds", "select", values=["a", "b"], maxSelect=2)]
    pocketbase.define("lists", fields)
    file, lists = routes(), records("lists")
    file["collections"]["lists"] = {"client_ids": True}
    rules = {
        "update": {"filter": {"state": {"$ne": "closed"}}},
        "delete": {"filter": {"done": {"$ne": False}}},
    }
    file["roles"]["editor"]["permissions"]["lists"] = EVERYTHING | rules
    site = await start(file)

    for body in ({}, {"done": "no"}):
        assert_unknown(
            await send(site.alice, create(lists, id=NEW, **body), delete(NEW, lists)), 1, "lists.done"
        )
    reply = await send(site.alice, create(lists, id=NEW, kinds="a"), update(NEW, lists, kinds=["a", "b"]))
    assert bodies(reply)[1]["kinds"] == ["a", "b"]


async def test_a_parent_whose_id_is_stripped_has_no_children(start):
    file = routes()
    del file["collections"]["posts"]["client_ids"]
    site = await start(file)

    assert failure(await send(site.alice, create(id=NEW), create(COMMENTS, post=NEW)))[:2] == (1, 403)


@pytest.mark.parametrize(
    "is_open",
    [{"post.archived": False}, {"post.archived": {"$ne": True}}, {"post": {"$some": {"archived": False}}}],
)
async def test_a_rule_across_a_relation_sees_the_changed_parent(start, pocketbase, is_open):
    site = await start(routes(comments={"update": {"filter": is_open}}))
    edit = update(pocketbase.create("comments", post=DRAFT)["id"], COMMENTS, text="x")

    assert failure(await send(site.alice, update(DRAFT, archived=True), edit)) == (1, 403, "row_denied")
    (await send(site.alice, edit, update(DRAFT, archived=True))).expect(200)
    (await send(site.alice, update(DRAFT, archived=False), edit)).expect(200)


@pytest.mark.parametrize(
    "none_approved",
    [{"comments_via_post.approved": {"$ne": True}}, {"comments_via_post": {"$none": {"approved": True}}}],
)
async def test_a_rule_on_a_back_relation_sees_the_changed_children(start, pocketbase, none_approved):
    site = await start(routes({"update": {"filter": none_approved}}))
    (approved,) = (row["id"] for row in pocketbase.rows("comments") if row["approved"])
    retitle = update(DRAFT, title="x")

    for child in [create(COMMENTS, post=DRAFT, approved=True), update(approved, COMMENTS, post=DRAFT)]:
        assert failure(await send(site.alice, child, retitle)) == (1, 403, "row_denied")
    (await send(site.alice, create(COMMENTS, post=DRAFT), retitle)).expect(200)
    assert failure(await send(site.alice, retitle, update(LIVE, title="x"))) == (1, 403, "row_denied")
    (await send(site.alice, delete(approved, COMMENTS), update(LIVE, title="x"))).expect(200)


async def test_a_row_is_deleted_only_once_nothing_points_at_it(start, pocketbase):
    site = await start(routes({"delete": {"unless_referenced_by": ["comments.post"]}}))
    first, second = (
        delete(row["id"], COMMENTS) for row in pocketbase.rows("comments") if row["post"] == LIVE
    )

    for items in [(create(COMMENTS, post=DRAFT), delete(DRAFT)), (first, delete(LIVE))]:
        assert failure(await send(site.alice, *items)) == (1, 403, "still_referenced")
    (await send(site.alice, first, second, delete(LIVE))).expect(200)


async def test_a_tenants_one_row_is_taken_once_and_can_be_replaced(start, pocketbase):
    tenants = pocketbase.call("GET", "collections/tenants")["id"]
    pocketbase.define("menus", [relation("tenant", tenants), field("title")])
    file, menus = routes(), records("menus")
    file["collections"]["menus"] = {"tenant": "tenant", "one_per_tenant": True}
    site = await start(file)

    assert failure(await send(site.olga, create(menus), create(menus))) == (1, 409, "tenant_has_row")
    (old,) = bodies(await send(site.olga, create(menus, title="Old")))
    (await send(site.olga, delete(old["id"], menus), create(menus, title="New"))).expect(200)
    assert [row["title"] for row in pocketbase.rows("menus")] == ["New"]


async def test_an_upsert_sees_the_earlier_items(start, pocketbase):
    site = await start(routes({"create": {"fields": ["title"]}, "update": {"fields": ["notes"]}}))
    both = {"title": "T", "notes": "N"}

    reply = await send(
        site.alice,
        upsert(NEW, **both),
        upsert(NEW, **both | {"title": "U"}),
        delete(DRAFT),
        upsert(DRAFT, **both),
    )

    assert reply.expect(200).stripped == ["requests.0.notes", "requests.1.title", "requests.3.notes"]
    stored = [pocketbase.stored("posts", key) for key in (NEW, DRAFT)]
    assert [(row["title"], row["notes"]) for row in stored] == [("T", "N"), ("T", "")]


@pytest.mark.parametrize(
    ("rule", "first", "words"),
    [
        ({"updated": {"$lte": "2999-01-01"}}, update(DRAFT, title="x"), "posts.updated"),
        ({"slug": {"$exists": False}}, create(id=NEW), "posts.slug"),
        ({"slug": {"$ne": "x"}}, update(DRAFT, **{"slug:autogenerate": ""}), "posts.slug"),
        ({"due": {"$exists": True}}, update(DRAFT, due="2030-01-01T10"), "posts.due"),
        ({"status": {"$ne": "review"}}, update(DRAFT, status='["review"]'), "posts.status"),
    ],
)
async def test_a_value_that_only_pocketbase_knows_is_not_guessed(start, pocketbase, rule, first, words):
    pocketbase.update("posts", LIVE, due="2020-01-01")
    site = await start(routes({"delete": {"filter": rule}}))
    key = first["body"].get("id", DRAFT)

    assert_unknown(await send(site.alice, first, delete(key)), 1, words)
    (await send(site.alice, first, update(key, title="No rule of this item tests it"))).expect(200)


async def test_the_name_of_a_new_file_is_not_guessed(start, pocketbase):
    site = await start(routes())

    async def after_upload(second):
        payload = json.dumps({"requests": [update(DRAFT), second]})
        return await site.alice.post(
            BATCH, data=form(("@jsonPayload", payload), ("requests.0.contracts+", b"x"))
        )

    assert_unknown(await after_upload(update(DRAFT, **{"contracts-": "a", "contracts+": []})), 1, "files")
    (await after_upload(update(DRAFT, title="x"))).expect(200)
    assert len(pocketbase.stored("posts", DRAFT)["contracts"]) == 1


async def test_what_a_delete_may_cascade_to_is_not_guessed(start, pocketbase):
    file = routes(comments={"update": {"filter": {"post.archived": False}}})
    file["roles"]["editor"]["permissions"]["users"] = {"read": True, "delete": True}
    site = await start(file)
    on_draft, on_bobs = (
        update(pocketbase.create("comments", post=key)["id"], COMMENTS, text="x") for key in (DRAFT, BOBS)
    )

    assert_unknown(await send(site.alice, delete(DRAFT), on_draft), 1, "comments.post", "deletes")
    assert_unknown(
        await send(site.alice, delete(BOB, USERS), on_bobs), 1, "comments.post"
    )  # Through the post.
    assert_unknown(await send(site.alice, delete(BOB, USERS), upsert(BOBS)), 1, "exists")
    assert failure(await send(site.alice, delete(BOB, USERS), update(FOREIGN))) == (1, 404, "not_found")
    (await send(site.alice, delete(BOB, USERS), on_draft, update(BOBS, title="x"), delete(LIVE))).expect(200)


async def test_nothing_follows_a_change_of_the_callers_own_rights(start):
    site = await start(routes())
    password = {
        "oldPassword": PASSWORD,
        "password": "another-password",
        "passwordConfirm": "another-password",
    }
    root = "root00000000000"

    assert_unknown(await send(site.alice, update(ALICE, USERS, **password), create()), 1, "your rights")
    assert_unknown(
        await send(site.root, update(root, USERS, role="viewer"), delete(FOREIGN)), 1, "your rights"
    )
    (await send(site.alice, update(ALICE, USERS, name="Al", role="editor"), create())).expect(200)
    (await send(site.alice, create(), update(ALICE, USERS, **password))).expect(200)
    (await site.alice.get(POSTS)).expect(401)


async def test_nothing_follows_a_change_of_a_claim_that_a_rule_reads(start):
    site = await start(routes({"create": {"set": {"notes": "$CLAIM.name"}}}))

    assert_unknown(await send(site.alice, update(ALICE, USERS, name="Al"), create()), 1, "your rights")
    assert bodies(await send(site.alice, update(ALICE, USERS, name="Alice"), create()))[1]["notes"] == "Alice"


async def test_tokens_end_as_after_single_writes_and_only_if_the_batch_succeeds(start):
    site = await start(routes())
    items = [update(BOB, USERS, role="viewer"), delete(VERA, USERS), update(ALICE, USERS, name="Al")]

    async def statuses():
        return [(await client.get(POSTS)).status for client in (site.bob, site.vera, site.alice)]

    assert await statuses() == [200] * 3
    assert failure(await send(site.root, *items, create(tags=["no such tag"]))) == (3, 400, None)
    assert await statuses() == [200] * 3
    (await send(site.root, *items)).expect(200)
    assert await statuses() == [401, 401, 200]


async def test_a_deleted_tenant_is_cleaned_up_only_if_the_batch_succeeds(start, pocketbase):
    site = await start(routes() | {"tenancy": {"cleanup": True}})
    remove, carl = delete(BOLT, records("tenants")), "carl00000000000"

    reply = await send(site.root, create(tenant=BOLT), remove)
    assert failure(reply) == (1, 403, "unsupported") and "only deletes" in why(reply)
    assert failure(await send(site.root, remove, delete(OTHER))) == (1, 404, None)
    assert pocketbase.stored("users", carl)["tenant"] == BOLT
    (await site.carl.get(POSTS)).expect(200)

    (await send(site.root, remove, delete(DRAFT))).expect(200)
    assert {FOREIGN, DRAFT}.isdisjoint(row["id"] for row in pocketbase.rows("posts"))
    (await site.carl.get(POSTS)).expect(401)
