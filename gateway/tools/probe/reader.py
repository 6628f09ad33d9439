"""The only way from `init` and `check --upstream` to an API: GET, under one URL, within bounds."""

import re
import time
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress

import aiohttp
from multidict import CIMultiDict
from yarl import URL

from gateway import jsonio
from gateway.dialects.discovery import DiscoveryError
from gateway.errors import Reason, Refusal
from gateway.http.client.tls import TlsError, tls_context
from gateway.messages import NO_BODY, Pairs, Reply, UpstreamRequest
from gateway.settings import Tls

MAX_REQUESTS = 5000
MAX_SECONDS = 600
REQUEST_SECONDS = 30
MAX_REPLY_SIZE = 16 * 1024 * 1024

_HEADER = re.compile(r"([A-Za-z0-9_-]+):[ \t]*([ -~]*)")


class HttpReader:
    def __init__(
        self, session: aiohttp.ClientSession, url: str, within: tuple[str, ...], headers: Mapping[str, str]
    ) -> None:
        self.within = within
        self.requests = 0
        self.redirected = False
        self._session = session
        self._url = url
        self._headers = headers
        self._deadline = time.monotonic() + MAX_SECONDS

    async def get(
        self, segments: Sequence[str], query: Pairs | None = None, headers: Mapping[str, str] | None = None
    ) -> Reply:
        return await self.send(UpstreamRequest("GET", segments, query or [], headers=headers or {}))

    async def send(self, request: UpstreamRequest) -> Reply:
        if request.method != "GET" or request.body is not NO_BODY:
            raise Refusal(Reason.UNSUPPORTED, "The query is too long for a GET request.")
        if not self._is_inside(request.segments):
            return Reply(404, CIMultiDict())
        self.requests += 1
        if self.requests > MAX_REQUESTS or time.monotonic() > self._deadline:
            raise DiscoveryError(f"Stopped at the limit of {MAX_REQUESTS} requests or {MAX_SECONDS} seconds.")
        headers = CIMultiDict({"Accept": "application/json"})
        headers.update(self._headers)
        headers.update(request.headers)
        try:
            url = URL(self._url + request.target, encoded=True)
            async with self._session.get(url, headers=headers, allow_redirects=False) as response:
                reply = Reply(response.status, response.headers.copy(), NO_BODY, await _body(response))
        except TimeoutError:
            raise DiscoveryError(f"The API did not answer within {REQUEST_SECONDS} seconds.") from None
        except aiohttp.ClientSSLError:
            raise DiscoveryError("The API's TLS certificate is not trusted, or it speaks no TLS.") from None
        except aiohttp.ClientConnectorError:
            raise DiscoveryError(f"The API cannot be reached at {self._url}.") from None
        except aiohttp.ClientError:
            raise DiscoveryError("The API broke off its answer, or speaks no HTTP.") from None
        self.redirected |= 300 <= reply.status < 400
        with suppress(ValueError):
            reply.data = jsonio.loads(reply.raw)
        return reply

    def _is_inside(self, segments: Sequence[str]) -> bool:
        """Whether the path stays under the API's URL. Its names come from the API, and may be `..`."""
        leads_out = any(part in (".", "..") or "/" in part or "\\" in part for part in segments)
        return tuple(segments[: len(self.within)]) == self.within and not leads_out


async def _body(response: aiohttp.ClientResponse) -> bytes:
    """The reply's body, or no bytes if it is too large."""
    body = bytearray()
    async for chunk in response.content.iter_chunked(64 * 1024):
        body += chunk
        if len(body) > MAX_REPLY_SIZE:
            return b""
    return bytes(body)


@asynccontextmanager
async def reading(
    url: str, within: tuple[str, ...], headers: Mapping[str, str], tls: Tls | None = None
) -> AsyncIterator[HttpReader]:
    timeout = aiohttp.ClientTimeout(total=REQUEST_SECONDS)
    try:
        connector = aiohttp.TCPConnector(ssl=tls_context(tls or Tls()) or True)
    except TlsError as error:
        raise DiscoveryError(str(error)) from None
    async with aiohttp.ClientSession(
        connector=connector, timeout=timeout, cookie_jar=aiohttp.DummyCookieJar()
    ) as session:
        yield HttpReader(session, url, within, headers)


def parse_headers(lines: Iterable[str]) -> dict[str, str]:
    """The error does not repeat a line, which may be a secret."""
    matches = [_HEADER.fullmatch(line.strip()) for line in lines if line.strip()]
    if not all(matches):
        raise DiscoveryError("A header is written as 'Name: value', in printable ASCII.")
    return {match[1]: match[2] for match in matches if match}
