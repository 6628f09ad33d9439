"""Work that goes on beside requests."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

_CLOSING_SECONDS = 3.0


class Tasks:
    """Holds on to tasks that nobody may be waiting for any more."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    async def within(self, seconds: float, work: Coroutine[Any, Any, T]) -> T:
        """The work's result, or TimeoutError at once. `asyncio.timeout` would wait for a hung driver."""
        task = self.start(work)
        if not (await asyncio.wait([task], timeout=seconds))[0]:
            task.cancel()
            raise TimeoutError
        return task.result()

    async def close(self) -> None:
        for task in self._running:
            task.cancel()
        if self._running:
            await asyncio.wait(self._running, timeout=_CLOSING_SECONDS)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled():
            task.exception()  # Marks it as seen. Whoever still waits gets it too.
