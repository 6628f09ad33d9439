"""Requests to the upstream: encodes their bodies, and reads and decodes whole replies."""

import zlib
from typing import Any

from multidict import CIMultiDict

from gateway import jsonio
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.http.client.capacity import Quota
from gateway.http.client.connection import Body
from gateway.http.client.multipart import encode_multipart
from gateway.http.client.pool import Pool, UpstreamResponse
from gateway.limits import Limits
from gateway.messages import NO_BODY, Form, Reply, UpstreamRequest, encode_pairs

_NO_BODY_EXPECTED = frozenset({204, 205, 301, 302, 303, 304, 307, 308})


class Upstream:
    def __init__(self, url: str, limits: Limits) -> None:
        self.url = url
        self._limits = limits
        self._pool = Pool(url, limits)

    async def close(self) -> None:
        self._pool.close()

    async def open(
        self, method: str, target: str, headers: CIMultiDict[str], body: Body = None
    ) -> UpstreamResponse:
        """The caller closes the response."""
        return await self._pool.request(method, target, headers, body)

    async def send(
        self, request: UpstreamRequest, headers: CIMultiDict[str], quota: Quota | None = None
    ) -> Reply:
        """For a reply that is to be read or pruned: whole, within the limit, and JSON."""
        if request.headers or request.body is not NO_BODY:
            headers = headers.copy()
            headers.update(request.headers)
        body = _encode(request.body, headers)
        return await self.read(await self.open(request.method, request.target, headers, body), quota)

    async def read(self, response: UpstreamResponse, quota: Quota | None = None) -> Reply:
        chunks, size = [], 0
        async with response:
            while chunk := await response.read():
                size += len(chunk)
                self.check_size(size)
                if quota:
                    quota.hold(len(chunk))
                chunks.append(chunk)
        return self.decode(response, b"".join(chunks), quota)

    def decode(self, response: UpstreamResponse, raw: bytes, quota: Quota | None) -> Reply:
        encoding = response.headers.get("content-encoding", "identity").lower()
        if raw and encoding != "identity":
            raw = self._inflate(raw, encoding)
            if quota:
                quota.hold(len(raw))
        reply = Reply(response.status, response.headers.copy(), NO_BODY, raw)
        if raw and response.status not in _NO_BODY_EXPECTED:
            try:
                reply.data = jsonio.loads(raw)
            except ValueError:
                raise upstream_broken(
                    f"The upstream's reply (status {response.status}) is not JSON."
                ) from None
        return reply

    def _inflate(self, raw: bytes, encoding: str) -> bytes:
        if encoding not in ("gzip", "deflate"):
            raise upstream_broken("The upstream's reply has an encoding that was not asked for.")
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        try:
            plain = inflater.decompress(raw, self._limits.response + 1)
        except zlib.error:
            raise upstream_broken("The upstream's reply cannot be decompressed.") from None
        self.check_size(len(plain))
        if not inflater.eof:
            raise upstream_broken("The upstream's compressed reply is cut off.")
        return plain

    def check_size(self, size: int) -> None:
        if size > self._limits.response:
            message = (
                f"The upstream's reply is over the limit response ({self._limits.response}); ask for less."
            )
            raise Refusal(Reason.LIMIT_EXCEEDED, message, status=502)


class UpstreamChannel:
    """A way to the upstream under fixed headers, for work that is not part of one request."""

    __slots__ = ("_headers", "_upstream")

    def __init__(self, upstream: Upstream, headers: CIMultiDict[str]) -> None:
        self._upstream = upstream
        self._headers = headers

    async def send(self, request: UpstreamRequest) -> Reply:
        return await self._upstream.send(request, self._headers)


def _encode(body: Any, headers: CIMultiDict[str]) -> Body:
    if body is NO_BODY:
        return None
    if not isinstance(body, Form):
        headers["Content-Type"] = "application/json"
        return jsonio.dumps(body)
    if not body.multipart:
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        return encode_pairs(body.fields).encode()
    headers["Content-Type"], length, content = encode_multipart(body)
    headers["Content-Length"] = str(length)
    return content
