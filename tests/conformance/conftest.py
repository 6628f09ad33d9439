"""Runs every test of this directory once for each install."""

from contextlib import AsyncExitStack

import aiohttp
import pytest
from aiohttp.test_utils import RawTestServer

from .client import Client, Tap
from .driver import discover
from .installs import INSTALLS
from .policy import routes_file
from .store import Store

DRIVERS = {driver.name: driver for driver in discover()}
PARAMS = [pytest.param(each, id=each.id, marks=each.marks) for each in INSTALLS]
LONG = {"max_line_size": 2**20, "max_field_size": 2**20}


@pytest.fixture(scope="package", params=PARAMS)
def seeded(request, tmp_path_factory):
    driver = DRIVERS[request.param.driver](request.param)
    with driver.running(tmp_path_factory.mktemp(driver.name)) as url:
        yield Store(driver, url)


@pytest.fixture
def store(seeded):
    yield seeded
    seeded.tidy()


@pytest.fixture
def driver(store):
    return store.driver


@pytest.fixture
async def start(store, start_gateway):
    """`await start(policy)` gives the `Client` of a new gateway."""
    async with AsyncExitStack() as stack:
        session = aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar(), **LONG)
        await stack.enter_async_context(session)

        async def start(policy):
            tap = Tap(session, store.url)
            server = RawTestServer(tap.relay)
            await server.start_server(access_log=None, **LONG)
            stack.push_async_callback(server.close)
            gateway = await start_gateway(routes_file(store.driver, policy), str(server.make_url("")))
            return Client(gateway.url, gateway.upstream_url, policy, store, tap)

        yield start
