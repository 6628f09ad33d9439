"""A figure from noisy samples, with how far it can be trusted."""

from collections.abc import Callable
from itertools import chain
from math import isqrt
from random import choices
from typing import TypeVar

T = TypeVar("T")

_RESAMPLES = 400
_FEWEST_SAMPLES = 30


def with_interval(samples: list[T], statistic: Callable[[list[T]], float], pattern: str) -> str:
    """The statistic, then in brackets the middle 95% of its bootstrap. Few samples get no brackets."""
    figure = pattern.format(statistic(samples))
    if len(samples) < _FEWEST_SAMPLES:
        return figure
    # Neighbours share the machine's slow spells, so they are drawn together.
    length = isqrt(len(samples))
    blocks = [(samples + samples)[start : start + length] for start in range(len(samples))]
    drawn = (chain.from_iterable(choices(blocks, k=len(samples) // length)) for _ in range(_RESAMPLES))
    again, tail = sorted(statistic(list(each)) for each in drawn), _RESAMPLES // 40
    return f"{figure} ({pattern.format(again[tail])} to {pattern.format(again[-1 - tail])})"
