"""Bounds how many requests are in flight and how much of their bodies is in memory."""

import asyncio
from collections.abc import Hashable
from dataclasses import dataclass, field

from gateway.errors import Reason, Refusal
from gateway.limits import CHUNK, Limits
from gateway.policy.model.caller import Caller

# Bytes of memory for each parsed value. A body is copied while it is judged, and a reply is not.
BODY_VALUE_SIZE = 200
REPLY_VALUE_SIZE = 64


@dataclass(slots=True)
class Usage:
    requests: int = 0
    bytes: int = 0


@dataclass(slots=True)
class Capacity(Usage):
    shares: dict[Hashable, Usage] = field(default_factory=dict)  # Of those who have requests in flight.
    is_leaving: bool = False  # It has been told to stop: readiness fails, and no connection is kept.
    draining: asyncio.Event = field(default_factory=asyncio.Event)  # The process is about to end.


class Quota:
    """What one request holds."""

    def __init__(self, capacity: Capacity, limits: Limits) -> None:
        self._capacity = capacity
        self._limits = limits
        self._requests, self._bytes, self._parsed = 1, 0, 0
        self._shares: list[tuple[Hashable, str]] = []  # Whose each is, and the name of its limit.
        capacity.requests += 1

    def admit(self) -> None:
        if self._capacity.requests > self._limits.concurrency:
            raise _overloaded("concurrency", self._limits.concurrency)

    def assign(self, caller: Caller, address: str | None) -> None:
        """Counts the request towards its caller's share. A guest's are those of its address and of all."""
        if self._shares or not self._requests:
            return
        owners: list[tuple[Hashable, str]]
        if caller.authenticated:
            owners = [((caller.collection or caller.provider, str(caller.id)), "caller_share")]
        else:
            owners = [(("guests",), "guest_share"), (address, "caller_share")]
        shares = self._capacity.shares
        for owner, name in owners:
            if owner in shares and shares[owner].requests >= self._part(name, self._limits.concurrency):
                raise self._over_share(name, "concurrency")
        for owner, _ in owners:
            usage = shares.setdefault(owner, Usage())
            usage.requests += 1
            usage.bytes += self._bytes
        self._shares = owners

    def hold(self, size: int) -> None:
        """A request that is alone in holding anything is bounded by its own limits."""
        capacity, limits = self._capacity, self._limits
        self._add(size)
        if self._bytes <= min(CHUNK, limits.buffered // limits.concurrency):
            return  # Large requests cannot crowd out a small one, and `concurrency` bounds the small ones.
        for owner, name in self._shares:
            if capacity.shares[owner].bytes > max(self._part(name, limits.buffered), self._bytes + CHUNK):
                raise self._over_share(name, "buffered")
        if capacity.bytes > limits.buffered and capacity.bytes > self._bytes:
            raise _overloaded("buffered", limits.buffered)

    def hold_parsed(self, size: int) -> None:
        self._parsed += size
        self.hold(size)

    def release_parsed(self) -> None:
        """Once the answer is bytes again, which a slow reader may take long over."""
        self._add(-self._parsed)
        self._parsed = 0

    def release(self) -> None:
        self._add(-self._bytes)
        self._capacity.requests -= self._requests
        shares = self._capacity.shares
        for owner, _ in self._shares:
            shares[owner].requests -= 1
            if not shares[owner].requests:
                del shares[owner]
        self._requests, self._parsed, self._shares = 0, 0, []

    def _add(self, size: int) -> None:
        self._bytes += size
        self._capacity.bytes += size
        for owner, _ in self._shares:
            self._capacity.shares[owner].bytes += size

    def _part(self, name: str, whole: int) -> float:
        percent: int = getattr(self._limits, name)
        return whole * percent / 100

    def _over_share(self, name: str, of: str) -> Refusal:
        who = "Guests are" if name == "guest_share" else "This caller is"
        limit = f"{name} ({getattr(self._limits, name)}% of {of})"
        return Refusal(Reason.OVERLOADED, f"{who} at the limit {limit}; try again shortly.")


def _overloaded(name: str, limit: int) -> Refusal:
    return Refusal(Reason.OVERLOADED, f"The gateway is at the limit {name} ({limit}); try again shortly.")
