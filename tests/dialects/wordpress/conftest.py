"""One WordPress with the rows of tests/upstreams/wordpress/seed.php, and gateways before it."""

from dataclasses import dataclass

import pytest

from tests.support.client import Client
from tests.support.gateways import Gateway
from tests.upstreams.wordpress.server import WordPress, running_wordpress

from .site import API, routes


@dataclass
class Site:
    gateway: Gateway
    server: WordPress

    def __getattr__(self, user):
        """`site.sam` calls the gateway with that user's application password. Paths start after /wp/v2."""
        return Client(self.gateway.url + API, {} if user == "guest" else self.server.basic(user))

    def root(self, user):
        return Client(self.gateway.url, getattr(self, user).headers)


@pytest.fixture(scope="package")
def seeded_wordpress():
    with running_wordpress() as server:
        yield server, server.snapshot()


@pytest.fixture
def wordpress(seeded_wordpress):
    server, restoring = seeded_wordpress
    server.sql(restoring)
    return server


@pytest.fixture
def direct(wordpress):
    """WordPress itself, as its admin."""
    return Client(wordpress.url + API, wordpress.basic("admin"))


@pytest.fixture
def stored(direct):
    async def stored(id, collection="posts"):
        return (await direct.get(f"/{collection}/{id}", context="edit")).expect(200).json

    return stored


@pytest.fixture
def start(wordpress, start_gateway):
    async def start(**changes):
        return Site(await start_gateway(routes(**changes), wordpress.url), wordpress)

    return start


@pytest.fixture
async def site(start):
    return await start()
