"""Takes in each request, finds who answers it, and sends the answer or the refusal."""

import asyncio
import logging
import traceback
from collections.abc import Awaitable

from aiohttp import web

from gateway.engine.events import endpoint_of
from gateway.engine.routing import route_request
from gateway.errors import Reason, Refusal, over_limit
from gateway.http.client.client import FORWARDING
from gateway.http.server import own_routes, passthrough
from gateway.http.server.batches import read_batch
from gateway.http.server.calls import LiveCall
from gateway.http.server.context import RequestContext
from gateway.http.server.responses import refusal_response, reset
from gateway.http.server.services import Services
from gateway.http.server.shadow import forward_untouched, serve_unchecked, serve_unchecked_batch
from gateway.http.server.streams import endpoints
from gateway.http.server.streams.registry import Streams
from gateway.http.server.target import parse_target
from gateway.messages import Request
from gateway.policy.model.caller import ANONYMOUS
from gateway.policy.query.operation import Kind

log = logging.getLogger("gateway")


class Dispatcher:
    """Serves requests under one routes file."""

    def __init__(self, services: Services, streams: Streams) -> None:
        self.services = services
        self._streams = streams
        self.in_flight = 0

    def handle(self, http: web.BaseRequest) -> Awaitable[web.StreamResponse]:
        return self.answer(RequestContext(self.services, self.services.arrivals.believed(http)))

    async def answer(self, context: RequestContext) -> web.StreamResponse:
        FORWARDING.set(context.forwarding)
        self.in_flight += 1
        try:
            try:
                _check_size(context)
                answer = await _dispatch(context, self._streams)
            except Exception as error:
                answer = await _refuse(context, error)
            context.quota.release_parsed()
            if not context.begun:
                # Answers that are ready together then go out back to back, which costs less.
                await asyncio.sleep(0)
                await context.begin(answer)
                await answer.write_eof()  # Here, so that the body counts as held until it has gone out.
            elif self.services.capacity.is_leaving:
                answer.force_close()
            context.decision.status = answer.status
            return answer
        finally:
            self.in_flight -= 1
            context.close()
            self.services.recorder.record(context.decision)


async def _refuse(context: RequestContext, error: Exception) -> web.Response:
    if isinstance(error, Refusal):
        refusal = error.with_traceback(None)
        if refusal.reason is Reason.CREDENTIAL_REQUIRED and context.identity.rejection:
            refusal = Refusal(Reason.CREDENTIAL_INVALID, context.identity.rejection)
        if refusal.reason is Reason.CREDENTIAL_INVALID:
            try:
                await context.count()
            except Refusal as too_many:
                refusal = too_many
        if refusal.status >= 500 and refusal.reason is not Reason.OVERLOADED:
            log.warning("request %s: %s", context.id, refusal.message)
    elif isinstance(error, ConnectionError) and context.client_has_left:
        raise error
    else:
        # An exception's message may quote a field's value, so only its type and place are logged.
        place = "".join(traceback.format_tb(error.__traceback__))
        log.error("request %s failed with %s\n%s", context.id, type(error).__name__, place)
        refusal = Refusal(Reason.INTERNAL_ERROR, "The gateway failed.")
    context.decision.refusal, context.decision.shadow = refusal, False
    refusal.collection = context.decision.collection
    http = context.http
    if context.begun:  # Too late for another answer.
        context.decision.status = refusal.status
        reset(http.transport)
        raise ConnectionResetError
    spares_upstream = refusal.is_fault or refusal.reason is Reason.RATE_LIMITED
    headers = await context.own_headers(may_ask=not spares_upstream)
    response = refusal_response(refusal, context.settings.dialect, headers)
    if not http.content.is_eof():  # The client's next request would be read as the rest of this one.
        response.force_close()
    return response


async def _dispatch(context: RequestContext, streams: Streams) -> web.StreamResponse:
    http, settings = context.http, context.settings
    target = context.services.arrivals.target(http)
    try:
        segments, query = parse_target(target, settings.dialect.slashes_in_ids)
    except Refusal as refusal:
        if not settings.enforces_nothing or not target.startswith("/"):
            raise
        context.quota.admit()
        return await forward_untouched(context, refusal)
    request = Request("GET" if http.method == "HEAD" else http.method, segments, query, http.headers)
    is_own = bool(segments) and segments[0] == own_routes.PREFIX
    context.segments = None if is_own else segments + passthrough.trailing_slash(context)
    if is_own and http.method != "OPTIONS":
        return await own_routes.answer(context, request)
    if endpoint := endpoint_of(request, settings):
        return await endpoints.answer(context, request, endpoint, streams)
    context.quota.admit()
    if http.method == "OPTIONS" and (is_own or not settings.enforces_nothing):
        context.assign(ANONYMOUS)
        return await passthrough.preflight(context, settings.dialect.routes.canonical(request).segments)
    if settings.enforces_nothing:
        return await forward_untouched(context, request)

    routed = route_request(request, settings)
    if routed.operation.kind is Kind.BATCH:
        batch = await read_batch(context, routed)
        return await (serve_unchecked_batch(batch) if batch.has_shadow else batch.serve())
    if routed.operation.collection and routed.operation.collection.shadow:
        return await serve_unchecked(context, routed)
    return await LiveCall(context, routed).serve()


def _check_size(context: RequestContext) -> None:
    http, limits = context.http, context.settings.limits
    if len(http.raw_path) > limits.url:
        raise over_limit("The length of the URL", "url", limits.url, status=414)
    size = 0
    for name, value in http.raw_headers:
        size += len(name) + len(value)
    if size > limits.headers:
        raise over_limit("The size of the headers", "headers", limits.headers, status=431)
