"""Turns a pruned reply, a streamed one or a refusal into the client's response."""

import asyncio
import gzip
import hashlib
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import aiohttp
from aiohttp import HttpVersion11, hdrs, web
from aiohttp.http_writer import _serialize_headers
from multidict import CIMultiDict

from gateway import jsonio
from gateway.dialects.base import Dialect
from gateway.errors import Refusal
from gateway.limits import CHUNK
from gateway.messages import NO_BODY, Reply
from gateway.proxy.headers import REQUEST_ID, accepts_gzip
from gateway.proxy.passage import Passage

JSON = "application/json; charset=utf-8"
_RETRY_AFTER = "1"
_SENT_AT_ONCE = 4 * CHUNK
_LARGEST_DELAYED = 32 * 1024  # Larger bodies would push each other out of the CPU's cache meanwhile.
_USUAL = {200: "HTTP/1.1 200 OK", 201: "HTTP/1.1 201 Created"}
_NO_LINGERING = struct.pack("ii", 1, 0)


class Whole(NamedTuple):
    """A response whose body is at hand."""

    status: int
    headers: CIMultiDict[str]
    body: bytes | None = None


class _Sent(web.StreamResponse):
    """Tells aiohttp that the response has gone out and that the connection stays open."""

    _eof_sent = _keep_alive = True


SENT = _Sent()


def pruned_response(request: web.BaseRequest, reply: Reply, headers: CIMultiDict[str]) -> Whole:
    if reply.data is NO_BODY:
        return Whole(reply.status, headers)
    body = jsonio.dumps(reply.data)
    if "json" not in headers.get("content-type", ""):
        headers["Content-Type"] = JSON
    if "etag" in reply.headers:
        # The upstream's tag is a hash of hidden fields too.
        tag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
        headers["ETag"] = f"W/{tag}"
        if reply.status == 200 and request.method in ("GET", "HEAD"):
            known = request.headers.get("If-None-Match", "")
            if tag in known or known == "*":
                return Whole(304, headers)
    if reply.headers.get("content-encoding", "identity") != "identity" and accepts_gzip(request.headers):
        body = gzip.compress(body, compresslevel=1, mtime=0)
        headers["Content-Encoding"] = "gzip"
    return Whole(reply.status, headers, body)


def send_if_usual(request: web.BaseRequest, whole: Whole, alone: bool) -> web.StreamResponse | None:
    """A small success on a connection that stays open, without aiohttp's general and slower way."""
    status, headers, body = whole
    if not (body and len(body) <= _SENT_AT_ONCE and status in _USUAL and request.method != "HEAD"):
        return None
    # Only the upstream's replies have a date; aiohttp gives the others one.
    if "date" not in headers or request.version != HttpVersion11 or not request.keep_alive:
        return None
    if (connection := request.protocol).writing_paused:
        return None
    headers[hdrs.CONTENT_LENGTH] = str(len(body))
    message = _serialize_headers(_USUAL[status], headers) + body
    # A request whose body is unread may end the connection in this very turn.
    if alone or len(body) > _LARGEST_DELAYED or not request.content.is_eof():
        _write(connection, message)
    else:
        asyncio.get_running_loop().call_soon(_write, connection, message)  # Writes cost less back to back.
    return SENT


def _write(connection: web.RequestHandler, message: bytes) -> None:
    if (transport := connection.transport) and not transport.is_closing():
        transport.write(message)


async def deliver(request: web.BaseRequest, whole: Whole, closing: bool) -> web.StreamResponse:
    """A large body is sent now, in pieces, so that it counts as held for as long as it is in memory."""
    status, headers, body = whole
    in_pieces = body if body and request.method != "HEAD" and len(body) > _SENT_AT_ONCE else None
    response = web.Response(status=status, headers=headers, body=None if in_pieces else body)
    if closing:
        response.force_close()
    if in_pieces:
        response.headers["Content-Length"] = str(len(in_pieces))
        await response.prepare(request)
        for start in range(0, len(in_pieces), _SENT_AT_ONCE):
            await response.write(memoryview(in_pieces)[start : start + _SENT_AT_ONCE])
    return response


def reset(transport: asyncio.Transport | None) -> None:
    """Ending a connection in the usual way would pass half a body off as a whole one."""
    if transport is None:
        return
    with suppress(OSError):
        if (connected := transport.get_extra_info("socket")) is not None:
            connected.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGERING)
            if transport.is_closing():  # uvloop then ignores `abort`, and waits for unsent bytes.
                with connected.dup() as twin:
                    twin.shutdown(socket.SHUT_RDWR)
    transport.abort()


async def streamed_response(
    passage: Passage,
    upstream: aiohttp.ClientResponse,
    headers: CIMultiDict[str],
    observe: Callable[[bytes], None] | None = None,
) -> web.StreamResponse:
    """May raise when the response has begun."""
    request = passage.http
    headers[REQUEST_ID] = passage.id
    response = web.StreamResponse(status=upstream.status, headers=headers)
    async with upstream:
        await response.prepare(request)
        while request.method != "HEAD":
            with passage.services.upstream.faults():
                chunk = await upstream.content.read(CHUNK)
            if not chunk:
                break
            if observe:
                observe(chunk)
            await response.write(chunk)
    with suppress(ConnectionError):  # A client may leave as soon as it has the last byte.
        await response.write_eof()
    return response


def refusal_response(refusal: Refusal, dialect: Dialect, headers: CIMultiDict[str]) -> web.Response:
    headers["Content-Type"] = JSON
    headers["Cache-Control"] = "private, no-store"
    headers["X-Gateway-Reason"] = refusal.reason.code
    if refusal.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if refusal.status == 503:
        headers["Retry-After"] = _RETRY_AFTER
    return web.Response(
        status=refusal.status, headers=headers, body=jsonio.dumps(dialect.error_body(refusal))
    )
