"""`/api/batch`: each item is judged as the single request would be, and the batch stays one transaction."""

import asyncio
import json

import pytest

from tests.engine.locks.support import IMPATIENT, under_way
from tests.upstreams.pocketbase.blog import ACME, ALICE, BOBS, BOBS_DRAFT, BOLT, DRAFT, FOREIGN, LIVE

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
from .site import POSTS, example, form

MISSING = "missing00000000"


@pytest.fixture(autouse=True)
def batches_allowed(pocketbase):
    allow_batches(pocketbase)


async def test_items_are_judged_and_go_upstream_as_one_request(site, pocketbase):
    reply = await send(
        site.alice,
        create(title="New", status="published"),
        update(LIVE, status="review", **{"views+": 2}),
        delete(DRAFT),
    )

    created, updated, deleted = bodies(reply)
    assert [result["status"] for result in reply.json] == [200, 200, 204]
    assert (created["tenant"], created["author"], created["status"]) == (ACME, ALICE, "draft")
    assert (updated["views"], deleted) == (12, None)
    assert reply.stripped == ["requests.0.status"]
    assert "private" in reply.headers["Cache-Control"]
    assert pocketbase.stored("posts", created["id"])["status"] == "draft"
    assert DRAFT not in [row["id"] for row in pocketbase.rows("posts")]
    assert len(sent_batches(site.gateway)) == 1


async def test_each_result_is_pruned_and_shaped_by_its_own_query(start, pocketbase):
    site = await start(example(read={"fields": {"exclude": ["notes", "meta.private"]}}, update=True))
    expanded = update(BOBS, title="Two")
    expanded["url"] += "?expand=author,editors&fields=title,expand.author,expand.editors.name"

    reply = await send(site.alice, update(LIVE, title="One", meta={"topic": "new"}), expanded)

    first, second = bodies(reply)
    assert (first["meta"], "notes" in first) == ({"topic": "new"}, False)
    assert second == (await site.alice.get(expanded["url"])).json
    assert second["expand"]["editors"] == [{"name": "Bob"}, {"name": "Vera"}]
    assert "hush" not in reply.text and "role" not in reply.text
    assert pocketbase.stored("posts", LIVE)["meta"] == {"topic": "new", "private": "hush"}


async def test_one_refusal_stops_the_batch_and_is_the_single_requests_own(site, pocketbase):
    before = pocketbase.rows("posts")
    for item, status, reason in [
        (update(BOBS, title="x"), 403, "row_denied"),
        (update(FOREIGN, title="x"), 404, "not_found"),
        (update(MISSING, title="x"), 404, "not_found"),
        (update(DRAFT, status="published"), 403, "check_failed"),
        (update(DRAFT, editors=[MISSING]), 403, "relation_denied"),
        (create(tenant=BOLT), 403, "check_failed"),
        (create(records("comments"), post=LIVE), 403, "action_denied"),
        (create(records("_superusers")), 404, "unknown_route"),
    ]:
        reply = await send(site.alice, create(title="Fine"), item, update(BOBS, title="Refused too"))
        assert failure(reply) == (1, status, reason)
        single = await site.alice.request(item["method"], item["url"], item["body"])
        assert reply.json["data"]["requests"]["1"]["response"] == single.json

    assert sent_batches(site.gateway) == []
    assert pocketbase.rows("posts") == before


async def test_a_refusal_has_the_shape_of_pocketbases_own(site, pocketbase):
    items = [update(DRAFT, title="x"), update(MISSING, title="x")]
    assert (await send(site.alice, *items)).json == (await send(pocketbase.direct, *items)).json


async def test_an_item_that_pocketbase_rejects_rolls_all_back(site, pocketbase):
    reply = await send(site.alice, update(DRAFT, title="Changed"), create(tags=["no such tag"]))

    assert failure(reply) == (1, 400, None)
    assert pocketbase.stored("posts", DRAFT)["title"] == "draft"


async def test_pocketbases_own_limits_show(site, pocketbase):
    assert "requests" in (await send(site.alice, *[create()] * 51)).expect(400).json["data"]
    pocketbase.call("PATCH", "settings", {"batch": {"enabled": False}})
    assert (await send(site.alice, create())).expect(403).json["message"] == "Batch requests are not allowed."


async def test_guests_and_bad_credentials(site):
    assert failure(await send(site.guest, create())) == (0, 401, "credential_required")
    stranger = site.guest.with_headers({"Authorization": "not.a.token"})
    (await send(stranger, create())).expect(401, "credential_invalid")


