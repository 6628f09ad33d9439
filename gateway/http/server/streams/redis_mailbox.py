"""Questions and answers between replicas. Each process listens to a Redis channel of its own."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Self

from redis.exceptions import RedisError

from gateway.connections.redis_client import connect

PREFIX = "gateway:streams:"
TIMEOUT_SECONDS = 2.0
RECONNECT_SECONDS = 0.25
MAX_CALLS = 32

_FAULTS = (RedisError, OSError)


class RedisMailbox:
    """A message is `ID SENDER TEXT`. An answer has its question's id, and no sender."""

    def __init__(self, url: str, address: str, answer: Callable[[bytes], Awaitable[bytes]]) -> None:
        self._redis = connect(url, TIMEOUT_SECONDS)
        self._address, self._answer = address, answer
        self._calls = asyncio.Semaphore(MAX_CALLS)  # A full connection pool would look like an outage.
        self._awaited: dict[bytes, asyncio.Future[bytes]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._is_listening = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._tasks.add(asyncio.create_task(self._stay_connected()))
        with suppress(TimeoutError):  # Without Redis, a stream still works on its own replica.
            await asyncio.wait_for(self._is_listening.wait(), TIMEOUT_SECONDS)
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks, timeout=TIMEOUT_SECONDS)
        with suppress(*_FAULTS):
            await self._redis.aclose()

    async def ask(self, address: str, question: bytes) -> bytes:
        """Empty if nobody listens there. Raises OSError."""
        key = secrets.token_hex(8).encode()
        answer = self._awaited[key] = asyncio.get_running_loop().create_future()
        try:
            await asyncio.wait_for(self._is_listening.wait(), TIMEOUT_SECONDS)
            return (
                await answer if await self._publish(address, key, self._address.encode(), question) else b""
            )
        except RedisError:
            raise ConnectionError from None
        finally:
            del self._awaited[key]

    async def _publish(self, address: str, *parts: bytes) -> int:
        async with self._calls:
            return int(await self._redis.publish(PREFIX + address, b" ".join(parts)))

    async def _stay_connected(self) -> None:
        while True:
            with suppress(*_FAULTS):
                await self._listen()
            self._is_listening.clear()
            await asyncio.sleep(RECONNECT_SECONDS)

    async def _listen(self) -> None:
        async with self._redis.pubsub() as subscription:
            await subscription.subscribe(PREFIX + self._address)
            has_pinged = False
            while True:
                message = await subscription.get_message(timeout=TIMEOUT_SECONDS)
                if message is None and has_pinged:
                    raise TimeoutError
                if has_pinged := message is None:
                    await subscription.ping()
                elif message["type"] == "subscribe":
                    self._is_listening.set()
                elif message["type"] == "message" and message["data"].count(b" ") >= 2:
                    self._receive(*message["data"].split(b" ", 2))

    def _receive(self, key: bytes, sender: bytes, text: bytes) -> None:
        if sender:
            task = asyncio.create_task(self._reply(key, sender.decode(errors="replace"), text))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        elif (answer := self._awaited.get(key)) and not answer.done():
            answer.set_result(text)

    async def _reply(self, key: bytes, sender: str, question: bytes) -> None:
        answer = await self._answer(question)
        with suppress(*_FAULTS):
            await self._publish(sender, key, b"", answer)
