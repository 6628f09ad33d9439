"""A running Strapi, reached directly: for setting a test up and for seeing what was really stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import aiohttp

from tests.support.client import Client
from tests.upstreams.process import free_port, serving
from tests.upstreams.snapshot import Snapshot
from tests.upstreams.strapi.install import APP, NODE, PINNED, install

PASSWORD = "correct horse battery"


def upload_form(filename: str, content: bytes, **fields: str) -> aiohttp.MultipartWriter:
    form = aiohttp.MultipartWriter("form-data")
    file = form.append(content, {"Content-Type": "text/plain"})
    file.set_content_disposition("form-data", name="files", filename=filename)
    for name, value in fields.items():
        part = form.append(value)
        part.set_content_disposition("form-data", name=name)
        del part.headers["Content-Type"]  # Strapi takes any part that has one for a file.
    return form


class Strapi:
    def __init__(self, url: str, directory: Path) -> None:
        self.url = url
        self.directory = directory
        self.api_token = (directory / "api-token.txt").read_text()
        self.direct = Client(url, {"Authorization": f"Bearer {self.api_token}"})

    def snapshot(self) -> Snapshot:
        return Snapshot(self.directory / "data.db", self.directory / "public" / "uploads")

    async def create(self, collection: str, data: dict, **query: Any) -> str:
        """The new document's documentId."""
        reply = await self.direct.post(f"/api/{collection}", {"data": data}, **query)
        return reply.expect(201).json["data"]["documentId"]

    async def update(self, collection: str, key: str, data: dict, **query: Any) -> None:
        (await self.direct.put(f"/api/{collection}/{key}", {"data": data}, **query)).expect(200)

    async def stored(self, collection: str, key: str, **query: Any) -> dict | None:
        reply = await self.direct.get(f"/api/{collection}/{key}", **query)
        return None if reply.status == 404 else reply.expect(200).json["data"]

    async def rows(self, collection: str, **query: Any) -> list[dict]:
        return (await self.direct.get(f"/api/{collection}", **query)).expect(200).json["data"]

    async def upload(self, filename: str, content: bytes, **fields: str) -> dict:
        reply = await self.direct.post("/api/upload", data=upload_form(filename, content, **fields))
        return reply.expect(201).json[0]


@contextmanager
def running_strapi(
    directory: Path, jwt_mode: str = "legacy-support", release: str = PINNED
) -> Iterator[Strapi]:
    home = install(release)
    port = free_port()
    env = {
        "PORT": str(port),
        "INSTALL_DIR": str(home),
        "JWT_MODE": jwt_mode,
        "NODE_ENV": "production",
        "STRAPI_TELEMETRY_DISABLED": "true",
        "STRAPI_DISABLE_EE": "true",
    }
    command = [NODE, APP / "server.js"]
    with serving(command, port=port, log=directory / "server.log", cwd=directory, env=env) as server:
        yield Strapi(server.url, directory)
