"""Runs `init` and `check` against a server through the recording relay."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web
from aiohttp.test_utils import TestServer
from click.testing import Result
from ruamel.yaml import YAML

from gateway.tools.loading import load_policy
from tests.support.gateways import ROOT
from tests.support.relay import Received, relay_to
from tests.tools.support import line_of, run, write

CONFIG = ROOT / "config"
SECRET = "test-only-secret-of-at-least-32-bytes"


@dataclass
class Outcome:
    result: Result
    requests: list[Received]
    path: Path

    @property
    def text(self) -> str:
        return self.path.read_text()

    @property
    def routes(self) -> dict:
        return YAML(typ="safe").load(self.text)

    def said(self, level: str) -> list[str]:
        return [line for line in self.result.stdout.splitlines() if f": {level}: " in line]

    def says(self, level: str, where: str, words: str) -> bool:
        """At the first line of the file that holds `where`."""
        start = f"{self.path}:{line_of(where, self.path)}: {level}: "
        return any(line.startswith(start) and words in line for line in self.said(level))


async def command(*arguments, env=None) -> Result:
    """In a thread, since the command runs an event loop of its own."""
    unset = {"CMS_URL": None, "GATEWAY_UPSTREAM_HEADER": None}
    return await asyncio.to_thread(run, *arguments, env=unset | (env or {}))


def only_read(requests: list[Received]) -> list[Received]:
    assert {(request.method, request.body) for request in requests} <= {("GET", b"")}
    assert not [name for request in requests for name in request.headers if "override" in name.lower()]
    return requests


async def init(url: str, directory: Path, *options, suffix="", env=None) -> Outcome:
    path = directory / "generated.yaml"
    async with relay_to(url) as relay:
        result = await command("init", "--url", relay.url + suffix, "-o", path, *options, env=env)
    if result.exit_code == 0:
        assert load_policy(path, {}).settings.warnings == ()
    return Outcome(result, only_read(relay.requests), path)


async def check(url: str, directory: Path, routes: str, *options, env=None) -> Outcome:
    path = write(directory / "checked.yaml", routes)
    async with relay_to(url) as relay:
        variables = {"CMS_URL": relay.url, "PAYLOAD_SECRET": SECRET, "JWT_SECRET": SECRET, **(env or {})}
        result = await command("check", "-c", path, "--upstream", *options, env=variables)
    return Outcome(result, only_read(relay.requests), path)


def edited(example: str, *changes: tuple[str, str]) -> str:
    text = (CONFIG / f"{example}.yaml").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return text


@asynccontextmanager
async def serving_handler(handler):
    """For what no real server will do on demand."""
    app = web.Application()
    app.router.add_route("*", "/{path:.*}", handler)
    async with TestServer(app, host="127.0.0.1") as server:
        yield str(server.make_url("")).rstrip("/")
