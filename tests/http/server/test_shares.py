"""No caller holds all of a worker's places or memory."""

import asyncio
import json
import time

import jwt
import pytest

from gateway import jsonio
from gateway.errors import Refusal
from gateway.http.client.capacity import Capacity, Quota
from gateway.limits import MB, Limits
from gateway.policy.model.caller import ANONYMOUS, Caller
from tests.dialects.pocketbase.site import form
from tests.http.scripted import OWN, page, response
from tests.runtime.support import until
from tests.upstreams.payload.cms import SIGNING_KEY

LOGIN, CATEGORIES = "/api/users/login", "/api/categories"


def member(gateway, id):
    claims = {"id": id, "collection": "users", "tenants": [{"tenant": 1, "roles": ["tenant-admin"]}]}
    return gateway.client(jwt.encode(claims | {"exp": time.time() + 3600 + id}, SIGNING_KEY))


async def stalled_logins(gateway, count, size):
    """Each sends half of its body. Gives the first lines of their answers, and their writers."""
    head = f"POST {LOGIN} HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: {2 * size}"
    clients = [await gateway.connect() for _ in range(count)]
    answers = [asyncio.create_task(reader.readline()) for reader, _ in clients]
    for _, writer in clients:
        writer.write(f"{head}\r\n\r\n".encode() + b" " * size)
    return answers, [writer for _, writer in clients]


async def test_stalled_logins_and_slow_reads_leave_room_for_others(serve, upstream):
    gateway = serve(upstream.url, "limits: { concurrency: 20, buffered: 16MB }")
    alice, bob = member(gateway, 1), member(gateway, 2)
    upstream.answer(response(page(OWN | {"name": "x" * 3 * MB})))

    for count, size, kept in ((30, 1, 5), (5, 3 * MB, 1)):
        answers, writers = await stalled_logins(gateway, count, size)
        await until(lambda: sum(each.done() for each in answers) >= count - kept)  # noqa: B023
        (await alice.get(CATEGORIES)).expect(200)
        for writer in writers:
            writer.close()
        await asyncio.gather(*answers, return_exceptions=True)

    release, before = upstream.hold(response(page(OWN))), len(upstream.calls)
    slow = asyncio.gather(*(alice.get(CATEGORIES) for _ in range(5)))
    await until(lambda: len(upstream.calls) == before + 5)
    assert "caller_share (25% of concurrency)" in (await alice.get(CATEGORIES)).expect(503, "overloaded").text
    upstream.answer(response(page(OWN)))
    (await bob.get(CATEGORIES)).expect(200)
    release.set()
    assert {reply.status for reply in await slow} == {200}
    (await alice.get(CATEGORIES)).expect(200)


def test_guests_from_many_addresses_have_one_share():
    capacity, limits = Capacity(), Limits(concurrency=8)
    quotas = [Quota(capacity, limits) for _ in range(6)]
    for number, quota in enumerate(quotas[:4]):
        quota.assign(ANONYMOUS, f"address {number}")
        quota.hold(30 * MB)

    with pytest.raises(Refusal, match=r"guest_share \(50% of concurrency"):
        quotas[4].assign(ANONYMOUS, "another")
    with pytest.raises(Refusal, match=r"guest_share \(50% of buffered"):
        quotas[0].hold(30 * MB)
    quotas[5].assign(Caller(7, "users", "jwt"), "address 0")
    quotas[5].hold(60 * MB)

    for quota in quotas:
        quota.release()
    assert (capacity.requests, capacity.bytes, capacity.shares) == (0, 0, {})


async def test_parsed_values_count_towards_memory(serve, upstream):
    gateway = serve(upstream.url, "limits: { buffered: 16MB }")
    alice, created = member(gateway, 1), response(json.dumps({"doc": OWN}).encode(), status=201)
    upstream.answer(response(page(OWN)))
    release, many = upstream.hold(created), {"email": [0] * 20_000}  # 60 kB, and 4 MB once parsed.
    first = asyncio.create_task(alice.post(CATEGORIES, {"name": "a", "notes": many}))
    await until(lambda: upstream.calls)

    assert "buffered" in (await alice.post(CATEGORIES, {"notes": many})).expect(503, "overloaded").text

    release.set()
    await first


async def test_a_body_has_a_limit_on_its_values_and_a_login_a_small_one(gateway, upstream):
    alice, guest = member(gateway, 1), gateway.client()
    upstream.answer(response(b'{"errors":[]}', status=401))
    many, some = {"lines": [{}] * 250_000}, {"lines": [{}] * 1000}
    compact = json.dumps(many, separators=(",", ":"))

    for refused, limit in [
        (alice.post(CATEGORIES, data=compact, headers={"Content-Type": "application/json"}), "json_values"),
        (alice.post(CATEGORIES, data=form(("_payload", compact))), "json_values"),
        (guest.post(LOGIN, some), "login_values"),
        (guest.post(LOGIN, data=form(("_payload", json.dumps(some)))), "login_values"),
        (guest.post(LOGIN, data={str(number): "" for number in range(1001)}), "login_values"),
    ]:
        assert limit in (await refused).expect(413, "limit_exceeded").text
    assert upstream.calls == []

    await guest.post(LOGIN, {"email": "a@example.com", "password": '",[{' * 2000})
    assert upstream.writes == ["POST"]
    upstream.calls[0].writer.close()


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    ("value", "count"),
    [(0, 1), ([], 1), (["a"], 2), ({"a,": {}, "b\\": ['",[', [], {"": None}]}, 7)],
)
def test_values_are_counted_without_parsing(value, count, indent):
    assert jsonio.count_values(json.dumps(value, indent=indent).encode(), 100) == count
