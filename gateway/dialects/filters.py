"""The part of a dialect that finds rows, and helpers for reading and printing filters."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from gateway.dialects.lowering import Lowering, Place
from gateway.dialects.probe import FilterProbe, FilterRoute
from gateway.errors import over_limit
from gateway.limits import Limits
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, Time, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.times import instant_of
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


class PagedFilters(Filters):
    """Look-ups and the probe for a dialect that has a `Lowering` and needs nothing special of them."""

    max_keys: ClassVar[int] = 100  # In one request.

    @abstractmethod
    def lowering(self, channel: Channel) -> Lowering: ...

    def filter_route(self, collection: Collection, view: View, counts: bool, channel: Channel) -> FilterRoute:
        route = self.lowering(channel).route(collection, view)
        route.counts = counts
        return route

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        collection, view, keys, size = look_up.collection, look_up.view, look_up.keys, self.max_keys
        chunks = (
            [ALL_ROWS]
            if keys is None
            else [
                one_of((collection.conventions.id_field,), keys[at : at + size])
                for at in range(0, len(keys), size)
            ]
        )
        lowering, fields = self.lowering(channel), None if look_up.whole_rows else ()
        found: list[Record] = []
        for chunk in chunks:
            lowered = await lowering.lower(Place(collection, view), all_of([chunk, look_up.where]))
            found += await lowering.route(collection, view).rows(lowered, fields, look_up.limit)
        return found[: look_up.limit]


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
    return format_instant(instant_of(operand)) if isinstance(operand, Time) else operand
