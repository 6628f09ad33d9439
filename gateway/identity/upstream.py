"""The `upstream` provider: the CMS checks the credential, and its user record is the claims."""

import asyncio
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakValueDictionary

from cachetools import LRUCache, TTLCache

from gateway.errors import Reason, Refusal, upstream_broken
from gateway.identity.claims import ClaimMapping
from gateway.identity.provider import Credential, Link, Provider, Rejected
from gateway.identity.tokens import expiry_of
from gateway.messages import BUSY, Channel, Reply, UpstreamRequest
from gateway.policy.model.caller import Caller
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, id_of, nest, parse_path
from gateway.tasks import Tasks

DEFAULT_TTL = 30.0
REJECTION_TTL = 2.0
CACHED_CALLERS = 10_000
CACHED_REJECTIONS = 1_000
MAX_LOOK_UPS = 1_000
DOTTED = re.compile(r"\w+(\.\w+)+")


class _Record:
    """A flag that all of one user's cached credentials share, so that setting it outdates them all."""

    outdated = False


class _Accepted(NamedTuple):
    caller: Caller
    until: float
    record: _Record


class _Answering:
    """A channel that raises on 5xx, 408 and 429, so that an outage is not taken for a bad credential."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    async def send(self, request: UpstreamRequest) -> Reply:
        reply = await self._channel.send(request)
        if reply.status in BUSY:
            raise reply.as_refusal()
        if reply.status >= 500 or reply.status == 408:
            raise upstream_broken(f"The upstream failed to check a credential (status {reply.status}).")
        return reply


class UpstreamProvider(Provider):
    def __init__(
        self,
        mapping: ClaimMapping,
        ttl: float = DEFAULT_TTL,
        service_headers: Mapping[str, str] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.mapping = mapping
        self.name = mapping.provider
        self._ttl = ttl
        self.service_headers = service_headers
        self._clock = clock
        self._link: Link | None = None
        self._accepted: LRUCache[Credential, _Accepted] = LRUCache(CACHED_CALLERS)
        # Kept apart, so that a flood of bad credentials cannot push out the good ones.
        self._declined = TTLCache[Credential, str](CACHED_REJECTIONS, min(ttl, REJECTION_TTL), clock)
        self._records: WeakValueDictionary[tuple[str, str], _Record] = WeakValueDictionary()
        self._joinable: dict[Credential, asyncio.Task[Caller]] = {}
        self._tasks = Tasks()

    def start(self, link: Link) -> None:
        self._link = link
        self.mapping = replace(self.mapping, native_id=link.dialect.native_id)

    async def stop(self) -> None:
        await self._tasks.close()

    def forget(self, collection: str, user_id: str) -> None:
        """Drops what is cached of a changed user. Look-ups under way may be stale, so none is joined."""
        if record := self._records.pop((collection, user_id), None):
            record.outdated = True
        self._declined.clear()
        self._joinable.clear()

    async def identify(self, credential: Credential) -> Caller:
        accepted = self._accepted.get(credential)
        if accepted and accepted.until > self._clock() and not accepted.record.outdated:
            return accepted.caller
        if credential.in_own_header:
            raise Rejected
        if why := self._declined.get(credential):
            raise Rejected(why)
        # Shielded: other requests may be waiting for the same answer when this one's client goes away.
        return await asyncio.shield(self._joinable.get(credential) or self._begin(credential))

    def _begin(self, credential: Credential) -> asyncio.Task[Caller]:
        if not (credential.value.isascii() and credential.value.isprintable()):
            raise Rejected("The credential is malformed.")
        if self._link is None:
            raise Refusal(Reason.UNAVAILABLE, "Only a running gateway can ask the upstream about a token.")
        if len(self._tasks) >= MAX_LOOK_UPS:
            raise Refusal(Reason.OVERLOADED, "Too many credentials are waiting for the upstream's check.")
        task = self._joinable[credential] = self._tasks.start(self._look_up(credential, self._link))
        return task

    async def _look_up(self, credential: Credential, link: Link) -> Caller:
        asked_at, life = self._clock(), min(self._ttl, expiry_of(credential) - time.time())
        try:
            home, claims = await self._ask(credential, link)
            caller = self.mapping.caller(claims)
        except Rejected as rejection:
            if self._is_current(credential):
                self._accepted.pop(credential, None)
                self._declined[credential] = str(rejection)
            raise
        else:
            if (earlier := self._accepted.get(credential)) and repr(earlier.caller.claims) == repr(
                caller.claims
            ):
                caller = earlier.caller  # Keeps its cached permissions. `repr` tells 1 from true.
            if self._is_current(credential):
                user = home.name, str(id_of(claims.get(home.conventions.id_field)) or caller.id)
                record = self._records.setdefault(user, _Record())
                self._accepted[credential] = _Accepted(caller, asked_at + life, record)
            return caller
        finally:
            if self._is_current(credential):
                del self._joinable[credential]

    def _is_current(self, credential: Credential) -> bool:
        return self._joinable.get(credential) is asyncio.current_task()

    async def _ask(self, credential: Credential, link: Link) -> tuple[Collection, Row]:
        headers = dict([(credential.header, credential.value), *credential.nonce])
        if credential.by_cookie:  # Only whose it is matters here. Each request's origin is judged by itself.
            headers["Sec-Fetch-Site"] = "same-origin"
        own = _Answering(link.channel(headers))
        service = _Answering(link.channel(self.service_headers)) if self.service_headers else None
        schema, named = link.dialect.setup.collections, self.mapping.collection
        for home in [schema[named]] if named else [c for c in schema.values() if c.auth]:
            if (user := await link.dialect.sessions.whoami(home, own, service)) is not None:
                for key in filter(DOTTED.fullmatch, list(user)):  # The routes file takes it for a path.
                    user = nest(parse_path(key), user[key]) | user
                # Where the claim picks the caller's collection, no field of the record may stand in for it.
                return home, {"collection": named, **user} if named else {**user, "collection": home.name}
        raise Rejected("The upstream does not accept the credential.")
