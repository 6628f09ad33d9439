"""Opens a WebSocket to the upstream, with aiohttp's client and a connection of its own."""

import asyncio
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager

import aiohttp
from multidict import CIMultiDict
from yarl import URL

from gateway.http.client.connection import broke_off, require_sendable, timed_out
from gateway.http.client.pool import Pool, UpstreamResponse, cannot_connect
from gateway.limits import Limits


class _Declined(Exception):
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self.response = response


async def open_websocket(
    pool: Pool, target: str, headers: CIMultiDict[str], protocols: list[str], stack: AsyncExitStack
) -> aiohttp.ClientWebSocketResponse | UpstreamResponse:
    """The socket, or the plain reply of an upstream that declines. `stack` closes either."""
    url, limits = pool.url + target, pool.limits
    session = aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(ssl=pool.tls or True),
        middlewares=(_only_upgrade,),
        auto_decompress=False,
        skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
        timeout=aiohttp.ClientTimeout(connect=limits.connect_timeout, sock_read=limits.idle_timeout),
        max_line_size=limits.headers,
        max_field_size=limits.headers,
    )
    await stack.enter_async_context(session)
    try:
        with _faults(limits):
            opening = session.ws_connect(
                URL(url, encoded=True), headers=headers, protocols=protocols, max_msg_size=limits.response
            )
            return await stack.enter_async_context(opening)
    except _Declined as declined:
        response = await stack.enter_async_context(declined.response)

    async def read() -> bytes:
        with _faults(limits):
            async with asyncio.timeout(limits.idle_timeout):  # aiohttp's timer stops at a bad chunk.
                return await response.content.readany()

    require_sendable(received := response.headers.copy())
    return UpstreamResponse(response.status, received, read, response.close)


async def _only_upgrade(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp would follow a redirect itself, to any host, and drop the body of a refusal."""
    response = await send(request)
    if response.status != 101:
        raise _Declined(response)
    return response


@contextmanager
def _faults(limits: Limits) -> Iterator[None]:
    try:
        yield
    except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError) as error:
        raise cannot_connect(error, limits) from None
    except TimeoutError:
        raise timed_out("idle_timeout", limits.idle_timeout) from None
    except aiohttp.ClientError:
        raise broke_off() from None
