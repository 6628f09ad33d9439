"""What a subscriber hears."""

import asyncio

import pytest

from tests.dialects.pocketbase.site import POSTS, Site, example
from tests.support.streams import REALTIME, topic
from tests.upstreams.pocketbase.blog import ACME, ALICE, BOB, BOBS, BOBS_DRAFT, BOLT, DRAFT, FOREIGN, LIVE
from tests.upstreams.pocketbase.server import running_pocketbase

from .support import END, as_superuser, heard, summaries


@pytest.mark.parametrize("superuser", [False, True])
async def test_each_subscriber_hears_what_a_read_by_id_shows(start, pocketbase, listen, superuser):
    site = await start(as_superuser(example(), pocketbase) if superuser else example())
    expand = "author,tenant,comments_via_post"
    clients = [site.guest, site.vera, site.alice, site.olga, site.root]
    streams = [await listen(client, topic("posts/*", expand=expand)) for client in clients]
    posts = sorted((DRAFT, LIVE, FOREIGN, BOBS_DRAFT, BOBS))
    for post in posts:
        pocketbase.update("posts", post, body="new", margin="hush")

    everything = await heard(pocketbase, *streams)

    assert [len(events) for events in everything] == [3, 2, 3, 4, 5]
    for client, events in zip(clients, everything, strict=True):
        replies = [await client.get(f"{POSTS}/{post}", expand=expand) for post in posts]
        assert [event.record for event in events] == [reply.json for reply in replies if reply.status == 200]
        assert {event.topic for event in events} == {topic("posts/*", expand=expand)}
    assert "hush" not in str(everything[:2])


async def test_events_keep_their_order_when_some_need_a_look_up(site, pocketbase, listen):
    stream = await listen(site.vera, "comments/*", "posts/*")
    direct, all_sent = await listen(pocketbase.direct, "comments/*", "posts/*"), asyncio.Event()
    site.gateway.relay.before_request = lambda _: all_sent.wait()
    expected = []
    for number in range(5):
        pocketbase.create("comments", post=LIVE, approved=True)
        expected.append((await direct.next()).summary)
        pocketbase.update("posts", LIVE, views=number)
        expected.append((await direct.next()).summary)
    all_sent.set()

    assert [(await stream.next()).summary for _ in expected] == expected


async def test_every_form_of_a_topic_comes_back_under_its_own_name(site, pocketbase, listen):
    by_id = pocketbase.stored("posts", LIVE)["collectionId"]
    names = ["posts", f"posts/{LIVE}", f"{by_id}/*", "posts/*?x=1", topic("posts/*", fields="title")]
    stream = await listen(site.vera, *names, f"posts/{DRAFT}", f"posts/{BOBS}")
    pocketbase.update("posts", DRAFT, title="hush")
    pocketbase.update("posts", LIVE, title="New")

    events = {event.topic: event.record for event in [await stream.next() for _ in names]}

    assert events.keys() == set(names)
    assert {record["title"] for record in events.values()} == {"New"}
    assert events[names[-1]] == {"title": "New"}


async def test_a_filter_matches_only_where_its_field_is_readable(site, pocketbase, listen):
    stream = await listen(site.alice, topic("posts/*", filter="notes ~ 'hush'"), "comments/*")
    for post in (FOREIGN, BOBS_DRAFT, DRAFT):
        pocketbase.update("posts", post, views=1)
    pocketbase.update("posts", LIVE, notes="other")
    pocketbase.update("posts", BOBS, views=1)  # She reads it, but not its notes.
    pocketbase.call("DELETE", f"collections/posts/records/{DRAFT}")

    assert summaries(await heard(pocketbase, stream, comments=True)) == [("delete", DRAFT), ("update", DRAFT)]


@pytest.mark.parametrize(
    "rule",
    [{"meta.topic": "wanted"}, {"due": {"$lte": "$NOW"}}, {"title": {"$in": [f"t{n}" for n in range(300)]}}],
)
async def test_a_rule_that_no_lasting_filter_can_say_follows_the_rows(start, pocketbase, listen, rule):
    site = await start(example(read=[{"fields": ["views"]}, {"filter": rule, "fields": ["notes"]}]))
    stream = await listen(site.alice, topic("posts/*", filter="notes ~ 'hush'"), "comments/*")
    now = pocketbase.update("posts", BOBS, views=1)["updated"]
    pocketbase.update("posts", LIVE, meta={"topic": "wanted"}, due=now, title="t7")

    assert summaries(await heard(pocketbase, stream, comments=True)) == [("update", LIVE)]


