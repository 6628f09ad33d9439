"""A PostgreSQL cluster of the tests' own, on loopback."""

import os
import secrets
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.upstreams.process import HOST, free_port

# PostgreSQL refuses to run as root.
_USER = "nobody" if os.geteuid() == 0 else None


def _binaries() -> Path:
    on_path = shutil.which("initdb")
    found = [Path(on_path).resolve()] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        raise RuntimeError("PostgreSQL is not installed; on Debian: apt-get install postgresql")
    return found[-1].parent


class Postgres:
    def __init__(self, directory: Path) -> None:
        self.port = free_port()
        self._directory = directory
        self._data = directory / "data"
        self._frozen: list[int] = []
        self._run("initdb", "-D", self._data, "-U", "gateway", "-A", "trust", "-E", "UTF8", "--no-sync")

    @property
    def is_running(self) -> bool:
        return (self._data / "postmaster.pid").exists()

    def start(self) -> None:
        options = f"-h {HOST} -p {self.port} -c unix_socket_directories= -c fsync=off -c shared_buffers=16MB"
        self._run("pg_ctl", "start", "-w", "-D", self._data, "-l", self._directory / "log", "-o", options)

    def stop(self) -> None:
        self.thaw()
        if self.is_running:
            self._run("pg_ctl", "stop", "-w", "-D", self._data, "-m", "fast")

    def freeze(self) -> None:
        """The server and each of its sessions."""
        sessions = self._sql("SELECT pid FROM pg_stat_activity WHERE datname <> 'postgres'").split()
        self._frozen = [*map(int, sessions), int((self._data / "postmaster.pid").read_text().split()[0])]
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)
        self._frozen = []

    def new_database(self) -> str:
        name = f"roles_{secrets.token_hex(4)}"
        self._sql(f"CREATE DATABASE {name}")
        return f"postgresql://gateway@{HOST}:{self.port}/{name}?sslmode=disable"

    def execute(self, database: str, statements: str) -> str:
        """`database` is a URL from `new_database`. The statements run as one transaction."""
        return self._run("psql", "-XAt", "-d", database, "-c", statements)

    def _signal(self, number: int) -> None:
        for pid in self._frozen:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def _sql(self, statement: str) -> str:
        address = ("-h", HOST, "-p", str(self.port), "-U", "gateway", "-d", "postgres")
        return self._run("psql", "-XAt", *address, "-c", statement)

    def _run(self, program: str, *arguments: str | Path) -> str:
        command = [_binaries() / program, *arguments]
        done = subprocess.run(command, user=_USER, cwd=self._directory, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{program} failed:\n{done.stdout}{done.stderr}")
        return done.stdout


@contextmanager
def running_postgres() -> Iterator[Postgres]:
    # Not under pytest's directory, which another user cannot enter.
    with TemporaryDirectory(prefix="postgres-") as directory:
        if _USER:
            shutil.chown(directory, _USER)
        server = Postgres(Path(directory))
        server.start()
        try:
            yield server
        finally:
            server.stop()
