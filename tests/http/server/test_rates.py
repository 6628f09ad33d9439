"""`rate_limits`. Most windows are an hour long, so that no test depends on its speed."""

import asyncio

import pytest

from gateway.http.server import redis_counters
from tests.dialects.pocketbase.conftest import filled_pocketbase, pocketbase  # noqa: F401
from tests.dialects.pocketbase.site import EXAMPLE
from tests.roles.support import merged, parse
from tests.runtime.support import until
from tests.support.notes import token
from tests.upstreams.redis import running_redis, running_sentinel


@pytest.fixture
def redis(tmp_path, monkeypatch):
    monkeypatch.setattr(redis_counters, "TIMEOUT_SECONDS", 30)  # A busy machine is no outage.
    with running_redis(tmp_path) as server:
        yield server


@pytest.fixture(params=["local", "redis"])
def start(request, start_notes):
    shared = {"redis": request.getfixturevalue("redis").url} if request.param == "redis" else {}
    return lambda limits, *pieces: start_notes(f"rate_limits: {limits}", shared, *pieces)


async def statuses(client, count, path="/notes"):
    return [(await client.get(path)).status for _ in range(count)]


def guest(gateway, address, credential=None):
    return gateway.client(credential, {"X-Forwarded-For": address})


async def test_a_user_past_the_rate_gets_429_and_starves_nobody(start, notes_url):
    gateway = await start("{ user: 3/h }")
    origin = {"Origin": "https://app.example"}
    ann = gateway.client(token("ann"), origin)
    assert await statuses(ann, 3) == [200] * 3

    with gateway.recording() as sent:
        refused = await gateway.client(token("ann", jti="another"), origin).patch(
            "/notes/1", {"title": "changed"}
        )

    assert "each user (3 in 3600 s)" in refused.expect(429, "rate_limited").text
    assert 3000 < int(refused.headers["Retry-After"]) <= 3600
    assert not sent
    assert refused.headers["Access-Control-Allow-Origin"] == origin["Origin"]
    assert "Retry-After" in refused.headers["Access-Control-Expose-Headers"]
    (await ann.get("/_gateway/me")).expect(429)
    (await ann.get("/_gateway/ready")).expect(200)
    assert (await gateway.client(token("bob")).get("/notes/1")).expect(200).json["title"] == "a"
    assert await statuses(gateway.client(), 4) == [200] * 4


async def test_a_window_ends(start):
    client = (await start("{ user: 1/s }")).client(token())

    async def answers(status):
        return (await client.get("/_gateway/me")).status == status

    await until(lambda: answers(429))
    await until(lambda: answers(200))


async def test_a_tenant_is_counted_for_its_members_admitted_requests_only(start):
    gateway = await start("{ user: 2/h, tenant: 3/h }")
    for outsider in (None, token("eve", org=2, roles=["staff"])):
        assert await statuses(gateway.client(outsider, {"X-Org": "1"}), 2) == [200] * 2

    assert await statuses(gateway.client(token("ann")), 5) == [200, 200, 429, 429, 429]
    assert await statuses(gateway.client(token("bob")), 2) == [200, 429]

    both = gateway.client(token("cy", org=[1, 2]))
    assert "each tenant" in (await both.get("/notes")).expect(429).text
    (await both.get("/notes", headers={"X-Org": "2"})).expect(200)


async def test_the_highest_rate_among_a_callers_roles_counts(start):
    roles = "{ editor: { user: 2/h }, importer: { user: 96/d }, staff: { user: unlimited } }"
    gateway = await start(f"{{ user: 1/h, roles: {roles} }}")

    assert await statuses(gateway.client(token("a", roles=[])), 2, "/_gateway/me") == [200, 429]
    assert await statuses(gateway.client(token("b")), 3) == [200, 200, 429]
    for role in ("importer", "staff"):
        assert await statuses(gateway.client(token(role, roles=[role])), 4) == [200] * 4


async def test_a_roles_tenant_rate_counts_where_the_role_is_held(start):
    gateway = await start("{ tenant: 1/h, roles: { importer: { tenant: 3/h } } }")
    seats = [{"org": 1, "roles": ["importer"]}, {"org": 2, "roles": ["editor"]}]
    member = token(org=None, roles=[], seats=seats)

    assert await statuses(gateway.client(member, {"X-Org": "2"}), 2) == [200, 429]
    assert await statuses(gateway.client(member, {"X-Org": "1"}), 4) == [200, 200, 200, 429]


