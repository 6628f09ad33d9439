"""A MongoDB of the tests' own, on loopback."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.upstreams.conda import conda_install
from tests.upstreams.process import HOST, free_port, serving

VERSION = "8.3.7"


def install() -> Path:
    return conda_install("mongodb", VERSION) / "mongod"


@contextmanager
def running_mongodb(directory: Path) -> Iterator[str]:
    """Yields the URL of an empty database."""
    mongod = install()
    directory.mkdir(parents=True)
    port = free_port()
    command = [mongod, "--dbpath", directory, "--bind_ip", HOST, "--port", str(port), "--nounixsocket"]
    command += ["--wiredTigerCacheSizeGB", "0.25", "--setParameter", "diagnosticDataCollectionEnabled=false"]
    with serving(command, port=port, log=directory / "mongod.log"):
        yield f"mongodb://{HOST}:{port}/payload"
