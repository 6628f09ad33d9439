"""A figure from noisy samples, with how far it can be trusted."""

from collections.abc import Callable
from random import choices
from typing import TypeVar

T = TypeVar("T")

_RESAMPLES = 400


def with_interval(samples: list[T], statistic: Callable[[list[T]], float], pattern: str) -> str:
    """The statistic, then in brackets its 95% confidence interval by the bootstrap."""
    again = sorted(statistic(choices(samples, k=len(samples))) for _ in range(_RESAMPLES))
    tail = _RESAMPLES // 40
    figure, low, high = map(pattern.format, (statistic(samples), again[tail], again[-1 - tail]))
    return f"{figure} ({low} to {high})"
