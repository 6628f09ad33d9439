"""Exclusive locks by name: among the requests of one process, and through backends among processes."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from hashlib import sha256
from typing import NamedTuple, Protocol, Self
from weakref import WeakValueDictionary

from gateway.errors import Reason, Refusal

POLL_SECONDS = 0.01


class Key(NamedTuple):
    """A row, or with `is_tenant` a tenant's place in a `one_per_tenant` collection. Rows sort first."""

    is_tenant: bool
    collection: str
    id: str

    def digest(self) -> bytes:
        return sha256(ascii(tuple(self)).encode()).digest()


class Backend(Protocol):
    """Keeps other processes out. One process never asks for a key that it holds."""

    async def try_lock(self, key: Key) -> bool: ...

    async def unlock(self, keys: Sequence[Key]) -> None:
        """Passes over the keys that it does not hold."""


class Locks:
    """One for each process. It outlives a reload."""

    def __init__(self, backends: Sequence[Backend] = ()) -> None:
        self.backends = backends
        # A lock lasts while its holder or one who waits refers to it.
        self._local: WeakValueDictionary[Key, asyncio.Lock] = WeakValueDictionary()

    def is_busy(self, key: Key) -> bool:
        return key in self._local

    def local(self, key: Key) -> asyncio.Lock:
        """Within this process: first come, first served."""
        return self._local.setdefault(key, asyncio.Lock())


class Hold:
    """The locks of one request, which waits at most `max_wait` seconds for all of them together."""

    def __init__(self, locks: Locks, max_wait: float) -> None:
        self._locks = locks
        self._max_wait = max_wait
        self._waited = 0.0
        self._held: dict[Key, asyncio.Lock] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.release_all()

    def __contains__(self, key: Key) -> bool:
        return key in self._held

    async def take(
        self, keys: Iterable[Key], before_waiting: Callable[[], Awaitable[None]] | None = None
    ) -> list[Key]:
        """Takes all or none, and returns those that were not held before. Raises 503 `row_locked`.

        Everyone takes keys in sorted order, so two calls cannot deadlock. `before_waiting` may refuse a
        request that should not join a queue.
        """
        new = sorted({key for key in keys if key not in self._held})
        try:
            for key in new:
                await self._take(key, before_waiting)
        except BaseException:
            await self.release(new)
            raise
        return new

    async def release(self, keys: Iterable[Key]) -> None:
        held = {key: self._held.pop(key) for key in self._held.keys() & keys}
        try:
            for backend in self._locks.backends if held else ():
                await backend.unlock(list(held))
        finally:
            while held:
                held.popitem()[1].release()

    async def release_all(self) -> None:
        await self.release(self._held)

    async def _take(self, key: Key, before_waiting: Callable[[], Awaitable[None]] | None) -> None:
        backends, is_busy = self._locks.backends, self._locks.is_busy(key)
        if is_busy and before_waiting:
            await before_waiting()
        async with self._waiting(key):
            await (lock := self._locks.local(key)).acquire()
        self._held[key] = lock
        if is_busy and backends:  # Or this process's queue would keep the others, which poll, out for good.
            await asyncio.sleep(POLL_SECONDS)
        for backend in backends:
            while not await backend.try_lock(key):
                if not is_busy and before_waiting:
                    await before_waiting()
                is_busy = True
                async with self._waiting(key):
                    await asyncio.sleep(POLL_SECONDS)

    @asynccontextmanager
    async def _waiting(self, key: Key) -> AsyncIterator[None]:
        started = time.monotonic()
        try:
            async with asyncio.timeout(self._max_wait - self._waited):
                yield
        except TimeoutError:
            message = (
                f"Another write to {key.collection} did not end within the limit lock_wait "
                f"({self._max_wait:g} s); try again."
            )
            raise Refusal(Reason.ROW_LOCKED, message) from None
        finally:
            self._waited += time.monotonic() - started
