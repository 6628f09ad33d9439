"""The connection to SQLite or PostgreSQL: deadlines, faults and the one lock that writers take."""

import logging
import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, event
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from gateway.config.problems import ConfigError
from gateway.role_settings import SQLITE
from gateway.roles.records import Missing, PreconditionFailed, StoreError, unavailable
from gateway.roles.store import tables
from gateway.tasks import Tasks

T = TypeVar("T")

log = logging.getLogger("gateway.roles")

DEADLINE = 3.0
_VERDICTS = (ConfigError, Missing, PreconditionFailed, StoreError)


class Database:
    def __init__(self, url: str) -> None:
        self._engine = _sqlite(url.removeprefix(SQLITE)) if url.startswith(SQLITE) else _postgres(url)
        self._tasks = Tasks()
        self._migrated = False
        self.fault: str | None = None

    async def close(self) -> None:
        await self._tasks.close()
        with suppress(Exception):
            await self._tasks.within(DEADLINE, self._engine.dispose())

    async def run(self, work: Callable[[Connection], T], deadline: float = DEADLINE) -> T:
        """One transaction. Any fault of the database is a 503."""
        try:
            result = await self._tasks.within(deadline, self._transaction(work))
        except _VERDICTS:
            raise
        except Exception as error:
            # A driver's message may quote values or the URL.
            fault = type(getattr(error, "orig", None) or error).__name__
            if self.fault is None:
                log.warning("the role store is not answering (%s)", fault)
            self.fault = fault
            raise unavailable("The role store is not answering.") from None
        if self.fault is not None:
            log.info("the role store answers again")
            self.fault = None
        return result

    async def _transaction(self, work: Callable[[Connection], T]) -> T:
        if not self._migrated:
            async with self._engine.begin() as connection:
                await connection.run_sync(tables.migrate)
            self._migrated = True
        async with self._engine.begin() as connection:
            return await connection.run_sync(work)


def _sqlite(path: str) -> AsyncEngine:
    try:
        if not os.path.exists(path):
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        _use_write_ahead_log(path)
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise StoreError(f"cannot open the role store {path}: {cause}") from None
    url = URL.create("sqlite+aiosqlite", database=path)
    return create_async_engine(url, pool_size=2, max_overflow=2, connect_args={"timeout": DEADLINE})


def _use_write_ahead_log(path: str) -> None:
    """So that readers never wait for a writer. SQLite does not wait for the lock that the switch needs."""
    give_up = time.monotonic() + DEADLINE
    while True:
        connection = sqlite3.connect(path, timeout=DEADLINE)
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                raise
            time.sleep(0.02)
        finally:
            connection.close()


def _postgres(url: str) -> AsyncEngine:
    import asyncpg  # type: ignore[import-untyped]

    # asyncpg reads the URL itself, so `sslmode` and libpq's other parameters work.
    engine = create_async_engine(
        "postgresql+asyncpg://",
        async_creator=lambda: asyncpg.connect(url, timeout=DEADLINE),
        pool_size=4,
        max_overflow=4,
        pool_pre_ping=True,
    )

    @event.listens_for(engine.sync_engine, "connect")
    def _bound_lock_holding(connection: Any, _record: Any) -> None:
        """A replica that hangs in mid-write must not keep the writers' lock."""
        connection.run_async(lambda raw: raw.execute("SET idle_in_transaction_session_timeout = '10s'"))

    return engine
