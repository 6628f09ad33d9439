"""An upstream that sends whatever bytes a test gives it, for the faults that no real CMS produces."""

import asyncio
import json
import socket
import ssl
import struct
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

import jwt

from tests.support.probes import answer_to_probe
from tests.upstreams.payload.cms import SIGNING_KEY
from tests.upstreams.process import HOST

OPEN_ROUTES = {"routes": [{"match": f"{verb} /open", "allow": "public"} for verb in ("GET", "POST", "PUT")]}
OWN = {"id": 1, "tenant": 1, "name": "Ours"}
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n"


def token(role: str) -> str:
    """For a member of tenant 1."""
    claims = {"id": 9, "collection": "users", "tenants": [{"tenant": 1, "roles": [role]}]}
    return jwt.encode(claims | {"exp": time.time() + 3600}, SIGNING_KEY)


def page(*rows: dict) -> bytes:
    return json.dumps(
        {"docs": rows, "totalDocs": len(rows), "limit": 10, "page": 1, "totalPages": 1}
    ).encode()


def response(body: bytes, *headers: str, status: int = 200, keep_alive: bool = False) -> bytes:
    lines = [f"HTTP/1.1 {status} Status", f"Content-Length: {len(body)}", *headers]
    return "\r\n".join([*lines, *([] if keep_alive else ["Connection: close"]), "", ""]).encode() + body


def head(method: str, target: str, *headers: str, role: str = "tenant-admin") -> bytes:
    lines = [f"{method} {target} HTTP/1.1", "Host: gateway", f"Authorization: Bearer {token(role)}", *headers]
    return "\r\n".join([*lines, "", ""]).encode()


def reset(writer: asyncio.StreamWriter) -> None:
    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    writer.transport.abort()


@dataclass
class Call:
    method: str
    head: bytes
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    async def body(self) -> bytes:
        length = self.head.lower().partition(b"content-length:")[2].partition(b"\r")[0]
        return await self.reader.readexactly(int(length or 0))

    async def send(self, data: bytes) -> None:
        self.writer.write(data)
        await self.writer.drain()


async def endless(call: Call) -> None:
    await call.send(CHUNKED)
    while True:
        await call.send(b"10000\r\n" + b" " * 0x10000 + b"\r\n")
        await asyncio.sleep(0)


@dataclass
class Scripted:
    """`script` answers all but the probe. No connection is closed unless it or the gateway does so."""

    url: str = ""
    script: Callable[[Call], Awaitable[None]] | None = None
    calls: list[Call] = field(default_factory=list)

    def answer(self, data: bytes, then: Callable[[asyncio.StreamWriter], None] | None = None) -> None:
        async def script(call: Call) -> None:
            await call.body()
            await call.send(data)
            if then:
                then(call.writer)

        self.script = script

    def hold(self, data: bytes) -> asyncio.Event:
        """Answers once the event is set."""
        release = asyncio.Event()

        async def script(call: Call) -> None:
            await call.body()
            await release.wait()
            await call.send(data)

        self.script = script
        return release

    @property
    def connections(self) -> int:
        return len({call.writer for call in self.calls})

    @property
    def writes(self) -> list[str]:
        return [call.method for call in self.calls if call.method != "GET"]


@asynccontextmanager
async def scripted(port: int = 0, tls: ssl.SSLContext | None = None) -> AsyncIterator[Scripted]:
    upstream, tasks = Scripted(), set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        tasks.add(asyncio.current_task())
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                if answer := answer_to_probe(head.split()[1].decode()):
                    # It leaves the connections as a test has made them.
                    is_kept = any(call.writer is writer for call in upstream.calls)
                    writer.write(response(answer[1], status=answer[0], keep_alive=is_kept))
                    continue
                upstream.calls.append(call := Call(head.split()[0].decode(), head, reader, writer))
                await upstream.script(call)
        writer.transport.abort()

    server = await asyncio.start_server(serve, HOST, port, ssl=tls, backlog=1024)
    upstream.url = f"{'https' if tls else 'http'}://{HOST}:{server.sockets[0].getsockname()[1]}"
    try:
        yield upstream
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
