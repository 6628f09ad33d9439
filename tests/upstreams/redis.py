"""A Redis of the test's own, which it may stop, freeze, flush and start again."""

import shutil
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from redis import Redis

from tests.upstreams.process import HOST, free_port, serving


class RedisServer:
    def __init__(self, directory: Path, *options: str) -> None:
        self.port = free_port()
        self.url = f"redis://{HOST}:{self.port}"
        self._directory = directory
        self._options = options
        self._running = ExitStack()

    def start(self) -> None:
        """Always empty: nothing is saved."""
        binary = shutil.which("redis-server")
        if binary is None:
            raise RuntimeError("redis-server is not installed; on Debian: apt-get install redis-server")
        command = [binary, "--bind", HOST, "--port", str(self.port), "--save", "", "--appendonly", "no"]
        log = self._directory / f"redis-{self.port}.log"
        server = serving([*command, *self._options], port=self.port, log=log, cwd=self._directory)
        self._process = self._running.enter_context(server).process
        self._running.callback(self.thaw)

    def stop(self) -> None:
        self._running.close()

    def freeze(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def call(self, *command: str | bytes):
        with Redis(HOST, self.port) as client:
            return client.execute_command(*command)

    def events(self) -> list[bytes]:
        """The revocations and changes that it holds, without the replicas' markers."""
        with Redis(HOST, self.port) as client:
            return [each for each in client.zrange("gateway:notices", 0, -1) if each.startswith(b"[")]


@contextmanager
def running_redis(directory: Path, *options: str) -> Iterator[RedisServer]:
    server = RedisServer(directory, *options)
    server.start()
    try:
        yield server
    finally:
        server.stop()


@contextmanager
def running_sentinel(directory: Path, master: RedisServer, *settings: str) -> Iterator[int]:
    """Yields its port. It calls the master `main`, and needs no other Sentinel's vote."""
    port = free_port()
    config = directory / f"sentinel-{port}.conf"
    lines = [f"bind {HOST}", f"port {port}", f"sentinel monitor main {HOST} {master.port} 1", *settings]
    config.write_text("\n".join([*lines, "sentinel down-after-milliseconds main 1000", ""]))
    with serving(["redis-sentinel", config], port=port, log=config.with_suffix(".log"), cwd=directory):
        yield port