async def test_a_collection_that_is_still_empty_shows_no_types_and_loses_nothing(site, pocketbase, listen):
    for comment in pocketbase.rows("comments"):
        pocketbase.call("DELETE", f"collections/comments/records/{comment['id']}")
    stream = await listen(site.vera, topic("comments/*", filter="text != 'other'"))
    for text, approved in (("hush", False), ("other", True), ("Nice", True)):
        pocketbase.create("comments", post=LIVE, text=text, approved=approved)

    assert [event.record["text"] for event in await heard(pocketbase, stream, comments=True)] == ["Nice"]


@pytest.mark.parametrize(
    ("name", "status", "reason"),
    [
        (topic("posts/*", filter="notes ~ 'h'"), 403, "query_denied"),
        (topic(f"posts/{LIVE}", filter="meta.private = 'x'"), 403, "query_denied"),
        (topic("posts/*", filter="@collection.users.role ?= 'x'"), 403, "unsupported"),
        (topic("posts/*", filter="title = "), 400, "malformed"),
        (topic("posts/*", filter={"a": 1}), 400, "malformed"),
        ("posts/*?options={", 400, "malformed"),
        ("posts/*?options=%ff", 400, "malformed"),
        ("posts/*?x\ndata:{}", 400, "malformed"),
        ("posts/a/b", 400, "malformed"),
        ("posts/*?" + "x" * 2500, 400, "limit_exceeded"),
        ("_superusers/*", 403, "unsupported"),
        ("chat", 403, "unsupported"),
    ],
    ids=lambda value: str(value)[-24:],
)
async def test_a_refused_topic_leaves_the_old_ones_standing(site, pocketbase, listen, name, status, reason):
    stream = await listen(site.vera, "posts/*")

    reply = (await stream.subscribe(site.vera, "comments/*", name)).expect(status, reason)

    assert reply.json["status"] == status
    pocketbase.create("comments", post=LIVE, approved=True)
    assert await heard(pocketbase, stream) == []


async def test_a_field_that_pocketbase_hides_is_no_filter_for_its_superuser(start, pocketbase, listen):
    site = await start(as_superuser(example(), pocketbase))
    stream = await listen(site.root)
    (await stream.subscribe(site.root, topic("posts/*", filter="margin != ''"))).expect(403, "query_denied")
    (await stream.subscribe(site.root, topic("posts/*", filter="notes != ''"))).expect(204)


async def test_a_rule_on_a_field_that_pocketbase_hides_passes_nothing(start, pocketbase, listen):
    site = await start(example(read={"filter": {"margin": {"$ne": "low"}}}))
    stream = await listen(site.alice, "posts/*", "tenants/*")
    pocketbase.update("posts", LIVE, margin="low")
    pocketbase.update("tenants", ACME, name=END)

    assert (await stream.next()).topic == "tenants/*"


async def test_pocketbases_own_rules_still_apply_and_see_a_topics_headers(site, pocketbase, listen):
    pocketbase.alter("posts", listRule=f"@request.headers.x_pass = 'yes' || title = '{END}'")
    streams = [await listen(site.vera, topic("posts/*", headers)) for headers in ({"X-Pass": "yes"}, {})]
    pocketbase.update("posts", LIVE, views=1)

    assert list(map(summaries, await heard(pocketbase, *streams))) == [[("update", LIVE)], []]


async def test_a_topics_headers_select_a_tenant_and_forge_nothing(start, pocketbase, listen):
    site = await start(example() | {"tenancy": {"select": {"header": "X-Tenant"}}})
    with site.gateway.recording() as sent:
        stream = await listen(site.root, topic("posts/*", {"x-tenant": ACME, "X_Forwarded_For": "forged"}))
    pocketbase.update("posts", FOREIGN, views=1)
    pocketbase.update("posts", DRAFT, views=1)

    assert summaries(await heard(pocketbase, stream)) == [("update", DRAFT)]
    assert b"forged" not in sent[-1].body
    other = await listen(site.vera)
    (await other.subscribe(site.vera, topic("posts/*", {"X-Tenant": BOLT}))).expect(403, "tenant_denied")