async def test_guests_and_bad_credentials_are_counted_by_address(start):
    gateway = await start("{ guest: 2/h }")

    assert await statuses(guest(gateway, "203.0.113.1"), 3) == [200, 200, 429]
    assert await statuses(guest(gateway, "198.51.100.1, 203.0.113.1"), 1) == [429]
    assert await statuses(guest(gateway, "203.0.113.1", token()), 1) == [200]
    assert await statuses(guest(gateway, "203.0.113.2", "bad"), 3) == [401, 401, 429]
    networks = ["2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8:0:1::1"]
    assert [(await guest(gateway, each).get("/notes")).status for each in networks] == [200, 200, 429, 200]


async def test_a_guest_cannot_choose_an_address(start_notes):
    gateway = await start_notes("rate_limits: { guest: 2/h }", "trusted_proxies: []")

    assert [(await guest(gateway, f"203.0.113.{n}").get("/notes")).status for n in range(3)] == [
        200,
        200,
        429,
    ]


async def test_shadow_mode_refuses_nobody(start_notes):
    gateway = await start_notes("rate_limits: { user: 1/h }", "mode: shadow")

    assert await statuses(gateway.client(token()), 3) == [200] * 3


async def test_replicas_share_one_count(redis, start_notes):
    replicas = [await start_notes("rate_limits: { user: 10/h }", {"redis": redis.url}) for _ in range(2)]

    replies = await asyncio.gather(*(each.client(token("ann")).get("/_gateway/me") for each in replicas * 20))

    assert sorted(reply.status for reply in replies) == [200] * 10 + [429] * 30
    (key,) = redis.call("KEYS", "gateway:rate:*")
    assert b"ann" not in key and 0 < redis.call("TTL", key) <= 3600


async def test_the_counts_are_shared_through_sentinel(redis, start_notes, tmp_path):
    with running_sentinel(tmp_path, redis) as port:
        shared = {"redis": f"redis+sentinel://127.0.0.1:{port}/main"}
        first, second = [await start_notes("rate_limits: { guest: 1/h }", shared) for _ in range(2)]

        assert await statuses(first.client(), 1) + await statuses(second.client(), 1) == [200, 429]


@pytest.mark.parametrize(("fault", "repair"), [("stop", "start"), ("freeze", "thaw")])
async def test_without_redis_each_replica_counts_alone(
    redis, start_notes, monkeypatch, caplog, fault, repair
):
    monkeypatch.setattr(redis_counters, "TIMEOUT_SECONDS", 0.5)
    gateway = await start_notes("rate_limits: { guest: 2/h }", {"redis": redis.url})
    getattr(redis, fault)()

    assert await statuses(gateway.client(), 3) == [200, 200, 429]
    assert redis_counters.DOWN in caplog.text

    async def counts_in_redis():
        return await statuses(gateway.client(), 1) == [200]

    getattr(redis, repair)()
    await until(counts_in_redis)
    assert redis.call("KEYS", "gateway:rate:*")


async def test_logins_batches_and_streams_count(start_gateway, pocketbase):  # noqa: F811
    pocketbase.call("PATCH", "settings", {"batch": {"enabled": True, "maxRequests": 10, "timeout": 10}})
    routes = merged(parse(EXAMPLE.read_text()), {"rate_limits": {"guest": "1/h", "user": "4/h"}})
    gateway = await start_gateway(routes, pocketbase.url)
    client = gateway.client(pocketbase.tokens["alice"])
    login = "/api/collections/users/auth-with-password", {"identity": "a@example.com", "password": "wrong"}
    item = {"method": "POST", "url": "/api/collections/posts/records", "body": {"title": "t"}}
    before = len(pocketbase.rows("posts"))

    (await client.post(*login)).expect(400)
    assert (await client.post(*login)).expect(429, "rate_limited").json["status"] == 429
    (await gateway.client().get("/api/realtime")).expect(429, "rate_limited")
    for status in (200, 200, 429):
        (await client.post("/api/batch", {"requests": [item] * 3})).expect(status)
    (await client.post("/api/realtime", {"clientId": "x", "subscriptions": []})).expect(429, "rate_limited")

    assert len(pocketbase.rows("posts")) == before + 6


@pytest.mark.parametrize("dialect", ["payload", "pocketbase", "strapi", "wordpress"])
async def test_every_dialect_words_the_refusal(start_gateway, notes_url, dialect):
    upstream = {"url": "${CMS_URL}", "dialect": dialect}
    routes = {"version": 1, "decision_log": False, "upstream": upstream, "rate_limits": {"guest": "1/h"}}
    client = (await start_gateway(routes, notes_url)).client()

    (await client.get("/_gateway/me")).expect(200)
    assert "rate limit for each guest" in (await client.get("/_gateway/me")).expect(429, "rate_limited").text
