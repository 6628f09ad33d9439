"""Responses on one connection keep the order of their requests, whichever way each is written."""

import asyncio
import json
import signal
from random import Random

import pytest

from tests.http.scripted import OPEN_ROUTES, OWN, head, page, response
from tests.runtime.support import until

DATE = "Date: Wed, 01 Jan 2020 00:00:00 GMT"
SIZES = {"medium": 60_000, "large": 600_000}
# name: (method, target, status). The gateway answers the last three without waiting for anything.
KINDS = {
    "small": ("GET", "/api/categories", 200),
    "medium": ("GET", "/api/categories", 200),
    "large": ("GET", "/api/categories", 200),
    "undated": ("GET", "/api/categories", 200),
    "head": ("HEAD", "/api/categories", 200),
    "streamed": ("GET", "/open", 200),
    "health": ("GET", "/_gateway/health", 200),
    "unknown": ("GET", "/api/nothing", 404),
    "denied": ("DELETE", "/api/categories/1", 403),
}


async def echo(call):
    id = call.head.partition(b"X-Request-Id: ")[2].split()[0].decode()
    row = OWN | {"name": id, "text": "x" * SIZES.get(id.partition("-")[0], 0)}
    await call.send(response(page(row), *([] if id.startswith("undated") else [DATE])))


def requests(ids):
    kinds = (KINDS[id.partition("-")[0]] for id in ids)
    return b"".join(
        head(method, target, f"X-Request-Id: {id}", role="viewer")
        for id, (method, target, _) in zip(ids, kinds, strict=True)
    )


async def expect_response(reader, id):
    method, target, status = KINDS[id.partition("-")[0]]
    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
    headers = dict(line.split(": ", 1) for line in lines)
    assert (headers["X-Request-Id"], int(first.split()[1])) == (id, status)
    body = await reader.readexactly(0 if method == "HEAD" else int(headers["Content-Length"]))
    if body and target in ("/api/categories", "/open"):
        assert json.loads(body)["docs"][0]["name"] == id
    return headers


@pytest.mark.parametrize("seed", range(3))
async def test_pipelined_responses_keep_their_order(gateway, upstream, seed):
    async def client(number):
        pairs = [(first, second) for first in KINDS for second in KINDS if "small" in (first, second)]
        Random(seed * 10 + number).shuffle(pairs)
        kinds = [kind for pair in pairs for kind in pair]
        ids = [f"{kind}-{seed}-{number}-{turn}" for turn, kind in enumerate(kinds)]
        reader, writer = await gateway.connect()
        writer.write(requests(ids))
        for id in ids:
            await expect_response(reader, id)
        writer.close()

    upstream.script = echo

    await asyncio.gather(*map(client, range(4)))


async def test_a_drain_ends_a_pipeline_after_a_whole_response(serve, upstream):
    async def hold_the_third(call):
        if len(upstream.calls) == 3:
            await release.wait()
        await echo(call)

    async def refuses_connections():
        try:
            (await gateway.connect())[1].close()
        except OSError:
            return True

    gateway, release = serve(upstream.url, OPEN_ROUTES), asyncio.Event()
    ids = [f"small-{turn}" for turn in range(5)]
    upstream.script = hold_the_third
    reader, writer = await gateway.connect()
    writer.write(requests(ids))
    await until(lambda: len(upstream.calls) == 3)

    gateway.signal(signal.SIGTERM)
    await until(refuses_connections)
    release.set()

    headers = [await expect_response(reader, id) for id in ids[:3]]
    assert headers[-1]["Connection"] == "close"
    assert await reader.read() == b""
    writer.close()
    assert await gateway.exit_code() == 0
    assert [line["request_id"] for line in gateway.decisions()] == ids[:3]
    assert len(upstream.calls) == 3


async def test_a_busy_gateway_answers_a_read_whose_unread_body_breaks(gateway, upstream):
    async def hold(call):
        await releases[len(upstream.calls) - 1].wait()
        await echo(call)

    releases, upstream.script = [asyncio.Event(), asyncio.Event()], hold
    other_reader, other = await gateway.connect()
    other.write(requests(["small-other"]))
    await until(lambda: len(upstream.calls) == 1)
    reader, writer = await gateway.connect()
    lines = ("X-Request-Id: small-broken", "Transfer-Encoding: chunked")
    writer.write(head("GET", "/api/categories", *lines, role="viewer"))
    await until(lambda: len(upstream.calls) == 2)

    writer.write(b"zz\r\n")
    (await gateway.client().get("/_gateway/health")).expect(200)  # By now it has read those bytes.
    releases[1].set()

    await expect_response(reader, "small-broken")
    assert await reader.read() == b""
    releases[0].set()
    await expect_response(other_reader, "small-other")
    writer.close()
    other.close()
