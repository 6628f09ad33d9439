from contextlib import ExitStack

import pytest

from tests.engine.locks.support import ROUTES, TICKET
from tests.runtime.support import until
from tests.support.client import Client
from tests.support.gateways import COMMAND, write_routes
from tests.upstreams.json_server.server import running_json_server
from tests.upstreams.process import HOST, free_port, serving
from tests.upstreams.redis import running_redis


@pytest.fixture(scope="package")
def desk(tmp_path_factory):
    """json-server itself. Each test adds the rows that it needs."""
    with running_json_server(tmp_path_factory.mktemp("desk"), {"tickets": [], "menus": []}) as url:
        yield Client(url)


@pytest.fixture
def new_ticket(desk):
    async def add(**values):
        return f"/tickets/{(await desk.post('/tickets', TICKET | values)).expect(201).json['id']}"

    return add


@pytest.fixture
def redis(tmp_path):
    with running_redis(tmp_path) as server:
        yield server


@pytest.fixture
def replica(desk, redis, start_gateway):
    """Starts a gateway in this process. Replicas share nothing but Redis."""
    return lambda changes={}: start_gateway(ROUTES | {"redis": redis.url} | changes, desk.url)


@pytest.fixture
def process(tmp_path_factory):
    """Starts `gateway serve`."""
    with ExitStack() as stack:

        async def start(upstream, changes={}, workers=1):  # noqa: B006
            directory, port = tmp_path_factory.mktemp("gateway"), free_port()
            path = write_routes(ROUTES | changes, directory)
            command = [COMMAND, "serve", "-c", path, "--listen", f"{HOST}:{port}", "--workers", str(workers)]
            server = stack.enter_context(
                serving(command, port=port, log=directory / "log", cwd=directory, env={"CMS_URL": upstream})
            )
            await until(lambda: "listening on" in server.output())
            return server

        yield start
