"""One change, as two subscribers hear of it."""

import json
from collections.abc import Mapping
from contextlib import AsyncExitStack
from typing import Any
from urllib.parse import quote

import aiohttp

from gateway.demo.content import Api, post_id
from gateway.demo.display import CHANGE, POSTS, SHOWN_FIELDS

_TOPIC = "posts/*?options=" + quote(json.dumps({"query": {"fields": ",".join(SHOWN_FIELDS)}}))


async def hear_a_change(
    session: aiohttp.ClientSession, url: str, writer: str, subscribers: Mapping[str, str | None]
) -> dict[str, Any]:
    """`writer` is a token, and `subscribers` has one for each name. Returns the record that each hears of."""
    async with AsyncExitStack() as stack:
        streams = {}
        for name, token in subscribers.items():
            streams[name] = stream = await stack.enter_async_context(session.get(f"{url}/api/realtime"))
            topics = {"clientId": (await _next_event(stream))["clientId"], "subscriptions": [_TOPIC]}
            await Api(session, url, token).call("POST", "/api/realtime", topics)
        await Api(session, url, writer).call("PATCH", f"{POSTS}/{post_id(1)}", CHANGE)
        return {name: (await _next_event(stream))["record"] for name, stream in streams.items()}


async def _next_event(stream: aiohttp.ClientResponse) -> Any:
    async for line in stream.content:
        if line.startswith(b"data:"):
            return json.loads(line.removeprefix(b"data:"))
    raise aiohttp.ClientError("the stream of events has ended")
