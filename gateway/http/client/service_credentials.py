"""The gateway's own credentials for the upstream: renewed where that is possible, and never sent once dead.

Some upstreams take a dead token for a guest, and would answer with an empty list.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from multidict import CIMultiDict

from gateway.dialects.sessions import Sessions
from gateway.errors import Refusal, upstream_broken
from gateway.identity.tokens import unverified_parts
from gateway.identity.upstream import UpstreamProvider
from gateway.messages import Channel, ServiceHeader
from gateway.settings import Settings

log = logging.getLogger("gateway")

CHECK_SECONDS = 30.0
_MIN_CHECK_SECONDS = 0.25
_CHECK_TIMEOUT = 2.0
_WARNING_SECONDS = 7 * 24 * 3600


@dataclass(slots=True)
class ServiceCredential:
    key: str  # Where the routes file has it.
    header: str
    value: str = field(repr=False)  # As last renewed.
    expires: float
    is_rejected: bool = False
    is_announced: bool = False  # Its end has been warned of.

    @property
    def fault(self) -> str | None:
        if self.expires <= time.time():
            return f"The credential in `{self.key}` has expired."
        return _refused(self.key) if self.is_rejected else None


class ServiceCredentials:
    """For one routes file."""

    def __init__(
        self, settings: Settings, alarm: Callable[[str], None], earlier: "ServiceCredentials | None" = None
    ) -> None:
        """A reload keeps what has been renewed, since the file's own value may have expired by then."""
        self._sessions: Sessions = settings.dialect.sessions
        self._alarm = alarm
        self.by_value: dict[str, ServiceCredential] = {}
        self._sent_with: dict[str, Mapping[str, str]] = {}  # A proxy in between may want one of these.
        known = earlier.by_value if earlier else {}
        for key, headers in _configured(settings):
            for name, value in headers.items():
                held = known.get(value) or ServiceCredential(key, name, str(value), _expiry(value))
                self.by_value.setdefault(value, held)
                self._sent_with.setdefault(value, headers)

    def current(self, headers: CIMultiDict[str]) -> CIMultiDict[str]:
        """The headers with each credential as last renewed. Raises Refusal if one is dead."""
        for name, value, held in list(self._among(headers)):
            if fault := held.fault:
                raise self._alarming(fault)
            if held.value != value:
                headers = headers.copy()
                headers[name] = held.value
        return headers

    def refusal_for_401(self, headers: CIMultiDict[str], is_look_up: bool) -> Refusal | None:
        """A 401 to the gateway's credential must not tell a client to log in again."""
        for name, _, held in self._among(headers):
            # Without a login, a dialect's look-up of the schema gets 401 and does without.
            if not is_look_up or name.lower() == "authorization":
                return self._alarming(_refused(held.key))
        return None

    def _among(self, headers: CIMultiDict[str]) -> Iterator[tuple[str, str, ServiceCredential]]:
        for name, value in headers.items():
            if isinstance(value, ServiceHeader) and value in self.by_value:
                yield name, value, self.by_value[value]

    def _alarming(self, fault: str) -> Refusal:
        self._alarm(fault)
        return upstream_broken(fault)

    async def keep_alive(self, channel: Callable[[Mapping[str, str]], Channel]) -> None:
        while True:
            now = time.time()
            left = [held.expires - now for held in self.by_value.values() if held.expires > now]
            await asyncio.sleep(max(_MIN_CHECK_SECONDS, min([CHECK_SECONDS, *(each / 4 for each in left)])))
            await self.check(channel)

    async def check(self, channel: Callable[[Mapping[str, str]], Channel]) -> None:
        for value, held in self.by_value.items():
            # As plain text, so that a credential once rejected is tried again.
            headers = {name: str(each) for name, each in self._sent_with[value].items()}
            own = channel(headers | {held.header: held.value})
            is_renewable = held.expires > time.time() and await self._renew(held, own)
            if fault := held.fault:
                self._alarm(fault)
            elif not (is_renewable or held.is_announced) and held.expires - time.time() < _WARNING_SECONDS:
                held.is_announced = True
                end = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(held.expires))
                log.warning("the credential in `%s` expires at %s and is not being renewed", held.key, end)

    async def _renew(self, held: ServiceCredential, channel: Channel) -> bool:
        """Whether the upstream hands out a new one. That is taken once the old one is half spent."""
        if held.header.lower() != "authorization":
            return False
        try:
            async with asyncio.timeout(_CHECK_TIMEOUT):
                fresh = await self._sessions.renew(held.value, channel)
        except (Refusal, TimeoutError):
            return False
        held.is_rejected = fresh is None
        if fresh is None or fresh == held.value:
            return fresh is not None and self._sessions.is_renewable(fresh)
        now, expires = time.time(), _expiry(fresh)
        if held.expires - now < (expires - now) / 2:
            held.value, held.expires, held.is_announced = fresh, expires, False
        return True


def _configured(settings: Settings) -> Iterator[tuple[str, Mapping[str, str]]]:
    yield "upstream.headers", settings.upstream.fixed_headers
    for provider in settings.providers:
        if isinstance(provider, UpstreamProvider):
            yield "auth.upstream.headers", provider.service_headers or {}
    if settings.roles.cms:
        yield "role_sources.upstream.headers", settings.roles.cms.headers
    for source in settings.roles.memberships:
        yield "role_sources.memberships.headers", source.table.headers


def _refused(key: str) -> str:
    return f"The upstream does not accept the credential in `{key}`."


def _expiry(value: str) -> float:
    """Only a JWT tells."""
    parts = unverified_parts(value.rpartition(" ")[2])
    expires = parts[1].get("exp") if parts else None
    return float(expires) if isinstance(expires, int | float) else math.inf
