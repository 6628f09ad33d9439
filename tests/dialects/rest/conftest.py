"""One json-server and one Django process serve these tests. Each test finds their seed and nothing else."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.client import Client
from tests.upstreams.drf.server import running_drf
from tests.upstreams.json_server.server import running_json_server
from tests.upstreams.snapshot import Snapshot

from .site import DATABASE, restore_database, seed_django, seed_newsroom


@pytest.fixture(scope="package")
def json_server_url(tmp_path_factory):
    with running_json_server(tmp_path_factory.mktemp("json-server"), DATABASE) as url:
        yield url


@pytest.fixture
async def json_server(json_server_url):
    """A client of the upstream itself."""
    direct = Client(json_server_url)
    await restore_database(direct)
    return direct


@pytest.fixture(scope="package")
def django_server(tmp_path_factory):
    directory = tmp_path_factory.mktemp("drf")
    with running_drf(directory, "jsonapi") as url:
        # In a thread, because a test's event loop may already be set in this one.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, seed_django(Client(url))).result()
        yield url, Snapshot(directory / "db.sqlite3", directory / "media")


@pytest.fixture
def django(django_server):
    """A client of the upstream itself."""
    url, seeded = django_server
    seeded.restore()
    return Client(url)


@pytest.fixture
async def newsroom(django):
    """The same, with articles and files."""
    await seed_newsroom(django)
    return django
