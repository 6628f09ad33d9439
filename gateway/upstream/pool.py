"""Kept-alive connections for requests whose whole body is at hand and whose reply is read whole.

That is nearly every request, and `ClientSession` spends more on each than the policy does. This uses
aiohttp's parser directly, without sessions, cookies, redirects or tracing.
"""

import asyncio
import ssl

from aiohttp import ClientConnectionError, ConnectionTimeoutError, ServerDisconnectedError, hdrs
from aiohttp.http_writer import _serialize_headers
from multidict import CIMultiDict
from yarl import URL

from gateway.limits import Limits
from gateway.upstream.connections import KEEP_ALIVE
from gateway.upstream.whole import Grow, Received, WholeConnection


class Unreachable(ClientConnectionError):
    pass


class Pool:
    def __init__(self, url: str, limits: Limits) -> None:
        base = URL(url)
        self._address = (base.raw_host, base.port)
        self._host = base.host_port_subcomponent or ""
        self._prefix = base.raw_path.rstrip("/")
        self._tls = ssl.create_default_context() if base.scheme == "https" else None
        self._limits = limits
        self._loop = asyncio.get_running_loop()
        self._idle: list[WholeConnection] = []  # Oldest first.
        self._busy = 0
        self._sweep: asyncio.TimerHandle | None = None

    def close(self) -> None:
        if self._sweep:
            self._sweep.cancel()
        while self._idle:
            self._idle.pop().close()

    async def request(
        self, method: str, target: str, headers: CIMultiDict[str], body: bytes | None, grow: Grow
    ) -> Received:
        headers = headers.copy()
        headers[hdrs.HOST] = self._host
        if body is not None or method != "GET":
            headers["Content-Length"] = str(len(body or b""))
        message = _serialize_headers(f"{method} {self._prefix}{target} HTTP/1.1", headers) + (body or b"")
        kept = self._take_idle()
        while True:
            connection = kept or await self._connect()
            self._busy += 1
            try:
                received = await connection.exchange(message, grow, alone=self._busy == 1)
            except BaseException as error:
                connection.abort()
                # The upstream may have closed it just then. Only a read can safely be sent again.
                if not (kept and method == "GET" and isinstance(error, ServerDisconnectedError)):
                    raise
                kept = None
            else:
                self._release(connection)
                return received
            finally:
                self._busy -= 1

    def _take_idle(self) -> WholeConnection | None:
        while self._idle:
            connection = self._idle.pop()
            transport = connection.transport
            if transport and not transport.is_closing() and not self._is_stale(connection):
                return connection
            connection.close()
        return None

    def _is_stale(self, connection: WholeConnection) -> bool:
        return self._loop.time() - connection.active_at >= KEEP_ALIVE

    def _release(self, connection: WholeConnection) -> None:
        if connection.transport:
            self._idle.append(connection)
            if self._sweep is None:
                self._sweep = self._loop.call_later(KEEP_ALIVE, self._close_stale)

    def _close_stale(self) -> None:
        while self._idle and self._is_stale(self._idle[0]):
            self._idle.pop(0).close()
        self._sweep = self._loop.call_later(KEEP_ALIVE, self._close_stale) if self._idle else None

    async def _connect(self) -> WholeConnection:
        connection, (host, port) = WholeConnection(self._loop, self._limits), self._address
        try:
            async with asyncio.timeout(self._limits.connect_timeout):
                await self._loop.create_connection(lambda: connection, host or "", port or 0, ssl=self._tls)
        except TimeoutError:
            raise ConnectionTimeoutError from None
        except OSError as error:
            raise Unreachable from error
        return connection
