"""Passes a WebSocket on, for a route that the routes file lets through unjudged."""

import asyncio
import math
import time
from contextlib import AsyncExitStack, suppress
from typing import TypeAlias

from aiohttp import ClientWebSocketResponse, WebSocketError, WSCloseCode, WSMsgType, web
from multidict import CIMultiDict

from gateway.errors import malformed
from gateway.http.client.pool import UpstreamResponse
from gateway.http.client.websocket import open_websocket
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import streamed_response

Socket: TypeAlias = web.WebSocketResponse | ClientWebSocketResponse


def is_websocket(http: web.BaseRequest) -> bool:
    return http.method == "GET" and http.headers.get("Upgrade", "").lower() == "websocket"


async def tunnel(
    context: RequestContext, target: str, headers: CIMultiDict[str], private: bool, until: float = math.inf
) -> web.StreamResponse:
    """`until` is when the caller's token ends."""
    http, services, limits = context.http, context.services, context.settings.limits
    names = ",".join(http.headers.getall("Sec-WebSocket-Protocol", ())).split(",")
    offered = [name.strip() for name in names if name.strip()]
    if not web.WebSocketResponse(protocols=offered).can_prepare(http):
        raise malformed("The WebSocket handshake is incomplete.")
    headers = CIMultiDict((k, v) for k, v in headers.items() if not k.lower().startswith("sec-websocket-"))
    headers = services.upstream.current(headers)
    async with AsyncExitStack() as stack:
        started = time.perf_counter()
        try:
            upstream = await open_websocket(services.upstream, target, headers, offered, stack)
        finally:
            context.decision.count_upstream_request(started)
        if isinstance(upstream, UpstreamResponse):
            return await streamed_response(context, upstream, private)
        client = web.WebSocketResponse(
            protocols=[upstream.protocol] if upstream.protocol else [],
            max_msg_size=limits.json_body,
            heartbeat=limits.idle_timeout,
        )
        await context.begin(client)
        async with asyncio.TaskGroup() as group:
            farewell = group.create_task(_close_on(services.capacity.draining, until, client))
            group.create_task(_copy(client, upstream))
            await _copy(upstream, client)
            farewell.cancel()
    return client


async def _close_on(draining: asyncio.Event, until: float, client: Socket) -> None:
    try:
        await asyncio.wait_for(draining.wait(), None if until == math.inf else until - time.time())
    except TimeoutError:
        await client.close(code=WSCloseCode.POLICY_VIOLATION, message=b"The token has expired.")
    else:
        await client.close(code=WSCloseCode.GOING_AWAY)


async def _copy(source: Socket, destination: Socket) -> None:
    with suppress(ConnectionError):
        while (message := await source.receive()).type in (WSMsgType.TEXT, WSMsgType.BINARY):
            send = destination.send_str if message.type is WSMsgType.TEXT else destination.send_bytes
            await send(message.data)
        if message.type is WSMsgType.CLOSE:
            await destination.close(
                code=message.data or WSCloseCode.OK, message=(message.extra or "").encode()
            )
        elif isinstance(message.data, WebSocketError):
            await destination.close(code=message.data.code)
    await destination.close(code=WSCloseCode.GOING_AWAY)
