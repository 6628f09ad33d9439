"""A WebSocket on a route that the routes file lists."""

import asyncio
import signal
from socket import SHUT_RDWR

import aiohttp
import pytest
from aiohttp import WSCloseCode, WSMsgType, web

from gateway.limits import KB
from tests.http.scripted import token
from tests.runtime.support import until
from tests.upstreams.process import HOST

ROUTES = """
routes: [{ match: "GET /live/{room}", allow: [viewer] }]
limits: { json_body: 100KB }
"""
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


class Rooms:
    """Echoes, and notes each handshake and how each connection was closed."""

    def __init__(self):
        self.requests, self.endings = [], []

    async def handle(self, request):
        self.requests.append(request)
        if request.path == "/live/locked":
            return web.json_response({"message": "Locked"}, status=401)
        if request.path == "/live/moved":
            return web.Response(status=302, headers={"Location": "/unlisted"})
        socket = web.WebSocketResponse(protocols=["chat"])
        await socket.prepare(request)
        while (message := await socket.receive()).type in (WSMsgType.TEXT, WSMsgType.BINARY):
            if message.data == "close":
                await socket.close(code=4001, message=b"Closing time")
            elif message.data == "vanish":
                request.transport.abort()
            else:
                await (socket.send_str if message.type is WSMsgType.TEXT else socket.send_bytes)(message.data)
        self.endings.append((message.data, message.extra))
        return socket


@pytest.fixture
async def rooms(aiohttp_server):
    rooms, app = Rooms(), web.Application()
    app.router.add_get("/{path:.*}", rooms.handle)
    rooms.url = f"http://{HOST}:{(await aiohttp_server(app)).port}"
    return rooms


@pytest.fixture
async def viewer():
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {token('viewer')}"}) as session:
        yield session


async def echoes(socket):
    await socket.send_str("héllo")
    return await socket.receive_str() == "héllo"


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
async def test_messages_subprotocol_and_closing_pass_both_ways(serve, rooms, viewer, mode):
    gateway = serve(rooms.url, ROUTES, {"mode": mode})
    url, before = f"{gateway.server.url}/live/a?since=1", gateway.descriptors()

    async with viewer.ws_connect(url, protocols=["SECRET", "chat"], headers={"X-Request-Id": "ws"}) as socket:
        assert socket.protocol == "chat"
        assert await echoes(socket)
        await socket.send_bytes(b"\x00\xff" * 40 * KB)
        assert await socket.receive_bytes() == b"\x00\xff" * 40 * KB
        await socket.close(code=4000, message=b"Bye")
    assert await until(lambda: rooms.endings) == [(4000, "Bye")]
    async with viewer.ws_connect(url, protocols=["SECRET"]) as socket:
        await socket.send_str("close")
        assert (await socket.receive())[1:] == (4001, "Closing time")

    assert rooms.requests[0].path_qs == "/live/a?since=1"
    assert rooms.requests[0].headers["Authorization"] == viewer.headers["Authorization"]
    decision = await gateway.decision("ws")
    assert (decision["status"], decision["verdict"], decision["upstream_requests"]) == (101, "allow", 1)
    await until(lambda: gateway.descriptors() <= before)
    assert "SECRET" not in gateway.server.output()


async def test_refusals_by_the_gateway_and_by_the_upstream(serve, rooms):
    gateway = serve(rooms.url, ROUTES)
    viewer = gateway.client(token("viewer")).with_headers(HANDSHAKE)

    (await gateway.client().get("/live/a", headers=HANDSHAKE)).expect(401, "credential_required")
    (await gateway.client(token("auditor")).get("/live/a", headers=HANDSHAKE)).expect(403, "action_denied")
    (await viewer.get("/api/posts")).expect(403, "unsupported")
    (await viewer.get("/live/a", headers={"Sec-WebSocket-Key": "short"})).expect(400, "malformed")
    by_cookie = {"Cookie": f"payload-token={token('viewer')}", "Origin": "https://elsewhere.example"}
    (await gateway.client().get("/live/a", headers=HANDSHAKE | by_cookie)).expect(403, "origin_denied")
    assert rooms.requests == []

    assert (await viewer.get("/live/locked")).expect(401).json == {"message": "Locked"}
    assert (await viewer.get("/live/moved")).expect(302).headers["Location"] == "/unlisted"
    assert [request.path for request in rooms.requests] == ["/live/locked", "/live/moved"]


async def test_a_fault_at_one_end_closes_the_other(serve, rooms, viewer):
    gateway = serve(rooms.url, ROUTES)
    url, before = f"{gateway.server.url}/live/a", gateway.descriptors()

    async with viewer.ws_connect(url) as socket:
        socket.get_extra_info("socket").shutdown(SHUT_RDWR)
        assert (await until(lambda: rooms.endings))[0][0] == WSCloseCode.GOING_AWAY
    for message, code in [("vanish", WSCloseCode.GOING_AWAY), ("x" * 101 * KB, WSCloseCode.MESSAGE_TOO_BIG)]:
        async with viewer.ws_connect(url) as socket:
            await socket.send_str(message)
            assert (await socket.receive()).data == code

    await until(lambda: gateway.descriptors() <= before)
    assert " ERROR " not in gateway.server.output()


async def test_a_quiet_client_stays_while_it_answers_pings(serve, rooms, viewer):
    gateway = serve(rooms.url, ROUTES, "limits: { idle_timeout: 2s }")

    async with viewer.ws_connect(f"{gateway.server.url}/live/a", autoping=False) as socket:
        for _ in range(2):
            assert (await socket.receive()).type is WSMsgType.PING
            await socket.pong()
        assert await echoes(socket)

        assert (await until(lambda: rooms.endings))[0][0] == WSCloseCode.GOING_AWAY


async def test_it_outlives_a_reload_and_is_told_of_a_shutdown(serve, rooms, viewer):
    gateway = serve(rooms.url, ROUTES)

    async with viewer.ws_connect(f"{gateway.server.url}/live/a") as socket:
        await gateway.reload({"on_forbidden_field": "reject"})
        assert await echoes(socket)

        gateway.signal(signal.SIGTERM)

        closing, code = await asyncio.gather(socket.receive(), gateway.exit_code())
    assert (closing.data, code) == (WSCloseCode.GOING_AWAY, 0)
    assert rooms.endings[0][0] == WSCloseCode.GOING_AWAY
