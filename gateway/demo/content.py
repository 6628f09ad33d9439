"""What the demo's PocketBase holds. Its own rules let anybody do anything."""

import asyncio
from typing import Any, NamedTuple

import aiohttp

from gateway.roles.store.service import RoleService

PASSWORD = "demo-password"
_OPEN = {f"{action}Rule": "" for action in ("list", "view", "create", "update", "delete")}
_USERS_ID = "_pb_users_auth_"


class User(NamedTuple):
    name: str
    role: str
    tenant: str

    @property
    def email(self) -> str:
        return f"{self.name}@example.com"


USERS = (
    User("alice", "editor", "acme"),
    User("bob", "editor", "acme"),
    User("carol", "editor", "globex"),
    User("dana", "admin", "acme"),
    User("olga", "owner", "acme"),
    User("remy", "", "acme"),
)
# Remy's only role. It is kept in the role store, where the editor can change it.
REVIEWER = {
    "posts": {
        "read": {"fields": {"exclude": ["budget"]}},
        "update": {"filter": {"status": "draft"}, "fields": ["title", "notes"]},
    },
    "users": {"read": {"fields": ["name"]}},
}
_POST_FIELDS = ("tenant", "author", "title", "status", "notes", "budget")
_POSTS = (
    ("acme", "alice", "Anvils are back", "published", "Ask legal", 1200),
    ("acme", "bob", "Rocket skates", "draft", "Brakes fail", 8000),
    ("globex", "carol", "Hello, Globex", "published", "Keep it short", 300),
    ("globex", "carol", "Buying Acme", "draft", "Tell nobody", 950_000),
)
_META = {"topic": "News", "source": "An insider"}


def record_id(name: str) -> str:
    """PocketBase wants 15 characters."""
    return name.ljust(15, "0")


def post_id(number: int) -> str:
    return f"post{number:011}"


class Api:
    def __init__(self, session: aiohttp.ClientSession, url: str, token: str | None = None) -> None:
        self._session = session
        self._url = url
        self._headers = {"Authorization": token} if token else {}

    async def call(self, method: str, path: str, body: Any = None) -> Any:
        async with self._session.request(
            method, self._url + path, json=body, headers=self._headers, raise_for_status=True
        ) as reply:
            return None if reply.status == 204 else await reply.json()

    async def login(self, collection: str, email: str, password: str) -> str:
        body = {"identity": email, "password": password}
        return str(
            (await self.call("POST", f"/api/collections/{collection}/auth-with-password", body))["token"]
        )

    async def create(self, collection: str, record: dict[str, Any]) -> None:
        await self.call("POST", f"/api/collections/{collection}/records", record)


async def fill(superuser: Api) -> None:
    await _define(superuser)
    for name in dict.fromkeys(user.tenant for user in USERS):
        await superuser.create("tenants", {"id": record_id(name), "name": name.title()})
    await asyncio.gather(*(superuser.create("users", _user_record(user)) for user in USERS))
    for number, values in enumerate(_POSTS, 1):
        post = dict(zip(_POST_FIELDS, values, strict=True))
        links = {name: record_id(str(post[name])) for name in ("tenant", "author")}
        await superuser.create("posts", {**post, **links, "meta": _META, "id": post_id(number)})


async def add_reviewer(roles: RoleService) -> None:
    await roles.put_role(record_id("acme"), "Reviewer", REVIEWER)
    await roles.put_member(record_id("acme"), record_id("remy"), "Reviewer")


def _user_record(user: User) -> dict[str, Any]:
    return {
        "id": record_id(user.name),
        "name": user.name.title(),
        "email": user.email,
        "emailVisibility": True,
        "password": PASSWORD,
        "passwordConfirm": PASSWORD,
        "role": user.role,
        "tenant": record_id(user.tenant),
    }


async def _define(superuser: Api) -> None:
    def text(name: str) -> dict[str, Any]:
        return {"name": name, "type": "text"}

    def relation(name: str, target: str) -> dict[str, Any]:
        return {"name": name, "type": "relation", "collectionId": target, "maxSelect": 1}

    tenants = await superuser.call(
        "POST", "/api/collections", {"name": "tenants", "fields": [text("name")], **_OPEN}
    )
    tenant = relation("tenant", tenants["id"])
    users = await superuser.call("GET", "/api/collections/users")
    await superuser.call(
        "PATCH",
        "/api/collections/users",
        {"fields": [*users["fields"], text("role"), tenant], "authAlert": {"enabled": False}, **_OPEN},
    )
    fields = [tenant, relation("author", _USERS_ID), *map(text, ("title", "status", "notes"))]
    fields += [{"name": "budget", "type": "number"}, {"name": "meta", "type": "json"}]
    await superuser.call("POST", "/api/collections", {"name": "posts", "fields": fields, **_OPEN})
