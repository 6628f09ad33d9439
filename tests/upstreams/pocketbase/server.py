"""A real PocketBase, with collections that are open to everyone."""

import json
import shutil
import subprocess
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tests.support.client import Client
from tests.upstreams.pocketbase.install import NEWEST, install
from tests.upstreams.process import HOST, free_port, serving

SUPERUSER = "root@example.com"
PASSWORD = "a-long-password"
OPEN = {f"{action}Rule": "" for action in ("list", "view", "create", "update", "delete")}


@dataclass
class PocketBase:
    url: str
    directory: Path
    superuser_token: str = ""
    tokens: dict[str, str] | None = None  # By user name.
    release: str = NEWEST

    @property
    def direct(self) -> Client:
        """With no credential."""
        return Client(self.url)

    def call(self, method: str, path: str, body: Any = None) -> Any:
        """As the superuser."""
        headers = {"Authorization": self.superuser_token, "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{self.url}/api/{path}", data, headers, method=method)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
                return json.loads(reply.read() or "null")
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{method} {path}: {error.read().decode()}") from None

    def define(self, name: str, fields: list[dict], **settings: Any) -> str:
        return self.call("POST", "collections", {"name": name, "fields": fields, **OPEN, **settings})["id"]

    def alter(self, name: str, *more_fields: dict, **settings: Any) -> None:
        fields = [*self.call("GET", f"collections/{name}")["fields"], *more_fields]
        self.call("PATCH", f"collections/{name}", {"fields": fields, **settings})

    def update(self, collection: str, id: str, **values: Any) -> dict:
        return self.call("PATCH", f"collections/{collection}/records/{id}", values)

    def create(self, collection: str, **values: Any) -> dict:
        return self.call("POST", f"collections/{collection}/records", values)

    def stored(self, collection: str, id: str) -> dict:
        return self.call("GET", f"collections/{collection}/records/{id}")

    def rows(self, collection: str) -> list[dict]:
        return self.call("GET", f"collections/{collection}/records?perPage=1000")["items"]

    def login(self, email: str, collection: str = "users") -> str:
        body = {"identity": email, "password": PASSWORD}
        return self.call("POST", f"collections/{collection}/auth-with-password", body)["token"]


def field(name: str, type: str = "text", **settings: Any) -> dict:
    return {"name": name, "type": type, **settings}


def relation(name: str, target_id: str, most: int = 1) -> dict:
    return field(name, "relation", collectionId=target_id, maxSelect=most)


@contextmanager
def running_pocketbase(
    directory: Path, copy_of: PocketBase | None = None, *, release: str = NEWEST
) -> Iterator[PocketBase]:
    """Empty, or holding what a stopped server held, on that server's release."""
    release = copy_of.release if copy_of else release
    binary = install(release)
    data, port = directory / "pb_data", free_port()
    options = ["--dir", data, "--automigrate=false", "--hooksWatch=false"]
    if copy_of:
        shutil.copytree(copy_of.directory, data)
    else:
        command = [binary, "superuser", "upsert", SUPERUSER, PASSWORD, *options]
        subprocess.run(command, check=True, capture_output=True)
    command = [binary, "serve", "--http", f"{HOST}:{port}", *options]
    with serving(command, port=port, log=directory / "pocketbase.log") as process:
        server = PocketBase(process.url, data, release=release)
        if copy_of:
            server.superuser_token, server.tokens = copy_of.superuser_token, copy_of.tokens
        else:
            server.superuser_token = server.login(SUPERUSER, "_superusers")
        yield server
