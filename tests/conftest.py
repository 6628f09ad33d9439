"""Fixtures for every suite. A server starts only when a test asks for it."""

from contextlib import AsyncExitStack

import pytest

from tests.support.gateways import running_gateway
from tests.upstreams.payload.seed import seeded_payload
from tests.upstreams.payload_site.site import running_site

pytest_plugins = ["tests.scheduling"]


@pytest.fixture
async def start_gateway():
    """`await start_gateway(routes, upstream_url, env)`; the gateways stop when the test ends."""
    async with AsyncExitStack() as stack:

        async def start(routes, upstream, env=None):
            return await stack.enter_async_context(running_gateway(routes, upstream, env))

        yield start


@pytest.fixture(scope="session")
def payload_server(tmp_path_factory):
    """The one Payload process, holding whatever the last test left in it."""
    with seeded_payload(tmp_path_factory.mktemp("payload")) as server:
        server.seeded = server.snapshot()
        yield server


@pytest.fixture
def payload(payload_server):
    """Payload, holding the rows of tests/upstreams/payload/seed.py and nothing else."""
    payload_server.seeded.restore()
    return payload_server


@pytest.fixture(scope="session")
def payload_site_server(tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("payload-site")) as server:
        yield server


@pytest.fixture
def payload_site(payload_site_server):
    """Payload with its plugins on PostgreSQL, holding the rows of tests/upstreams/payload_site/seed.mjs."""
    payload_site_server.seeded.restore()
    return payload_site_server
