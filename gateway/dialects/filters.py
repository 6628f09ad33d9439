"""The part of a dialect that finds rows, and helpers for reading and printing filters."""

from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import Any

from gateway.dialects.probe import FilterProbe, FilterRoute
from gateway.errors import over_limit
from gateway.limits import Limits
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import NOW
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import format_instant
from gateway.policy.query.operation import View


class Filters(ABC):
    def __init__(self) -> None:
        self.probe = FilterProbe()

    @abstractmethod
    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        """The rows that match, with relations as ids. `look_up.where` is never NO_ROWS."""

    def filter_route(
        self, collection: Collection, view: View, counts: bool, channel: Channel
    ) -> FilterRoute | None:
        """For the probe. None if the dialect tests every row itself, and proves what its totals rest on."""
        return None


class FilterBudget:
    """Counts a caller's filter while it is parsed, so that a huge one is refused early."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._comparisons = 0

    def enter(self, depth: int) -> None:
        """For a group of conditions inside `depth - 1` others."""
        if depth > self._limits.filter_depth:
            raise over_limit("The nesting of the filter", "filter_depth", self._limits.filter_depth)

    def spend(self) -> None:
        self._comparisons += 1
        if self._comparisons > self._limits.filter_size:
            raise over_limit("The number of conditions", "filter_size", self._limits.filter_size)


def literal(operand: Any) -> Any:
    """A bound test's operand as JSON."""
    return format_instant(datetime.now(UTC)) if operand is NOW else operand
