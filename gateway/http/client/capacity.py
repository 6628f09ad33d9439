"""Bounds how many requests are in flight and how much of their bodies is in memory."""

import asyncio
from dataclasses import dataclass, field

from gateway.errors import Reason, Refusal
from gateway.limits import Limits


@dataclass(slots=True)
class Capacity:
    requests: int = 0
    bytes: int = 0
    is_leaving: bool = False  # It has been told to stop: readiness fails, and no connection is kept.
    draining: asyncio.Event = field(default_factory=asyncio.Event)  # The process is about to end.


class Quota:
    """One request's share."""

    def __init__(self, capacity: Capacity, limits: Limits) -> None:
        self._capacity = capacity
        self._limits = limits
        self._requests, self._bytes = 1, 0
        capacity.requests += 1

    def admit(self) -> None:
        if self._capacity.requests > self._limits.concurrency:
            raise _overloaded("concurrency", self._limits.concurrency)

    def hold(self, size: int) -> None:
        """A request that is alone in holding anything is bounded by its own limits."""
        capacity = self._capacity
        self._bytes += size
        capacity.bytes += size
        if capacity.bytes > self._limits.buffered and capacity.bytes > self._bytes:
            raise _overloaded("buffered", self._limits.buffered)

    def release(self) -> None:
        self._capacity.requests -= self._requests
        self._capacity.bytes -= self._bytes
        self._requests = self._bytes = 0


def _overloaded(name: str, limit: int) -> Refusal:
    return Refusal(Reason.OVERLOADED, f"The gateway is at the limit {name} ({limit}); try again shortly.")
