"""The part of a dialect that takes a batch apart and puts one together. The pipeline judges the items."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from gateway.errors import Refusal
from gateway.messages import Channel, Reply, Request, UpstreamRequest
from gateway.policy.model.values import Row
from gateway.policy.plan import Plan


class Item(NamedTuple):
    """One write of a batch, as it would come alone. The request has only the item's own headers."""

    request: Request
    body: Any
    if_missing: Request | None = None  # For an upsert: the create, should `request` name no row.


class Forecast(NamedTuple):
    """A row as a write will leave it."""

    row: Row
    unknown: Mapping[str, str]  # Top-level fields whose value cannot be told, and why.


class ItemRefusal(Refusal):
    """One item's refusal, which ends the batch. `Dialect.error_body` gives it the upstream's shape."""

    def __init__(self, position: int, cause: Refusal, status: int = 400, count: int = 0) -> None:
        message = f"Item {position} of the batch is refused. {cause.message}"
        super().__init__(cause.reason, message, fields=cause.fields, status=status)
        self.position = position
        self.cause = cause
        self.count = max(count, position + 1)  # Of the batch's items.


class Batches(ABC):
    """For the requests that `Routes.route` calls `Kind.BATCH`. The methods are in the order of their use."""

    # The upstream carries out all items or none. Otherwise no item may depend on an earlier one.
    is_atomic: ClassVar[bool] = False
    refusal_status: ClassVar[int] = 400  # Of a batch with a refused item.

    @abstractmethod
    def split(self, request: Request, body: Any) -> Sequence[Item]:
        """Raises an ItemRefusal for an item that cannot be read."""

    async def forecast(self, plan: Plan, before: Row | None, channel: Channel) -> Forecast:
        """For an atomic batch. `before` is None for a create. The body may not have been normalised."""
        return Forecast({**(before or {}), **(plan.body or {})}, {})

    @abstractmethod
    def join(self, request: Request, body: Any, items: Sequence[UpstreamRequest]) -> UpstreamRequest:
        """The batch that goes upstream, from what `Routes.build` has made of each item."""

    @abstractmethod
    def replies(self, reply: Reply, count: int) -> Sequence[Reply] | None:
        """Each item's reply. None if the batch has failed as a whole, in a reply that holds no row.

        A shape that is not known is a 502.
        """

    @abstractmethod
    def merge(self, reply: Reply, replies: Sequence[Reply]) -> Any:
        """The body of the batch's answer, from the items' pruned replies."""
