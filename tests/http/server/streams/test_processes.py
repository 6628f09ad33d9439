"""A stream and its requests may reach different workers or replicas."""

import pytest

from tests.dialects.pocketbase.site import USERS, example
from tests.runtime.support import until
from tests.support.streams import REALTIME, topic
from tests.upstreams.pocketbase.blog import ALICE, BOLT, DRAFT, FOREIGN, LIVE, VERA
from tests.upstreams.pocketbase.server import field
from tests.upstreams.redis import running_redis

from .support import heard, process, summaries


@pytest.fixture
def redis(tmp_path_factory):
    with running_redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
async def replicas(redis, start):
    return [await start(example() | {"redis": redis.url}) for _ in range(2)]


async def test_topics_may_be_named_on_another_replica(replicas, pocketbase, listen):
    one, other = replicas
    stream = await listen(other.alice, "posts/*", at=one.gateway.url)

    (await stream.subscribe(other.bob, "posts/*")).expect(403, "action_denied")
    refused = await stream.subscribe(other.alice, topic("posts/*", filter="author.x.y = 1"))
    assert "author.x.y" in refused.expect(403, "query_denied").json["data"]
    for unknown in ("0" * 40, stream.id[:8] + "0" * 32):
        (await other.alice.post(REALTIME, {"clientId": unknown})).expect(404)
    pocketbase.update("posts", DRAFT, views=1)
    assert summaries(await heard(pocketbase, stream)) == [("update", DRAFT)]
    # PocketBase takes them only from the address that opened the stream.
    assert all(
        request.method == "OPTIONS" or request.target != REALTIME
        for request in other.gateway.upstream_requests
    )


async def test_a_role_that_is_lost_on_another_replica_ends_its_events(replicas, pocketbase, listen):
    one, other = replicas
    stream = await listen(one.alice, "posts/*")

    (await other.root.patch(f"{USERS}/{ALICE}", {"role": "viewer"})).expect(200)

    async def has_heard_of_it():
        return (await one.alice.get("/_gateway/me")).status == 401

    await until(has_heard_of_it)
    pocketbase.update("posts", DRAFT, views=1)
    assert await stream.next() is None


async def test_a_seat_that_is_lost_on_another_replica_ends_its_events(redis, start, pocketbase, listen):
    pocketbase.define("seats", [field("user"), field("tenant"), field("role")])
    seat = pocketbase.create("seats", user=VERA, tenant=BOLT, role="owner")["id"]
    source = {"collection": "seats", "user": "user", "tenant": "tenant", "roles": "role"}
    routes = example() | {"redis": redis.url}
    routes["role_sources"] = [
        {"memberships": source | {"headers": {"Authorization": pocketbase.superuser_token}}}
    ]
    routes["collections"]["seats"] = {"tenant": "tenant"}
    one, other = await start(routes), await start(routes)
    plain, filtered = [
        await listen(one.vera, name) for name in ("posts/*", topic("posts/*", filter="id != ''"))
    ]
    pocketbase.update("posts", FOREIGN, views=1)
    assert list(map(summaries, await heard(pocketbase, plain, filtered))) == [[("update", FOREIGN)]] * 2

    (await other.root.delete(f"/api/collections/seats/records/{seat}")).expect(204)

    async def has_heard_of_it():
        return BOLT not in (await one.vera.get("/_gateway/me")).text

    await until(has_heard_of_it)
    pocketbase.update("posts", FOREIGN, views=2)
    assert await heard(pocketbase, plain, filtered) == [[], []]


async def test_a_callback_reaches_its_stream_on_another_replica(replicas, listen):
    one, other = replicas
    mine, strangers = [await listen(one.guest, "@oauth2") for _ in range(2)]

    lost = await other.guest.get("/api/oauth2-redirect", state="0" * 40, code="lost")
    found = await other.guest.get("/api/oauth2-redirect", state=mine.id, code="mine")
    await other.guest.post("/api/oauth2-redirect", data={"state": strangers.id, "error": "denied"})

    assert lost.expect(307).headers["Location"].endswith("failure")
    assert found.expect(307).headers["Location"].endswith("success")
    assert await mine.next() == ("@oauth2", {"state": mine.id, "code": "mine"})
    assert (await strangers.next()).data == {"state": strangers.id, "code": "", "error": "denied"}


async def test_without_redis_a_stream_works_on_its_own_replica(replicas, redis, pocketbase, listen):
    one, other = replicas
    stream = await listen(other.vera, "posts/*", at=one.gateway.url)
    redis.stop()

    (await stream.subscribe(other.vera, "posts/*")).expect(503, "unavailable")
    (await stream.subscribe(one.vera, "posts/*")).expect(204)
    assert await heard(pocketbase, stream) == []
    redis.start()

    async def is_reached():
        return (await stream.subscribe(other.vera, "posts/*")).status == 204

    await until(is_reached)


async def test_several_workers(pocketbase, listen, tmp_path):
    with process(tmp_path, pocketbase, workers=2) as gateway:
        site = (await gateway.started()).site(pocketbase)
        streams = [await listen(site.alice, "posts/*") for _ in range(16)]  # Each request connects anew.
        assert len({stream.id[:8] for stream in streams}) == 2
        for stream in streams:
            (await stream.subscribe(site.bob)).expect(403, "action_denied")
        pocketbase.update("posts", LIVE, views=1)

        assert list(map(summaries, await heard(pocketbase, *streams))) == [[("update", LIVE)]] * 16
