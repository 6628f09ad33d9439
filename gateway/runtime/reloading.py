"""Reloads the routes file on SIGHUP and when its content changes, however it was replaced."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gateway.config import ConfigError, load_settings
from gateway.observe.metrics import Metrics
from gateway.runtime.server import log_warnings
from gateway.runtime.sockets import StartError
from gateway.settings import Settings

log = logging.getLogger("gateway")

_POLL_SECONDS = 0.5


class Loaded(NamedTuple):
    settings: Settings
    content: bytes


def load(path: Path) -> Loaded:
    """Raises ConfigError."""
    content = _read(path)
    return Loaded(load_settings(path, content=content), content or b"")


@dataclass(slots=True)
class Reloader:
    path: Path
    first: Loaded
    metrics: Metrics
    adopt: Callable[[Loaded], Awaitable[None]]
    hung_up: asyncio.Event

    async def watch(self) -> None:
        """A changed file counts once it has stayed the same for a poll: half a file may grant more."""
        tried = seen = self.first.content
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self.hung_up.wait()
            asked = self.hung_up.is_set()
            self.hung_up.clear()
            content = await asyncio.to_thread(_read, self.path)
            if asked or tried != (content or b"") == seen:
                tried = content or b""
                self.metrics.loaded(await self._reload(content))
            seen = content or b""

    async def _reload(self, content: bytes | None) -> bool:
        try:
            settings = await asyncio.to_thread(load_settings, self.path, content=content)
            if changed := settings.needs_restart_from(self.first.settings):
                raise StartError(f"a change of {' or '.join(changed)} needs a restart")
            await self.adopt(Loaded(settings, content or b""))
        except (ConfigError, StartError) as error:
            log.error("the routes file was not reloaded, and the old policy stays in force:\n%s", error)
            return False
        except Exception as error:  # Whatever it was, the next change must still be picked up.
            log.error("the routes file was not reloaded because of a %s", type(error).__name__)
            return False
        log.info("reloaded %s", self.path)
        log_warnings(settings)
        return True


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None  # The loader tries too, and words the error.
