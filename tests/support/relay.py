"""Sits between a gateway and its upstream, passes every byte on unchanged and notes each request."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from multidict import CIMultiDict
from yarl import URL

CHUNK = 64 * 1024
KEPT_BODY = 1024 * 1024


@dataclass
class Received:
    method: str
    target: str
    headers: CIMultiDict[str] = field(repr=False)
    body: bytes = field(default=b"", repr=False)  # Only the start of a large one.

    @property
    def url(self) -> URL:
        return URL(self.target, encoded=True)


@dataclass
class Relay:
    url: str
    requests: list[Received] = field(default_factory=list)
    # Awaited before a request is passed on: the place to make a rival write.
    before_request: Callable[[Received], Awaitable[None]] | None = None
    connections: set[asyncio.Task] = field(default_factory=set)

    def cut(self) -> None:
        """Ends every open connection."""
        for connection in self.connections:
            connection.cancel()


@asynccontextmanager
async def relay_to(upstream: str) -> AsyncIterator[Relay]:
    address = URL(upstream)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        relay.connections.add(asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError):
            upstream_reader, upstream_writer = await asyncio.open_connection(address.host, address.port)
            sending = asyncio.create_task(_pass_requests(reader, upstream_writer, relay))
            try:
                while chunk := await upstream_reader.read(CHUNK):
                    writer.write(chunk)
                    await writer.drain()
            finally:
                sending.cancel()
                upstream_writer.close()
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0, limit=KEPT_BODY)
    relay = Relay(str(address.with_port(server.sockets[0].getsockname()[1])))
    try:
        yield relay
    finally:
        server.close()
        relay.cut()
        await asyncio.gather(*relay.connections, return_exceptions=True)


async def _pass_requests(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, relay: Relay) -> None:
    async def pass_until(end: bytes) -> bytes:
        text = await reader.readuntil(end)
        writer.write(text)
        return text

    async def pass_body(size: int) -> None:
        while size:
            chunk = await reader.readexactly(min(size, CHUNK))
            size -= len(chunk)
            if len(request.body) < KEPT_BODY:
                request.body += chunk
            writer.write(chunk)
            await writer.drain()

    with suppress(OSError, asyncio.IncompleteReadError):
        while True:
            head = await reader.readuntil(b"\r\n\r\n")
            request = _parse_head(head)
            relay.requests.append(request)
            if relay.before_request:
                await relay.before_request(request)
            writer.write(head)
            if request.headers.get("Transfer-Encoding") != "chunked":
                await pass_body(int(request.headers.get("Content-Length", 0)))
                continue
            while size := int(await pass_until(b"\r\n"), 16):
                await pass_body(size)
                await pass_until(b"\r\n")
            await pass_until(b"\r\n")
    writer.close()


def _parse_head(head: bytes) -> Received:
    start, *lines = head.decode("latin-1").strip().split("\r\n")
    method, target, _ = start.split(" ")
    headers = (line.partition(":") for line in lines)
    return Received(method, target, CIMultiDict((name, value.strip()) for name, _, value in headers))
