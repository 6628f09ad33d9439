"""The connection to SQLite or PostgreSQL: queues, deadlines and faults."""

import asyncio
import logging
import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from sqlalchemy import URL, Connection, func, select, text
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine

from gateway.config.problems import ConfigError
from gateway.connections.faults import Fault
from gateway.connections.postgres_url import PostgresUrl, parse_postgres_url
from gateway.role_settings import SQLITE
from gateway.roles.records import Missing, PreconditionFailed, StoreError, unavailable
from gateway.roles.store import tables
from gateway.tasks import Tasks

T = TypeVar("T")

log = logging.getLogger("gateway.roles")

DEADLINE = 3.0
_SQLITE_READERS = 3
_POSTGRES_READERS = 7
_NOT_ANSWERING = "The role store is not answering."
_VERDICTS = (ConfigError, Missing, PreconditionFailed, StoreError)


@dataclass(slots=True)
class _Queue:
    """Those who wait for a connection. Waiting is no fault, so a deadline starts when its turn does."""

    places: asyncio.Semaphore
    failures: int = 0


class Database:
    def __init__(self, url: str) -> None:
        self._postgres = None if url.startswith(SQLITE) else parse_postgres_url(url)
        self._engine = _postgres(self._postgres) if self._postgres else _sqlite(url.removeprefix(SQLITE))
        # Writers exclude each other anyway. With one connection among them, they leave the rest to readers.
        self._writers = _Queue(asyncio.Semaphore(1))
        self._readers = _Queue(asyncio.Semaphore(_POSTGRES_READERS if self._postgres else _SQLITE_READERS))
        self._tasks = Tasks()
        self._migrated = False
        self.fault: Fault | None = None

    async def close(self) -> None:
        await self._tasks.close()
        with suppress(Exception):
            await self._tasks.within(DEADLINE, self._engine.dispose())

    async def run(
        self, work: Callable[[Connection], T], deadline: float = DEADLINE, writes: bool = False
    ) -> T:
        """One transaction. Any fault of the database is a 503."""
        queue = self._writers if writes else self._readers
        failures = queue.failures
        async with queue.places:
            if queue.failures > failures:  # One ahead has failed, so the rest do not each wait it out.
                raise unavailable(_NOT_ANSWERING)
            try:
                result = await self._tasks.within(deadline, self._transaction(work, writes))
            except _VERDICTS:
                raise
            except Exception as error:
                queue.failures += 1
                self._note(error)
                raise unavailable(_NOT_ANSWERING) from None
        if self.fault is not None:
            log.info("the role store answers again")
            self.fault = None
        return result

    def _note(self, error: Exception) -> None:
        # A driver's message may quote values or the URL.
        fault = Fault(type(getattr(error, "orig", None) or error).__name__)
        if self._postgres:
            from gateway.connections.postgres_client import lasting_fault

            fault = lasting_fault(error) or fault
        if self.fault is None or (fault.is_lasting and fault != self.fault):
            fault.report("the role store")
        self.fault = fault

    async def _transaction(self, work: Callable[[Connection], T], writes: bool) -> T:
        if not self._migrated:
            async with self._engine.begin() as connection:
                await self._configure(connection, writes=True)
                await connection.run_sync(tables.migrate)
            self._migrated = True
        async with self._engine.begin() as connection:
            await self._configure(connection, writes)
            return await connection.run_sync(work)

    async def _configure(self, connection: AsyncConnection, writes: bool) -> None:
        """For this transaction only: behind a pooler, the session is another client's next."""
        if self._postgres and writes:  # A replica that hangs in mid-write must not keep the writers' lock.
            await connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = '10s'"))
        if self._postgres and (schema := self._postgres.schema):
            await connection.execute(select(func.set_config("search_path", func.quote_ident(schema), True)))


def _sqlite(path: str) -> AsyncEngine:
    try:
        if not os.path.exists(path):
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        _use_write_ahead_log(path)
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise StoreError(f"cannot open the role store {path}: {cause}") from None
    url = URL.create("sqlite+aiosqlite", database=path)
    return create_async_engine(url, pool_size=2, max_overflow=4, connect_args={"timeout": DEADLINE})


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


def _postgres(url: PostgresUrl) -> AsyncEngine:
    from gateway.connections.postgres_client import create_engine  # Late, as asyncpg takes memory.

    if url.lacks_channel_binding:
        log.warning("the role store's `channel_binding` is not supported; verify with `sslmode=verify-full`")
    return create_engine(url, DEADLINE, _POSTGRES_READERS + 1)
