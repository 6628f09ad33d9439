"""A batch in shadow mode. As with a single request, a rehearsal records and the real request goes through."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from multidict import CIMultiDict

from gateway.engine.routing import Routed
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server.batches import HttpBatch
from gateway.http.server.context import RequestContext
from gateway.messages import Reply


class RehearsedBatch(HttpBatch):
    """Enforcement that sends only look-ups, and filters a copy of the real request's reply."""

    has_effects = False  # They belong to the real request.

    def __init__(
        self, context: RequestContext, routed: Routed, body: Any, serve: Callable[[], Awaitable[Reply | None]]
    ) -> None:
        super().__init__(context, routed, body)
        self._serve = serve
        for call in self.calls:
            call.own_credential = call.context.decision.shadow = True
            call.is_logged = call.is_in_shadow or self.settings.enforces_nothing

    async def send(self) -> Sequence[Reply | None]:
        self.was_sent = True
        copy = await self._serve()
        return (copy and self.format.replies(copy, len(self.calls))) or [None] * len(self.calls)


class FollowedBatch(HttpBatch):
    """An untouched batch, which is planned only for the sake of its effects on roles and tokens."""

    def __init__(
        self,
        context: RequestContext,
        routed: Routed,
        body: Any,
        send: Callable[[], Awaitable[UpstreamResponse]],
    ) -> None:
        super().__init__(context, routed, body)
        self._send = send
        for call in self.calls:
            call.shadow = call.own_credential = True
            call.is_logged = False

    async def follow(self) -> None:
        resolver = self.context.services.resolver
        if any(resolver.concerns(call.routed.operation) for call in self.calls):
            await self.run()

    async def send(self) -> Sequence[Reply | None]:
        """Only an atomic batch's status tells what has become of each item."""
        status = (await self._send()).status
        return [Reply(status, CIMultiDict()) if self.format.is_atomic else None for _ in self.calls]
