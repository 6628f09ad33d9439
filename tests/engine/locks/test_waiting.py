"""Who waits for a lock, for how long, and what happens when a holder or Redis fails."""

import asyncio
import os
import signal
from pathlib import Path

import pytest

from gateway.config import load_settings
from gateway.engine.locks.redis_locks import DOWN, LEASE_SECONDS, LOST
from gateway.engine.locks.table import Hold, Key, Locks
from gateway.errors import Refusal
from gateway.runtime.server import running
from tests.engine.locks.support import IMPATIENT, ROUTES, TICKET, caller, under_way
from tests.runtime.support import until
from tests.support.gateways import write_routes
from tests.support.relay import relay_to

FIRST, SECOND = {"title": "First"}, {"title": "Second"}
LOCKED = (503, "row_locked")


def write(gateway, ticket, body, role="boss", org="a"):
    return caller(gateway.url, role, org).patch(ticket, body)


async def title(desk, ticket):
    return (await desk.get(ticket)).json["title"]


async def test_a_wait_is_bounded_and_writes_nothing(replica, desk, new_ticket):
    one, other, ticket = await replica(IMPATIENT), await replica(IMPATIENT), await new_ticket()

    async with under_way(one.relay, write(one, ticket, FIRST)):
        for gateway in (one, other):
            reply = (await write(gateway, ticket, SECOND)).expect(*LOCKED)
            assert reply.headers["Retry-After"] == "1" and "lock_wait" in reply.text
        assert await title(desk, ticket) == "Old"

    (await write(other, ticket, SECOND)).expect(200)
    assert await title(desk, ticket) == "Second"


async def test_other_rows_other_tenants_and_reads_do_not_wait(replica, new_ticket):
    one, other, ticket = await replica(IMPATIENT), await replica(IMPATIENT), await new_ticket(id="7up")

    async with (
        under_way(one.relay, write(one, ticket, FIRST, "admin")),
        under_way(one.relay, caller(one.url, "boss", "held").post("/menus", {})),
    ):
        for n, gateway in enumerate([one, other]):
            (await write(gateway, await new_ticket(), SECOND)).expect(200)
            (await write(gateway, await new_ticket(id=f"7down{n}"), SECOND, "admin")).expect(200)
            (await caller(gateway.url, "boss").get(ticket)).expect(200)
            (await caller(gateway.url, "boss", f"free{n}").post("/menus", {})).expect(201)
            for role in ("boss", "admin"):
                (await caller(gateway.url, role, "held").post("/menus", {"org": "held"})).expect(*LOCKED)


async def test_a_caller_without_the_right_is_refused_as_ever_and_does_not_queue(replica, new_ticket):
    one, other, ticket = await replica(IMPATIENT), await replica(IMPATIENT), await new_ticket(state="done")

    async with under_way(one.relay, write(one, ticket, FIRST)):
        for gateway in (one, other):
            (await write(gateway, ticket, SECOND, "viewer")).expect(403, "action_denied")
            (await write(gateway, ticket, SECOND, "agent")).expect(403, "row_denied")
            (await write(gateway, ticket, SECOND, org="b")).expect(404, "not_found")


@pytest.mark.parametrize("whole", [True, False], ids=["gateway", "collection"])
async def test_shadow_mode_does_not_wait(replica, desk, new_ticket, whole):
    shadowed = ROUTES["collections"] | {"tickets": {"tenant": "org", "mode": "shadow"}}
    shadow = await replica(IMPATIENT | ({"mode": "shadow"} if whole else {"collections": shadowed}))
    one, ticket = await replica(), await new_ticket()

    async with under_way(one.relay, write(one, ticket, FIRST)):
        (await write(shadow, ticket, SECOND)).expect(200)
        assert await title(desk, ticket) == "Second"


async def test_the_lock_is_kept_when_the_client_leaves(replica, desk, new_ticket):
    one, other, ticket = await replica(), await replica(IMPATIENT), await new_ticket()

    async with under_way(one.relay, write(one, ticket, FIRST)) as client:
        client.cancel()
        await asyncio.wait([client])
        (await write(other, ticket, SECOND)).expect(*LOCKED)

    (await write(one, ticket, {"notes": "later"})).expect(200)
    assert await title(desk, ticket) == "First"


async def test_a_custom_routes_body_arrives_before_its_lock_is_taken(replica, desk, new_ticket):
    route = {"match": "POST /tickets/{id}/menus", "collection": "tickets", "action": "update"}
    one, ticket = await replica(IMPATIENT | {"routes": [route]}), await new_ticket()
    begun, finish = asyncio.Event(), asyncio.Event()

    async def slowly():
        yield b"{"
        begun.set()
        await finish.wait()
        yield b'"org": "slow"}'

    headers = {"Content-Type": "application/json"}
    slow = asyncio.create_task(
        caller(one.url, "admin").post(f"{ticket}/menus", data=slowly(), headers=headers)
    )
    await begun.wait()
    try:
        (await write(one, ticket, FIRST)).expect(200)
    finally:
        finish.set()
    (await slow).expect(201)
    assert len((await desk.get("/menus", org="slow")).json) == 1


