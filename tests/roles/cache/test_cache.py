"""The cache and the notices, with a real Redis and a source that the test controls."""

import asyncio
import time

import pytest
from multidict import CIMultiDict
from sqlalchemy import Engine, event

from gateway.role_settings import RoleSettings
from gateway.roles.backend import open_backend
from gateway.roles.cache import redis_link
from gateway.roles.cache.assignments import AssignmentCache
from gateway.roles.cache.redis_link import RedisLink
from gateway.roles.records import Assignment, Event
from gateway.roles.users import User
from tests.roles.support import READ_POSTS, eventually, stored_in

USER = User("users", "7")
OLD, NEW = (Assignment("file", "1", name, None) for name in ("editor", "viewer"))


class Source:
    def __init__(self):
        self.held, self.calls = OLD, 0
        self.asked, self.may_answer = asyncio.Event(), asyncio.Event()
        self.may_answer.set()

    async def __call__(self, user):
        self.calls += 1
        held, gate = self.held, self.may_answer
        self.asked.set()
        await gate.wait()
        return [held]


@pytest.fixture
def source():
    return Source()


@pytest.fixture
def node(stack, redis, source, monkeypatch):
    """A replica's journal and cache. It waits for Redis long enough for a busy machine."""
    monkeypatch.setattr(redis_link, "PATIENCE", 0.9)

    async def start(url=redis.url, scope=b"one", ttl=3600):
        backing = await stack.enter_async_context(open_backend(RoleSettings(redis=url)))
        backing.cache = AssignmentCache(source, backing.invalidations, ttl, scope)
        return backing

    return start


async def until(condition):
    async def holds():
        return condition()

    await eventually(holds)


async def held(backing, user=USER):
    (assignment,) = (await backing.cache.get(user)).assignments
    return assignment


def notice(key):
    return Event(key, 1.0, time.time() + 600)


async def test_one_look_up_serves_all_requests_and_all_replicas(node, source, redis):
    first, second = await node(), await node()

    assert await asyncio.gather(*(held(first) for _ in range(50))) == [OLD] * 50
    await until(lambda: redis.call("KEYS", "gateway:roles:*"))

    assert await held(second) == OLD
    assert source.calls == 1
    assert (await second.cache.get(USER)).fresh_until < (await first.cache.get(USER)).fresh_until + 0.5


async def test_a_request_that_gives_up_does_not_take_the_look_up_with_it(node, source):
    backing = await node()
    source.may_answer.clear()
    impatient, patient = asyncio.create_task(held(backing)), asyncio.create_task(held(backing))
    await source.asked.wait()

    impatient.cancel()
    source.may_answer.set()

    assert await patient == OLD


@pytest.mark.parametrize("hears", [True, False])
async def test_a_look_up_that_races_an_invalidation_does_not_put_the_old_value_back(node, source, hears):
    slow = await node()
    writer = slow if hears else await node()
    gate = source.may_answer = asyncio.Event()
    racing = asyncio.create_task(held(slow))
    await source.asked.wait()

    source.held, source.may_answer = NEW, asyncio.Event()
    source.may_answer.set()
    writer.invalidations.learn([writer.invalidations.roles_changed()])
    assert await held(writer) == NEW
    gate.set()
    await racing
    await asyncio.sleep(0.05)

    assert await held(writer) == NEW
    writer.cache = AssignmentCache(source, writer.invalidations, 3600, b"one")
    assert await held(writer) == NEW


async def test_nothing_else_in_redis_passes_for_a_users_roles(node, source, redis):
    await held(await node())
    await until(lambda: redis.call("KEYS", "gateway:roles:*"))
    (key,) = redis.call("KEYS", "gateway:roles:*")
    source.held = NEW

    redis.call("COPY", key, key[:-1] + b"8")
    assert await held(await node(), User("users", "8")) == NEW
    assert await held(await node(scope=b"another deployment")) == NEW
    redis.call("SET", key, "damaged")
    redis.call("ZADD", "gateway:notices", "inf", "damaged")
    late = await node()
    assert await held(late) == NEW
    assert late.invalidations.redis.is_up


@pytest.mark.parametrize("loss", ["flush", "restart"])
async def test_redis_gets_back_what_it_lost(node, redis, loss):
    first = await node()
    await first.invalidations.post([notice("before")])

    if loss == "flush":
        redis.call("FLUSHALL")
    else:
        redis.stop()
        await first.invalidations.post([notice("during")])
        redis.start()
    await until(lambda: len(redis.events()) == (1 if loss == "flush" else 2))

    assert (await node()).invalidations.value("before") == 1.0


