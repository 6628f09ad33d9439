"""A client of PocketBase's realtime API that sends exactly what a test gives it."""

import asyncio
import json
from contextlib import asynccontextmanager
from typing import NamedTuple
from urllib.parse import quote

import aiohttp

REALTIME = "/api/realtime"
PATIENCE = 60


class Event(NamedTuple):
    topic: str
    data: dict

    @property
    def record(self):
        return self.data["record"]

    @property
    def summary(self):
        return self.data["action"], self.record["id"]


def topic(name, headers=None, **query):
    """As the SDK spells it."""
    return f"{name}?options={quote(json.dumps({'query': query, 'headers': headers or {}}), safe='')}"


class Stream:
    id = None

    def __init__(self, response):
        self.response = response

    async def next(self):
        """None at the stream's end."""
        lines = {}
        async with asyncio.timeout(PATIENCE):
            while line := (await self.response.content.readline()).rstrip(b"\n"):
                key, _, value = line.decode().partition(":")
                lines[key] = value
        if not lines:
            return None
        assert list(lines) == ["id", "event", "data"]
        self.id = self.id or lines["id"]
        assert lines["id"] == self.id
        return Event(lines["event"], json.loads(lines["data"]))

    async def until(self, is_last):
        """The events before the one that ends the wait, which is how a test shows that none other came."""
        events = []
        while not is_last(event := await self.next()):
            assert event is not None, f"the stream ended after {events}"
            events.append(event)
        return events

    def subscribe(self, client, *topics):
        return client.post(REALTIME, {"clientId": self.id, "subscriptions": topics})


@asynccontextmanager
async def open_stream(url, **session_options):
    timeout = aiohttp.ClientTimeout()
    async with (
        aiohttp.ClientSession(timeout=timeout, **{"read_bufsize": 2**20, **session_options}) as session,
        session.get(url + REALTIME) as response,
    ):
        assert response.status == 200, await response.text()
        stream = Stream(response)
        assert await stream.next() == ("PB_CONNECT", {"clientId": stream.id})
        yield stream
