"""Shadow mode: the request goes through, and the decision log says what enforcement would have done."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager
from copy import copy, deepcopy
from functools import partial
from typing import IO, Any

from aiohttp import web

from gateway import jsonio
from gateway.engine.enforcer import Enforcer
from gateway.engine.routing import route_request
from gateway.errors import Reason, Refusal
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server.body import BodyReader
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import streamed_response
from gateway.http.server.session import as_authenticated_user
from gateway.http.server.websocket import is_websocket, tunnel
from gateway.limits import CHUNK
from gateway.messages import NO_BODY, Form, Reply, Request
from gateway.policy.query.operation import READS, Kind

log = logging.getLogger("gateway")

_Send = Callable[[], Awaitable[UpstreamResponse]]


class ShadowRun:
    """Runs enforcement beside a request, sending only look-ups. Whatever it meets is recorded, not raised."""

    def __init__(self, context: RequestContext) -> None:
        self._context = context
        self._enforcer: Enforcer | None = None
        context.decision.shadow = True

    async def before(self, request: Request, body: BodyReader | Any) -> None:
        """`body` is parsed already, or is a reader for it."""
        context, callers = self._context, self._context.services.callers
        with self.recording():
            routed = route_request(request, context.settings)
            kind = routed.operation.kind
            context.decision.note_route(routed.operation, routed.label)
            identity = await callers.identify(request.headers, routed)
            context.decision.permissions = permissions = callers.permissions(
                identity.caller, request.headers, kind
            )
            routed.admit(permissions)
            if routed.custom and routed.custom.action is None:
                context.decision.rules = [routed.custom.origin]
                return
            if isinstance(body, BodyReader):
                body = NO_BODY if routed.custom else await body.parse(context.spool)
            elif not isinstance(body, Form):
                body = body if body is NO_BODY else deepcopy(body)
            enforcer = context.enforcer(
                routed, permissions, context.credentials(identity.credential, own=True), body
            )
            try:
                await enforcer.check()
                await context.services.resolver.check(enforcer)
                if kind in READS:  # A dialect may refuse a query while it builds the request.
                    await enforcer.request(enforcer.plan)
            finally:
                context.note(enforcer)
            if kind not in (Kind.FILE, Kind.ACCESS, Kind.TICKET):
                self._enforcer = enforcer

    @property
    def wants_reply(self) -> bool:
        return self._enforcer is not None

    async def after(self, reply: Reply) -> None:
        """Prunes a copy of the reply, which no filter has narrowed."""
        enforcer = self._enforcer
        if enforcer is None or not reply.raw:
            return
        with self.recording():
            reply = copy(reply)
            reply.data = jsonio.loads(reply.raw)
            if enforcer.plan.kind in (Kind.LOGIN, Kind.REFRESH) and reply.ok:
                enforcer = await as_authenticated_user(self._context, enforcer, reply)
            try:
                await enforcer.prune(reply, filtered=False)
            except Refusal as refusal:
                plan = enforcer.plan
                if refusal.status < 500 or plan.kind not in READS or not plan.operation.selects:
                    raise
                # The caller's selection left out what judging needs, so enforcement's own read is sent.
                await enforcer.prune(await enforcer.forward())
            finally:
                self._context.note(enforcer)

    @contextmanager
    def recording(self) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            self._context.decision.refusal = refusal
        except Exception as error:
            log.error("request %s could not be rehearsed: %s", self._context.id, type(error).__name__)
            self._context.decision.refusal = Refusal(Reason.INTERNAL_ERROR, "The rehearsal failed.")


async def forward_untouched(context: RequestContext, request: Request | Refusal) -> web.StreamResponse:
    """`request` is a Refusal where enforcement could not even parse the target."""
    http, limits, rules = context.http, context.settings.limits, context.services.header_rules
    shadow_run = ShadowRun(context)
    content = await context.spool_body() if http.body_exists else None
    if isinstance(request, Refusal):
        context.decision.refusal = request
    elif request.method == "OPTIONS":
        context.decision.route = "preflight"
    else:
        body = (
            BodyReader(http, limits, context.quota, content)
            if content and request.method != "GET"
            else NO_BODY
        )
        await shadow_run.before(request, body)

    headers = rules.untouched(http, context.id)
    if is_websocket(http):
        return await tunnel(context, http.raw_path, headers, private=False)
    if content:
        headers["Content-Length"] = str(content.seek(0, 2))
    send = partial(context.open, http.method, http.raw_path, headers, _chunks(content) if content else None)
    if isinstance(request, Request) and request.method not in ("GET", "OPTIONS"):
        reply = await _send_watched(context, request, content, send)
    else:
        reply = await send()
    returned = rules.returned(reply.headers, pruned=False, private=False)
    kept = _Copy(context) if shadow_run.wants_reply else None
    response = await streamed_response(context, reply, returned, kept.add if kept else None)
    if kept:
        with shadow_run.recording():
            await shadow_run.after(kept.as_reply(reply))
    return response


async def _send_watched(
    context: RequestContext, request: Request, content: IO[bytes] | None, send: _Send
) -> UpstreamResponse:
    """A token that ends in shadow mode must stay ended when enforcement begins.

    Whatever becomes of the watching, the request is sent exactly once and its reply is passed on.
    """
    callers, resolver = context.services.callers, context.services.resolver
    was_sent, reply = False, None

    async def send_and_keep() -> UpstreamResponse:
        nonlocal was_sent, reply
        was_sent = True
        reply = await send()
        return reply

    try:
        routed = route_request(request, context.settings)
        if resolver.concerns(routed.operation):
            identity = await callers.identify(request.headers, routed, shadow=True)
            permissions = callers.permissions(identity.caller, request.headers, routed.operation.kind, True)
            credentials, body = context.credentials(identity.credential, own=True), NO_BODY
            if content and not routed.custom:
                reader = BodyReader(context.http, context.settings.limits, context.quota, content)
                body = await reader.parse(context.spool)
            enforcer = context.enforcer(routed, permissions, credentials, body)
            await resolver.watch(enforcer, identity, credentials, send_and_keep)
    except Exception as error:
        if was_sent and reply is None:
            raise
        if not isinstance(error, Refusal) or error.status >= 500:
            log.warning("request %s may end tokens, but could not be followed", context.id)
    return reply or await send()


class _Copy:
    """A reply's bytes, kept while they stream to the client."""

    def __init__(self, context: RequestContext) -> None:
        self._context = context
        self._chunks: list[bytes] = []
        self._size = 0
        self._refusal: Refusal | None = None

    def add(self, chunk: bytes) -> None:
        if self._refusal:
            return
        try:
            self._size += len(chunk)
            self._context.services.upstream.check_size(self._size)
            self._context.quota.hold(len(chunk))
            self._chunks.append(chunk)
        except Refusal as refusal:
            self._refusal, self._chunks = refusal, []

    def as_reply(self, response: UpstreamResponse) -> Reply:
        if self._refusal:
            raise self._refusal
        return self._context.services.upstream.decode(response, b"".join(self._chunks), self._context.quota)


async def _chunks(content: IO[bytes]) -> AsyncIterator[bytes]:
    content.seek(0)
    while chunk := content.read(CHUNK):
        yield chunk
