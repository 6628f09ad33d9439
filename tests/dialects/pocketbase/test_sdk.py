"""PocketBase's JavaScript SDK, unchanged, through the gateway."""

import asyncio
import json

from tests.support.gateways import ROOT
from tests.upstreams.npm import npm_install
from tests.upstreams.pocketbase.blog import ACME, ALICE, FOREIGN
from tests.upstreams.pocketbase.server import PASSWORD

APP = ROOT / "tests" / "upstreams" / "pocketbase_sdk"


async def test_an_editors_session(site, pocketbase):
    npm_install(APP)
    arguments = (site.gateway.url, "alice@example.com", PASSWORD, FOREIGN)
    node = await asyncio.create_subprocess_exec(
        "node", APP / "session.mjs", *arguments, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await node.communicate()
    assert node.returncode == 0
    seen = json.loads(output)

    assert (seen["health"], seen["asGuest"], seen["user"]) == (200, 3, ALICE)
    assert seen["notes"] == {"bobs": None, "draft": "hush draft", "live": "hush live"}
    assert seen["first"] == {"title": "bobs", "expand": {"author": {"name": "Bob"}}}
    assert (seen["created"]["tenant"], seen["created"]["meta"]) == (ACME, {"topic": "sdk"})
    assert (seen["updated"]["views"], seen["updated"]["tags"], len(seen["updated"]["contracts"])) == (
        3,
        ["a", "b"],
        2,
    )
    assert (seen["download"], seen["downloadWithoutToken"]) == ("terms", 404)
    assert seen["errors"] == {"foreign": 404, "publish": 403, "batch": 400}
    assert len(pocketbase.rows("posts")) == 5
