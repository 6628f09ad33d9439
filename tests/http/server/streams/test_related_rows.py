"""A rule across a relation is judged on the related rows as they were, and not as they are by now."""

import asyncio

import pytest

from gateway.http.server.streams import registry
from tests.dialects.pocketbase.batches import allow_batches, delete, records, update
from tests.dialects.pocketbase.site import example
from tests.runtime.support import until
from tests.support.streams import topic
from tests.upstreams.pocketbase.blog import ACME, ALICE, BOBS, BOLT, DRAFT, FOREIGN, LIVE, VERA

from .support import as_superuser, heard, summaries

COMMENTS = records("comments")


def reading_comments(rules):
    routes = example()
    routes["roles"]["viewer"]["permissions"]["comments"]["read"] = rules
    return routes


def in_one_transaction(pocketbase, *writes):
    allow_batches(pocketbase)
    pocketbase.call("POST", "batch", {"requests": writes})


@pytest.mark.parametrize("cause", ["upstream.headers", "$NOW"])
async def test_a_delete_stays_with_the_tenant_that_had_the_row(start, pocketbase, listen, cause):
    """For either cause, PocketBase cannot be given the rule."""
    by_time = reading_comments({"filter": {"post.created": {"$lte": "$NOW"}}})
    site = await start(by_time if cause == "$NOW" else as_superuser(example(), pocketbase))
    theirs, ours = (pocketbase.create("comments", post=post, approved=True)["id"] for post in (FOREIGN, BOBS))
    stream = await listen(site.vera, "comments/*")

    in_one_transaction(
        pocketbase,
        *(delete(theirs, COMMENTS), update(FOREIGN, tenant=ACME)),
        *(delete(ours, COMMENTS), update(BOBS, tenant=BOLT)),
    )

    assert summaries(await heard(pocketbase, stream, comments=True)) == [("delete", ours)]


async def test_a_delete_shows_the_fields_that_were_readable_before_it(start, pocketbase, listen):
    rules = [{"fields": ["post"]}, {"filter": {"post.author": "$CURRENT_USER"}}]
    site = await start(reading_comments(rules))
    made = {post: pocketbase.create("comments", post=post, text=post)["id"] for post in (BOBS, DRAFT)}
    stream = await listen(site.alice, "comments/*")

    in_one_transaction(
        pocketbase, *(delete(key, COMMENTS) for key in made.values()), update(BOBS, author=ALICE)
    )

    events = await heard(pocketbase, stream, comments=True)
    assert {event.record["post"]: event.record.get("text") for event in events} == {BOBS: None, DRAFT: DRAFT}


async def test_a_delete_that_nothing_vouches_for_is_withheld(start, pocketbase, listen):
    is_discussed = {"post": {"$some": {"comments_via_post": {"$some": {"text": "Nice"}}}}}
    site = await start(as_superuser(reading_comments({"filter": is_discussed}), pocketbase))
    gone, kept = (pocketbase.create("comments", post=post)["id"] for post in (DRAFT, BOBS))
    stream = await listen(site.vera, "comments/*")

    in_one_transaction(pocketbase, delete(gone, COMMENTS), update(kept, COMMENTS, post=DRAFT, text="Nice"))

    assert summaries(await heard(pocketbase, stream, comments=True)) == [("update", kept)]


@pytest.mark.parametrize("expand", ["", "post", "post.tenant"])
async def test_rows_that_only_the_rules_need_cost_nothing_and_do_not_show(start, pocketbase, listen, expand):
    routes = as_superuser(reading_comments({"filter": {"post.author.name": "Alice"}}), pocketbase)
    routes["auth"][0]["upstream"]["ttl"] = "10m"
    site = await start(routes)
    stream = await listen(site.vera, topic("comments/*", expand=expand))

    with site.gateway.recording() as sent:
        pocketbase.create("comments", post=BOBS)
        key = pocketbase.create("comments", post=LIVE)["id"]
        event = await stream.next()

    assert event.record == (await site.vera.get(f"{COMMENTS}/{key}", expand=expand)).json
    assert sent == []


async def test_what_pocketbase_hides_from_one_subscriber_costs_no_other_an_event(start, pocketbase, listen):
    site = await start(reading_comments({"filter": {"post.created": {"$lte": "$NOW"}}}))
    only_alice = f"@request.auth.id = '{ALICE}'"
    pocketbase.alter("posts", listRule=only_alice, viewRule=only_alice)
    *_, alice = [await listen(client, "comments/*") for client in (site.bob, site.bob, site.bob, site.alice)]

    made = [pocketbase.create("comments", post=LIVE)["id"] for _ in range(5)]

    assert {(await alice.next()).record["id"] for _ in made} == set(made)


async def test_a_new_rule_across_a_relation_comes_to_cover_deletes(start, pocketbase, listen, monkeypatch):
    monkeypatch.setattr(registry, "REFRESH_SECONDS", 0)
    routes = example(read={"filter": {"author.name": "Alice"}})
    routes["auth"][0]["upstream"]["ttl"] = "0s"
    stream = await listen((await start(routes)).vera, "posts/*")
    pocketbase.update("users", VERA, role="editor")
    waiting = asyncio.create_task(stream.until(lambda event: event.data["action"] == "delete"))

    def delete_one():
        key = pocketbase.create("posts", tenant=ACME, author=ALICE, status="draft")["id"]
        pocketbase.call("DELETE", f"collections/posts/records/{key}")

    await until(lambda: waiting.done() or delete_one())
    assert {event.data["action"] for event in waiting.result()} <= {"create"}
