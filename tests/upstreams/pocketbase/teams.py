"""The collections that config/workspaces.yaml describes, and what the tests of team apps share."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

from tests.upstreams.pocketbase.server import OPEN, PASSWORD, PocketBase, field, relation

USERS = "_pb_users_auth_"


def define_workspaces(server: PocketBase) -> None:
    open_users(server, field("phone"), field("plan"))
    user = relation("user", USERS)
    space = relation("space", server.define("spaces", [field("name"), relation("owner", USERS)]))
    server.define("members", [space, user, field("role"), field("state")])
    money = [field("budget", "number"), field("spent", "number")]
    projects = [space, relation("lead", USERS), field("name"), field("private", "bool"), *money]
    project = relation("project", server.define("projects", projects))
    server.define("shares", [project, user, field("access")])
    tasks = server.define("tasks", [project, field("title"), field("done", "bool"), field("due", "date")])
    created = field("created", "autodate", onCreate=True)
    server.define("comments", [relation("task", tasks), relation("author", USERS), field("text"), created])


def open_users(server: PocketBase, *fields: dict) -> None:
    server.alter("users", *fields, authAlert={"enabled": False}, **OPEN)
    server.tokens = {}


def add_user(server: PocketBase, name: str, **values: str) -> str:
    account = {"email": f"{name}@example.com", "password": PASSWORD, "passwordConfirm": PASSWORD}
    key = server.create("users", name=name.title(), **account, **values)["id"]
    server.tokens[name] = server.login(account["email"])
    return key


def backdate(server: PocketBase, collection: str, key: str, minutes: int) -> None:
    """In the database, as no request can set `created`."""
    then = (datetime.now(UTC) - timedelta(minutes=minutes)).strftime("%Y-%m-%d %H:%M:%S.000Z")
    with closing(sqlite3.connect(server.directory / "data.db", timeout=10)) as database, database:
        database.execute(f"UPDATE {collection} SET created = ? WHERE id = ?", (then, key))


class Records:
    """One collection through a gateway, as one caller."""

    def __init__(self, gateway, token: str | None, collection: str) -> None:
        self._gateway, self._token = gateway, token
        self._client = gateway.client(headers={"Authorization": token} if token else None)
        self._path = f"/api/collections/{collection}/records"

    def of(self, collection: str) -> "Records":
        return Records(self._gateway, self._token, collection)

    async def list(self, **query):
        return await self._client.get(self._path, **query)

    async def ids(self) -> set[str]:
        return {row["id"] for row in (await self.list()).expect(200).json["items"]}

    async def get(self, key: str):
        return await self._client.get(f"{self._path}/{key}")

    async def create(self, **values):
        return await self._client.post(self._path, values)

    async def update(self, key: str, /, **values):
        return await self._client.patch(f"{self._path}/{key}", values)

    async def delete(self, key: str):
        return await self._client.delete(f"{self._path}/{key}")