async def test_an_upsert_is_the_create_or_the_update_that_it_turns_out_to_be(site, pocketbase):
    updated, created = bodies(
        await send(site.alice, upsert(DRAFT, status="review"), upsert(MISSING, status="review"))
    )

    assert (updated["id"], updated["status"], created["status"]) == (DRAFT, "review", "draft")
    (sent,) = sent_batches(site.gateway)
    assert [item["method"] for item in json.loads(sent.body)["requests"]] == ["PATCH", "POST"]
    assert failure(await send(site.alice, upsert(BOBS, title="x"))) == (0, 403, "row_denied")
    assert failure(await send(site.alice, upsert(FOREIGN, title="x"))) == (0, 404, "not_found")
    assert pocketbase.stored("posts", FOREIGN)["title"] == "foreign"


async def test_an_upsert_tells_someone_who_cannot_create_nothing_of_a_hidden_row(start):
    site = await start(example(read={"filter": {"author": "$CURRENT_USER"}}, update=True))

    hidden, missing = [await send(site.alice, upsert(key, title="x")) for key in (BOBS_DRAFT, MISSING)]

    assert (hidden.json, failure(hidden)) == (missing.json, (0, 403, "action_denied"))
    assert bodies(await send(site.alice, upsert(DRAFT, title="x")))[0]["title"] == "x"


async def test_an_admins_batch_is_pocketbases_own(site, pocketbase):
    items = [
        upsert(MISSING, title="One", views=1),
        upsert(MISSING, **{"views+": 2}),
        update(FOREIGN, notes="n"),
    ]

    first, second, third = bodies(await send(site.root, *items))

    assert (first["id"], second["views"], second["title"], third["notes"]) == (MISSING, 3, "One", "n")


async def test_files_go_with_their_item_in_either_spelling(start, pocketbase):
    site = await start(example(read=True, create=True, update={"fields": ["title", "contracts"]}))
    payload = json.dumps({"requests": [create(title="New"), update(LIVE, title="Old")]})
    parts = [("requests.0.cover", b"one"), ("requests[1].contracts+", b"two"), ("requests.1.cover", b"three")]
    ignored = [("requests.7.cover", b"four"), ("requests.1.notes", "x")]

    reply = await site.alice.post(BATCH, data=form(("@jsonPayload", payload), *parts, *ignored))

    created, _ = bodies(reply)
    stored = pocketbase.stored("posts", LIVE)
    assert reply.stripped == ["requests.1.cover"]
    assert (stored["cover"], len(stored["contracts"]), stored["notes"]) == ("", 1, "hush live")
    assert (await site.alice.get(f"/api/files/posts/{created['id']}/{created['cover']}")).body == b"one"


async def test_no_other_spelling_writes_a_protected_field(start, pocketbase):
    site = await start(example(read=True, update={"fields": ["title"]}))
    url, smuggled = f"{POSTS}/{LIVE}", json.dumps({"requests": [update(LIVE, notes="x")]})
    for item in [
        {"method": "PATCH", "url": f"{url}?notes=x&title=Query"},
        {"method": "PATCH", "url": url + '?@jsonPayload={"notes":"x"}'},
        {"METHOD": "PATCH", "Url": url.replace("posts", "POSTS"), "BODY": {"notes": "x"}},
        {"method": "PATCH", "url": url, "body": {}, "Body": {"notes": "x"}},
    ]:
        assert (await send(site.alice, item)).expect(200).stripped == ["requests.0.notes"]
    (await send(site.alice, update(LIVE, **{"@jsonPayload": '{"notes":"x"}'}))).expect(200)
    data = form(("@jsonPayload", json.dumps({"requests": [update(LIVE)]})))
    (await site.alice.post(BATCH, data=data, **{"@jsonPayload": smuggled})).expect(200)

    stored = pocketbase.stored("posts", LIVE)
    assert (stored["notes"], stored["title"]) == ("hush live", "Query")


async def test_what_is_no_batch_is_refused_with_the_cause(site):
    for body in [{}, {"requests": []}, {"requests": {"0": create()}}, [create()]]:
        (await site.alice.post(BATCH, body)).expect(400, "malformed")
    for item in [
        None,
        7,
        {"method": "GET", "url": POSTS},
        {"method": "post", "url": POSTS},
        {"method": "POST", "url": f"{POSTS}/"},
        {"method": "PUT", "url": f"{POSTS}/{DRAFT}"},
        {"method": "DELETE", "url": POSTS},
        {"method": "POST", "url": BATCH},
        {"method": "POST", "url": "/api/collections/users/auth-refresh"},
        {"method": "POST", "url": f"{POSTS}?title=%ff"},
        create() | {"body": []},
        create() | {"headers": {"a": 1}},
    ]:
        assert failure(await send(site.alice, create(), item)) == (1, 400, "malformed"), item
    (await send(site.alice, *[create()] * 1001)).expect(413, "limit_exceeded")
    assert sent_batches(site.gateway) == []


