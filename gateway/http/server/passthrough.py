"""Requests whose bodies are not judged: downloads, the routes file's own routes and preflights."""

from typing import IO

from aiohttp import web
from multidict import CIMultiDict

from gateway.engine.enforcer import Enforcer
from gateway.engine.routing import Routed
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server.context import RequestContext
from gateway.http.server.headers import REQUEST_ID
from gateway.http.server.own_routes import PREFIX
from gateway.http.server.responses import streamed_response
from gateway.http.server.websocket import is_websocket, tunnel
from gateway.messages import Reply, UpstreamRequest


async def download(
    context: RequestContext, enforcer: Enforcer, credentials: CIMultiDict[str]
) -> web.StreamResponse:
    request = await enforcer.request(enforcer.plan)
    headers = context.services.header_rules.forwarded(context.http, credentials, pruned=False)
    headers.update(request.headers)
    reply = await context.open(request.method, request.target, headers)
    varies = not enforcer.plan.collection.public_files
    return await streamed_response(context, reply, varies and not context.is_guests_read, varies=varies)


async def pass_unpruned(
    context: RequestContext, routed: Routed, credentials: CIMultiDict[str]
) -> web.StreamResponse:
    headers = context.services.header_rules.forwarded(context.http, credentials, pruned=False)
    until = context.services.callers.authenticator.valid_until(context.identity)
    if is_websocket(context.http):
        return await tunnel(context, _target(context, routed), headers, private=True, until=until)
    reply = await _send(context, routed, headers)
    is_public = routed.custom is not None and routed.custom.allow == "public"
    permissions = context.decision.permissions
    has_caller = permissions is not None and permissions.caller.authenticated
    # The upstream's own `Vary` would name a filled header, which no cache in front ever sees.
    varies = bool(context.settings.upstream.caller_headers)
    return await streamed_response(context, reply, has_caller or not is_public, varies=varies, until=until)


async def fetch_for_pruning(
    context: RequestContext, routed: Routed, credentials: CIMultiDict[str], spooled: IO[bytes] | None = None
) -> Reply:
    headers = context.services.header_rules.forwarded(context.http, credentials, pruned=True)
    return await context.services.upstream.read(await _send(context, routed, headers, spooled), context.quota)


async def preflight(context: RequestContext, segments: tuple[str, ...]) -> web.Response:
    """The upstream decides on CORS. Its body is dropped: some APIs describe their data in it."""
    context.decision.route = "preflight"
    rules = context.services.header_rules
    path = (
        context.settings.dialect.health_path
        if segments[:1] == (PREFIX,)
        else segments + trailing_slash(context)
    )
    headers = rules.forwarded(context.http, CIMultiDict({REQUEST_ID: context.id}), pruned=True)
    reply = await context.open("OPTIONS", UpstreamRequest("OPTIONS", path).target, headers)
    returned = context.returned(reply.headers, pruned=True, private=False)
    is_json = "json" in returned.get("Content-Type", "") and reply.status != 204
    return web.Response(status=reply.status, headers=returned, body=b"{}" if is_json else None)


def trailing_slash(context: RequestContext) -> tuple[str, ...]:
    path = context.http.raw_path.partition("?")[0]
    return ("",) if path.endswith("/") and path != "/" else ()


def _target(context: RequestContext, routed: Routed) -> str:
    request, settings = routed.request, context.settings
    query = [*settings.dialect.routes.pinned_params(request), *routed.passed(settings)]
    return UpstreamRequest(request.method, request.segments + trailing_slash(context), query).target


async def _send(
    context: RequestContext, routed: Routed, headers: CIMultiDict[str], spooled: IO[bytes] | None = None
) -> UpstreamResponse:
    http, method, body = context.http, routed.request.method, None
    if http.body_exists and method != "GET":
        body = await context.body_reader(spooled).chunks("upload")
        for name in ("Content-Type", "Content-Length", "Content-Encoding"):
            if name in http.headers:
                headers[name] = http.headers[name]
    return await context.open(method, _target(context, routed), headers, body)
