"""The connections to the upstream."""

import ssl
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import aiohttp
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.http_writer import _serialize_headers
from multidict import CIMultiDict
from yarl import URL

from gateway import jsonio
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.limits import Limits
from gateway.messages import NO_BODY, Form, Reply, UpstreamRequest, encode_pairs
from gateway.upstream.capacity import Lease
from gateway.upstream.connections import Connector
from gateway.upstream.multipart import encode_multipart
from gateway.upstream.pool import Pool, Unreachable
from gateway.upstream.whole import Received

Body: TypeAlias = bytes | AsyncIterator[bytes] | None
Peel: TypeAlias = Callable[[bytes], bytes] | None

_FAULTS = (TimeoutError, aiohttp.ClientError, HttpProcessingError)
_NO_BODY_EXPECTED = frozenset({204, 205, 301, 302, 303, 304, 307, 308})


class UpgradeDeclined(Exception):
    """The upstream answered a WebSocket handshake in plain HTTP. The catcher releases the response."""

    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self.response = response


class Upstream:
    def __init__(self, url: str, limits: Limits) -> None:
        self.url = url
        self._limits = limits
        self._pool = Pool(url, limits)
        self._session = aiohttp.ClientSession(
            connector=Connector(limits.idle_timeout),
            middlewares=(_only_upgrade,),  # For `ws_connect`; every other request names its own.
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent", "Content-Type"),
            timeout=aiohttp.ClientTimeout(connect=limits.connect_timeout, sock_read=limits.idle_timeout),
            max_line_size=limits.headers,
            max_field_size=limits.headers,
        )

    async def close(self) -> None:
        self._pool.close()
        await self._session.close()

    async def open(
        self,
        method: str,
        target: str,
        headers: CIMultiDict[str],
        body: Body = None,
    ) -> aiohttp.ClientResponse:
        """The caller releases the response."""
        with self.faults():
            response = await self._session.request(
                method,
                URL(self.url + target, encoded=True),
                headers=headers,
                data=body,
                allow_redirects=False,
                middlewares=() if method == "GET" else (self._never_retry,),
            )
        try:
            _require_sendable(response.headers)
        except Refusal:
            response.close()
            raise
        return response

    async def open_websocket(
        self, target: str, headers: CIMultiDict[str], protocols: list[str]
    ) -> aiohttp.ClientWebSocketResponse:
        """Raises UpgradeDeclined."""
        with self.faults():
            url = URL(self.url + target, encoded=True)
            return await self._session.ws_connect(
                url, headers=headers, protocols=protocols, max_msg_size=self._limits.response
            )

    async def send(
        self,
        request: UpstreamRequest,
        headers: CIMultiDict[str],
        lease: Lease | None = None,
        peel: Peel = None,
    ) -> Reply:
        """For a reply that is to be read or pruned: whole, within the limit, and JSON.

        `peel` gets the text of a 200 first, and returns what is left of it.
        """
        if request.headers or request.body is not NO_BODY:
            headers = headers.copy()
            headers.update(request.headers)
        body = _encode(request.body, headers)
        if body is not None and not isinstance(body, bytes):
            return await self.read(await self.open(request.method, request.target, headers, body), lease)
        try:
            grow = partial(self._grow, lease)
            received = await self._pool.request(request.method, request.target, headers, body, grow)
        except _FAULTS as error:
            raise self._refusal(error) from None
        return self.decode(received, lease, peel)

    async def read(self, response: aiohttp.ClientResponse, lease: Lease | None = None) -> Reply:
        chunks, size = [], 0
        async with response:
            with self.faults():
                while chunk := await response.content.readany():
                    size += len(chunk)
                    self._grow(lease, len(chunk), size)
                    chunks.append(chunk)
        return self.decode(Received(response.status, response.headers, b"".join(chunks)), lease)

    def _grow(self, lease: Lease | None, piece: int, total: int) -> None:
        self.check_size(total)
        if lease:
            lease.hold(piece)

    def decode(self, response: Received, lease: Lease | None, peel: Peel = None) -> Reply:
        _require_sendable(response.headers)
        raw, encoding = response.body, response.headers.get("content-encoding", "identity").lower()
        if raw and encoding != "identity":
            raw = self._inflate(raw, encoding)
            if lease:
                lease.hold(len(raw))
        if peel and response.status == 200:
            raw = peel(raw)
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

    async def _never_retry(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        """aiohttp sends a PUT or DELETE again after a disconnect, unless the error is not its own."""
        with self.faults():
            return await send(request)

    @contextmanager
    def faults(self) -> Iterator[None]:
        try:
            yield
        except _FAULTS as error:
            raise self._refusal(error) from None

    def _refusal(self, error: Exception) -> Refusal:
        """aiohttp's messages name the upstream's address, so none of them is passed on."""
        if isinstance(error.__cause__, Refusal):  # The client's body failed while it was being passed on.
            return error.__cause__
        if isinstance(error.__cause__, ssl.SSLCertVerificationError):
            return upstream_broken("The upstream's certificate is not trusted, or is for another host.")
        if isinstance(error, TimeoutError):
            name = "connect_timeout" if isinstance(error, aiohttp.ConnectionTimeoutError) else "idle_timeout"
            limit = getattr(self._limits, name)
            message = f"The upstream did not answer within the limit {name} ({limit:g} s)."
            return Refusal(Reason.UPSTREAM_TIMEOUT, message)
        if isinstance(error, aiohttp.ClientConnectorError | Unreachable):
            return upstream_broken("The upstream cannot be reached.")
        return upstream_broken("The upstream broke off its answer.")


class UpstreamChannel:
    """A way to the upstream under fixed headers, for work that is not part of one request."""

    __slots__ = ("_headers", "_upstream")

    def __init__(self, upstream: Upstream, headers: CIMultiDict[str]) -> None:
        self._upstream = upstream
        self._headers = headers

    async def send(self, request: UpstreamRequest) -> Reply:
        return await self._upstream.send(request, self._headers)


async def _only_upgrade(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp would follow a redirect itself, to any host, and drop the body of a refusal."""
    response = await send(request)
    if response.status != 101:
        raise UpgradeDeclined(response)
    return response


def _require_sendable(headers: Any) -> None:
    """aiohttp reads a control character in a reply's header, but will not write one."""
    try:
        _serialize_headers("", headers)
    except ValueError:
        raise upstream_broken("A header of the upstream's reply holds a control character.") from None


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