async def test_an_items_headers_cannot_stand_for_the_gateways(site):
    forged = {"X-Forwarded-For": "10.0.0.1", "x_real_ip": "10.0.0.1", "XEdge": "forged", "Authorization": "x"}
    alice = site.alice.with_headers({"X-Edge": "real"})

    (await send(alice, create() | {"headers": {**forged, "X-Own": "kept"}})).expect(200)

    (sent,) = sent_batches(site.gateway)
    assert json.loads(sent.body)["requests"][0]["headers"] == {"X-Own": "kept"}


async def test_an_items_header_selects_its_tenant(start):
    site = await start(example() | {"tenancy": {"select": {"header": "X-Tenant"}}})

    def within(tenant):
        return create() | {"headers": {"X-Tenant": tenant}}

    assert [row["tenant"] for row in bodies(await send(site.root, within(ACME), within(BOLT)))] == [
        ACME,
        BOLT,
    ]
    assert failure(await send(site.alice, within(ACME), within(BOLT))) == (1, 403, "tenant_denied")


async def test_a_batch_listed_under_routes_still_passes_unjudged(start, pocketbase):
    site = await start(example() | {"routes": [{"match": "POST /api/batch", "allow": ["editor"]}]})

    assert bodies(await send(site.alice, update(FOREIGN, title="x")))[0]["notes"] == "hush foreign"
    (await send(site.vera, update(FOREIGN, title="y"))).expect(403, "action_denied")
    assert pocketbase.stored("posts", FOREIGN)["title"] == "x"


async def test_an_entry_under_routes_holds_for_an_item_too(start):
    narrowed = {"match": f"POST {POSTS}", "allow": ["owner"], "collection": "posts", "action": "create"}
    site = await start(
        example() | {"routes": [narrowed, {"match": f"DELETE {POSTS}/{{id}}", "allow": ["owner"]}]}
    )

    assert failure(await send(site.alice, create())) == (0, 403, "action_denied")
    (await send(site.olga, create())).expect(200)
    reply = await send(site.olga, delete(DRAFT))
    assert failure(reply) == (0, 403, "unsupported") and "`routes`" in why(reply)


async def test_batches_in_opposite_orders_take_turns_and_lose_no_write(start, pocketbase):
    site = await start(example(read=True, update={"check": {"views": {"$lte": 1000}}}))
    items = [update(key, **{"views+": 1}) for key in (LIVE, DRAFT, BOBS, LIVE)]

    replies = await asyncio.gather(*(send(site.alice, *items[::step]) for step in (1, -1) * 4))

    assert [reply.status for reply in replies] == [200] * 8
    assert [pocketbase.stored("posts", key)["views"] for key in (LIVE, DRAFT, BOBS)] == [26, 28, 38]


async def test_a_batch_holds_its_rows_and_a_refused_one_joins_no_queue(start, pocketbase):
    site = await start(example() | IMPATIENT)
    for client in (site.alice, site.carl):  # Or the check of a token would be the request that is held.
        (await client.get(POSTS)).expect(200)

    async with under_way(
        site.gateway.relay, send(site.alice, update(DRAFT, title="First"), upsert(LIVE, status="draft"))
    ):
        (await site.alice.delete(f"{POSTS}/{DRAFT}")).expect(503, "row_locked")
        (await send(site.alice, create(), upsert(LIVE, status="review"))).expect(503, "row_locked")
        assert failure(await send(site.carl, update(FOREIGN, status="draft"), update(DRAFT))) == (
            1,
            404,
            "not_found",
        )

    assert pocketbase.stored("posts", DRAFT)["title"] == "First"
    (await site.alice.delete(f"{POSTS}/{DRAFT}")).expect(204)


async def test_with_a_superusers_token_hidden_fields_stay_hidden(start, pocketbase):
    routes = example(read=True, update=True)
    routes["upstream"]["headers"] = {"Authorization": pocketbase.superuser_token}
    pocketbase.update("posts", LIVE, margin="hush margin")
    site = await start(routes)

    for client in (site.alice, site.root):
        reply = await send(client, update(LIVE, title="x", margin="changed"))
        assert "margin" not in bodies(reply)[0] and reply.stripped == ["requests.0.margin"]
    assert pocketbase.stored("posts", LIVE)["margin"] == "hush margin"
