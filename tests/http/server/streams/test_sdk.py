"""PocketBase's JavaScript SDK, unchanged, in Node and in a browser."""

import asyncio
import json
from asyncio.subprocess import PIPE

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.admin.browser import chromium
from tests.dialects.pocketbase.test_auth import oauth2  # noqa: F401
from tests.dialects.pocketbase.test_sdk import APP
from tests.support.streams import PATIENCE
from tests.upstreams.npm import npm_install
from tests.upstreams.pocketbase.blog import DRAFT, LIVE
from tests.upstreams.pocketbase.server import PASSWORD

IN_THE_PAGE = """async (settings) => {
  const sdk = await import('/node_modules/pocketbase/dist/pocketbase.es.mjs')
  return (await import('/realtime.mjs')).listen(sdk, settings, window.ask)
}"""


async def in_node(settings, ask):
    script = APP / "realtime_in_node.mjs"
    node = await asyncio.create_subprocess_exec(
        "node", "--experimental-eventsource", script, json.dumps(settings), stdin=PIPE, stdout=PIPE
    )
    try:
        while isinstance(said := json.loads(await node.stdout.readline()), str):
            ask(said)
            node.stdin.write(b"\n")
        return said
    finally:
        if node.returncode is None:
            node.kill()
        await node.communicate()


async def in_chromium(settings, ask):
    """The page has another origin than the gateway."""
    app = web.Application()
    app.router.add_static("/", APP, show_index=True, follow_symlinks=True)
    async with TestServer(app) as server, chromium() as browser:
        page = await browser.new_page()
        await page.expose_function("ask", ask)
        await page.goto(str(server.make_url("/")))
        return await page.evaluate(IN_THE_PAGE, settings)


@pytest.mark.usefixtures("oauth2")
@pytest.mark.parametrize("run", [in_node, in_chromium])
async def test_sign_in_subscribe_and_reconnect(site, pocketbase, run):
    npm_install(APP)
    asks = {"update": lambda: pocketbase.update("posts", LIVE, title="New"), "cut": site.gateway.relay.cut}
    settings = {"url": site.gateway.url, "password": PASSWORD, "live": LIVE, "draft": DRAFT}

    async with asyncio.timeout(2 * PATIENCE):
        seen = await run(settings, lambda what: asks[what]())

    assert (seen["signedIn"], seen["refused"]) == ("Vera", 403)
    secret = {"title": "Secret", "notes": "hush draft"}
    assert seen["heard"] == {
        "alice": [["update", secret], ["delete", secret], ["update", {"title": "New", "notes": "hush live"}]],
        "vera": [["update", {"title": "New", "expand": {"author": {"name": "Alice"}}}]] * 2,
        "guest": [["update", {"title": "New"}]],
    }
