"""A batch as the pipeline takes it: routed items, and the port through which they go as one request."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, contextmanager
from typing import Any, NamedTuple

from multidict import CIMultiDict

from gateway.dialects.batches import Batches, ItemRefusal
from gateway.engine.enforcer import Enforcer
from gateway.engine.fact_loader import all_done
from gateway.engine.routing import Routed, route_request
from gateway.errors import Reason, Refusal, over_limit
from gateway.messages import Reply, Request
from gateway.policy.query.operation import Kind
from gateway.settings import Settings

_WRITES = (Kind.CREATE, Kind.UPDATE, Kind.DELETE)


class RoutedItem(NamedTuple):
    routed: Routed
    body: Any
    if_missing: Routed | None  # For an upsert: the create, should `routed` name no row.


class Batch(ABC):
    def __init__(self, settings: Settings, routed: Routed, body: Any) -> None:
        assert settings.dialect.batches is not None
        self.settings = settings
        self.routed = routed
        self.body = body
        self.format: Batches = settings.dialect.batches
        items = self.format.split(routed.request, body)
        if len(items) > settings.limits.bulk_rows:
            raise over_limit("The number of items in this batch", "bulk_rows", settings.limits.bulk_rows)
        self.count, self.items = len(items), []
        for position, (request, item_body, if_missing) in enumerate(items):
            with blaming(self, position):
                self.items.append(
                    RoutedItem(
                        self._route(request), item_body, self._route(if_missing) if if_missing else None
                    )
                )

    def _route(self, request: Request) -> Routed:
        """As the single request, so that an entry under `routes` holds for it too."""
        routed = route_request(request, self.settings)
        if routed.operation.kind not in _WRITES:
            why = "is listed under `routes`" if routed.custom else "is no create, update or delete"
            raise Refusal(Reason.UNSUPPORTED, f"This request {why}, so it cannot be part of a batch.")
        return routed

    async def prepare(self) -> None:
        """Builds the request from the checked items. It may still refuse, as nothing has happened yet."""
        return None

    @abstractmethod
    async def send(self) -> Sequence[Reply | None]:
        """Returns a reply for each item. None where there is nothing to filter."""


@contextmanager
def blaming(batch: Batch | None, position: int) -> Iterator[None]:
    """Names the item in its refusal. A fault, or a bad credential, is the whole request's."""
    try:
        yield
    except Refusal as refusal:
        if batch is None or refusal.is_fault or refusal.reason is Reason.CREDENTIAL_INVALID:
            raise
        raise ItemRefusal(position, refusal, batch.format.refusal_status, batch.count) from None


@asynccontextmanager
async def all_effects(
    effects: Sequence[tuple[Enforcer, AbstractAsyncContextManager[None]]],
) -> AsyncIterator[None]:
    """Every item's effects, around the one request.

    They end side by side, as ending a user's tokens takes up to a second. Those of tenants end in reverse
    order, as each may have to undo a change to the same row.
    """
    of_tenants = AsyncExitStack()
    stacks = [of_tenants]
    try:
        for enforcer, effect in effects:
            enforcer.reply = Reply(424, CIMultiDict())  # Should a later one refuse, nothing is sent.
            stacks.append(of_tenants if enforcer.plan.collection.is_tenant_itself else AsyncExitStack())
            await stacks[-1].enter_async_context(effect)
        for enforcer, _ in effects:
            enforcer.reply = None
        yield
    finally:
        await all_done([stack.aclose() for stack in dict.fromkeys(stacks)])
