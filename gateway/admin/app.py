"""The admin listener's application."""

import asyncio
from collections.abc import Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from gateway.admin import assets, catalog, directory, drafts, role_api, sign_in
from gateway.admin.web import CURRENT, MAX_BODY_SIZE, guarded, services_of
from gateway.http.server.dispatcher import Dispatcher


def make_app(current: Callable[[], Dispatcher]) -> web.Application:
    """`current` gives the dispatcher in force, which a reload replaces."""
    app = web.Application(middlewares=[guarded], client_max_size=MAX_BODY_SIZE)
    app[CURRENT] = current
    app.router.add_get("/metrics", _metrics)
    for module in (role_api, sign_in, catalog, directory, drafts):
        app.add_routes(module.routes)
    app.add_routes(assets.routes())
    return app


async def _metrics(request: web.Request) -> web.Response:
    recorder = services_of(request).recorder
    recorder.flush()
    text = await asyncio.to_thread(recorder.metrics.render)
    return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_LATEST})
