"""Guarantee 11 for what the conformance model lacks: the count of a relation."""

import aiohttp
import pytest
from aiohttp.test_utils import RawTestServer

from tests.conformance.client import Tap
from tests.conformance.saboteur import Fault, StrapiSaboteur
from tests.dialects.strapi.site import EXAMPLE, Site

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("fault", [Fault.NONE, Fault.FILTER, Fault.EMBEDDED_FILTER], ids=str)
async def test_a_relations_count_holds_no_hidden_row(strapi, seeded, ids, start_gateway, fault):
    async with aiohttp.ClientSession() as session:
        tap = Tap(session, strapi.url)
        tap.alter_request = StrapiSaboteur(fault)
        async with RawTestServer(tap.relay) as server:
            gateway = await start_gateway(
                EXAMPLE, str(server.make_url("")), {"STRAPI_TOKEN": strapi.api_token}
            )
            vera = Site(gateway, seeded.tokens).vera
            reply = await vera.get(f"/api/posts/{ids.launch}", populate={"labels": {"count": True}})

    if fault is Fault.NONE:
        assert reply.expect(200).json["data"]["labels"] == {"count": 2}
    else:
        assert reply.expect(502).headers["X-Gateway-Reason"] == "filter_unverified"
