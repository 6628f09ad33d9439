"""A worker's streams. A request about one is carried out by the process that holds it."""

import asyncio
import json
import logging
import re
import secrets
import time
from collections.abc import Callable
from typing import Any

from aiohttp import web
from cryptography.fernet import InvalidToken
from multidict import CIMultiDict

from gateway.errors import Reason, Refusal
from gateway.http.server.context import RequestContext
from gateway.http.server.sealing import name_for, seal_for
from gateway.http.server.services import Services
from gateway.http.server.streams.mailboxes import ADDRESS_LENGTH, Mailboxes
from gateway.http.server.streams.stream import Common, Stream, no_such_stream
from gateway.http.server.streams.subscriber import Subscriber

log = logging.getLogger("gateway")

SWEEP_SECONDS = 0.25
REFRESH_SECONDS = 20.0  # For changes of rights that nobody announces, such as those made in the CMS itself.
MAX_REFRESHING = 8
_MAX_ORDER_AGE = 300  # Seconds, by two machines' clocks.
_STREAM_ID = re.compile(r"[0-9a-f]{40}")  # The address of its process, and a secret.


class Streams:
    """Outlives a reload. An order holds a credential, so it travels sealed with the stream's id."""

    def __init__(self, services: Callable[[], Services], folder: str | None, redis: str | None) -> None:
        self._common = Common(services)
        self._mailboxes = Mailboxes(self._answer, folder, redis)
        self._held: dict[str, Stream] = {}  # By `name_for` their ids.
        self._upkeep: list[asyncio.Task[None]] = []

    async def close(self) -> None:
        for task in self._upkeep:
            task.cancel()
        await asyncio.gather(*self._upkeep, return_exceptions=True)
        await self._mailboxes.close()

    async def serve(self, context: RequestContext) -> web.StreamResponse:
        await self._mailboxes.open()
        if len(self._held) >= (limit := context.settings.limits.streams):
            raise Refusal(
                Reason.OVERLOADED, f"The gateway is at the limit streams ({limit}); try again shortly."
            )
        self._upkeep = self._upkeep or [
            asyncio.create_task(self._sweep()),
            asyncio.create_task(self._follow_rights()),
        ]
        stream = Stream(self._mailboxes.address + secrets.token_hex(16), context, self._common)
        self._held[name := name_for(stream.id)] = stream
        try:
            return await stream.serve()
        finally:
            del self._held[name]

    async def order(self, stream_id: str, **order: Any) -> dict[str, Any]:
        """Has `_carry_out` run where the stream is. Raises its Refusal."""
        if not _STREAM_ID.fullmatch(stream_id):
            raise no_such_stream()
        name, address = name_for(stream_id), stream_id[:ADDRESS_LENGTH]
        if stream := self._held.get(name):
            return await _carry_out(stream, order)
        seal, answer = seal_for(stream_id), b""
        if address != self._mailboxes.address:
            answer = await self._mailboxes.ask(
                address, name.encode() + b":" + seal.encrypt(json.dumps(order).encode())
            )
        try:
            result: dict[str, Any] = json.loads(seal.decrypt(answer))
        except InvalidToken:
            raise no_such_stream() from None
        if refused := result.get("refusal"):
            reason, message, fields, status = refused
            raise Refusal(Reason[reason], message, fields=tuple(fields), status=status)
        return result

    async def _answer(self, question: bytes) -> bytes:
        name, _, sealed = question.partition(b":")
        if (stream := self._held.get(name.decode(errors="replace"))) is None:
            return b""
        seal = seal_for(stream.id)
        try:
            result = await _carry_out(stream, json.loads(seal.decrypt(sealed, _MAX_ORDER_AGE)))
        except InvalidToken:
            return b""
        except Exception as error:
            refusal = _as_refusal(error)
            result = {"refusal": [refusal.reason.name, refusal.message, refusal.fields, refusal.status]}
        return seal.encrypt(json.dumps(result).encode())

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            services = self._common.services()
            is_draining = services.capacity.draining.is_set()
            for stream in self._held.values():
                if is_draining or stream.context.client_has_left or not stream.suits(services):
                    stream.end()

    async def _follow_rights(self) -> None:
        """Only so that new rights take effect upstream. Lost ones need none of this: each event is judged."""
        seen_services, seen_version, refreshed = self._common.services(), -1, time.monotonic()
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            services = self._common.services()
            is_reloaded, version = services is not seen_services, services.resolver.version
            if is_reloaded or version != seen_version or time.monotonic() - refreshed > REFRESH_SECONDS:
                seen_services, seen_version, refreshed = services, version, time.monotonic()
                due = [each for each in self._held.values() if is_reloaded or each.follows_rights]
                await asyncio.gather(*(_refresh(due) for _ in range(MAX_REFRESHING)))


async def _refresh(due: list[Stream]) -> None:
    while due:
        stream = due.pop()
        try:
            await stream.refresh()
        except Exception as error:
            stream.end(_as_refusal(error))
        await asyncio.sleep(0)


async def _carry_out(stream: Stream, order: dict[str, Any]) -> dict[str, Any]:
    if "topics" in order:
        headers = CIMultiDict[str]([(name, value) for name, value in order["headers"]])
        await stream.subscribe(Subscriber(order["request_id"], headers), order["topics"])
        return {}
    reply = await stream.call_back(order["method"], [(name, value) for name, value in order["params"]])
    return {"status": reply.status, "headers": list(reply.headers.items())}


def _as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    log.error("a stream failed", exc_info=error)
    return Refusal(Reason.INTERNAL_ERROR, "The gateway failed.")
