"""The latency that the gateway adds before a real Payload, under config/payload.yaml."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path
from random import sample
from urllib.parse import urlencode, urlsplit

from bench import data, servers
from bench.cases import GATEWAY, NGINX, NO_POLICY
from tests.upstreams.payload.cms import SECRET, Payload, running_payload
from tests.upstreams.payload.seed import seed

_ROUTES = Path(__file__).parents[1] / "config" / "payload.yaml"
_WARM_UP = 50
_CLIENTS = (1, 2, 4)
DIRECT = "direct"

Turn = dict[str, float]  # Seconds, by way.


def latencies(folder: Path, turns: int) -> dict[int, list[Turn]]:
    """By the number of clients. Each client takes the ways to Payload in turn."""
    folder = folder / "payload"
    folder.mkdir()
    with ExitStack() as stack:
        payload = stack.enter_context(running_payload(folder))
        asyncio.run(_fill(payload))
        token = payload.token("alice", tenants=[{"tenant": payload.ids.a, "roles": ["viewer"]}])
        scope = {"tenant": payload.ids.a, "status": "published", "_status": "published"}
        where = json.dumps({"and": [{field: {"equals": value}} for field, value in scope.items()]})
        by_hand = urlencode({"limit": 10, "where": where})
        proxies = {
            NGINX: servers.nginx_proxy(folder, payload.url, lua=False),
            NO_POLICY: servers.aiohttp_proxy(folder, payload.url, parses=True),
            GATEWAY: servers.gateway(folder, _ROUTES, CMS_URL=payload.url, PAYLOAD_SECRET=SECRET),
        }
        ways = {DIRECT: (payload.url, by_hand)}
        for way, proxy in proxies.items():
            ways[way] = (stack.enter_context(proxy).url, "limit=10" if way == GATEWAY else by_hand)
        _take_turns(ways, token, _WARM_UP)
        taken = {}
        for clients in _CLIENTS:
            with ThreadPoolExecutor(clients) as pool:
                runs = [pool.submit(_take_turns, ways, token, turns // clients) for _ in range(clients)]
            taken[clients] = [turn for run in runs for turn in run.result()]
    return taken


def _take_turns(ways: dict[str, tuple[str, str]], token: str, turns: int) -> list[Turn]:
    """In a new order each time, so that no way always follows the same other."""
    open_ways = [(way, HTTPConnection(urlsplit(url).netloc), query) for way, (url, query) in ways.items()]
    return [
        {way: _timed(connection, query, token) for way, connection, query in sample(open_ways, len(ways))}
        for _ in range(turns)
    ]


async def _fill(payload: Payload) -> None:
    await seed(payload)
    for number in range(100):
        post = data.post(number)
        fields = {key: post[key] for key in ("title", "status", "summary", "internalNotes", "tags", "meta")}
        links = [{"label": "More", "url": "/more", "privateNote": "Paid link."}]
        owner = {"tenant": payload.ids.a, "author": payload.ids.alice, "_status": "published"}
        await payload.create("posts", {**fields, "links": links, **owner})


def _timed(connection: HTTPConnection, query: str, token: str) -> float:
    started = time.perf_counter()
    connection.request("GET", f"/api/posts?{query}", headers={"Authorization": f"Bearer {token}"})
    body = connection.getresponse().read()
    seconds = time.perf_counter() - started
    if len(json.loads(body).get("docs", ())) != 10:
        raise SystemExit(f"Payload did not list ten posts: {body[:300]!r}")
    return seconds
