"""SIGTERM and SIGINT: no new connection is taken, and what has begun is finished."""

import asyncio
import signal

import aiohttp
import pytest

from gateway.runtime import server
from tests.dialects.payload.site import ENV
from tests.http.scripted import OWN, head, page, response, scripted, token
from tests.roles.support import routes
from tests.runtime.support import is_running, until
from tests.support.gateways import running_gateway


async def stops_listening(gateway):
    async def refused():
        try:
            (await gateway.connect())[1].close()
        except ConnectionError:
            return True

    await until(refused)


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGTERM, 2)]
)
async def test_requests_in_flight_finish(serve, number, workers):
    release = asyncio.Event()

    async def cms(call):
        body = await call.body()
        await release.wait()
        is_write = call.method == "POST"
        await call.send(response(b'{"doc": %s}' % body, status=201) if is_write else response(page(OWN)))

    async with scripted() as upstream:
        upstream.script = cms
        gateway = serve(upstream.url, workers=workers)
        children = gateway.workers()
        idle, keeping = await gateway.connect()
        keeping.write(head("GET", "/_gateway/health"))
        await idle.readuntil(b"}")
        reads = asyncio.gather(*(gateway.client(token("viewer")).get("/api/categories") for _ in range(6)))
        await until(lambda: len(upstream.calls) == 6)
        body = b'{"name": "Sent late"}'
        headers = ("Content-Type: application/json", f"Content-Length: {len(body)}", "Expect: 100-continue")
        written, writing = await gateway.connect()
        writing.write(head("POST", "/api/categories", *headers))
        await written.readuntil(b"100 Continue\r\n\r\n")

        gateway.signal(number)

        await stops_listening(gateway)
        assert await idle.read() == b""
        writing.write(body)
        release.set()
        for reply in await reads:
            assert reply.expect(200).json["docs"] == [OWN]
            assert reply.headers["Connection"] == "close"
        assert (await written.read()).startswith(b"HTTP/1.1 201")
        assert await gateway.exit_code() == 0
        keeping.close()
        writing.close()

    assert upstream.writes == ["POST"]
    assert sorted(decision["status"] for decision in gateway.decisions()) == [200] * 7 + [201]
    assert not any(map(is_running, children))
    assert not list(gateway.temporary.iterdir())
    assert " ERROR " not in gateway.server.output()


async def test_a_request_that_outlasts_the_drain_is_cut_off(monkeypatch):
    monkeypatch.setattr(server, "DRAIN_SECONDS", 0.1)
    async with scripted() as upstream:
        upstream.hold(b"")
        async with running_gateway(routes("limits: { idle_timeout: 1h }"), upstream.url, ENV) as gateway:
            stuck = asyncio.create_task(gateway.client(token("viewer")).get("/api/categories"))
            await until(lambda: upstream.calls)

        with pytest.raises(aiohttp.ClientError):
            await stuck
