"""The pipeline's ports for a batch that came over HTTP: one call for each item, and one request upstream."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import replace
from typing import Any

from aiohttp import web
from multidict import CIMultiDict

from gateway.dialects.batches import ItemRefusal
from gateway.engine import pipeline
from gateway.engine.batch import Batch, RoutedItem, blaming
from gateway.engine.locks.table import Hold
from gateway.engine.routing import Routed
from gateway.errors import Reason, Refusal
from gateway.http.server.calls import HttpCall, header_list
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import pruned_response
from gateway.identity.authenticator import Identity
from gateway.messages import NO_BODY, Reply
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.values import dotted


class ItemCall(HttpCall):
    """One item, with a line of its own in the decision log."""

    def __init__(self, batch: "HttpBatch", position: int, item: RoutedItem) -> None:
        super().__init__(batch.context.for_item(position, item.routed.request.method), item.routed)
        self.upsert = (item.routed, item.if_missing) if item.if_missing else None
        self._batch, self._body = batch, item.body
        self.is_in_shadow = bool(item.routed.operation.collection and item.routed.operation.collection.shadow)

    async def identify(self) -> Permissions:
        context, headers = self.context, CIMultiDict(self.context.http.headers)
        headers.extend(self.settings.tenant_selection.headers_among(self.routed.request.headers.items()))
        identity = await self._batch.identify(self.shadow)
        permissions = context.services.callers.permissions(identity.caller, headers, None, self.shadow)
        context.decision.permissions = permissions
        self.act_as(identity, permissions)
        return permissions

    async def read_body(self) -> Any:
        return self._body

    def effects(self) -> AbstractAsyncContextManager[None]:
        return super().effects() if self._batch.has_effects else nullcontext()

    async def filter(self, reply: Reply) -> Reply:
        if reply.data is NO_BODY:
            return reply
        try:
            return await super().filter(reply)
        except Refusal as refusal:  # It is too late to say that the batch has failed.
            if refusal.is_fault:
                raise
            return Reply(refusal.status, CIMultiDict(), self.settings.dialect.error_body(refusal))


class HttpBatch(Batch):
    """A subclass says how its items are treated, and what is sent."""

    has_effects = True
    was_sent = False

    def __init__(self, context: RequestContext, routed: Routed, body: Any) -> None:
        context.decision.route = routed.operation.kind.label
        super().__init__(context.settings, routed, body)
        self.context = context
        self.calls = [ItemCall(self, position, item) for position, item in enumerate(self.items)]
        self.identities: dict[bool, Identity] = {}

    async def identify(self, shadow: bool) -> Identity:
        """One credential serves all items."""
        if shadow not in self.identities:
            callers, headers = self.context.services.callers, self.routed.request.headers
            self.identities[shadow] = identity = await callers.identify(headers, self.routed, shadow)
            if self.context.decision.permissions is None:
                self.context.decision.permissions = callers.permissions(
                    identity.caller, headers, None, shadow
                )
        return self.identities[shadow]

    async def run(self, hold: Hold | None = None) -> list[Reply | None]:
        """Runs the pipeline, and logs the items that have a verdict."""
        judged: Sequence[ItemCall] = ()
        try:
            replies = await pipeline.run(self.calls, hold, self)
            judged = self.calls
            return replies
        except ItemRefusal as refusal:
            judged = self.calls[: refusal.position + 1]
            decision = judged[-1].context.decision
            decision.refusal, refusal.cause.collection = refusal.cause, decision.collection
            raise
        finally:
            self._log(judged or [call for call in self.calls if call.is_planned and self.was_sent])

    def _log(self, judged: Sequence[ItemCall]) -> None:
        decision = self.context.decision
        decision.items = [*decision.items, *(call.context.decision for call in judged if call.is_logged)]
        for call in self.calls:
            call.context.decision.route = (
                call.routed.label or call.routed.operation.kind.label
            )  # Of an upsert.
            decision.upstream_requests += call.context.decision.upstream_requests
            decision.upstream_seconds += call.context.decision.upstream_seconds


class LiveBatch(HttpBatch):
    """Items of a collection in shadow mode go unchecked. Their lines are left to the rehearsal."""

    reply: Reply  # The upstream's answer.

    def __init__(self, context: RequestContext, routed: Routed, body: Any) -> None:
        super().__init__(context, routed, body)
        self.has_shadow = any(call.is_in_shadow for call in self.calls)
        for call in self.calls:
            call.shadow, call.is_logged = call.is_in_shadow, not call.is_in_shadow
            call.own_credential = self.has_shadow
        if self.has_shadow and self.settings.upstream.headers and not all(c.shadow for c in self.calls):
            raise Refusal(
                Reason.UNSUPPORTED,
                "A batch goes with one credential. With `upstream.headers` it cannot write both collections "
                "in shadow mode and enforced ones.",
            )

    async def serve(self) -> web.StreamResponse:
        context = self.context
        replies = await self.run(Hold(context.services.locks, self.settings.limits.lock_wait))
        headers = context.returned(self.reply.headers, pruned=True, private=True)
        if self.reply.is_text:
            raise self.reply.as_refusal()
        if not self._has_results:
            return pruned_response(context.http, self.reply, headers)
        stripped = {
            f"requests.{position}.{dotted(path)}"
            for position, call in enumerate(self.calls)
            for path in call.enforcer.checked.stripped | call.enforcer.plan.operation.left_out
        }
        if stripped:
            headers["X-Gateway-Stripped"] = header_list(stripped)
        merged = self.format.merge(self.reply, [reply for reply in replies if reply])
        return pruned_response(context.http, replace(self.reply, data=merged), headers)

    async def prepare(self) -> None:
        rules, items = self.context.services.header_rules, []
        for position, call in enumerate(self.calls):
            with blaming(self, position):
                request = await call.enforcer.request(call.enforcer.plan)
                own = rules.of_item(call.routed.request.headers, self.context.http.headers)
                items.append(replace(request, headers={**own, **request.headers}))
        request = self.format.join(self.routed.request, self.body, items)
        self._request = replace(request, query=[*request.query, *self.routed.passed(self.settings)])

    async def send(self) -> Sequence[Reply | None]:
        self.was_sent = True
        self.reply = await self.calls[0].channel.send(self._request)
        has_failed = self.reply.is_text and not self.reply.ok
        replies = None if has_failed else self.format.replies(self.reply, len(self.calls))
        self._has_results = replies is not None
        return replies or [Reply(self.reply.status, CIMultiDict()) for _ in self.calls]


async def read_batch(context: RequestContext, routed: Routed) -> LiveBatch:
    """A bad credential is refused before the body is read, unless shadow mode may let it through."""
    outer = HttpCall(context, routed)
    outer.shadow = any(collection.shadow for collection in context.settings.policy.collections.values())
    permissions = await outer.identify()
    await context.count(permissions)
    batch = LiveBatch(context, routed, await outer.read_body())
    await context.count(permissions, extra=max(0, len(batch.calls) - 1))
    batch.identities[outer.shadow] = outer.identity
    return batch
