"""The keys that an issuer publishes, kept fresh in the background."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from typing import Any

import aiohttp
from yarl import URL

from gateway import jsonio
from gateway.identity.keys import Key, published_key
from gateway.tasks import Tasks

log = logging.getLogger("gateway")

DEFAULT_REFRESH = 300.0
DEFAULT_MAX_AGE = 3600.0
COOLDOWN = 2.0  # Between fetches, however many unknown keys are asked for.
FETCH_TIMEOUT = 5.0
MAX_DOCUMENT_SIZE = 1 << 20
_RETRY = 15.0
_DISCOVERY = "/.well-known/openid-configuration"


class _Unusable(Exception):
    """The message is for the log."""


def is_web_url(text: Any) -> bool:
    try:
        url = URL(text)
        return url.scheme in ("http", "https") and bool(url.host) and url.user is url.password is None
    except (TypeError, ValueError):
        return False


class KeySet:
    def __init__(
        self,
        name: str,
        url: str | None,
        issuer: str | None,
        refresh: float = DEFAULT_REFRESH,
        max_age: float = DEFAULT_MAX_AGE,
    ) -> None:
        """Without a URL, the issuer's discovery document gives it."""
        self.clock: Callable[[], float] = time.monotonic
        self.source = url, issuer
        self.keys: tuple[Key, ...] = ()  # The same object for as long as the same keys are published.
        self.failing = False
        self._name = name
        self._refresh = refresh
        self._max_age = max_age
        self._published: list[Any] | None = None
        self._fetched_at = self._tried_at = -math.inf
        self._fetching: asyncio.Task[None] | None = None
        self._tasks = Tasks()

    def start(self) -> None:
        self._tasks.start(self._keep_fresh())

    async def stop(self) -> None:
        await self._tasks.close()

    def inherit(self, earlier: "KeySet") -> None:
        """A reload during an outage must not lose the last good keys."""
        if earlier.source == self.source:
            self.keys, self._published = earlier.keys, earlier._published
            self._fetched_at = earlier._fetched_at

    @property
    def is_trusted(self) -> bool:
        return self.clock() - self._fetched_at < self._max_age

    async def refetch(self) -> None:
        """Joins the fetch under way, or starts one unless the last is too recent. Never raises."""
        if self._fetching is None or self._fetching.done():
            if self.clock() - self._tried_at < COOLDOWN:
                return
            self._fetching = self._tasks.start(self._fetch())
        await asyncio.shield(self._fetching)

    async def _keep_fresh(self) -> None:
        while True:
            await self.refetch()
            await asyncio.sleep(min(self._refresh, _RETRY) if self.failing else self._refresh)

    async def _fetch(self) -> None:
        try:
            async with asyncio.timeout(FETCH_TIMEOUT):
                published = await self._download()
        except (_Unusable, aiohttp.ClientError, OSError, ValueError) as error:
            if not self.failing:  # aiohttp's messages quote the URL, whose query may be a secret.
                cause = str(error) if isinstance(error, _Unusable) else type(error).__name__
                log.warning("cannot fetch the keys of the provider %s: %s", self._name, cause)
            self.failing = True
        else:
            if self.failing:
                log.info("the keys of the provider %s can be fetched again", self._name)
            if published != self._published:
                self._published, self.keys = published, tuple(filter(None, map(published_key, published)))
                if not self.keys:
                    log.warning("the provider %s publishes no key that can verify a token", self._name)
            self.failing, self._fetched_at = False, self.clock()
        finally:
            self._tried_at = self.clock()

    async def _download(self) -> list[Any]:
        url, issuer = self.source
        async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
            document = await _get(session, url or await _discover(session, issuer or ""), "the key set")
        if not isinstance(keys := document.get("keys"), list):
            raise _Unusable("the key set has no `keys` list; give the URL of a JWK set, not of certificates")
        return keys


async def _discover(session: aiohttp.ClientSession, issuer: str) -> str:
    document = await _get(session, issuer.removesuffix("/") + _DISCOVERY, "the discovery document")
    if (named := document.get("issuer")) != issuer:
        raise _Unusable(f"the discovery document is for another issuer, {named!r:.200}")
    url = document.get("jwks_uri")
    if not isinstance(url, str) or not is_web_url(url):
        raise _Unusable("the discovery document has no usable jwks_uri")
    if URL(issuer).scheme == "https" != URL(url).scheme:
        raise _Unusable("the issuer uses https and its jwks_uri does not")
    return url


async def _get(session: aiohttp.ClientSession, url: str, what: str) -> dict[str, Any]:
    # A redirect would lead to an address that neither the routes file nor the issuer has named.
    async with session.get(url, allow_redirects=False, headers={"Accept": "application/json"}) as response:
        if response.status != 200:
            raise _Unusable(f"{what} came with status {response.status}")
        body = bytearray()
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > MAX_DOCUMENT_SIZE:
                raise _Unusable(f"{what} is over {MAX_DOCUMENT_SIZE} bytes")
    try:
        document = jsonio.loads(bytes(body))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise _Unusable(f"{what} is not a JSON object")
    return document
