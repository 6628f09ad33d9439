"""Requests to the upstream: encodes their bodies, and reads and decodes whole replies."""

import zlib
from collections.abc import Callable
from contextlib import closing
from contextvars import ContextVar
from typing import Any, NamedTuple

from multidict import CIMultiDict

from gateway import jsonio
from gateway.errors import Reason, Refusal, not_json, upstream_broken
from gateway.http.client.capacity import REPLY_VALUE_SIZE, Quota
from gateway.http.client.connection import Body
from gateway.http.client.multipart import encode_multipart
from gateway.http.client.pool import Pool, UpstreamResponse
from gateway.http.client.service_credentials import ServiceCredentials
from gateway.limits import CHUNK
from gateway.messages import BUSY, NO_BODY, Form, Reply, UpstreamRequest, encode_pairs

_NO_BODY_EXPECTED = frozenset({204, 205, 301, 302, 303, 304, 307, 308})
_PLAIN_WITHOUT_BODY = frozenset({401, 403, 404})  # The status alone answers a look-up.

# Gives the `X-Forwarded-*` headers of the request that is being served. Look-ups start in many places,
# providers and role sources among them, and each must say whom it is for.
FORWARDING: ContextVar[Callable[[], CIMultiDict[str]] | None] = ContextVar("forwarding", default=None)


class Upstream(Pool):
    credentials: ServiceCredentials | None = None  # None where the routes file has none.

    def current(self, headers: CIMultiDict[str]) -> CIMultiDict[str]:
        """With the gateway's own credential as last renewed. Raises Refusal if that is dead."""
        return self.credentials.current(headers) if self.credentials else headers

    async def open(
        self, method: str, target: str, headers: CIMultiDict[str], body: Body = None
    ) -> UpstreamResponse:
        return await super().open(method, target, self.current(headers), body)

    async def send(
        self, request: UpstreamRequest, headers: CIMultiDict[str], quota: Quota | None = None
    ) -> Reply:
        """For a reply that is to be read or pruned: whole, within the limit, and JSON."""
        if "x-forwarded-for" not in headers and (forwarding := FORWARDING.get()):
            headers, own = forwarding().copy(), headers
            headers.update(own)
        if request.headers or request.body is not NO_BODY:
            headers = headers.copy()
            headers.update(request.headers)
        body = _encode(request.body, request.headers.get("Content-Type", "application/json"), headers)
        response = await self.open(request.method, request.target, headers, body)
        held = self.credentials
        if response.status == 401 and held and (refusal := held.refusal_for_401(headers, request.look_up)):
            response.close()
            raise refusal
        reply = await self.read(response, quota)
        if request.look_up and reply.status in BUSY:
            raise reply.as_refusal()
        if request.look_up and reply.is_text and reply.status not in _PLAIN_WITHOUT_BODY:
            raise not_json(reply.status)
        return reply

    async def read(self, response: UpstreamResponse, quota: Quota | None = None) -> Reply:
        buffer = ReplyBuffer(response, self.limits.response, quota)
        with closing(response):
            while chunk := await response.read():
                buffer.add(chunk)
        return buffer.decode()


class ReplyBuffer:
    """A reply's bytes, within the limit `response` and the request's quota."""

    def __init__(self, response: UpstreamResponse, limit: int, quota: Quota | None) -> None:
        self._response, self._limit, self._quota = response, limit, quota
        self._chunks: list[bytes] = []
        self._size = 0

    def add(self, chunk: bytes) -> None:
        self._size += len(chunk)
        self._check_size(self._size)
        if self._quota:
            self._quota.hold(len(chunk))
        self._chunks.append(chunk)

    def decode(self) -> Reply:
        response, quota, raw = self._response, self._quota, b"".join(self._chunks)
        encoding = response.headers.get("content-encoding", "identity").lower()
        if raw and encoding != "identity":
            raw = self._inflate(raw, encoding)
            if quota:
                quota.hold(len(raw))
        if quota and len(raw) > CHUNK:  # Commas are a quick estimate of its values.
            quota.hold_parsed(raw.count(b",") * REPLY_VALUE_SIZE)
        reply = Reply(response.status, response.headers.copy(), NO_BODY, raw)
        if raw and response.status not in _NO_BODY_EXPECTED:
            try:
                reply.data = jsonio.loads(raw)
            except ValueError:
                is_plain_success = reply.ok and "json" not in reply.headers.get("content-type", "")
                if reply.status < 400 and not is_plain_success:
                    raise not_json(reply.status) from None
                reply.is_text, reply.raw = True, b""
                reply.headers.popall("Content-Type", None)
        return reply

    def _inflate(self, raw: bytes, encoding: str) -> bytes:
        if encoding not in ("gzip", "deflate"):
            raise upstream_broken("The upstream's reply has an encoding that was not asked for.")
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        try:
            plain = inflater.decompress(raw, self._limit + 1)
        except zlib.error:
            raise upstream_broken("The upstream's reply cannot be decompressed.") from None
        self._check_size(len(plain))
        if not inflater.eof:
            raise upstream_broken("The upstream's compressed reply is cut off.")
        return plain

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            message = f"The upstream's reply is over the limit response ({self._limit}); ask for less."
            raise Refusal(Reason.LIMIT_EXCEEDED, message, status=502)


class UpstreamChannel(NamedTuple):
    """A way to the upstream under fixed headers, for work that is not part of one request."""

    upstream: Upstream
    headers: CIMultiDict[str]

    async def send(self, request: UpstreamRequest) -> Reply:
        return await self.upstream.send(request, self.headers)


def _encode(body: Any, json_type: str, headers: CIMultiDict[str]) -> Body:
    if body is NO_BODY:
        return None
    if not isinstance(body, Form):
        headers["Content-Type"] = json_type
        return jsonio.dumps(body)
    if not body.multipart:
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        return encode_pairs(body.fields).encode()
    headers["Content-Type"], length, content = encode_multipart(body)
    headers["Content-Length"] = str(length)
    return content
