"""Writers and imports leave the store to its readers."""

import asyncio
import sqlite3
import time
from contextlib import closing

from sqlalchemy import Engine, event, text

from gateway.config.problems import Report
from gateway.roles.store.transfer import export_store, import_store
from gateway.roles.users import User
from tests.roles.support import READ_POSTS, stored_in


async def test_readers_and_new_replicas_pass_writers_who_wait(open_service, sqlite_url, tmp_path):
    service = await open_service(stored_in(sqlite_url))
    await service.put_member("1", "7", "viewer")

    with closing(sqlite3.connect(tmp_path / "roles.db")) as importing:
        importing.execute("BEGIN IMMEDIATE")
        writes = asyncio.gather(*(service.put_member("2", str(n), "viewer") for n in range(12)))
        await asyncio.sleep(0.05)
        for reader in (service, await open_service(stored_in(sqlite_url))):
            assert len(await reader.store.assignments(User("users", "7"))) == 1
        assert not writes.done()

    await writes
    assert len(await service.members("2")) == 12


async def test_a_queue_longer_than_the_deadline_is_no_outage(open_service, sqlite_url):
    database = (await open_service(stored_in(sqlite_url))).store.database

    def slow(db):
        db.connection.create_function("pause", 0, lambda: time.sleep(0.05))
        return db.execute(text("SELECT 1, pause()")).scalar()

    assert await asyncio.gather(*(database.run(slow, deadline=1) for _ in range(120))) == [1] * 120


async def test_an_import_takes_few_statements(service):
    roles = [{"tenant": str(n), "name": "own", "permissions": READ_POSTS} for n in range(100)]
    members = [{"tenant": str(n % 100), "user": str(n), "role": "own"} for n in range(5000)]
    await service.put_member("0", "0", "viewer")
    statements = []

    def count(*arguments):
        statements.append(arguments[2])

    event.listen(Engine, "before_cursor_execute", count)
    try:
        await import_store(service, {"version": 1, "roles": roles, "members": members}, False, Report("file"))
    finally:
        event.remove(Engine, "before_cursor_execute", count)

    assert len([each for each in statements if "gateway_members" in each or "gateway_roles" in each]) < 10
    exported = (await export_store(service))["members"]
    assert [(each["role"], each["defined"]) for each in exported] == [("own", "tenant")] * 5000
