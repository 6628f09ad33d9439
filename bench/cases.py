"""What is asked of the proxies, and the check of what they answer."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from urllib.request import Request, urlopen

from bench import data
from tests.upstreams.process import Server

NGINX, AIOHTTP, NO_POLICY = "nginx, bytes", "aiohttp, bytes", "aiohttp + orjson, no policy"
LUA, GATEWAY = "nginx + Lua", "gateway"


class Case(NamedTuple):
    name: str
    size: int  # Documents in the list; 0 for the write.
    callers: int = 1
    role: str = "editor"
    new_urls: bool = False  # Each request asks for another page.
    routes: Callable[[str], dict[str, Any]] = data.routes  # From the upstream's URL.

    @property
    def target(self) -> str:
        return f"/api/posts?limit={self.size}" if self.size else "/api/posts"

    @property
    def body(self) -> str | None:
        return None if self.size else json.dumps(data.NEW_POST)


LISTS = {size: Case(f"list of {size:,}", size) for size in data.SIZES}
CREATE = Case("create", 0)
LARGE_POLICY = Case(
    "list of 10, 1,000 roles and 200 collections",
    10,
    routes=partial(data.routes, collections=200, roles=1000),
)
CROWD = Case("list of 10, 10,000 callers", 10, callers=10_000)
NEW_URLS = Case("list of 10, no URL twice", 10, new_urls=True)
TWO_RULES = Case("list of 100, two sets of fields", 100, role="author")
PLAIN_REST = Case("list of 100, `dialect: rest`", 100, routes=data.rest_routes)


def check_reply(name: str, server: Server, case: Case, prunes: bool) -> None:
    headers = {"Authorization": f"Bearer {data.token(1, case.role)}", "Content-Type": "application/json"}
    with urlopen(Request(server.url + case.target, case.body and case.body.encode(), headers)) as reply:
        answer = json.load(reply)
    expected = data.page(case.size or 1)["docs"]
    if prunes:
        expected = [data.as_reader_sees(doc) for doc in expected]
    if (answer["docs"] if case.size else [answer["doc"]]) != expected:
        raise SystemExit(f"{name} answers the {case.name} wrongly: {json.dumps(answer)[:600]}")
