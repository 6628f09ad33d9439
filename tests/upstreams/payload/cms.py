"""A running Payload, reached directly: for setting a test up and for seeing what was really stored."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import aiohttp
import jwt

from tests.support.client import Client
from tests.upstreams.mongodb import running_mongodb
from tests.upstreams.payload.install import PINNED, app_for
from tests.upstreams.postgres import running_postgres
from tests.upstreams.process import free_port, serving
from tests.upstreams.snapshot import Snapshot

SECRET = "test-only-secret"
SIGNING_KEY = hashlib.sha256(SECRET.encode()).hexdigest()[:32]
PASSWORD = "correct horse battery"


def upload_form(
    filename: str, content: Any, data: dict, content_type: str = "text/plain"
) -> aiohttp.FormData:
    """An upload as Payload's SDK sends it: the file first."""
    form = aiohttp.FormData()
    form.add_field("file", content, filename=filename, content_type=content_type)
    form.add_field("_payload", json.dumps(data))
    return form


class Payload:
    def __init__(self, url: str, data_dir: Path) -> None:
        self.url = url
        self.data_dir = data_dir
        self.direct = Client(url)
        self.ids = SimpleNamespace()
        self.tokens: dict[str, str] = {}
        self.seeded: Snapshot | None = None

    def snapshot(self) -> Snapshot:
        return Snapshot(self.data_dir / "payload.db", self.data_dir / "media")

    def sql(self, statement: str, *values: Any) -> list[tuple]:
        """For the columns that the REST API neither shows nor takes."""
        with closing(sqlite3.connect(self.data_dir / "payload.db")) as database, database:
            return database.execute(statement, values).fetchall()

    def token(self, name: str, **claims: Any) -> str:
        """The token of a seeded user's login; with `claims`, the same session signed anew with them."""
        if not claims:
            return self.tokens[name]
        issued = jwt.decode(self.tokens[name], SIGNING_KEY, ["HS256"])
        return jwt.encode(issued | claims, SIGNING_KEY, "HS256", headers={"authVersion": 1})

    async def create(self, collection: str, data: dict, **query: Any) -> dict:
        reply = await self.direct.post(f"/api/{collection}", data, depth=0, **query)
        return reply.expect(201).json["doc"]

    async def upload(self, filename: str, content: bytes, data: dict) -> dict:
        reply = await self.direct.post("/api/media", data=upload_form(filename, content, data), depth=0)
        return reply.expect(201).json["doc"]

    async def update(self, collection: str, id: int, data: dict, **query: Any) -> dict:
        reply = await self.direct.patch(f"/api/{collection}/{id}", data, depth=0, **query)
        return reply.expect(200).json["doc"]

    async def stored(self, collection: str, id: int | str, **query: Any) -> dict:
        reply = await self.direct.get(f"/api/{collection}/{id}", depth=0, **query)
        return reply.expect(200).json

    async def rows(self, collection: str, **query: Any) -> list[dict]:
        reply = await self.direct.get(f"/api/{collection}", depth=0, limit=0, sort="id", **query)
        return reply.expect(200).json["docs"]

    async def login(self, email: str, password: str = PASSWORD, collection: str = "users") -> str:
        reply = await self.direct.post(f"/api/{collection}/login", {"email": email, "password": password})
        return reply.expect(200).json["token"]


@contextmanager
def running_payload(data_dir: Path, release: str = PINNED, database: str = "sqlite") -> Iterator[Payload]:
    """`database` is sqlite, postgresql or mongodb. Only SQLite has `snapshot` and `sql`."""
    app = app_for(release, database, data_dir)
    with ExitStack() as stack:
        # Payload creates its tables only outside production mode.
        env = {"DATA_DIR": str(data_dir), "PAYLOAD_SECRET": SECRET, "NODE_ENV": "development"}
        if database == "postgresql":
            env["PAYLOAD_DATABASE"] = stack.enter_context(running_postgres()).new_database()
        elif database == "mongodb":
            env["PAYLOAD_DATABASE"] = stack.enter_context(running_mongodb(data_dir / "mongodb"))
        port = free_port()
        env["PORT"] = str(port)
        server = serving(["node", "server.mjs"], port=port, log=data_dir / "server.log", cwd=app, env=env)
        yield Payload(stack.enter_context(server).url, data_dir)
