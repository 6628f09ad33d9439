"""The store and its service, on SQLite and on PostgreSQL."""

import asyncio
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gateway.config import ConfigError
from gateway.roles.records import Assignment, Missing, Precondition, PreconditionFailed, Shadowing, StoreError
from gateway.roles.store import tables
from gateway.roles.users import User
from tests.roles.support import CUSTOMERS, EDIT_POSTS, READ_POSTS, stored_in

SEVEN = User("users", "7")


async def test_a_role_is_stored_in_its_own_tenant(service):
    role, is_new = await service.put_role("1", "writer", EDIT_POSTS)
    await service.put_role(None, "writer", READ_POSTS)

    assert is_new
    assert await service.roles("1") == [role]
    assert await service.roles("2") == []
    assert (await service.role(None, "writer")).permissions == READ_POSTS
    assert await service.tenants() == ["1"]
    with pytest.raises(Missing):
        await service.role("2", "writer")


async def test_any_printable_name_stays_text(service):
    name = "Rédacteur'; DROP TABLE gateway_roles; -- %s :x 😀"
    await service.put_role(name, name, READ_POSTS)
    await service.put_member(name, name, name)

    assert await service.store.assignments(User("users", name)) == [("tenant", name, name, READ_POSTS)]
    assert await service.store.assignments(User("users", "nul\0")) == []


@pytest.mark.parametrize("name", ["", " padded", "nul\0", "x" * 201, "\ud800"])
async def test_an_unusable_name_is_refused(open_service, sqlite_url, name):
    service = await open_service(stored_in(sqlite_url))
    for tenant, role in (("1", name), (name, "writer")):
        with pytest.raises(ConfigError):
            await service.put_role(tenant, role, READ_POSTS)


async def test_a_patch_changes_only_the_collections_that_it_names(service):
    await service.put_role("1", "writer", READ_POSTS | {"media": {"read": True}})

    await service.patch_role("1", "writer", {"media": None, "categories": {"read": True}})
    with pytest.raises(ConfigError, match="cannot read"):
        await service.patch_role("1", "writer", {"posts": {"update": True}})

    assert (await service.role("1", "writer")).permissions == READ_POSTS | {"categories": {"read": True}}


async def test_of_rivals_with_one_revision_exactly_one_wins(service):
    role, _ = await service.put_role("1", "writer", READ_POSTS)
    unchanged = Precondition({role.revision})

    results = await asyncio.gather(
        *(service.put_role("1", "writer", EDIT_POSTS, unchanged) for _ in range(6)), return_exceptions=True
    )

    assert sorted(type(result).__name__ for result in results) == ["PreconditionFailed"] * 5 + ["tuple"]


async def test_a_revision_is_not_reused_by_a_later_role_of_the_same_name(service):
    first, _ = await service.put_role("1", "writer", READ_POSTS, Precondition(absent=True))
    await service.delete_role("1", "writer", Precondition("*"))
    await service.put_role("1", "writer", READ_POSTS)

    for stale in (Precondition({first.revision}), Precondition(absent=True)):
        with pytest.raises(PreconditionFailed):
            await service.put_role("1", "writer", EDIT_POSTS, stale)


async def test_patches_side_by_side_all_count(service):
    await service.put_role("1", "writer", {})
    names = ["posts", "media", "categories", "users"]

    await asyncio.gather(*(service.patch_role("1", "writer", {name: {"read": True}}) for name in names))

    assert set((await service.role("1", "writer")).permissions) == set(names)


async def test_a_user_holds_one_stored_role_in_each_tenant(service):
    await service.put_role("1", "writer", EDIT_POSTS)
    await asyncio.gather(*(service.put_member("1", "7", role) for role in ["writer", "viewer"] * 3))
    await service.put_member("1", "7", "writer")
    await service.put_member("2", "7", "viewer")

    assert await service.store.assignments(SEVEN) == [
        Assignment("tenant", "1", "writer", EDIT_POSTS),
        Assignment("file", "2", "viewer", None),
    ]


async def test_another_tenants_role_cannot_be_assigned(service):
    await service.put_role("1", "writer", EDIT_POSTS)
    with pytest.raises(ConfigError, match="unknown role"):
        await service.put_member("2", "7", "writer")


async def test_members_go_with_their_role_and_not_with_its_namesake(service):
    await service.put_role(None, "writer", READ_POSTS)
    await service.put_member("1", "7", "writer")
    await service.put_role("1", "writer", EDIT_POSTS)
    await service.put_member("1", "8", "writer")

    await service.delete_role("1", "writer")
    assert [member.user for member in await service.members("1")] == [SEVEN]
    assert await service.store.assignments(SEVEN) == [("global", "1", "writer", READ_POSTS)]
    await service.delete_role(None, "writer")
    assert await service.members("1") == []


async def test_a_file_role_is_neither_shadowed_nor_a_way_to_full_admin(service):
    with pytest.raises(Shadowing):
        await service.put_role("1", "editor", READ_POSTS)
    with pytest.raises(ConfigError, match="full admin"):
        await service.put_member(None, "7", "admin")


async def test_a_user_is_named_with_or_without_a_collection(open_service, sqlite_url):
    service = await open_service(stored_in(sqlite_url), CUSTOMERS)
    spellings = {"7": SEVEN, "customers:7": ("customers", "7"), "urn:x:7": ("users", "urn:x:7")}
    spellings["users:customers:7"] = ("users", "customers:7")

    for text, user in spellings.items():
        assert (service.user(text), service.spell(User(*user))) == (user, text)
    assert service.user("users:7") == SEVEN


async def test_replicas_may_create_the_store_side_by_side(open_service, store_url):
    services = await asyncio.gather(*(open_service(stored_in(store_url)) for _ in range(4)))

    await services[0].put_role("1", "writer", READ_POSTS)
    assert [len(await service.roles("1")) for service in services] == [1] * 4


async def test_a_store_of_version_1_opens(open_service, tmp_path, sqlite_url):
    with closing(sqlite3.connect(tmp_path / "roles.db")) as database:
        database.executescript(Path(__file__).with_name("store-version-1.sql").read_text())

    service = await open_service(stored_in(sqlite_url))

    assert await service.store.assignments(SEVEN) == [("tenant", "1", "writer", EDIT_POSTS)]
    assert (await service.put_role("1", "reader", READ_POSTS))[0].revision > 2


async def test_a_migration_keeps_the_data_and_an_older_gateway_refuses_its_result(
    service, open_service, store_url, monkeypatch
):
    await service.put_role("1", "writer", READ_POSTS)
    step = "ALTER TABLE gateway_roles ADD COLUMN note TEXT"
    released = tables.MIGRATIONS

    monkeypatch.setattr(tables, "MIGRATIONS", [*released, (step, "not SQL")])
    await open_service(stored_in(store_url))  # Fails half-way, and must leave no trace.
    monkeypatch.setattr(tables, "MIGRATIONS", [*released, (step,)])
    assert len(await (await open_service(stored_in(store_url))).roles("1")) == 1

    monkeypatch.setattr(tables, "MIGRATIONS", released)
    with pytest.raises(StoreError, match="upgrade the gateway"):
        await open_service(stored_in(store_url))


async def test_a_store_that_cannot_be_opened_is_named(open_service, tmp_path):
    (tmp_path / "notes.txt").write_text("not a database " * 100)
    for path, cause in (("absent/roles.db", "No such file"), ("notes.txt", "not a database")):
        with pytest.raises(StoreError, match=cause):
            await open_service(stored_in(f"sqlite:///{path}"))
