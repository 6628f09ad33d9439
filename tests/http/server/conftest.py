import pytest

from tests.support import notes
from tests.upstreams.json_server.server import running_json_server


@pytest.fixture(scope="session")
def notes_url(tmp_path_factory):
    with running_json_server(tmp_path_factory.mktemp("notes"), {"notes": notes.NOTES}) as url:
        yield url


@pytest.fixture
def start_notes(start_gateway, notes_url):
    """`await start_notes(*pieces)`: tests/support/notes.py, with the pieces merged over its routes."""
    return lambda *pieces: start_gateway(notes.routes(*pieces), notes_url)
