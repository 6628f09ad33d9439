"""What every process of the gateway does: an event loop, signals and a log."""

import asyncio
import gc
import resource
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import uvloop

from gateway.observe.sink import log_to_stderr

# Parsing a page makes thousands of objects and no cycles; by default each 700 would start a collection.
_YOUNG_OBJECTS = 50_000
_OPEN_FILES = 65_536


@dataclass(frozen=True, slots=True)
class Signals:
    stop: asyncio.Event = field(default_factory=asyncio.Event)
    hung_up: asyncio.Event = field(default_factory=asyncio.Event)


def run(main: Callable[[Signals], Coroutine[Any, Any, None]]) -> None:
    log_to_stderr()
    gc.set_threshold(_YOUNG_OBJECTS)
    _allow_many_files()
    uvloop.run(_with_signals(main))


def _allow_many_files() -> None:
    """A request takes two descriptors, so the usual soft limit of 1024 would come before `concurrency`."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (_OPEN_FILES if most == resource.RLIM_INFINITY else most, most)
        )


async def _with_signals(main: Callable[[Signals], Coroutine[Any, Any, None]]) -> None:
    signals, loop = Signals(), asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGINT, signals.stop.set)
    loop.add_signal_handler(signal.SIGTERM, signals.stop.set)
    loop.add_signal_handler(signal.SIGHUP, signals.hung_up.set)
    await main(signals)


async def until_stopped(signals: Signals, *background: Coroutine[Any, Any, None]) -> None:
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(work) for work in background]
        await signals.stop.wait()
        for task in tasks:
            task.cancel()
