"""The counters of `counters.py`, shared through Redis."""

import asyncio
import hashlib
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from redis.exceptions import RedisError

from gateway.connections.redis_client import connect
from gateway.http.server.counters import Counter, Full, LocalCounters
from gateway.tasks import Tasks

PREFIX = "gateway:rate:"
TIMEOUT_SECONDS = 0.5
RETRY_SECONDS = 2.0
MAX_CALLS = 32

DOWN = "Redis counts no requests: each process applies the rate limits by itself"

# ARGV: the cost, whether to force it, then each key's limit and seconds. Gives the full key's place and wait.
_ADD = """
local full, wait = 0, 0
for i, key in ipairs(ARGV[2] == '0' and KEYS or {}) do
  if tonumber(redis.call('GET', key) or 0) >= tonumber(ARGV[2 * i + 1]) then
    local left = redis.call('PTTL', key)
    if left >= wait then full, wait = i, left end
  end
end
for i, key in ipairs(full == 0 and KEYS or {}) do
  redis.call('INCRBY', key, ARGV[1])
  if redis.call('PTTL', key) < 0 then redis.call('EXPIRE', key, ARGV[2 * i + 2]) end
end
return {full, wait}
"""


class RedisCounters:
    def __init__(self, url: str, alarm: Callable[[str], None]) -> None:
        self._redis = connect(url, TIMEOUT_SECONDS)
        self._script = self._redis.register_script(_ADD)
        self._alarm = alarm
        self._local = LocalCounters()
        self._tasks = Tasks()
        self._calls = asyncio.Semaphore(MAX_CALLS)  # A full connection pool would look like an outage.
        self._retry_at = 0.0  # Zero while Redis answers.

    async def close(self) -> None:
        await self._tasks.close()
        with suppress(RedisError, OSError):
            await self._redis.aclose()

    async def add(self, counters: Sequence[Counter], cost: int, force: bool) -> Full | None:
        if time.monotonic() >= self._retry_at:
            if self._retry_at:  # One request tries again, and the others do not wait for it.
                self._retry_at = time.monotonic() + RETRY_SECONDS
            try:
                full = await self._tasks.within(TIMEOUT_SECONDS, self._add(counters, cost, force))
            except (RedisError, OSError):
                self._retry_at = time.monotonic() + RETRY_SECONDS
                self._alarm(DOWN)
            else:
                self._retry_at = 0.0
                return full
        return await self._local.add(counters, cost, force)

    async def _add(self, counters: Sequence[Counter], cost: int, force: bool) -> Full | None:
        rates = [number for counter in counters for number in counter.rate]
        async with self._calls:
            place, wait = await self._script(list(map(_key, counters)), [cost, int(force), *rates])
        return Full(counters[place - 1], wait / 1000) if place else None


def _key(counter: Counter) -> str:
    """A hash, so that Redis holds no address or id."""
    name = ascii((counter.kind, counter.owner, *counter.rate))
    return PREFIX + hashlib.sha256(name.encode()).hexdigest()[:32]