async def test_a_superusers_token_loses_no_event_behind_locked_rules(start, pocketbase, listen):
    routes = as_superuser(example(), pocketbase)
    routes["roles"]["viewer"]["permissions"]["posts"]["read"]["filter"]["margin"] = {"$ne": "low"}
    for name in ("posts", "comments"):
        pocketbase.alter(name, listRule=None, viewRule=None)
    pocketbase.update("posts", BOBS, margin="low")
    site = await start(routes)
    stream = await listen(site.vera, topic("comments/*", filter="post.title != 'x'"))
    made = [pocketbase.create("comments", post=post, approved=True)["id"] for post in (LIVE, BOBS, FOREIGN)]

    assert summaries(await heard(pocketbase, stream, comments=True)) == [("create", made[0])]


@pytest.mark.parametrize("rule", [{"post": {"$can": "read"}}, {"post": {"$some": {"status": "published"}}}])
async def test_a_rule_that_follows_a_link_covers_deletes_too(start, pocketbase, listen, rule):
    routes = example()
    routes["roles"]["viewer"]["permissions"]["comments"]["read"] = {"filter": rule}
    stream = await listen((await start(routes)).vera, "comments/*")
    shown, hidden = (pocketbase.create("comments", post=post)["id"] for post in (LIVE, DRAFT))
    for key in (shown, hidden):
        pocketbase.call("DELETE", f"collections/comments/records/{key}")

    assert summaries(await heard(pocketbase, stream, comments=True)) == [("create", shown), ("delete", shown)]


async def test_a_delete_reaches_only_those_who_could_read_the_row(site, pocketbase, listen):
    vera, carl = [await listen(client, "comments/*", "posts/*") for client in (site.vera, site.carl)]
    nice, spam, _ = (comment["id"] for comment in pocketbase.rows("comments"))
    for collection, key in (("comments", spam), ("comments", nice), ("posts", DRAFT), ("posts", FOREIGN)):
        pocketbase.call("DELETE", f"collections/{collection}/records/{key}")

    assert summaries(await heard(pocketbase, vera)) == [("delete", nice)]
    assert (await carl.next()).summary == ("delete", FOREIGN)


async def test_a_delete_is_withheld_when_the_row_that_decides_is_gone_too(site, pocketbase, listen):
    fields = pocketbase.call("GET", "collections/comments")["fields"]
    cascading = [each | {"cascadeDelete": True} if each["name"] == "post" else each for each in fields]
    pocketbase.call("PATCH", "collections/comments", {"fields": cascading})
    vera, root = [await listen(client, "comments/*", "posts/*") for client in (site.vera, site.root)]
    pocketbase.call("DELETE", f"collections/posts/records/{LIVE}")

    to_vera, to_root = await heard(pocketbase, vera, root)

    assert summaries(to_vera) == [("delete", LIVE)]
    assert len(to_root) == 3


async def test_an_event_is_judged_on_its_own_state_and_not_on_a_later_one(site, pocketbase, listen):
    pocketbase.call("PATCH", "settings", {"batch": {"enabled": True, "maxRequests": 9, "timeout": 30}})
    gone, moved = (pocketbase.create("comments", post=FOREIGN, approved=True)["id"] for _ in range(2))
    stream = await listen(site.vera, "comments/*")
    comments = "/api/collections/comments/records"
    writes = [
        {"method": "DELETE", "url": f"{comments}/{gone}"},
        {"method": "PATCH", "url": f"{POSTS}/{FOREIGN}", "body": {"tenant": ACME}},
    ]
    pocketbase.call("POST", "batch", {"requests": writes})
    pocketbase.update("posts", FOREIGN, tenant=BOLT)
    pocketbase.update("comments", moved, text="hush")
    pocketbase.update("comments", moved, text="Moved", post=LIVE)

    assert [event.record["text"] for event in await heard(pocketbase, stream, comments=True)] == ["Moved"]


