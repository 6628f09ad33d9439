"""Sends requests over kept-alive connections.

aiohttp's client is not used: it takes stray bytes for the next reply, sends a PUT or DELETE twice, and
takes a reset for the end of a body.
"""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from multidict import CIMultiDict
from yarl import URL

from gateway.errors import Refusal, upstream_broken
from gateway.http.client.connection import (
    CONTROL_CHARACTER,
    Body,
    Connection,
    broke_off,
    timed_out,
    tls_refused,
)
from gateway.limits import Limits

# Below Node's 5 s, so that a write is not sent down a connection that the upstream is closing.
KEEP_ALIVE = 4.0


@dataclass(slots=True)
class UpstreamResponse:
    """A reply whose body is still to be read. Whoever gets one closes it."""

    status: int
    headers: CIMultiDict[str]
    _read: Callable[[], Awaitable[bytes]]
    _release: Callable[[], object]
    allow_silence: Callable[[], None] = lambda: None  # Lifts `idle_timeout` for the rest of the body.
    _is_closed: bool = False

    async def read(self) -> bytes:
        """The next piece of the body; empty at its end. Raises Refusal."""
        if self._is_closed:  # The connection may be another caller's by now.
            raise broke_off()
        return await self._read()

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._release()


class Pool:
    def __init__(self, url: str, limits: Limits, tls: ssl.SSLContext | None = None) -> None:
        self.url = url
        self._url = URL(url)
        self._prefix = self._url.raw_path.rstrip("/")
        self.tls = (tls or ssl.create_default_context()) if self._url.scheme == "https" else None
        self.limits = limits
        self._loop = asyncio.get_running_loop()
        self._idle: dict[Connection, asyncio.TimerHandle] = {}  # Oldest first.

    def close(self) -> None:
        for connection in list(self._idle):
            self._close_idle(connection)

    async def open(
        self, method: str, target: str, headers: CIMultiDict[str], body: Body = None
    ) -> UpstreamResponse:
        headers = headers.copy()
        headers["Host"] = self._url.host_port_subcomponent or ""
        if isinstance(body, bytes) or (body is None and method not in ("GET", "HEAD", "OPTIONS")):
            headers["Content-Length"] = str(len(body or b""))
        if is_chunked := body is not None and "Content-Length" not in headers:
            headers["Transfer-Encoding"] = "chunked"
        head = _serialize(f"{method} {self._prefix}{target} HTTP/1.1", headers)
        await asyncio.sleep(0)  # Requests that are ready together then go out back to back, which costs less.
        if kept := self._take_idle():
            try:
                return await self._send(kept, head, body, is_chunked)
            except Refusal:
                # The upstream may have closed it just then. Only a read can safely be sent again.
                if not (kept.closed_unanswered and method == "GET" and body is None):
                    raise
        return await self._send(await self._connect(), head, body, is_chunked)

    async def _send(self, connection: Connection, head: bytes, body: Body, chunked: bool) -> UpstreamResponse:
        try:
            await connection.send(head, body, chunked)
        except BaseException:
            connection.abort(broke_off())
            raise
        release = partial(self._release, connection)
        return UpstreamResponse(
            connection.status, connection.headers, connection.read, release, connection.allow_silence
        )

    def _take_idle(self) -> Connection | None:
        while self._idle:
            connection, expiry = self._idle.popitem()
            expiry.cancel()
            if not connection.transport.is_closing():
                return connection
        return None

    def _release(self, connection: Connection) -> None:
        if connection.is_reusable:
            self._idle[connection] = self._loop.call_later(KEEP_ALIVE, self._close_idle, connection)
        else:
            connection.abort(broke_off())

    def _close_idle(self, connection: Connection) -> None:
        self._idle.pop(connection).cancel()
        connection.transport.close()

    async def _connect(self) -> Connection:
        connection, host, port = Connection(self.limits), self._url.raw_host, self._url.port
        try:
            async with asyncio.timeout(self.limits.connect_timeout):
                await self._loop.create_connection(lambda: connection, host or "", port or 0, ssl=self.tls)
        except OSError as error:
            raise cannot_connect(error, self.limits) from None
        return connection


def cannot_connect(error: OSError, limits: Limits) -> Refusal:
    """The error's own message names the upstream's address, so it is not passed on."""
    if isinstance(error, TimeoutError):
        return timed_out("connect_timeout", limits.connect_timeout)
    if isinstance(error, ssl.SSLCertVerificationError):
        return upstream_broken("The upstream's certificate is not trusted, or is for another host.")
    if isinstance(error, ssl.SSLError):
        return tls_refused()
    return upstream_broken("The upstream cannot be reached.")


def _serialize(request_line: str, headers: CIMultiDict[str]) -> bytes:
    lines = [request_line, *(f"{name}: {value}" for name, value in headers.items()), "", ""]
    if CONTROL_CHARACTER.search("".join(lines)):  # A line break would start a header of the caller's choice.
        raise ValueError("A header holds a control character.")
    return "\r\n".join(lines).encode(errors="surrogateescape")
