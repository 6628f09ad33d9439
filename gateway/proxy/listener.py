"""An aiohttp server that lets the requests in flight finish before it ends."""

import asyncio
import time
from collections.abc import Callable

from aiohttp import web

from gateway.proxy.connection import Connection, Handler
from gateway.proxy.services import Services

_DRAIN_POLL = 0.01
_GRACE_FOR_FIRST_REQUEST = 1.0


class Listener(web.Server):
    def __init__(self, handler: Handler, services: Callable[[], Services]) -> None:
        super().__init__(handler)
        self._services = services

    def __call__(self) -> web.RequestHandler:
        return Connection(self, self._services())

    def pre_shutdown(self) -> None:
        """aiohttp's own way stops reading at once, which would starve a request that is still being sent."""
        self._services().capacity.draining.set()

    async def shutdown(self, timeout: float | None = None) -> None:  # noqa: ASYNC109 (aiohttp's signature)
        started = time.monotonic()
        await asyncio.sleep(0)  # A connection that looks idle may have a response due in this turn.
        while self.connections and (waited := time.monotonic() - started) < (timeout or 0):
            for connection in self._ours():
                connection.close_if_idle(even_unused=waited > _GRACE_FOR_FIRST_REQUEST)
            await asyncio.sleep(_DRAIN_POLL)
        await asyncio.gather(*(connection.cut_off() for connection in self._ours()))

    def _ours(self) -> list[Connection]:
        return [connection for connection in self.connections if isinstance(connection, Connection)]
