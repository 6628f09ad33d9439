"""A proxy with no token, policy or log: it only parses and prints.

Arguments: the port, the upstream's URL, then the look-ups to make before each request, as JSON.
"""

import asyncio
import sys

import aiohttp
import orjson
import uvloop
from aiohttp import web
from yarl import URL


async def main(port: str, upstream: str, lookups: str) -> None:
    session = aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar(), auto_decompress=False)
    before = orjson.loads(lookups)

    async def ask(method: str, target: str, body: bytes | str) -> tuple[int, object]:
        url = URL(upstream + target, encoded=True)
        async with session.request(method, url, data=body or None) as reply:
            return reply.status, orjson.loads(await reply.read())

    async def forward(request: web.BaseRequest) -> web.Response:
        for lookup in before:
            await ask(*lookup)
        body = await request.read()
        if body:
            orjson.dumps(orjson.loads(body))  # The recorded bytes go upstream, not these.
        status, reply = await ask(request.method, request.raw_path, body)
        return web.Response(status=status, body=orjson.dumps(reply), content_type="application/json")

    runner = web.ServerRunner(web.Server(forward, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", int(port)).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
