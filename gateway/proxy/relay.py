"""Requests whose bodies are not judged: downloads, the routes file's own routes and preflights."""

from typing import IO

from aiohttp import web
from multidict import CIMultiDict

from gateway.enforce.exchange import Exchange
from gateway.enforce.routing import Routed
from gateway.messages import Reply, UpstreamRequest
from gateway.proxy.headers import REQUEST_ID
from gateway.proxy.own_routes import PREFIX
from gateway.proxy.passage import Passage
from gateway.proxy.responses import streamed_response
from gateway.proxy.websocket import is_websocket, tunnel
from gateway.upstream.pool import UpstreamResponse


async def download(passage: Passage, exchange: Exchange, credentials: CIMultiDict[str]) -> web.StreamResponse:
    request = await exchange.request(exchange.plan)
    headers = passage.services.header_rules.forwarded(passage.http, credentials, pruned=False)
    headers.update(request.headers)
    reply = await passage.open(request.method, request.target, headers)
    return await _stream(passage, reply, private=not exchange.plan.collection.public_files)


async def pass_unpruned(
    passage: Passage, routed: Routed, credentials: CIMultiDict[str]
) -> web.StreamResponse:
    headers = passage.services.header_rules.forwarded(passage.http, credentials, pruned=False)
    if is_websocket(passage.http):
        return await tunnel(passage, _target(passage, routed), headers, private=True)
    reply = await _send(passage, routed, headers)
    is_public = routed.custom is not None and routed.custom.allow == "public"
    has_caller = passage.decision.grants is not None and passage.decision.grants.caller.authenticated
    return await _stream(passage, reply, private=has_caller or not is_public)


async def fetch_for_pruning(
    passage: Passage, routed: Routed, credentials: CIMultiDict[str], spooled: IO[bytes] | None = None
) -> Reply:
    headers = passage.services.header_rules.forwarded(passage.http, credentials, pruned=True)
    return await passage.services.upstream.read(await _send(passage, routed, headers, spooled), passage.lease)


async def preflight(passage: Passage, segments: tuple[str, ...]) -> web.Response:
    """The upstream decides on CORS. Its body is dropped: some APIs describe their data in it."""
    passage.decision.route = "preflight"
    rules = passage.services.header_rules
    path = passage.settings.dialect.health_path if segments[:1] == (PREFIX,) else segments + _slash(passage)
    headers = rules.forwarded(passage.http, CIMultiDict({REQUEST_ID: passage.id}), pruned=True)
    async with await passage.open("OPTIONS", UpstreamRequest("OPTIONS", path).target, headers) as reply:
        returned = rules.returned(reply.headers, pruned=True, private=False)
        is_json = "json" in returned.get("Content-Type", "") and reply.status != 204
        return web.Response(status=reply.status, headers=returned, body=b"{}" if is_json else None)


def _slash(passage: Passage) -> tuple[str, ...]:
    path = passage.http.raw_path.partition("?")[0]
    return ("",) if path.endswith("/") and path != "/" else ()


def _target(passage: Passage, routed: Routed) -> str:
    request = routed.request
    return UpstreamRequest(
        request.method, request.segments + _slash(passage), routed.passed(passage.settings)
    ).target


async def _send(
    passage: Passage, routed: Routed, headers: CIMultiDict[str], spooled: IO[bytes] | None = None
) -> UpstreamResponse:
    http, method, body = passage.http, routed.request.method, None
    if http.body_exists and method != "GET":
        body = await passage.body_reader(spooled).chunks("upload")
        for name in ("Content-Type", "Content-Length", "Content-Encoding"):
            if name in http.headers:
                headers[name] = http.headers[name]
    return await passage.open(method, _target(passage, routed), headers, body)


async def _stream(passage: Passage, reply: UpstreamResponse, private: bool) -> web.StreamResponse:
    headers = passage.services.header_rules.returned(reply.headers, pruned=False, private=private)
    return await streamed_response(passage, reply, headers)
