import pytest

from tests.dialects.pocketbase.conftest import filled_pocketbase, pocketbase, start

from .support import Notes, routes

__all__ = ["filled_pocketbase", "pocketbase", "start"]


@pytest.fixture
async def notes(aiohttp_raw_server):
    api = Notes()
    server = await aiohttp_raw_server(api.handle)
    api.url, api.close = str(server.make_url("")).rstrip("/"), server.close
    return api


@pytest.fixture
def gateway_with(notes, start_gateway):
    """Starts a gateway before `notes`, with pieces laid over the usual routes file."""
    return lambda *pieces: start_gateway(routes(*pieces), notes.url)