async def test_a_local_rule_costs_no_request_and_another_one_for_all(start, pocketbase, listen):
    routes = example()
    routes["auth"][0]["upstream"]["ttl"] = "10m"
    routes["roles"]["viewer"]["permissions"]["comments"]["read"]["filter"]["post.status"] = "published"
    site = await start(routes)
    streams = [await listen(client, "posts/*", "comments/*") for client in [site.alice, site.bob] * 3]
    await heard(pocketbase, *streams, comments=True)  # The filter probe runs once.

    with site.gateway.recording() as local:
        pocketbase.update("posts", LIVE, author=BOB, editors=[ALICE])
        await asyncio.gather(*(stream.next() for stream in streams))
    with site.gateway.recording() as across:
        pocketbase.create("comments", post=LIVE, approved=True)
        await asyncio.gather(*(stream.next() for stream in streams))

    assert (len(local), len(across)) == (0, 1)


async def test_a_change_that_looks_like_the_last_one_is_looked_up_anew(start, pocketbase, listen):
    routes = as_superuser(example(), pocketbase)  # So that PocketBase filters nothing.
    rule = {"post": {"$some": {"comments_via_post": {"$some": {"text": "hush"}}}}}  # No event carries these.
    routes["roles"]["viewer"]["permissions"]["comments"]["read"] = [
        {"filter": rule},
        {"filter": {"text": END}},
    ]
    site = await start(routes)
    deciding = next(row["id"] for row in pocketbase.rows("comments") if row["post"] == BOBS)
    comment = pocketbase.create("comments", post=BOBS, approved=True)["id"]
    early = await listen(site.vera, "comments/*")
    pocketbase.update("comments", comment)
    assert (await early.next()).summary == ("update", comment)

    pocketbase.update("comments", deciding, text="other")
    late = await listen(site.vera, "comments/*")
    pocketbase.update("comments", comment)

    assert await heard(pocketbase, late, early, comments=True) == [[], []]


async def test_a_failed_look_up_ends_the_stream_so_that_no_gap_goes_unnoticed(site, pocketbase, listen):
    stream = await listen(site.vera, "comments/*")

    async def hang_up(_):
        raise ConnectionResetError

    site.gateway.relay.before_request = hang_up
    pocketbase.create("comments", post=LIVE, approved=True)

    assert await stream.next() is None


HOOK = """routerAdd("POST", "/say/{room}", (e) => {
  const message = new SubscriptionMessage({ name: "chat/" + e.request.pathValue("room"), data: '{"hi":1}' })
  for (const client of Object.values($app.subscriptionsBroker().clients())) client.send(message)
  return e.noContent(204)
})"""


async def test_a_custom_topic_needs_an_entry_under_routes(filled_pocketbase, start_gateway, listen, tmp_path):
    (tmp_path / "pb_hooks").mkdir()
    (tmp_path / "pb_hooks" / "chat.pb.js").write_text(HOOK)
    routes = example() | {"routes": [{"match": "SUBSCRIBE /chat/{room}", "allow": ["editor"]}]}
    with running_pocketbase(tmp_path, filled_pocketbase) as pocketbase:
        site = Site(await start_gateway(routes, pocketbase.url), pocketbase)
        stream = await listen(site.guest)

        (await stream.subscribe(site.guest, "chat/1")).expect(401)
        (await stream.subscribe(site.vera, "chat/1")).expect(403, "action_denied")
        (await stream.subscribe(site.alice, "chat")).expect(403, "unsupported")
        (await stream.subscribe(site.alice, "chat/1")).expect(204)
        (await site.alice.request("SUBSCRIBE", "/chat/1")).expect(404, "unknown_route")
        for room in (2, 1):  # This hook sends to everyone.
            (await pocketbase.direct.post(f"/say/{room}")).expect(204)
        assert await stream.next() == ("chat/1", {"hi": 1})


async def test_a_route_that_passes_the_path_still_passes_it_unjudged(start, pocketbase, listen):
    site = await start(example() | {"routes": [{"match": f"* {REALTIME}", "allow": "public"}]})
    stream = await listen(site.guest, "posts/*")
    pocketbase.update("posts", DRAFT, views=1)

    assert (await stream.next()).record["notes"] == "hush draft"
    site.gateway.relay.cut()
