from contextlib import AsyncExitStack

import pytest

from gateway.roles.backend import open_backend
from gateway.roles.store.service import RoleService
from gateway.runtime.server import running
from tests.dialects.payload.site import Site
from tests.roles.support import settings_for, stored_in
from tests.support.gateways import Gateway
from tests.support.relay import relay_to
from tests.upstreams.postgres import running_postgres
from tests.upstreams.redis import running_redis


@pytest.fixture
def ids(payload):
    return payload.ids


@pytest.fixture
def redis(tmp_path):
    with running_redis(tmp_path) as server:
        yield server


@pytest.fixture(scope="session")
def postgres_server():
    with running_postgres() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    yield postgres_server
    postgres_server.thaw()
    if not postgres_server.is_running:
        postgres_server.start()


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/roles.db"


@pytest.fixture(params=["sqlite", "postgres"])
def store_url(request, sqlite_url):
    return sqlite_url if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()


@pytest.fixture
async def stack():
    async with AsyncExitStack() as resources:
        yield resources


@pytest.fixture
def open_service(stack, tmp_path):
    """The role service alone, as `gateway roles` has it."""

    async def start(*pieces):
        settings = settings_for(tmp_path, *pieces)
        backing = await stack.enter_async_context(open_backend(settings.roles))
        return RoleService(settings, backing.store, backing.invalidations)

    return start


@pytest.fixture
async def service(open_service, store_url):
    return await open_service(stored_in(store_url))


@pytest.fixture
async def replica(payload, tmp_path):
    """Starts a gateway in this process. All reach Payload through one relay; `site.server` is its inside."""
    async with relay_to(payload.url) as relay, AsyncExitStack() as stack:

        async def start(*pieces):
            server = await stack.enter_async_context(running(settings_for(tmp_path, *pieces, url=relay.url)))
            site = Site(Gateway(server.url, relay), payload)
            site.server, site.service = server, server.dispatcher.services.resolver.service
            return site

        yield start
