"""Counts requests in fixed windows: in Redis where there is one and it answers, else in this process.

A window opens with its first request. A request counts in all of its windows or in none, so that one
member's refused requests use up nothing of the tenant's.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from cachetools import LRUCache

from gateway.settings import Rate

MAX_WINDOWS = 100_000


class Counter(NamedTuple):
    kind: str  # Its key under `rate_limits`.
    owner: str
    rate: Rate


class Full(NamedTuple):
    counter: Counter
    seconds: float  # Until its window ends.


class Counters(Protocol):
    async def add(self, counters: Sequence[Counter], cost: int, force: bool) -> Full | None:
        """Adds `cost` to each. Unless `force`, adds nothing if one is full, and names the last to reopen."""


@dataclass(slots=True)
class _Window:
    ends: float
    count: int = 0


class LocalCounters:
    def __init__(self) -> None:
        self._windows: LRUCache[Counter, _Window] = LRUCache(MAX_WINDOWS)

    async def add(self, counters: Sequence[Counter], cost: int, force: bool) -> Full | None:
        now, windows = time.monotonic(), {}
        for counter in counters:
            known = self._windows.get(counter)
            windows[counter] = known if known and known.ends > now else _Window(now + counter.rate.seconds)
        full = [Full(each, w.ends - now) for each, w in windows.items() if w.count >= each.rate.requests]
        if full and not force:
            return max(full, key=lambda each: each.seconds)
        for counter, window in windows.items():
            window.count += cost
            self._windows[counter] = window
        return None