async def test_a_lock_outlives_a_reload(desk, new_ticket, tmp_path):
    ticket, path = await new_ticket(), write_routes(ROUTES | IMPATIENT, tmp_path)
    async with (
        relay_to(desk.url) as relay,
        running(load_settings(path, {"CMS_URL": relay.url})) as gateway,
    ):
        async with under_way(relay, write(gateway, ticket, FIRST)):
            await gateway.adopt(load_settings(path, {"CMS_URL": relay.url}))
            (await write(gateway, ticket, SECOND)).expect(*LOCKED)
        (await write(gateway, ticket, SECOND)).expect(200)


async def test_a_slow_holder_keeps_its_lock_past_the_lease(replica, new_ticket):
    one, other = await replica(), await replica({"limits": {"lock_wait": LEASE_SECONDS + 1}})
    ticket = await new_ticket()

    # An admin's write gets a new connection. json-server would close a used one while it is held up.
    async with under_way(one.relay, write(one, ticket, FIRST, "admin")):
        (await write(other, ticket, SECOND)).expect(*LOCKED)


async def test_a_killed_replicas_lock_expires(process, replica, redis, desk, new_ticket):
    other, ticket = await replica(), await new_ticket()
    async with relay_to(desk.url) as relay:
        doomed = await process(relay.url, {"redis": redis.url})
        async with under_way(relay, write(doomed, ticket, FIRST)) as client:
            client.cancel()
            doomed.process.kill()
            assert len(redis.call("KEYS", "gateway:lock:*")) == 1
            (await write(other, ticket, SECOND)).expect(200)
            assert await title(desk, ticket) == "Second"


async def test_a_killed_workers_lock_is_freed(process, desk, new_ticket):
    ticket = await new_ticket()
    async with relay_to(desk.url) as relay:
        server = await process(relay.url, IMPATIENT, workers=2)
        async with under_way(relay, write(server, ticket, FIRST)) as client:
            client.cancel()
            for _ in range(8):  # Some reach the other worker.
                (await write(server, ticket, SECOND)).expect(*LOCKED)
            pid = server.process.pid
            for worker in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():  # noqa: ASYNC240
                os.kill(int(worker), signal.SIGKILL)
            await until(lambda: "starting another" in server.output())
            (await write(server, ticket, SECOND)).expect(200)


@pytest.mark.parametrize(("fault", "cure"), [("stop", "start"), ("freeze", "thaw")])
async def test_without_redis_local_locks_hold_and_an_alarm_is_raised(
    replica, redis, new_ticket, caplog, fault, cure
):
    one, other, ticket = await replica(IMPATIENT), await replica(IMPATIENT), await new_ticket()
    getattr(redis, fault)()

    async with under_way(one.relay, write(one, ticket, FIRST)) as first:
        (await write(one, ticket, SECOND)).expect(*LOCKED)
        (await write(other, ticket, SECOND)).expect(200)
    first.result().expect(200)
    assert DOWN in [record.message for record in caplog.records if record.name == "gateway.alarm"]

    async def replicas_exclude_each_other():
        async with under_way(one.relay, write(one, fresh := await new_ticket(), FIRST)):
            return (await write(other, fresh, SECOND)).reason == "row_locked"

    getattr(redis, cure)()
    await until(replicas_exclude_each_other)


async def test_a_lock_that_redis_loses_raises_an_alarm(replica, redis, new_ticket, caplog):
    one = await replica()

    async with under_way(one.relay, write(one, await new_ticket(), FIRST)) as first:
        redis.call("FLUSHALL")

    first.result().expect(200)
    assert LOST in caplog.messages


async def test_a_crowd_on_one_row_is_served_in_turn(replica, desk, new_ticket, caplog):
    patient = {"limits": {"lock_wait": "2m"}}
    gateways, ticket = [await replica(patient), await replica(patient)], await new_ticket()

    replies = await asyncio.gather(*(write(gateways[n % 2], ticket, {f"f{n}": n}) for n in range(40)))

    assert {reply.status for reply in replies} == {200}
    assert (await desk.get(ticket)).json.keys() == {"id", *TICKET, *(f"f{n}" for n in range(40))}


async def test_lists_in_any_order_do_not_deadlock():
    locks, keys = Locks(), [Key(False, "rows", str(n)) for n in range(5)]

    async def hold(wanted):
        async with Hold(locks, 60) as held:
            await held.take(wanted)
            await asyncio.sleep(0)

    async with Hold(locks, 0) as blocker:
        await blocker.take([keys[2]])
        both = asyncio.gather(hold(keys), hold(keys[::-1]))
        await asyncio.sleep(0)
    await both

    assert not any(map(locks.is_busy, keys))


async def test_a_list_is_taken_whole_or_not_at_all():
    locks, free, busy = Locks(), Key(False, "rows", "1"), Key(False, "rows", "2")

    async with Hold(locks, 0) as blocker, Hold(locks, 0) as hold:
        await blocker.take([busy])
        with pytest.raises(Refusal, match="lock_wait"):
            await hold.take([free, busy])
        assert await blocker.take([free, busy]) == [free]
