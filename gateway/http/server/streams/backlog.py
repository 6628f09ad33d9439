"""The events that wait for a client, and the limits on them."""

from collections import deque
from dataclasses import dataclass

from gateway.dialects.events import Frame
from gateway.errors import Refusal, over_limit
from gateway.limits import Limits


@dataclass(slots=True)
class Total:
    size: int = 0  # Bytes, in all of a worker's backlogs.


class Backlog:
    def __init__(self, total: Total) -> None:
        self._frames: deque[Frame] = deque()
        self._size = 0
        self._total = total

    def __len__(self) -> int:
        return len(self._frames)

    def add(self, frame: Frame) -> None:
        self._frames.append(frame)
        self._count(_size_of(frame))

    def take(self) -> Frame:
        frame = self._frames.popleft()
        self._count(-_size_of(frame))
        return frame

    def clear(self) -> None:
        self._frames.clear()
        self._count(-self._size)

    def over_limit(self, limits: Limits) -> Refusal | None:
        """One event may always wait, however large."""
        if len(self._frames) < 2:
            return None
        if self._size > limits.stream_buffer:
            return over_limit("What the client has not read", "stream_buffer", limits.stream_buffer)
        if self._total.size > limits.buffered:
            return over_limit("What all streams have not read", "buffered", limits.buffered)
        return None

    def _count(self, size: int) -> None:
        self._size += size
        self._total.size += size


def _size_of(frame: Frame) -> int:
    return len(frame.name) + len(frame.data)
