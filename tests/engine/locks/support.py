"""A help desk on json-server, whose PUT replaces a row, and a way to keep a write under way."""

import asyncio
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager

import jwt

from tests.support.client import Client, Reply
from tests.support.relay import Relay

SECRET = "a-signing-secret-for-the-tests-of-locks"
IMPATIENT = {"limits": {"lock_wait": "0.1s"}}
TICKET = {"org": "a", "title": "Old", "state": "open", "notes": "old"}

ROUTES = {
    "version": 1,
    "decision_log": False,
    "upstream": {"url": "${CMS_URL}", "dialect": "rest", "preset": "json-server"},
    "auth": [{"jwt": {"secret": SECRET}, "user": "sub", "roles": "roles", "tenant": "org"}],
    "collections": {"tickets": {"tenant": "org"}, "menus": {"tenant": "org", "one_per_tenant": True}},
    "roles": {
        "admin": {"admin": True},
        "boss": {"admin": "tenant"},
        "viewer": {"permissions": {"tickets": {"read": True}}},
        "clerk": {"permissions": {"tickets": {"read": {"fields": {"exclude": ["notes"]}}, "update": True}}},
        "agent": {
            "permissions": {
                "tickets": {
                    "read": True,
                    "update": {"filter": {"state": "open"}, "check": {"state": "claimed"}},
                }
            }
        },
    },
}


def caller(url: str, role: str, org: str | list[str] = "a") -> Client:
    token = jwt.encode({"sub": role, "roles": [role], "org": org, "exp": 2**32}, SECRET, "HS256")
    return Client(url, {"Authorization": f"Bearer {token}"})


@asynccontextmanager
async def under_way(relay: Relay, write: Awaitable[Reply]) -> AsyncIterator[asyncio.Task[Reply]]:
    """During the block the gateway has checked and sent the write, and the upstream has not answered."""
    arrived, go_on = asyncio.Event(), asyncio.Event()

    async def delay(request):
        if request.method != "GET":
            relay.before_request = None
            arrived.set()
            await go_on.wait()

    relay.before_request = delay
    task, waiting = asyncio.ensure_future(write), asyncio.create_task(arrived.wait())
    try:
        await asyncio.wait([task, waiting], return_when=asyncio.FIRST_COMPLETED)
        assert arrived.is_set(), task.result()
        yield task
    finally:
        waiting.cancel()
        go_on.set()
        await asyncio.wait([task])
