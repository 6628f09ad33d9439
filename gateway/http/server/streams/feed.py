"""Server-sent events: reading the upstream's stream, and printing a frame for the client."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from multidict import CIMultiDict

from gateway.dialects.events import Frame
from gateway.engine.events import events_of
from gateway.errors import Reason, Refusal, over_limit, unexpected_reply, upstream_broken
from gateway.http.client.connection import timed_out
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server.services import Services


@dataclass(slots=True)
class Feed:
    """A stream from the upstream. PocketBase takes requests about it only from the address that opened it."""

    id: str
    response: UpstreamResponse
    frames: AsyncIterator[Frame]
    topics: list[str] = field(default_factory=list)


async def open_feed(services: Services, headers: CIMultiDict[str]) -> Feed:
    """The caller closes its response."""
    events, limits = events_of(services.settings), services.settings.limits
    request = events.stream_request()
    response = await services.upstream.open(request.method, request.target, headers)
    try:
        if response.status != 200:
            raise declined(response.status, "stream")
        response.allow_silence()
        frames = read_frames(response, limits.response)
        async with asyncio.timeout(limits.idle_timeout):
            greeting = await anext(frames, None)
        if greeting is None:
            raise unexpected_reply()
        return Feed(events.stream_id(greeting), response, frames)
    except BaseException as error:
        response.close()
        if isinstance(error, TimeoutError):
            raise timed_out("idle_timeout", limits.idle_timeout) from None
        raise


def declined(status: int, what: str) -> Refusal:
    message = f"The upstream declined the {what} (status {status})."
    return (
        Refusal(Reason.UPSTREAM_DENIED, message, status=status)
        if 400 <= status < 500
        else upstream_broken(message)
    )


async def read_frames(response: UpstreamResponse, limit: int) -> AsyncIterator[Frame]:
    """Ids and comments are dropped, and so is a frame that the stream's end cuts off."""
    pending, name, size = bytearray(), "", 0
    data: list[bytearray] = []
    while piece := await response.read():
        pending += piece
        *lines, pending = pending.split(b"\n") if b"\n" in piece else [pending]
        for line in lines:
            key, _, value = line.removesuffix(b"\r").partition(b":")
            size += len(line)
            if key == b"event":
                name = value.removeprefix(b" ").decode(errors="replace")
            elif key == b"data":
                data.append(value.removeprefix(b" "))
            elif not line.strip(b"\r"):
                if data:
                    yield Frame(name, b"\n".join(data))
                name, data, size = "", [], 0
        if size + len(pending) > limit:
            raise over_limit("An event", "response", limit, status=502)


def printed(stream_id: str, frame: Frame) -> bytes:
    data = b"\ndata:".join(frame.data.splitlines())
    return f"id:{stream_id}\nevent:{frame.name}\ndata:".encode() + data + b"\n\n"
