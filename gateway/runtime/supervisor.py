"""Runs several workers on one address, replaces those that die, and hands them each good routes file."""

import asyncio
import logging
import os
import socket
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

from prometheus_client import values

from gateway import jsonio
from gateway.engine.fact_loader import all_done
from gateway.limits import GB
from gateway.observe.metrics import SHARED_FOLDER, Metrics
from gateway.runtime import process
from gateway.runtime.reloading import Loaded, Reloader
from gateway.runtime.server import DRAIN_SECONDS, Inherited, announce, log_warnings
from gateway.runtime.sockets import StartError, bind, bind_for_workers, url_of
from gateway.settings import Address

log = logging.getLogger("gateway")

_PAUSE_BEFORE_RESTART = 0.2
_PAUSE_AFTER_FAILED_START = 2.0
_ANSWER_SECONDS = 60.0
_STOP_SECONDS = DRAIN_SECONDS + 5


class Worker:
    """A child process, told over a socket which routes file to run. It stops when that socket closes."""

    def __init__(self, path: Path, inherited: Inherited) -> None:
        self._path, self._inherited = path, inherited
        self.child: asyncio.subprocess.Process | None = None

    async def start(self, content: bytes) -> None:
        """Raises StartError."""
        try:
            ours, theirs = socket.socketpair()
            with theirs:
                self._answers, self._orders = await asyncio.open_connection(sock=ours, limit=GB)
                self.child = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", "gateway.runtime.worker", str(theirs.fileno())),
                    stdin=asyncio.subprocess.DEVNULL,
                    pass_fds=[theirs.fileno(), *(each for each in self._inherited if isinstance(each, int))],
                )
        except OSError as error:
            raise StartError(f"cannot start a worker: {error.strerror}") from None
        self._orders.write(jsonio.dumps([str(self._path), *self._inherited]) + b"\n")
        await self.adopt(content)

    async def adopt(self, content: bytes) -> None:
        """Raises StartError if the worker refuses the file or is gone."""
        self._orders.write(content.hex().encode() + b"\n")
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                answer = await self._answers.readline()
        except (TimeoutError, ConnectionError):
            answer = b""
        if not answer:
            await self.stop(patience=0)
            raise StartError("a worker ended unexpectedly")
        if problem := jsonio.loads(answer):
            raise StartError(problem)

    @property
    def alive(self) -> bool:
        return self.child is not None and self.child.returncode is None

    async def stop(self, patience: float = _STOP_SECONDS) -> None:
        if self.child is None:
            return
        self._orders.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                await self.child.wait()
        if self.alive:
            self.child.kill()
            await self.child.wait()


@dataclass(slots=True)
class Supervisor:
    _workers: list[Worker]
    _content: bytes
    _metrics: Metrics
    _changing: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def adopt(self, loaded: Loaded) -> None:
        """All workers take the file, or all go back to the old one."""
        async with self._changing:
            if problems := await self._hand_out(loaded.content):
                await self._hand_out(self._content)
                raise problems[0]
            self._content = loaded.content

    async def _hand_out(self, content: bytes) -> list[BaseException]:
        workers = [worker for worker in self._workers if worker.alive]
        results = await asyncio.gather(*(worker.adopt(content) for worker in workers), return_exceptions=True)
        # One that died meanwhile comes back with whichever file is then in force.
        return [result for worker, result in zip(workers, results, strict=True) if result and worker.alive]

    async def keep_alive(self, worker: Worker) -> None:
        while True:
            assert worker.child is not None
            code = await worker.child.wait()
            await worker.stop()
            await asyncio.sleep(_PAUSE_BEFORE_RESTART)
            log.error("worker %d ended with status %d; starting another", worker.child.pid, code)
            self._metrics.worker_restarts.inc()
            try:
                async with self._changing:
                    await worker.start(self._content)
            except StartError as error:
                log.error("the new worker did not start: %s", error)
                await asyncio.sleep(_PAUSE_AFTER_FAILED_START)


async def supervise(
    path: Path, loaded: Loaded, listen: Address, count: int, signals: process.Signals
) -> None:
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix="gateway-"))
        os.environ[SHARED_FOLDER] = folder
        values.ValueClass = values.get_value_class()  # type: ignore[no-untyped-call]  # Chosen at import.
        metrics = Metrics()
        metrics.loaded(good=True, is_reload=False)
        sockets = [stack.enter_context(listening) for listening in bind_for_workers(listen, count)]
        admin_listen = loaded.settings.admin_listen
        admin = stack.enter_context(bind(admin_listen)) if admin_listen else None
        lock_file = stack.enter_context(TemporaryFile())
        shared = (admin.fileno() if admin else None, lock_file.fileno(), folder)
        workers = [Worker(path, Inherited(proxy.fileno(), *shared)) for proxy in sockets]
        try:
            # The first prepares whatever the others share.
            await workers[0].start(loaded.content)
            await all_done([worker.start(loaded.content) for worker in workers[1:]])
            log_warnings(loaded.settings)
            announce(url_of(sockets[0]), url_of(admin) if admin else None)
            supervisor = Supervisor(workers, loaded.content, metrics)
            reloader = Reloader(path, loaded, metrics, supervisor.adopt, signals.hung_up)
            await process.until_stopped(signals, reloader.watch(), *map(supervisor.keep_alive, workers))
        finally:
            for listening in sockets:
                listening.close()
            patience = loaded.settings.drain + _STOP_SECONDS
            await asyncio.gather(*(worker.stop(patience) for worker in workers))
