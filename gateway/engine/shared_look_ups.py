"""One look-up for all the subscribers who ask the same question about the same change."""

import asyncio
import time
from collections.abc import Hashable
from typing import NamedTuple

from cachetools import TTLCache

from gateway.engine.fact_loader import Find
from gateway.policy.facts import LookUp, Record

MAX_AGE = 30.0  # Seconds, for one change to reach the last subscriber.
MAX_ANSWERS = 10_000
MAX_RUNNING = 32  # One change may raise thousands of different questions.


class _Answer(NamedTuple):
    found: asyncio.Future[list[Record] | None]  # None: it failed, maybe due to the asker's own credential.
    asked_at: float
    askers: set[Hashable]


class SharedLookUps:
    def __init__(self) -> None:
        self._answers: TTLCache[Hashable, _Answer] = TTLCache(MAX_ANSWERS, MAX_AGE)
        self._running = asyncio.Semaphore(MAX_RUNNING)

    async def find(
        self, find: Find, about: Hashable, asker: Hashable, since: float, look_up: LookUp
    ) -> list[Record]:
        """`asker` has listened from the monotonic time `since`.

        Two changes may look the same. Who has had an answer, or came after it, is at the second one.
        """
        known = self._answers.get((about, look_up))
        if known and asker not in known.askers and since <= known.asked_at:
            known.askers.add(asker)
            if (found := await asyncio.shield(known.found)) is not None:
                return found
        answer = _Answer(asyncio.get_running_loop().create_future(), time.monotonic(), {asker})
        self._answers[about, look_up], found = answer, None
        try:
            async with self._running:
                found = await find(look_up)
            return found
        finally:
            answer.found.set_result(found)
