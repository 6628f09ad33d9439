"""A stream under `routes` may be quiet, and ends with its caller's token."""

import asyncio
import time

import aiohttp
import jwt
import pytest
from aiohttp import web

from tests.dialects.pocketbase.site import example

from .support import provider, sign

LISTED = {"routes": [{"match": "GET /ev", "allow": "authenticated"}]}


async def ticking(request):
    if "Upgrade" in request.headers:
        response = web.WebSocketResponse()
        send = response.send_bytes
    else:
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        send = response.write
    await response.prepare(request)
    try:
        while True:
            await send(b"data: %f\n\n" % time.time())
            await asyncio.sleep(0.05)
    except ConnectionError:
        return response


async def events(session, url):
    async with session.get(url) as response:
        return (await response.read()).split(b"\n\n")[:-1]


async def messages(session, url):
    async with session.ws_connect(url) as socket:
        heard = [message.data async for message in socket]
    assert socket.close_code == aiohttp.WSCloseCode.POLICY_VIOLATION
    return heard


@pytest.mark.parametrize("listen", [events, messages])
async def test_a_stream_ends_with_its_token(gateway_with, notes, listen):
    notes.instead = ticking
    gateway, token = await gateway_with(LISTED, provider(leeway=3)), sign(life=0)
    expiry = jwt.decode(token, options={"verify_signature": False})["exp"]

    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {token}"}) as session:
        heard = await asyncio.wait_for(listen(session, f"{gateway.url}/ev"), 30)

    assert time.time() >= expiry + 3 - 0.1
    assert float(heard[-1].split()[1]) < expiry + 3 + 1


async def test_pocketbases_event_stream_may_be_quiet(start, pocketbase):
    listed = [{"match": f"{verb} /api/realtime", "allow": "public"} for verb in ("GET", "POST")]
    site = await start(example() | {"routes": listed, "limits": {"idle_timeout": "1s", "concurrency": 2}})

    async with aiohttp.ClientSession() as session, session.get(f"{site.gateway.url}/api/realtime") as stream:
        greeting = await stream.content.readuntil(b"\n\n")
        await asyncio.sleep(1.5)
        wish = {"clientId": greeting.split()[0][3:].decode(), "subscriptions": ["tenants"]}
        (await pocketbase.direct.post("/api/realtime", wish)).expect(204)
        pocketbase.create("tenants", name="Late")
        assert b"Late" in await asyncio.wait_for(stream.content.readuntil(b"\n\n"), 30)


async def test_a_quiet_stream_is_let_go_when_its_client_leaves(gateway_with, notes):
    released = asyncio.Event()

    async def quiet(request):
        await web.StreamResponse(headers={"Content-Type": "text/event-stream"}).prepare(request)
        try:
            await asyncio.Event().wait()
        finally:  # The test server cancels a handler whose connection has closed.
            released.set()

    notes.instead = quiet
    gateway = await gateway_with(LISTED)
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {sign()}"}) as session:
        assert (await session.get(f"{gateway.url}/ev")).status == 200

    await asyncio.wait_for(released.wait(), 30)


async def test_a_stalled_download_is_still_cut(gateway_with, notes):
    async def stalling(request):
        response = web.StreamResponse(headers={"Content-Type": "application/pdf"})
        await response.prepare(request)
        await response.write(b"half")
        await asyncio.Event().wait()

    notes.instead = stalling
    gateway = await gateway_with(LISTED, {"limits": {"idle_timeout": "1s"}})
    with pytest.raises(aiohttp.ClientError):
        await asyncio.wait_for(gateway.client(sign()).get("/ev"), 30)
