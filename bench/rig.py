"""One case's proxies in front of its recording, and the check of every reply."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager
from itertools import product
from pathlib import Path
from typing import Any

import orjson
from aiohttp import ClientSession
from yarl import URL

from bench import servers
from bench.cases import CALLERS, HIDDEN, TENANTS, URLS, Call, Case, Failure, call, without_nonce
from bench.replay import Replay
from tests.upstreams.process import Server

LUA, FLOOR = "nginx + Lua", "no policy"
CONNECTIONS = 16
_LINKS = {"next", "previous", "href"}  # Each proxy has its own address and query in them.
_NEW_AT_EACH_WRITE = {"id", "documentId", "createdAt", "updatedAt", "publishedAt", "created", "updated"}
_NEW_AT_EACH_WRITE |= {"modified", "modified_gmt", "href", "count"}
_ENVELOPES = ("docs", "items", "data", "results")

Variant = tuple[int, int]  # The tenant's number, and the page's or row's.


class Rig:
    def __init__(self, session: ClientSession, case: Case, replay: Replay) -> None:
        self.case = case
        self.replay = replay
        self.proxies: dict[str, Server] = {}
        self.by_hand: dict[Variant, Call] = {}  # What the Lua sent upstream.
        self.size = 0  # Of the upstream's page.
        self._session = session
        self._expected: dict[tuple[bool, Variant], Any] = {}  # By whether it is pruned.
        self._checked: dict[tuple[str, Variant], bytes] = {}

    @property
    def variants(self) -> list[Variant]:
        return list(product(range(TENANTS), range(self.case.variants)))

    def variant(self, caller: int, url: int) -> Variant:
        return caller % TENANTS, url % self.case.variants

    def call(self, caller: int, url: int) -> Call:
        return call(self.case, self.replay.seeded.tenants, caller, url)

    async def learn(self, upstream: str) -> None:
        """The Lua shares no code with the gateway, so its replies are what the gateway's must equal."""
        for variant in self.variants:
            pruned = await self.fetch(self.proxies[LUA].url, self.call(*variant))
            self.by_hand[variant] = self.replay.received[-1]
            whole = await self.fetch(upstream, self.by_hand[variant])
            if HIDDEN.encode() not in whole and self.case.method != "POST":
                raise Failure(f"{self.case.name}: the reply holds nothing to hide: {whole[:2000]!r}")
            self.check_pruned(LUA, pruned)
            self._expected[True, variant] = self._comparable(pruned)
            self._expected[False, variant] = self._comparable(whole)
            self.size = len(whole)

    async def load(self, proxy: str, numbers: Iterable[int], connections: int = CONNECTIONS) -> None:
        """Request number n is that of caller n % 200 for URL n % 997."""
        remaining = iter(numbers)

        async def client() -> None:
            for number in remaining:
                await self.ask(proxy, number % CALLERS, number % URLS)

        self.replay.received.clear()
        await asyncio.gather(*(client() for _ in range(connections)))

    async def ask(self, proxy: str, caller: int, url: int) -> None:
        variant = self.variant(caller, url)
        sent = self.by_hand[variant] if proxy == FLOOR else self.call(caller, url)
        body = await self.fetch(self.proxies[proxy].url, sent)
        if body != self._checked.get((proxy, variant)):
            got, expected = self._comparable(body), self._expected[proxy != FLOOR, variant]
            if got != expected:
                raise Failure(f"{self.case.name}: {proxy} answers wrongly: {_difference(got, expected)}")
            self._checked[proxy, variant] = body

    async def fetch(self, origin: str, sent: Call) -> bytes:
        url = URL(origin + sent.target, encoded=True)
        async with self._session.request(
            sent.method, url, headers=sent.headers, data=sent.body or None
        ) as reply:
            body = await reply.read()
        if self.replay.missed:
            raise Failure(
                f"{self.case.name}: this request was not recorded: {self.replay.missed[0]}\n"
                "Run without --reuse. If it stays, the gateway does not ask the same each time."
            )
        if reply.status not in (200, 201):
            raise Failure(f"{self.case.name}: {sent.method} {url} got {reply.status}: {body[:2000]!r}")
        return body

    def check_pruned(self, proxy: str, body: bytes) -> None:
        if HIDDEN.encode() in body or _rows(body) != self.case.rows:
            raise Failure(f"{self.case.name}: {proxy} shows a hidden value or lacks rows: {body[:2000]!r}")

    def _comparable(self, body: bytes) -> Any:
        ignored = _LINKS if self.case.method == "GET" else _NEW_AT_EACH_WRITE
        return _plain(orjson.loads(without_nonce(body)), ignored)


@asynccontextmanager
async def running(
    rig: Rig, site: str, folder: Path, checkouts: dict[str, Path], under: Sequence[str] = ()
) -> AsyncIterator[Rig]:
    """Starts the proxies and sends each variant through each. The recording is closed after that."""
    case, replay = rig.case, rig.replay
    async with AsyncExitStack() as stack:

        async def start(name: str, server: AbstractContextManager[Server]) -> None:
            # In a thread, so that the replay can answer what a gateway asks as it starts.
            rig.proxies[name] = await asyncio.to_thread(stack.enter_context, server)

        upstream = await stack.enter_async_context(replay.listening())
        await start(LUA, servers.nginx(folder, site, upstream, replay.seeded.credential))
        await rig.learn(upstream)
        routes = servers.routes(site, upstream, replay.seeded.credential, case.large_policy)
        for name, checkout in checkouts.items():
            await start(name, servers.gateway(folder, checkout, routes, under))
            for variant in rig.variants:
                await rig.ask(name, *variant)
        # A write is held against a floor that makes as many upstream requests as the last gateway.
        await rig.load(name, [0])
        lookups = [each for each in replay.received if each.method != case.method] if case.body else []
        await start(FLOOR, servers.floor(folder, upstream, lookups))
        replay.recording = False
        yield rig


def _rows(body: bytes) -> int:
    reply = orjson.loads(body)
    if isinstance(reply, list):
        return len(reply)
    return next((len(reply[key]) for key in _ENVELOPES if isinstance(reply.get(key), list)), 1)


def _plain(value: Any, ignored: set[str]) -> Any:
    """Lua prints an empty list as {}."""
    if isinstance(value, dict):
        return {key: _plain(each, ignored) for key, each in value.items() if key not in ignored}
    if isinstance(value, list):
        return [_plain(each, ignored) for each in value] or {}
    return value


def _difference(got: Any, expected: Any, path: str = "") -> str:
    if isinstance(got, list) and isinstance(expected, list):
        got, expected = dict(enumerate(got)), dict(enumerate(expected))
    if isinstance(got, dict) and isinstance(expected, dict):
        if got.keys() != expected.keys():
            return f"{path} differs in the keys {got.keys() ^ expected.keys()}"
        key = next(key for key in got if got[key] != expected[key])
        return _difference(got[key], expected[key], f"{path}/{key}")
    return f"{path} is {got!r:.300}, not {expected!r:.300}"
