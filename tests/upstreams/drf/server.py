"""A running Django REST framework, serving the `newsroom` app beside this file."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.upstreams.process import free_port, serving

APP = Path(__file__).parent


@contextmanager
def running_drf(directory: Path, urls: str = "stock") -> Iterator[str]:
    """Yields its origin. The database is `directory/db.sqlite3`, and starts empty.

    `urls` is the module whose routes it serves beside those of api.py.
    """
    port = free_port()
    env = {"DATA_DIR": str(directory), "PORT": str(port), "URLS": urls}
    command = [sys.executable, "-m", "newsroom"]
    with serving(command, port=port, log=directory / "server.log", cwd=APP, env=env) as server:
        yield server.url
