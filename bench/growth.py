"""How the gateway's CPU time grows when one dimension of its input is ten times larger."""

import asyncio
import json
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable
from itertools import count
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import jwt

from bench import servers
from bench.cases import JWT_SECRET, Failure, Json
from bench.measure import cpu_seconds
from tests.support.client import Client, Reply
from tests.upstreams.pocketbase.server import PocketBase, field, running_pocketbase
from tests.upstreams.process import Server

FACTOR = 10
MAX_RATIO = 15
_POSTS = "/api/collections/posts/records"
_TENANT = "t0"
_ROWS, _RULES, _ROLES, _MEMBERS = 100, 30, 30, 10_000
# An empty import comes first, since loading the modules costs more than 10,000 members do.
_TIMED_IMPORT = """
import sys, time
from gateway.cli import main
for file in sys.argv[2:]:
    before = time.process_time()
    main(["roles", "import", "-c", sys.argv[1], file], standalone_mode=False)
print(time.process_time() - before)
"""


class Growth(NamedTuple):
    dimension: str
    size: int
    usual: float  # Seconds of CPU.
    larger: float

    @property
    def ratio(self) -> float:
        return self.larger / self.usual


class _Requests:
    """One for each dimension. Each has a new token, so that no permissions come from a cache."""

    def __init__(self, url: str, server: PocketBase) -> None:
        self._url, self._server, self._users = url, server, count()
        self._post = f"{_POSTS}/{server.rows('posts')[0]['id']}"

    def _as(self, roles: list[str], tenants: int = 1) -> Client:
        claims = {"sub": f"u{next(self._users)}", "roles": roles, "tenant": [f"t{n}" for n in range(tenants)]}
        token = jwt.encode(claims | {"exp": time.time() + 3600}, JWT_SECRET)
        return Client(self._url, {"Authorization": f"Bearer {token}"})

    async def rows_in_body(self, size: int) -> None:
        """Rows without ids come in reverse order, and each keeps its hidden value."""
        stored = [{"sku": number, "cost": number} for number in range(size)]
        row = await asyncio.to_thread(self._server.create, "orders", tenant=_TENANT, lines=stored)
        body = {"lines": [{"sku": number} for number in reversed(range(size))]}
        reply = await self._as(["member"]).patch(f"/api/collections/orders/records/{row['id']}", body)
        _check(reply, 200, lambda: reply.json["lines"] == body["lines"])

    async def keys_in_body(self, size: int) -> None:
        reply = await self._as(["member"]).patch(self._post, {f"key{n}": n for n in range(size)})
        _check(reply, 200, lambda: "key0" in reply.stripped)

    async def rows_in_reply(self, size: int) -> None:
        reply = await self._as(["member"]).get(_POSTS, perPage=size)
        _check(reply, 200, lambda: len(reply.json["items"]) == size and "hidden" not in reply.text)

    async def rules(self, size: int) -> None:
        """A write that fails the check of each."""
        reply = await self._as([f"rules{size}"]).patch(self._post, {"status": "other"})
        _check(reply, 403, lambda: reply.reason == "check_failed")

    async def roles(self, size: int) -> None:
        reply = await self._as([f"role{number}" for number in range(size)]).get(_POSTS, perPage=10)
        _check(reply, 200, lambda: len(reply.json["items"]) == 10 and "hidden" not in reply.text)

    async def tenants(self, size: int) -> None:
        """Under a rule with $CURRENT_TENANT, which is bound for each."""
        reply = await self._as(["local"], size).get(self._post)
        _check(reply, 200, lambda: reply.json["tenant"] == _TENANT)


def _check(reply: Reply, status: int, is_right: Callable[[], bool]) -> None:
    if reply.status != status or not is_right():
        raise Failure(f"growth: a wrong answer: {reply!r}")


