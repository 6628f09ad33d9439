"""Proxies with no token, policy or log. Arguments: port, upstream URL, then `bytes` or `json`."""

import asyncio
import sys
from collections.abc import Awaitable, Callable

import aiohttp
import orjson
import uvloop
from aiohttp import web
from yarl import URL

from gateway.limits import Limits
from gateway.upstream.pool import Pool

Handler = Callable[[web.BaseRequest], Awaitable[web.Response]]


def as_bytes(upstream: str) -> Handler:
    """aiohttp as it comes."""
    session = aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar(), auto_decompress=False)

    async def forward(request: web.BaseRequest) -> web.Response:
        body = await request.read() if request.body_exists else None
        url = URL(upstream + request.raw_path, encoded=True)
        async with session.request(request.method, url, headers=request.headers, data=body) as reply:
            return web.Response(status=reply.status, body=await reply.read(), content_type="application/json")

    return forward


def as_json(upstream: str) -> Handler:
    """What the gateway's libraries cost: a GET goes through its pool, and orjson parses and prints."""
    pool = Pool(upstream, Limits())

    async def forward(request: web.BaseRequest) -> web.Response:
        reply = await pool.request("GET", request.raw_path, request.headers.copy(), None, lambda *sizes: None)
        return web.Response(body=orjson.dumps(orjson.loads(reply.body)), content_type="application/json")

    return forward


async def main(port: str, upstream: str, way: str) -> None:
    forward = {"bytes": as_bytes, "json": as_json}[way](upstream)
    runner = web.ServerRunner(web.Server(forward, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", int(port)).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
