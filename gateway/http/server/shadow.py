"""Shadow mode: the request goes through, and the decision log says what enforcement would have done.

The pipeline runs as if to enforce, with the real request in the place of its `send`. Whatever stops that run
is recorded and not raised, and the real request is then served all the same.
"""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import IO, Any, Generic, TypeAlias, TypeVar

from aiohttp import web
from multidict import CIMultiDict

from gateway import jsonio
from gateway.engine import pipeline
from gateway.engine.routing import Routed, route_request
from gateway.errors import Reason, Refusal
from gateway.http.client.client import ReplyBuffer
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server.batches import LiveBatch
from gateway.http.server.calls import HttpCall, LiveCall
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import streamed_response
from gateway.http.server.shadow_batches import FollowedBatch, RehearsedBatch
from gateway.http.server.websocket import is_websocket, tunnel
from gateway.limits import CHUNK
from gateway.messages import NO_BODY, Form, Reply, Request
from gateway.policy.query.operation import READS, Kind

T = TypeVar("T")
_RealRequest: TypeAlias = "_Unchecked | _UncheckedBatch | _Untouched"

log = logging.getLogger("gateway")


async def serve_unchecked(context: RequestContext, routed: Routed) -> web.StreamResponse:
    """For a collection in shadow mode. What it embeds, or a filter reaches, may still be enforced."""
    return await _rehearse(context, routed.request, _Unchecked(context, routed))


async def serve_unchecked_batch(batch: LiveBatch) -> web.StreamResponse:
    """For a batch that writes a collection in shadow mode. Its other items are enforced."""
    return await _rehearse(batch.context, batch.routed.request, _UncheckedBatch(batch))


async def forward_untouched(context: RequestContext, request: Request | Refusal) -> web.StreamResponse:
    """For a gateway that enforces nothing. `request` is a Refusal if its target could not be parsed."""
    context.decision.shadow = True
    real = _Untouched(context, request, await context.spool_body() if context.http.body_exists else None)
    if isinstance(request, Refusal):
        context.decision.refusal = request
    elif request.method == "OPTIONS":
        context.decision.route = "preflight"
    else:
        return await _rehearse(context, request, real)
    return await real.serve()


class _Once(Generic[T]):
    """A step that is taken the first time it is awaited. Later callers get the same result or error."""

    def __init__(self, step: Callable[[], Awaitable[T]]) -> None:
        self._step = step
        self._results: list[T] = []
        self.error: Exception | None = None

    async def __call__(self) -> T:
        if self.error:
            raise self.error
        if not self._results:
            try:
                self._results.append(await self._step())
            except Exception as error:
                self.error = error
                raise
        return self._results[0]


async def _rehearse(context: RequestContext, request: Request, real: _RealRequest) -> web.StreamResponse:
    context.decision.shadow, serve = True, _Once(real.serve)
    try:
        routed = route_request(request, context.settings)
        if routed.operation.kind is Kind.BATCH:
            await RehearsedBatch(
                context, routed, await real.body(), partial(_copy_of_reply, real, serve)
            ).run()
        else:
            await pipeline.run([_Rehearsal(context, routed, real, serve)])
    except Refusal as refusal:
        context.decision.refusal = refusal
    except Exception as error:
        if error not in (serve.error, real.body.error):  # Those are the real request's, and raised below.
            log.error("request %s could not be rehearsed: %s", context.id, type(error).__name__)
            context.decision.refusal = Refusal(Reason.INTERNAL_ERROR, "The rehearsal failed.")
    return await serve()


async def _copy_of_reply(real: _RealRequest, serve: _Once[web.StreamResponse]) -> Reply | None:
    """Serves the real request, and parses the upstream's answer anew."""
    real.keeps_reply = True
    await serve()
    reply = real.kept_reply()
    if reply and reply.is_text:
        return reply
    return replace(reply, data=jsonio.loads(reply.raw)) if reply and reply.raw else None


class _Rehearsal(HttpCall):
    """Enforcement that sends only look-ups, and filters a copy of the real request's reply."""

    own_credential = True

    def __init__(
        self,
        context: RequestContext,
        routed: Routed,
        real: _RealRequest,
        serve: _Once[web.StreamResponse],
    ) -> None:
        super().__init__(context, routed)
        self._real, self._serve = real, serve

    async def read_body(self) -> Any:
        body = await self._real.body()
        return body if body is NO_BODY or isinstance(body, Form) else deepcopy(body)

    def effects(self) -> nullcontext[None]:
        return nullcontext()  # They belong to the real request.

    async def send(self) -> Reply | None:
        plan = self.enforcer.plan
        if plan.kind in READS:  # A dialect may refuse a query while it builds the request.
            await self.enforcer.request(plan)
        if plan.kind in (Kind.FILE, Kind.ACCESS, Kind.TICKET) or not self.routed.is_judged:
            return None
        return await _copy_of_reply(self._real, self._serve)

    async def filter(self, reply: Reply) -> Reply:
        enforcer = self.enforcer
        try:
            return await enforcer.prune(reply, filtered=False)
        except Refusal as refusal:
            if refusal.status < 500 or enforcer.plan.kind not in READS or not enforcer.plan.operation.selects:
                raise
            # The caller's selection left out what judging needs, so enforcement's own read is sent.
            return await enforcer.prune(await enforcer.forward())