async def figures(checkout: Path, rounds: int) -> tuple[list[Growth], float]:
    """Also the seconds that the larger import takes by the clock."""
    with TemporaryDirectory(prefix="bench-") as name, running_pocketbase(Path(name)) as server:
        _seed(server)
        with servers.gateway(Path(name), checkout, _routes(server.url)) as gateway:
            requests = _Requests(gateway.url, server)
            found = [
                await _measured(dimension, size, send, gateway, rounds)
                for dimension, size, send in (
                    ("Rows in a body", 500, requests.rows_in_body),
                    ("Keys in a body", 1000, requests.keys_in_body),
                    ("Rows in a reply", _ROWS, requests.rows_in_reply),
                    ("Rules of a role", _RULES, requests.rules),
                    ("Roles of a caller", _ROLES, requests.roles),
                    ("Tenants of a caller", 100, requests.tenants),
                )
            ]
        (usual, _), (larger, seconds) = (
            _import(Path(name), checkout, server.url, size) for size in (_MEMBERS, _MEMBERS * FACTOR)
        )
        return [*found, Growth("Members in an import", _MEMBERS, usual, larger)], seconds


async def _measured(
    dimension: str, size: int, send: Callable[[int], Awaitable[None]], gateway: Server, rounds: int
) -> Growth:
    """The sizes take turns. The first round, which loads what is loaded late, does not count."""
    spent: dict[int, list[float]] = {size: [], size * FACTOR: []}
    for _ in range(rounds + 1):
        for each, times in spent.items():
            before = cpu_seconds(gateway)
            await send(each)
            await asyncio.sleep(0.02)  # Its line in the decision log follows the reply.
            times.append(cpu_seconds(gateway) - before)
    return Growth(dimension, size, *(median(times[1:]) for times in spent.values()))


def _import(folder: Path, checkout: Path, upstream: str, size: int) -> tuple[float, float]:
    """Seconds of CPU and by the clock, into a new SQLite store, with 100 members in each tenant."""
    routes, document = folder / f"store-{size}.json", folder / f"members-{size}.json"
    routes.write_text(json.dumps(_routes(upstream) | {"role_sources": [{"store": f"sqlite:///{size}.db"}]}))
    members = [{"tenant": f"t{n // 100}", "user": f"u{n}", "role": "member"} for n in range(size)]
    document.write_text(json.dumps({"version": 1, "members": members}))
    (folder / "empty.json").write_text('{"version": 1}')
    command = [sys.executable, "-c", _TIMED_IMPORT, routes, folder / "empty.json", document]
    started = time.monotonic()
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
    if f"members imported: {size}" not in done.stdout:
        raise Failure(f"growth: the import failed: {done.stderr}")
    return float(done.stdout.split()[-1]), time.monotonic() - started


def _seed(server: PocketBase) -> None:
    texts = [field(name) for name in ("tenant", "status", "notes")]
    server.define("posts", [*texts, field("views", "number")])
    server.define("orders", [field("tenant"), field("lines", "json")])
    for _ in range(_ROWS * FACTOR):
        server.create("posts", tenant=_TENANT, status="s0", notes="hidden")


def _routes(upstream: str) -> Json:
    read = {"fields": {"exclude": ["notes"]}}
    permissions = {
        "member": {
            "posts": {"read": read, "update": {"fields": ["status"]}},
            "orders": {"read": {"fields": {"exclude": ["lines.cost"]}}, "update": True},
        },
        "local": {"posts": {"read": {"filter": {"tenant": "$CURRENT_TENANT"}}}},
    }
    for size in (_RULES, _RULES * FACTOR):
        rules = [{"check": {"status": f"s{number}"}} for number in range(size)]
        permissions[f"rules{size}"] = {"posts": {"read": read, "update": rules}}
    for number in range(_ROLES * FACTOR):
        permissions[f"role{number}"] = {"posts": {"read": {**read, "filter": {"status": f"s{number}"}}}}
    return servers.routes("pocketbase", upstream, "") | {
        "collections": {name: {"tenant": "tenant"} for name in ("posts", "orders")},
        "roles": {name: {"permissions": each} for name, each in permissions.items()},
    }
