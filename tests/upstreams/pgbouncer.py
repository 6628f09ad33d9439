"""PgBouncer in transaction mode, with one connection to the server, which all clients therefore share."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.upstreams.postgres import Postgres
from tests.upstreams.process import HOST, free_port, serving

_CONFIG = """
[databases]
* = host={host} port={server} user=gateway
[pgbouncer]
listen_addr = {host}
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 1
"""


@contextmanager
def running_pgbouncer(directory: Path, postgres: Postgres) -> Iterator[str]:
    """Yields the URL of a new database behind it."""
    binary = shutil.which("pgbouncer", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if binary is None:
        raise RuntimeError("pgbouncer is not installed; on Debian: apt-get install pgbouncer")
    port, config = free_port(), directory / "pgbouncer.ini"
    config.write_text(_CONFIG.format(host=HOST, server=postgres.port, port=port))
    as_user = ["-u", "nobody"] if os.geteuid() == 0 else []  # It refuses to run as root.
    with serving([binary, *as_user, config], port=port, log=directory / "pgbouncer.log") as server:
        yield postgres.new_database().replace(f":{postgres.port}/", f":{port}/")
        server.process.kill()  # Newer releases take SIGTERM as a request to wait for their clients.