class _Unchecked(LiveCall):
    """The real request to a collection in shadow mode. The decision log is left to the rehearsal."""

    shadow = own_credential = keeps_reply = True
    is_logged = False
    _kept: Reply | None = None

    def __init__(self, context: RequestContext, routed: Routed) -> None:
        super().__init__(context, routed)
        self.body = _Once(super().read_body)

    async def read_body(self) -> Any:
        return await self.body()

    async def send(self) -> Reply | None:
        reply = await super().send()
        self._kept = reply and replace(reply, headers=reply.headers.copy(), data=NO_BODY)
        return reply

    def kept_reply(self) -> Reply | None:
        return self._kept


class _UncheckedBatch:
    """The real batch, whose body has been read."""

    keeps_reply = True

    def __init__(self, batch: LiveBatch) -> None:
        self._batch, self.serve, self.body = batch, batch.serve, _Once(self._body)

    async def _body(self) -> Any:
        return self._batch.body

    def kept_reply(self) -> Reply:
        return self._batch.reply


class _Untouched:
    """The real request where nothing is enforced: it and its reply pass byte for byte."""

    keeps_reply = False

    def __init__(
        self, context: RequestContext, request: Request | Refusal, content: IO[bytes] | None
    ) -> None:
        self._context, self._request, self._content = context, request, content
        self._copy: ReplyBuffer | Refusal | None = None  # A Refusal once it is too large to keep.
        self.body = _Once(self._parse)

    async def _parse(self) -> Any:
        context, content = self._context, self._content
        media_type = context.settings.dialect.media_type
        return await context.body_reader(content).parse(context.spool, media_type) if content else NO_BODY

    async def serve(self) -> web.StreamResponse:
        context, content = self._context, self._content
        http, target = context.http, context.services.arrivals.target(context.http)
        headers = context.services.header_rules.untouched(http, context.id)
        if is_websocket(http):
            return await tunnel(context, target, headers, private=False)
        if content:
            headers["Content-Length"] = str(content.seek(0, 2))
        chunks = _chunks(content) if content else None
        send = _Once(partial(context.open, http.method, target, headers, chunks))
        if isinstance(self._request, Request) and self._request.method not in ("GET", "OPTIONS"):
            await self._follow(self._request, send)
        reply = await send()
        if self.keeps_reply:
            self._copy = ReplyBuffer(reply, context.settings.limits.response, context.quota)
        return await streamed_response(context, reply, private=False, observe=self._keep)

    def _keep(self, chunk: bytes) -> None:
        try:
            if isinstance(self._copy, ReplyBuffer):
                self._copy.add(chunk)
        except Refusal as refusal:
            self._copy = refusal.with_traceback(None)

    def kept_reply(self) -> Reply | None:
        """The upstream's answer, if `keeps_reply` was set before the request was served."""
        if isinstance(self._copy, Refusal):
            raise self._copy
        return self._copy.decode() if self._copy else None

    async def _follow(self, request: Request, send: _Once[UpstreamResponse]) -> None:
        """A token that ends in shadow mode must stay ended when enforcement begins."""
        context = self._context
        try:
            routed = route_request(request, context.settings)
            if routed.operation.kind is Kind.BATCH:
                await FollowedBatch(context, routed, await self.body(), send).follow()
            elif context.services.resolver.concerns(routed.operation):
                await pipeline.run([_Followed(context, routed, self.body, send)])
        except Exception as error:
            if error is not send.error and (not isinstance(error, Refusal) or error.is_fault):
                log.warning("request %s may end tokens, but could not be followed", context.id)


class _Followed(HttpCall):
    """An untouched write or logout, which is planned only for the sake of its effects on roles and tokens."""

    shadow = own_credential = True
    is_logged = False

    def __init__(
        self, context: RequestContext, routed: Routed, body: _Once[Any], send: _Once[UpstreamResponse]
    ) -> None:
        super().__init__(context, routed)
        self._body, self._send = body, send

    async def read_body(self) -> Any:
        return await self._body()

    async def send(self) -> Reply:
        return Reply((await self._send()).status, CIMultiDict())

    async def filter(self, reply: Reply) -> Reply:
        return reply


async def _chunks(content: IO[bytes]) -> AsyncIterator[bytes]:
    content.seek(0)
    while chunk := content.read(CHUNK):
        yield chunk
