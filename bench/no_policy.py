"""aiohttp serves and forwards a GET, and orjson parses and prints the reply, as in the gateway.

There is no token, policy or log. Arguments: port, upstream URL.
"""

import asyncio
import sys

import orjson
import uvloop
from aiohttp import web

from gateway.limits import Limits
from gateway.upstream.pool import Pool


async def main(port: int, upstream: str) -> None:
    pool = Pool(upstream, Limits())

    async def forward(request: web.BaseRequest) -> web.Response:
        reply = await pool.request("GET", request.raw_path, request.headers.copy(), None, lambda *sizes: None)
        return web.Response(body=orjson.dumps(orjson.loads(reply.body)), content_type="application/json")

    runner = web.ServerRunner(web.Server(forward, access_log=None))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1]), sys.argv[2]))
