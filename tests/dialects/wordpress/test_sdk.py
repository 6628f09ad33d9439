"""@wordpress/api-fetch, unchanged, through the gateway."""

import asyncio
import json

import pytest

from tests.support.gateways import ROOT
from tests.upstreams.npm import npm_install

from .site import SALES, SAM, WRITES, log_in

APP = ROOT / "tests" / "upstreams" / "wordpress_sdk"


@pytest.mark.parametrize("root", ["/wp-json/", "/index.php?rest_route=/"])
async def test_an_editors_session(start, wordpress, root):
    npm_install(APP)
    # More than one page of 100, so that the client follows `Link`.
    wordpress.sql(
        "SET sql_mode = ''; INSERT wp_posts (ID, post_author, post_date) SELECT seq, 2, '2023-01-01' "
        f"FROM seq_200_to_299; INSERT wp_term_relationships SELECT seq, {SALES}, 0 FROM seq_200_to_299"
    )
    site = await start(collections={"media": {"tenant": "department"}}, media={"read": True, **WRITES})
    cookie, _ = await log_in(wordpress, "sam")
    arguments = (
        site.gateway.url + root,
        cookie,
        f"{wordpress.url}/wp-admin/admin-ajax.php?action=rest-nonce",
    )
    node = await asyncio.create_subprocess_exec(
        "node", APP / "session.mjs", *arguments, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await node.communicate()
    assert node.returncode == 0
    assert json.loads(output) == {
        "me": SAM,
        "all": 112,
        "total": "112",
        "meta": ["dept", "subtitle", "labels", "contact", "review"],
        "foreign": "rest_post_invalid_id",
        "department": [SALES],
        "title": "Newer",
        "moved": "rest_forbidden",
        "deleted": True,
        "upload": [SALES],
        "batch": "Batched",
    }
