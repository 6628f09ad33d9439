"""Locks among replicas: redis-py's, renewed while they are held. Without Redis, every lock is granted."""

import asyncio
import secrets
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self, TypeVar

from redis.asyncio.lock import Lock
from redis.exceptions import RedisError

from gateway.connections.redis_client import connect
from gateway.engine.locks.table import Key

T = TypeVar("T")

PREFIX = "gateway:lock:"
LEASE_SECONDS = 5.0  # How long a dead holder's lock lasts.
RENEW_SECONDS = 0.5
TIMEOUT_SECONDS = 2.0
WAIT_STEPS = (0.1,) * 5  # A request's wait for Redis. A stall of this process uses up one step, not all.
MAX_CALLS = 32

DOWN = "Redis takes no locks: simultaneous writes on different replicas are not kept apart"
LOST = "a lock in Redis was lost during a write: another replica may have written the same row"

_FAULTS = (RedisError, OSError)


class RedisLocks:
    def __init__(self, url: str, alarm: Callable[[str], None]) -> None:
        self._redis = connect(url, TIMEOUT_SECONDS)
        self._alarm = alarm
        self._calls = asyncio.Semaphore(MAX_CALLS)  # A full connection pool would look like an outage.
        self._tokens: dict[str, str] = {}  # Of the locks that are held, by name.
        self._stale: dict[str, str] = {}  # Of those that an outage may have left behind.
        self._is_up = True

    async def __aenter__(self) -> Self:
        self._upkeep = asyncio.create_task(self._keep_up())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._upkeep.cancel()
        await asyncio.wait([self._upkeep], timeout=TIMEOUT_SECONDS)
        with suppress(*_FAULTS):
            await self._redis.aclose()

    async def try_lock(self, key: Key) -> bool:
        name, token = _name(key), secrets.token_hex(16)
        async with self._calls:
            if self._is_up:
                try:
                    if is_taken := bool(await _promptly(self._lock(name).acquire(token=token))):
                        self._tokens[name] = token
                    return is_taken
                except _FAULTS:
                    self._is_up, self._stale[name] = False, token
        self._alarm(DOWN)
        return True

    async def unlock(self, keys: Sequence[Key]) -> None:
        tokens = {name: self._tokens.pop(name) for name in map(_name, keys) if name in self._tokens}
        if not tokens:
            return
        async with self._calls:
            if self._is_up:
                try:
                    if await _promptly(self._run(Lock.LUA_RELEASE_SCRIPT, tokens)):
                        self._alarm(LOST)
                    return
                except _FAULTS:
                    self._is_up = False
        self._stale.update(tokens)

    def _lock(self, name: str) -> Lock:
        return Lock(self._redis, name, timeout=LEASE_SECONDS, blocking=False, thread_local=False)

    async def _keep_up(self) -> None:
        """Renews what is held. After a fault it alone tries Redis, so that no request waits for that."""
        while True:
            await asyncio.sleep(RENEW_SECONDS)
            try:
                await self._run(Lock.LUA_REACQUIRE_SCRIPT, self._tokens, int(LEASE_SECONDS * 1000))
                if not self._is_up:
                    await self._recover()
            except _FAULTS:
                self._is_up = False

    async def _recover(self) -> None:
        async with self._lock(PREFIX + secrets.token_hex(16)):  # A read-only or full Redis answers a ping.
            while self._stale:
                stale = dict(self._stale)
                await self._run(Lock.LUA_RELEASE_SCRIPT, stale)
                self._stale = dict(self._stale.items() - stale.items())
        self._is_up = True

    async def _run(self, script: str, tokens: Mapping[str, str], *arguments: int) -> int:
        """Runs one of the lock's scripts for many locks in one round trip. Returns how many were not ours."""
        pipeline = self._redis.pipeline(transaction=False)
        for name, token in tokens.items():
            pipeline.eval(script, 1, name, token, *arguments)
        return sum(not result for result in await pipeline.execute())


async def _promptly(call: Coroutine[Any, Any, T]) -> T:
    task = asyncio.create_task(call)
    try:
        for step in WAIT_STEPS:
            if (await asyncio.wait([task], timeout=step))[0]:
                return task.result()
        raise TimeoutError
    finally:
        task.cancel()


def _name(key: Key) -> str:
    return PREFIX + key.digest()[:16].hex()