async def test_another_database_is_another_deployment(node, redis):
    first, second, stranger = await node(), await node(), await node(f"{redis.url}/1")

    await first.invalidations.post([notice("ours")])

    await until(lambda: second.invalidations.value("ours"))
    assert stranger.invalidations.value("ours") is None


async def test_a_frozen_redis_is_waited_for_once(node, redis, monkeypatch):
    backing, waits = await node(), []
    monkeypatch.setattr(redis_link, "PATIENCE", 0.03)
    briefly = RedisLink._briefly
    monkeypatch.setattr(RedisLink, "_briefly", lambda link, call: waits.append(call) or briefly(link, call))
    redis.freeze()

    assert [await held(backing, User("users", str(n))) for n in range(5)] == [OLD] * 5
    await backing.invalidations.post([notice("frozen")])
    await backing.share("key", "value", 60)

    assert len(waits) == 1


@pytest.mark.parametrize("through", ["redis", "store", "workers", "process"])
async def test_a_value_is_shared_until_it_expires(stack, redis, sqlite_url, through):
    settings = RoleSettings(
        **{"redis": {"redis": redis.url}, "store": {"store": sqlite_url}}.get(through, {})
    )
    shared = sqlite_url if through == "workers" else None
    first = await stack.enter_async_context(open_backend(settings, shared))
    second = (
        first if through == "process" else await stack.enter_async_context(open_backend(settings, shared))
    )

    await first.share("short", "gone", 0.001)
    await first.share("ticket", "välue", 60)
    await asyncio.sleep(0.01)

    async def arrived():
        return await second.shared("ticket") == "välue"

    await eventually(arrived)
    assert await second.shared("short") is None
    assert (first.store is not None) == (through == "store")


async def test_a_change_in_the_store_is_not_masked_by_news_that_overtook_it(stack, sqlite_url):
    here, there = [
        (await stack.enter_async_context(open_backend(RoleSettings(store=sqlite_url)))).invalidations
        for _ in range(2)
    ]
    later = here.roles_changed()._replace(value=100.0)
    there.learn([later])  # As from a Redis that then stops.
    generation = there.generation

    await here.change(lambda store: store.put_role("1", "custom", READ_POSTS))

    async def noticed():
        return there.generation > generation

    await eventually(noticed)


async def test_a_warm_request_does_no_io_and_gets_the_same_caller(replica, redis, sqlite_url, ids, payload):
    site = await replica(stored_in(sqlite_url), {"redis": redis.url})
    await site.service.put_member(str(ids.b), str(ids.nora), "viewer")
    callers = site.server.dispatcher.services.callers
    headers = CIMultiDict(Authorization=f"Bearer {payload.token('nora')}")
    caller = (await callers.identify(headers, None)).caller
    statements = []

    def note(_connection, _cursor, statement, *_):
        statements.append(statement)

    async def cached_in_redis():
        return bool(redis.call("KEYS", "gateway:roles:*"))

    await eventually(cached_in_redis)
    redis.call("CONFIG", "RESETSTAT")
    event.listen(Engine, "before_cursor_execute", note)
    started = time.monotonic()
    for _ in range(50):
        (await site.nora.get("/api/posts", limit=1, depth=0)).expect(200)
    event.remove(Engine, "before_cursor_execute", note)
    calls = [
        each["calls"] for name, each in redis.call("INFO", "commandstats").items() if "config" not in name
    ]

    # All that is left is the background's: a poll every 2 s, and a heartbeat twice a second.
    rounds = 1 + (time.monotonic() - started) * 2
    assert len(statements) <= rounds
    assert not [text for text in statements if "gateway_state" not in text and "gateway_notices" not in text]
    assert sum(calls) <= 2 * (rounds + 1)
    assert "cmdstat_get" not in redis.call("INFO", "commandstats")
    await site.service.put_role(str(ids.a), "unrelated", READ_POSTS)
    assert (await callers.identify(headers, None)).caller is caller


async def test_a_warm_caller_is_found_without_waiting_for_anything(replica, redis, sqlite_url, ids, payload):
    site = await replica(stored_in(sqlite_url), {"redis": redis.url})
    await site.service.put_member(str(ids.b), str(ids.nora), "viewer")
    callers = site.server.dispatcher.services.callers
    headers = CIMultiDict(Authorization=f"Bearer {payload.token('nora')}")
    await callers.identify(headers, None)
    tasks = asyncio.all_tasks()

    with pytest.raises(StopIteration) as finished:  # Any I/O would suspend it, or start a task.
        callers.identify(headers, None).send(None)

    assert [membership.tenant for membership in finished.value.value.caller.memberships] == [ids.b]
    assert asyncio.all_tasks() == tasks
