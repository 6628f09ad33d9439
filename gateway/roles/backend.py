"""The connections and the memory that outlive a reload of the routes file."""

import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import TYPE_CHECKING

from cachetools import TLRUCache

from gateway.connections.faults import Fault
from gateway.errors import Refusal
from gateway.role_settings import RoleSettings
from gateway.roles.revocation.invalidation_log import InvalidationLog

if TYPE_CHECKING:
    from gateway.roles.store.sql import RoleStore

_SHARED_VALUES = 20_000


class RoleBackend:
    def __init__(
        self, invalidations: InvalidationLog, store: "RoleStore | None", common: "RoleStore | None"
    ) -> None:
        self.invalidations = invalidations
        self.store = store  # Holds roles.
        self._common = common  # `store`, or else one that only this machine's workers share.
        self._values: TLRUCache[str, tuple[str, float]] = TLRUCache(
            _SHARED_VALUES, ttu=lambda _key, entry, _now: entry[1], timer=time.time
        )

    def faults(self) -> dict[str, Fault | None]:
        """Of each server that the routes file names."""
        found = {"store": self.store.database.fault} if self.store else {}
        if redis := self.invalidations.redis:
            found["redis"] = None if redis.is_up else redis.fault or Fault("connecting")
        return found

    async def share(self, key: str, value: str, ttl: float) -> None:
        """Best effort, for values that are written once: to Redis, else the store, else this process."""
        expires, redis = time.time() + ttl, self.invalidations.redis
        self._values[key] = value, expires
        if redis and await redis.set(f"shared:{key}", value.encode(), ttl):
            return
        if self._common and self._common.database.fault is None:
            with suppress(Refusal):
                await self._common.share(key, value, expires)

    async def shared(self, key: str) -> str | None:
        if entry := self._values.get(key):
            return entry[0]
        redis = self.invalidations.redis
        if redis and (found := await redis.get(f"shared:{key}")) is not None:
            return found.decode(errors="replace")
        if self._common and self._common.database.fault is None:
            with suppress(Refusal):
                return await self._common.shared(key)
        return None


@asynccontextmanager
async def open_backend(settings: RoleSettings, shared: str | None = None) -> AsyncIterator[RoleBackend]:
    """A server that is down does not stop the start. Raises StoreError for what waiting cannot cure.

    `shared` is the URL of a store for events alone, used where the routes file names none.
    """
    async with AsyncExitStack() as stack:
        common = None
        if url := settings.store or shared:
            from gateway.roles.store.sql import RoleStore  # Late, as SQLAlchemy takes memory.

            common = RoleStore(url)
            stack.push_async_callback(common.database.close)
        invalidations = InvalidationLog(common)
        if settings.redis:
            from gateway.roles.cache.redis_link import RedisLink

            invalidations.redis = RedisLink(settings.redis, invalidations.events, invalidations.learn)
            stack.push_async_callback(invalidations.redis.close)
            await invalidations.redis.start()
        stack.push_async_callback(invalidations.close)
        await invalidations.start()
        yield RoleBackend(invalidations, common if settings.store else None, common)
