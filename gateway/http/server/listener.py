"""Takes clients' connections, and lets the requests in flight finish before it ends."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from gateway.http.server.connection import Connection, Handler
from gateway.http.server.services import Services

_DRAIN_POLL = 0.01
_GRACE_FOR_FIRST_REQUEST = 1.0


@asynccontextmanager
async def listening(
    sock: socket.socket, handler: Handler, services: Callable[[], Services], drain_seconds: float
) -> AsyncIterator[None]:
    """aiohttp's own shutdown stops reading at once, which would starve a request that is still being sent."""
    connections: set[Connection] = set()
    server = await asyncio.get_running_loop().create_server(
        lambda: Connection(handler, services(), connections), sock=sock, backlog=socket.SOMAXCONN
    )
    try:
        yield
    finally:
        server.close()
        services().capacity.draining.set()
        started = time.monotonic()
        await asyncio.sleep(0)  # A connection may have been accepted in this turn.
        while connections and (waited := time.monotonic() - started) < drain_seconds:
            for connection in list(connections):
                connection.close_if_idle(even_unanswered=waited > _GRACE_FOR_FIRST_REQUEST)
            await asyncio.sleep(_DRAIN_POLL)
        await asyncio.gather(*(connection.cut_off() for connection in connections))
