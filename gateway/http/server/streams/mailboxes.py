"""Takes a question to the process that holds a stream: a worker by a socket file, a replica by Redis."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from gateway.errors import Reason, Refusal
from gateway.limits import GB

if TYPE_CHECKING:
    from gateway.http.server.streams.redis_mailbox import RedisMailbox

Answer: TypeAlias = Callable[[bytes], Awaitable[bytes]]  # Neither question nor answer holds a line break.

ADDRESS_LENGTH = 8
ANSWER_SECONDS = 15.0


class Mailboxes:
    def __init__(self, answer: Answer, folder: str | None, redis_url: str | None) -> None:
        """`folder` is the one that the workers share."""
        self.address = secrets.token_hex(ADDRESS_LENGTH // 2)
        self._answer = answer
        self._folder = Path(folder) if folder else None
        self._redis_url = redis_url
        self._redis: RedisMailbox | None = None
        self._opening = asyncio.Lock()
        self._resources: AsyncExitStack | None = None

    async def open(self) -> None:
        """On first use, so that a gateway with no streams has none of this."""
        async with self._opening:
            if self._resources:
                return
            resources = AsyncExitStack()
            if self._folder:
                try:
                    server = await asyncio.start_unix_server(
                        self._serve, self._folder / self.address, limit=GB
                    )
                except OSError:
                    message = "The workers cannot make a socket file; set TMPDIR to a shorter path."
                    raise Refusal(Reason.UNAVAILABLE, message) from None
                resources.callback(server.close)
            if self._redis_url:
                from gateway.http.server.streams.redis_mailbox import RedisMailbox  # redis-py takes memory.

                mailbox = RedisMailbox(self._redis_url, self.address, self._answer)
                self._redis = await resources.enter_async_context(mailbox)
            self._resources = resources

    async def close(self) -> None:
        if self._resources:
            await self._resources.aclose()

    async def ask(self, address: str, question: bytes) -> bytes:
        """Empty if no process has the address, which must be hexadecimal."""
        await self.open()
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                if self._folder:
                    with suppress(FileNotFoundError, ConnectionError):
                        reader, writer = await asyncio.open_unix_connection(self._folder / address, limit=GB)
                        with closing(writer):
                            writer.write(question + b"\n")
                            return await reader.read()
                return await self._redis.ask(address, question) if self._redis else b""
        except OSError:
            raise Refusal(
                Reason.UNAVAILABLE, "The process that holds this stream cannot be reached."
            ) from None

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(ConnectionError):
            writer.write(await self._answer((await reader.readline()).rstrip()))
