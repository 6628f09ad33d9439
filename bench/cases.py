"""What a site and a case are, and the requests that a case stands for."""

import json
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import jwt

CALLERS = 200
URLS = 997  # A prime, so that every caller comes to ask for every URL.
TENANTS = 2
ROWS = 50  # Readable rows of each tenant.
JWT_SECRET = "a secret for the benchmark, and for nothing else"
HIDDEN = "SECRET"  # In every value that the policy hides.
TEXT = "Write {name} where the reader's name goes, and close each { that you open. "

# A case's URLs differ in a number that changes no answer, as in `views < 987650123`.
# One recorded answer so serves them all.
FIRST_NONCE = 987_650_000
_NONCE = re.compile(rb"987650\d{3}")

Json = dict[str, Any]


class Failure(Exception):
    """Ends the run: its figures would not be those of right answers."""


class Case(NamedTuple):
    """`target` may hold {nonce}, {page} and {row}. A text in `body` may be "{author}"."""

    name: str
    target: str
    rows: int = 1  # In each reply.
    variants: int = 1  # Pages or rows that are asked for in turn.
    method: str = "GET"
    body: Json | None = None
    large_policy: bool = False
    against: str | None = None  # The case that this one's growth is measured against.


class Tenant(NamedTuple):
    id: int | str
    author: int | str
    rows: list[int | str]


class Seeded(NamedTuple):
    url: str
    tenants: list[Tenant]
    credential: str = ""  # The Authorization header for a server that takes no guests.


class Site(NamedTuple):
    """`name` is also that of its routes file, and of its part of by_hand.lua."""

    name: str
    running: Callable[[Path], AbstractContextManager[Seeded]]
    cases: list[Case]


class Call(NamedTuple):
    method: str
    target: str
    body: bytes
    authorization: str

    @property
    def headers(self) -> dict[str, str]:
        headers = {"Authorization": self.authorization} if self.authorization else {}
        return headers | ({"Content-Type": "application/json"} if self.body else {})


def call(case: Case, tenants: list[Tenant], caller: int, url: int) -> Call:
    tenant, variant = tenants[caller % TENANTS], url % case.variants
    target = case.target.format(nonce=FIRST_NONCE + url, page=variant + 1, row=tenant.rows[variant])
    body = json.dumps(case.body).replace('"{author}"', json.dumps(tenant.author)) if case.body else ""
    return Call(case.method, target, body.encode(), authorization(caller, tenant.id))


@cache
def authorization(caller: int, tenant: int | str) -> str:
    claims = {"sub": f"caller{caller}", "tenant": tenant, "roles": ["member"], "exp": 4_000_000_000}
    return f"Bearer {jwt.encode(claims, JWT_SECRET, 'HS256')}"


def without_nonce(text: bytes) -> bytes:
    return _NONCE.sub(b"%d" % FIRST_NONCE, text)


def get(url: str, credential: str = "") -> Json:
    return _send(Call("GET", url, b"", credential))


def post(url: str, body: Json, credential: str = "") -> Json:
    return _send(Call("POST", url, json.dumps(body).encode(), credential))


def _send(sent: Call) -> Json:
    """For seeding."""
    request = Request(sent.target, sent.body or None, sent.headers, method=sent.method)
    try:
        with build_opener(ProxyHandler({})).open(request) as reply:
            return json.load(reply)
    except HTTPError as error:
        raise Failure(f"{sent.method} {sent.target} got {error.code}: {error.read()[:2000]!r}") from None
