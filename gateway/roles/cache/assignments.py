"""Each user's assignments: from this process, else from Redis, else from the sources."""

import asyncio
import hmac
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from cachetools import LRUCache

from gateway import jsonio
from gateway.roles.records import Assignment
from gateway.roles.revocation.invalidation_log import InvalidationLog
from gateway.roles.users import User
from gateway.tasks import Tasks

CACHED_USERS = 10_000
_MAX_WEIGHT = 1000
_SEAL_BYTES = 32


def cache_weight(tenants: int) -> int:
    """How many places in a cache a user takes. One in many tenants needs the memory of many others."""
    return min(1 + tenants // 10, _MAX_WEIGHT)


class Entry(NamedTuple):
    assignments: tuple[Assignment, ...]
    generation: int  # The invalidation log's, before the look-up. A later change voids the entry.
    fresh_until: float  # By the monotonic clock.


class AssignmentCache:
    def __init__(
        self,
        load: Callable[[User], Awaitable[list[Assignment]]],
        invalidations: InvalidationLog,
        ttl: float,
        scope: bytes,
    ) -> None:
        """`scope` tells these sources from those of another deployment on the same Redis."""
        self._load = load
        self._invalidations = invalidations
        self._ttl = ttl
        self._scope = scope
        self._prefix = f"roles:{hmac.digest(scope, b'', 'sha256').hex()[:12]}:"
        self._entries: LRUCache[User, Entry] = LRUCache(
            CACHED_USERS, lambda entry: cache_weight(len(entry.assignments))
        )
        self._in_flight: dict[tuple[User, int], asyncio.Task[Entry]] = {}
        self.tasks = Tasks()

    async def get(self, user: User) -> Entry:
        generation = self._invalidations.generation_of(user)
        entry = self._entries.get(user)
        if entry and entry.generation == generation and entry.fresh_until > time.monotonic():
            return entry
        # A request that comes after a change never joins a look-up from before it.
        flight = user, generation
        if flight not in self._in_flight:
            self._in_flight[flight] = self.tasks.start(
                self._look_up(user, generation, self._invalidations.stamp(user))
            )
            self._in_flight[flight].add_done_callback(lambda _: self._in_flight.pop(flight))
        return await asyncio.shield(self._in_flight[flight])

    async def _look_up(self, user: User, generation: int, stamp: bytes) -> Entry:
        redis, key, started = self._invalidations.redis, self._prefix + user.key, time.monotonic()
        context = stamp + key.encode()
        age, assignments = self._unseal(await redis.get(key) if redis else None, context)
        if assignments is None:
            read_at, assignments = time.time(), await self._load(user)
            if redis and generation == self._invalidations.generation_of(user):
                text = jsonio.dumps([read_at, [list(assignment) for assignment in assignments]])
                await redis.set(key, self._seal(text, context) + text, self._ttl, wait=False)
        entry = Entry(tuple(assignments), generation, started + self._ttl - age)
        if generation == self._invalidations.generation_of(user):
            self._entries[user] = entry
        return entry

    def _seal(self, text: bytes, context: bytes) -> bytes:
        """An HMAC over the value, its user and the known role changes. After a change it fails to match."""
        return hmac.digest(self._scope, context + b"\0" + text, "sha256")

    def _unseal(self, value: bytes | None, context: bytes) -> tuple[float, list[Assignment] | None]:
        if value and hmac.compare_digest(value[:_SEAL_BYTES], self._seal(value[_SEAL_BYTES:], context)):
            read_at, rows = jsonio.loads(value[_SEAL_BYTES:])
            if (age := max(0.0, time.time() - float(read_at))) < self._ttl:
                return age, [Assignment(*row) for row in rows]
        return 0.0, None
