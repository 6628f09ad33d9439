"""Gateway processes that a module's tests share, in front of a scripted upstream."""

from contextlib import asynccontextmanager

import pytest

from tests.http.scripted import OPEN_ROUTES, scripted
from tests.runtime.conftest import serve
from tests.runtime.support import served, until
from tests.upstreams.process import HOST, free_port

__all__ = ["serve"]

LIMITS = "limits: { response: 4MB, json_body: 1MB, upload: 64MB }"


@pytest.fixture(scope="module")
def upstream_port():
    return free_port()


@pytest.fixture
async def upstream(upstream_port):
    async with scripted(upstream_port) as server:
        yield server


def _shared(tmp_path_factory, port, *pieces):
    url = f"http://{HOST}:{port}"
    with served(tmp_path_factory.mktemp("gateway"), url, OPEN_ROUTES, LIMITS, *pieces) as process:
        yield process


@pytest.fixture(scope="module")
def patient_process(tmp_path_factory, upstream_port):
    yield from _shared(tmp_path_factory, upstream_port, "limits: { idle_timeout: 200s }")


@pytest.fixture(scope="module")
def impatient_process(tmp_path_factory, upstream_port):
    yield from _shared(tmp_path_factory, upstream_port, "limits: { idle_timeout: 1s }")


@asynccontextmanager
async def _leaving_nothing(process):
    before = process.descriptors()
    yield process
    await until(lambda: process.descriptors() <= before)
    assert not list(process.temporary.iterdir())
    assert "SECRET" not in process.server.output() + process.decision_log.read_text()
    assert " ERROR " not in process.server.output()


@pytest.fixture
async def gateway(patient_process, upstream):
    """It must let go of every socket and file while the upstream still keeps its ends open."""
    async with _leaving_nothing(patient_process) as process:
        yield process


@pytest.fixture
async def impatient(impatient_process, upstream):
    """The same, with an `idle_timeout` that a test can wait for."""
    async with _leaving_nothing(impatient_process) as process:
        yield process
