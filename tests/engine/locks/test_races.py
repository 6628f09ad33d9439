"""Pairs of simultaneous writes. Each race says whether the upstream holds what no order of the two gives."""

import asyncio
import secrets

from tests.engine.locks.support import caller

PAIRS = 30


async def put_undoes_a_hidden_change(one, other, desk, ticket):
    replies = await asyncio.gather(
        caller(other, "boss").patch(ticket, {"notes": "new"}),
        caller(one, "clerk").put(ticket, {"org": "a", "title": "New", "state": "open"}),
    )
    assert [reply.status for reply in replies] == [200, 200]
    stored = (await desk.get(ticket)).json
    return (stored["title"], stored["notes"]) != ("New", "new")


async def both_claim_a_ticket(one, other, desk, ticket):
    replies = await asyncio.gather(
        *(
            caller(url, "agent").patch(ticket, {"state": "claimed", "title": str(n)})
            for n, url in enumerate([one, other])
        )
    )
    winners = [str(n) for n, reply in enumerate(replies) if reply.status == 200]
    assert {reply.reason for reply in replies} <= {None, "row_denied"}
    return winners != [(await desk.get(ticket)).json["title"]]


async def a_tenant_gets_two_rows(one, other, desk, _):
    org = "org" + secrets.token_hex(4)
    replies = await asyncio.gather(*(caller(url, "boss", org).post("/menus", {}) for url in (one, other)))
    assert {reply.status for reply in replies} <= {201, 409}
    return len((await desk.get("/menus", org=org)).json) != 1


async def a_move_gives_a_tenant_two_rows(one, other, desk, _):
    old, new = ("org" + secrets.token_hex(4) for _ in range(2))
    menu = (await desk.post("/menus", {"org": old})).json["id"]
    replies = await asyncio.gather(
        caller(one, "boss", [old, new]).patch(f"/menus/{menu}", {"org": new}),
        caller(other, "boss", new).post("/menus", {}),
    )
    assert {reply.status for reply in replies} <= {200, 201, 409}
    return len((await desk.get("/menus", org=new)).json) != 1


async def put_undoes_a_move(one, other, desk, ticket):
    put, move = await asyncio.gather(
        caller(one, "clerk").put(ticket, {"org": "a", "title": "New", "state": "open"}),
        caller(other, "admin").patch(ticket, {"org": "b"}),
    )
    assert put.status in (200, 404) and move.status == 200
    return (await desk.get(ticket)).json["org"] != "b"


RACES = (
    put_undoes_a_hidden_change,
    both_claim_a_ticket,
    a_tenant_gets_two_rows,
    a_move_gives_a_tenant_two_rows,
    put_undoes_a_move,
)
NONE_LOST = {race.__name__: 0 for race in RACES}


async def lost_races(one, other, desk, new_ticket):
    return {
        race.__name__: sum([await race(one, other, desk, await new_ticket()) for _ in range(PAIRS)])
        for race in RACES
    }


async def test_two_replicas_on_one_redis(replica, redis, desk, new_ticket):
    one, other = await replica(), await replica()

    assert await lost_races(one.url, other.url, desk, new_ticket) == NONE_LOST
    assert redis.call("KEYS", "gateway:lock:*") == []


async def test_two_workers_without_redis(process, desk, new_ticket):
    """Each request has a connection of its own, so about half of the pairs meet in different workers."""
    server = await process(desk.url, workers=2)

    assert await lost_races(server.url, server.url, desk, new_ticket) == NONE_LOST


async def test_two_workers_while_redis_is_down(process, redis, desk, new_ticket):
    server = await process(desk.url, {"redis": redis.url}, workers=2)
    redis.stop()

    assert await lost_races(server.url, server.url, desk, new_ticket) == NONE_LOST
    assert "Redis takes no locks" in server.output()
