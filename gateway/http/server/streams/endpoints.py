"""Answers the requests that open a stream, name its topics, or bring it a sign-in's code."""

from typing import Any

from aiohttp import web
from multidict import CIMultiDict

from gateway.dialects.events import Endpoint
from gateway.engine.events import events_of
from gateway.errors import Reason, Refusal
from gateway.http.server.context import RequestContext
from gateway.http.server.streams.registry import Streams
from gateway.messages import NO_BODY, Request
from gateway.policy.model.caller import ANONYMOUS


async def answer(
    context: RequestContext, request: Request, endpoint: Endpoint, streams: Streams
) -> web.StreamResponse:
    context.decision.route, context.decision.shadow = endpoint.value, context.settings.enforces_nothing
    if endpoint is not Endpoint.SUBSCRIBE and not context.decision.shadow:
        await context.count()  # These come with no credential.
    if endpoint is Endpoint.STREAM:
        context.quota.release()  # Streams have a limit of their own.
        return await streams.serve(context)
    context.quota.admit()
    if endpoint is Endpoint.SUBSCRIBE:
        return await _subscribe(context, streams)
    context.assign(ANONYMOUS)
    return await _call_back(context, request, streams)


async def _body(context: RequestContext) -> Any:
    return await context.body_reader().parse(context.spool) if context.http.body_exists else NO_BODY


async def _subscribe(context: RequestContext, streams: Streams) -> web.Response:
    callers, headers, shadow = context.services.callers, context.http.headers, context.decision.shadow
    identity = await callers.identify(headers, None, shadow)
    context.decision.permissions = callers.permissions(identity.caller, headers, None, shadow)
    if not shadow:
        await context.count(context.decision.permissions)
    context.assign(identity.caller)
    stream_id, topics = events_of(context.settings).read_subscription(await _body(context))
    await streams.order(stream_id, topics=topics, request_id=context.id, headers=list(headers.items()))
    return web.Response(status=204, headers=await context.own_headers(may_ask=True))


async def _call_back(context: RequestContext, request: Request, streams: Streams) -> web.Response:
    events, rules = events_of(context.settings), context.services.header_rules
    stream_id, params = events.read_callback(request, await _body(context))
    try:
        result = await streams.order(stream_id, method=request.method, params=params)
        status, received = (
            result["status"],
            CIMultiDict[str]([(name, value) for name, value in result["headers"]]),
        )
    except Refusal as refusal:
        if refusal.reason is not Reason.NOT_FOUND:
            raise
        # The upstream knows a stream that `routes` has passed on. Otherwise it shows its own failure.
        headers = rules.forwarded(context.http, context.credentials(None, own=True), pruned=True)
        reply = await context.services.upstream.send(
            events.callback_request(request.method, stream_id, params), headers
        )
        status, received = reply.status, reply.headers
    return web.Response(status=status, headers=context.returned(received, pruned=True, private=True))
