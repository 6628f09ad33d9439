"""Guarantee 11 for what the conformance model lacks: drafts, versions, the counts of joins, and tools."""

import aiohttp
import pytest
from aiohttp.test_utils import RawTestServer

from tests.conformance.client import Tap
from tests.conformance.saboteur import Fault, PayloadSaboteur
from tests.dialects.payload.site import ENV, EXAMPLE, Site, merged, parse
from tests.tools.discovery.support import check, edited

ROLES = """
roles:
  admin: { admin: true }
  viewer:
    permissions:
      categories: { read: true }
      posts:
        read: { filter: { title: { $nin: [a_scheduled, Withdrawn] } } }
        read_versions: { filter: { author.name: Alice } }
"""
FAULTS = [fault for fault in Fault if fault.harms_filters]


@pytest.fixture
async def tap(payload):
    async with aiohttp.ClientSession() as session:
        yield Tap(session, payload.url)


@pytest.fixture
async def tap_url(tap):
    async with RawTestServer(tap.relay) as server:
        yield str(server.make_url(""))


@pytest.fixture
def site_behind(payload, tap, tap_url, start_gateway):
    """Starts a new gateway, whose Payload has the given fault."""
    routes = parse(EXAMPLE.read_text())
    routes = merged({key: routes[key] for key in routes.keys() - {"roles", "routes"}}, parse(ROLES))

    async def start(fault):
        tap.alter_request = PayloadSaboteur(fault)
        return Site(await start_gateway(routes, tap_url, ENV), payload)

    return start


async def check_same_or_unverified(site_behind, fault, targets):
    """Returns the answers without a fault."""
    sound = (await site_behind(Fault.NONE)).vera
    expected = [await sound.get(target) for target in targets]
    harmed = (await site_behind(fault)).vera
    for target, right in zip(targets, expected, strict=True):
        reply = await harmed.get(target)
        if (reply.status, reply.headers.get("X-Gateway-Reason")) != (502, "filter_unverified"):
            assert (reply.status, reply.json) == (right.status, right.json), target
    return expected


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name.lower())
async def test_drafts_and_versions(site_behind, payload, ids, fault):
    """The first version of a withdrawn post passes the rule, but the post no longer does."""
    (await payload.direct.patch(f"/api/posts/{ids.a_alices}", {"title": "Withdrawn"})).expect(200)
    versions = {row["version"]["title"]: row["id"] for row in await payload.rows("posts/versions")}
    titles = "depth=0&select[version][title]=true"

    listed, drafts, *by_id = await check_same_or_unverified(
        site_behind,
        fault,
        [
            f"/api/posts/versions?{titles}&sort=id",
            "/api/posts?draft=true&depth=0&select[title]=true&sort=title",
            *(
                f"/api/posts/versions/{versions[name]}?{titles}"
                for name in ("a_public", "a_alices", "a_erins")
            ),
        ],
    )

    assert [doc["version"]["title"] for doc in listed.json["docs"]] == ["a_public", "a_unpublished"]
    assert [doc["title"] for doc in drafts.json["docs"]] == ["a_erins", "a_public", "a_unpublished"]
    assert [reply.status for reply in by_id] == [200, 404, 404]


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.name.lower())
async def test_a_joins_count_and_next_page(site_behind, ids, fault):
    """The page holds only a readable post, so there is none to withhold."""
    target = f"/api/categories/{ids.a_news}?depth=0&joins[posts][count]=true&joins[posts][sort]=title"

    (reply,) = await check_same_or_unverified(site_behind, fault, [f"{target}&joins[posts][limit]=1"])

    assert reply.json["posts"] == {"docs": [ids.a_alices], "hasNextPage": True, "totalDocs": 4}


@pytest.mark.parametrize("fault", [Fault.NONE, Fault.FILTER, Fault.LAST_OF_AND], ids=str)
async def test_an_admins_bulk_write_goes_out_only_on_a_fresh_proof(site_behind, tap, payload, ids, fault):
    root = (await site_behind(Fault.NONE)).root
    where = f"where[and][0][name][exists]=true&where[and][1][id][equals]={ids.a_news}"
    (await root.patch(f"/api/categories?{where}", {"name": "First"})).expect(200)
    tap.alter_request = PayloadSaboteur(fault)

    reply = await root.patch(f"/api/categories?{where}", {"name": "Second"})

    assert reply.status == 200 or (fault is not Fault.NONE and reply.status == 502)
    names = {row["name"] for row in await payload.rows("categories")}
    assert names == {"Second" if reply.status == 200 else "First", "Bolt news"}


async def test_check_upstream_reports_an_ignored_filter(tap, tap_url, tmp_path):
    tap.alter_request = PayloadSaboteur(Fault.LAST_OF_AND)

    checked = await check(tap_url, tmp_path, edited("payload"))

    assert checked.result.exit_code == 1
    assert "error: the API ignores the filter" in checked.result.output
