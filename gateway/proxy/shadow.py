"""Shadow mode: the request goes through, and the decision log says what enforcement would have done."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager
from copy import copy, deepcopy
from functools import partial
from typing import IO, Any

from aiohttp import web

from gateway import jsonio
from gateway.enforce.exchange import Exchange
from gateway.enforce.routing import route_request
from gateway.errors import Reason, Refusal
from gateway.limits import CHUNK
from gateway.messages import NO_BODY, Form, Reply, Request
from gateway.policy.operation import READS, Kind
from gateway.proxy.body import BodyReader
from gateway.proxy.passage import Passage
from gateway.proxy.responses import streamed_response
from gateway.proxy.session import as_authenticated_user
from gateway.proxy.websocket import is_websocket, tunnel
from gateway.upstream.pool import UpstreamResponse

log = logging.getLogger("gateway")

_Send = Callable[[], Awaitable[UpstreamResponse]]


class Rehearsal:
    """Runs enforcement beside a request, sending only look-ups. Whatever it meets is recorded, not raised."""

    def __init__(self, passage: Passage) -> None:
        self._passage = passage
        self._exchange: Exchange | None = None
        passage.decision.shadow = True

    async def before(self, request: Request, body: BodyReader | Any) -> None:
        """`body` is parsed already, or is a reader for it."""
        passage, callers = self._passage, self._passage.services.callers
        with self.recording():
            routed = route_request(request, passage.settings)
            kind = routed.operation.kind
            passage.decision.note_route(routed.operation, routed.label)
            identity = await callers.identify(request.headers, routed)
            passage.decision.grants = grants = callers.grants(identity.caller, request.headers, kind)
            routed.admit(grants)
            if routed.custom and routed.custom.action is None:
                passage.decision.rules = [routed.custom.origin]
                return
            if isinstance(body, BodyReader):
                body = NO_BODY if routed.custom else await body.parse(passage.spool)
            elif not isinstance(body, Form):
                body = body if body is NO_BODY else deepcopy(body)
            exchange = passage.exchange(
                routed, grants, passage.credentials(identity.credential, own=True), body
            )
            try:
                await exchange.check()
                await passage.services.directory.check(exchange)
                if kind in READS:  # A dialect may refuse a query while it builds the request.
                    await exchange.request(exchange.plan)
            finally:
                passage.note(exchange)
            if kind not in (Kind.FILE, Kind.ACCESS, Kind.TICKET):
                self._exchange = exchange

    @property
    def wants_reply(self) -> bool:
        return self._exchange is not None

    async def after(self, reply: Reply) -> None:
        """Prunes a copy of the reply, which no filter has narrowed."""
        exchange = self._exchange
        if exchange is None or not reply.raw:
            return
        with self.recording():
            reply = copy(reply)
            reply.data = jsonio.loads(reply.raw)
            if exchange.plan.kind in (Kind.LOGIN, Kind.REFRESH) and reply.ok:
                exchange = await as_authenticated_user(self._passage, exchange, reply)
            try:
                await exchange.prune(reply, filtered=False)
            except Refusal as refusal:
                plan = exchange.plan
                if refusal.status < 500 or plan.kind not in READS or not plan.operation.selects:
                    raise
                # The caller's selection left out what judging needs, so enforcement's own read is sent.
                await exchange.prune(await exchange.forward())
            finally:
                self._passage.note(exchange)

    @contextmanager
    def recording(self) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            self._passage.decision.refusal = refusal
        except Exception as error:
            log.error("request %s could not be rehearsed: %s", self._passage.id, type(error).__name__)
            self._passage.decision.refusal = Refusal(Reason.INTERNAL_ERROR, "The rehearsal failed.")


async def forward_untouched(passage: Passage, request: Request | Refusal) -> web.StreamResponse:
    """`request` is a Refusal where enforcement could not even parse the target."""
    http, limits, rules = passage.http, passage.settings.limits, passage.services.header_rules
    rehearsal = Rehearsal(passage)
    content = await passage.spool_body() if http.body_exists else None
    if isinstance(request, Refusal):
        passage.decision.refusal = request
    elif request.method == "OPTIONS":
        passage.decision.route = "preflight"
    else:
        body = (
            BodyReader(http, limits, passage.lease, content)
            if content and request.method != "GET"
            else NO_BODY
        )
        await rehearsal.before(request, body)

    headers = rules.untouched(http, passage.id)
    if is_websocket(http):
        return await tunnel(passage, http.raw_path, headers, private=False)
    if content:
        headers["Content-Length"] = str(content.seek(0, 2))
    send = partial(passage.open, http.method, http.raw_path, headers, _chunks(content) if content else None)
    if isinstance(request, Request) and request.method not in ("GET", "OPTIONS"):
        reply = await _send_watched(passage, request, content, send)
    else:
        reply = await send()
    returned = rules.returned(reply.headers, pruned=False, private=False)
    kept = _Copy(passage) if rehearsal.wants_reply else None
    response = await streamed_response(passage, reply, returned, kept.add if kept else None)
    if kept:
        with rehearsal.recording():
            await rehearsal.after(kept.as_reply(reply))
    return response


async def _send_watched(
    passage: Passage, request: Request, content: IO[bytes] | None, send: _Send
) -> UpstreamResponse:
    """A token that ends in shadow mode must stay ended when enforcement begins.

    Whatever becomes of the watching, the request is sent exactly once and its reply is passed on.
    """
    callers, directory = passage.services.callers, passage.services.directory
    was_sent, reply = False, None

    async def send_and_keep() -> UpstreamResponse:
        nonlocal was_sent, reply
        was_sent = True
        reply = await send()
        return reply

    try:
        routed = route_request(request, passage.settings)
        if directory.concerns(routed.operation):
            identity = await callers.identify(request.headers, routed, lenient=True)
            grants = callers.grants(identity.caller, request.headers, routed.operation.kind, True)
            credentials, body = passage.credentials(identity.credential, own=True), NO_BODY
            if content and not routed.custom:
                reader = BodyReader(passage.http, passage.settings.limits, passage.lease, content)
                body = await reader.parse(passage.spool)
            exchange = passage.exchange(routed, grants, credentials, body)
            await directory.watch(exchange, identity, credentials, send_and_keep)
    except Exception as error:
        if was_sent and reply is None:
            raise
        if not isinstance(error, Refusal) or error.status >= 500:
            log.warning("request %s may end tokens, but could not be followed", passage.id)
    return reply or await send()


class _Copy:
    """A reply's bytes, kept while they stream to the client."""

    def __init__(self, passage: Passage) -> None:
        self._passage = passage
        self._chunks: list[bytes] = []
        self._size = 0
        self._refusal: Refusal | None = None

    def add(self, chunk: bytes) -> None:
        if self._refusal:
            return
        try:
            self._size += len(chunk)
            self._passage.services.upstream.check_size(self._size)
            self._passage.lease.hold(len(chunk))
            self._chunks.append(chunk)
        except Refusal as refusal:
            self._refusal, self._chunks = refusal, []

    def as_reply(self, response: UpstreamResponse) -> Reply:
        if self._refusal:
            raise self._refusal
        return self._passage.services.upstream.decode(response, b"".join(self._chunks), self._passage.lease)


async def _chunks(content: IO[bytes]) -> AsyncIterator[bytes]:
    content.seek(0)
    while chunk := content.read(CHUNK):
        yield chunk
