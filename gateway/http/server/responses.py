"""Turns a pruned reply, a streamed one or a refusal into the client's response."""

import asyncio
import gzip
import hashlib
import math
import socket
import struct
import time
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from functools import partial

from aiohttp import web
from multidict import CIMultiDict

from gateway import jsonio
from gateway.dialects.base import Dialect
from gateway.errors import Refusal
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server.context import RequestContext
from gateway.http.server.headers import accepts_gzip
from gateway.messages import NO_BODY, Reply

JSON = "application/json; charset=utf-8"
_RETRY_AFTER = "1"
_QUIET_CHECK = 1.0  # Seconds between looks at whether anyone still listens to a quiet stream.
_NO_LINGERING = struct.pack("ii", 1, 0)


def entity_tag(body: bytes) -> str:
    """The upstream's own tag is a hash of hidden fields too."""
    return f'"{hashlib.sha256(body).hexdigest()[:32]}"'


def pruned_response(request: web.BaseRequest, reply: Reply, headers: CIMultiDict[str]) -> web.Response:
    if reply.data is NO_BODY:
        return web.Response(status=reply.status, headers=headers)
    body = jsonio.dumps(reply.data)
    if "json" not in headers.get("content-type", ""):
        headers["Content-Type"] = JSON
    if "etag" in reply.headers:
        tag = entity_tag(body)
        headers["ETag"] = f"W/{tag}"
        if reply.status == 200 and request.method in ("GET", "HEAD"):
            known = request.headers.get("If-None-Match", "")
            if tag in known or known == "*":
                return web.Response(status=304, headers=headers)
    if reply.headers.get("content-encoding", "identity") != "identity" and accepts_gzip(request.headers):
        body = gzip.compress(body, compresslevel=1, mtime=0)
        headers["Content-Encoding"] = "gzip"
    return web.Response(status=reply.status, headers=headers, body=body)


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
    context: RequestContext,
    upstream: UpstreamResponse,
    private: bool,
    observe: Callable[[bytes], None] | None = None,
    varies: bool = False,
    until: float = math.inf,
) -> web.StreamResponse:
    """May raise when the response has begun. An event stream ends at the time `until`."""
    headers = context.returned(upstream.headers, pruned=False, private=private, varies=varies)
    read: Callable[[], Awaitable[bytes]] = upstream.read
    if headers.get("content-type", "").lower().startswith("text/event-stream"):
        upstream.allow_silence()
        headers.popall("Content-Length", None)
        read = partial(_next_events, context, upstream, until)
    response = web.StreamResponse(status=upstream.status, headers=headers)
    with closing(upstream):
        await context.begin(response)
        while context.http.method != "HEAD" and (chunk := await read()):
            if observe:
                observe(chunk)
            await response.write(chunk)
    with suppress(ConnectionError):  # A client may leave as soon as it has the last byte.
        await response.write_eof()
    return response


async def _next_events(context: RequestContext, upstream: UpstreamResponse, until: float) -> bytes:
    """Empty once the stream should end. A client takes that as its cue to connect again."""
    draining = context.services.capacity.draining
    while (left := until - time.time()) > 0 and not (context.client_has_left or draining.is_set()):
        with suppress(TimeoutError):
            async with asyncio.timeout(min(left, _QUIET_CHECK)):
                return await upstream.read()
    return b""


def refusal_response(refusal: Refusal, dialect: Dialect, headers: CIMultiDict[str]) -> web.Response:
    headers["Content-Type"] = JSON if dialect.media_type == "application/json" else dialect.media_type
    headers["Cache-Control"] = "private, no-store"
    headers["X-Gateway-Reason"] = refusal.reason.code
    if refusal.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if refusal.retry_after or refusal.status == 503:
        headers["Retry-After"] = refusal.retry_after or _RETRY_AFTER
        if "Access-Control-Expose-Headers" in headers:
            headers["Access-Control-Expose-Headers"] += ", Retry-After"
    return web.Response(
        status=refusal.status, headers=headers, body=jsonio.dumps(dialect.error_body(refusal))
    )
