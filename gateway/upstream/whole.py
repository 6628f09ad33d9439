"""A connection that sends one whole request and collects one whole reply at a time, with aiohttp's parser."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from aiohttp import ClientPayloadError, ServerDisconnectedError, SocketTimeoutError, StreamReader
from aiohttp.base_protocol import BaseProtocol
from aiohttp.http import HttpResponseParser, RawResponseMessage
from aiohttp.http_exceptions import BadHttpMessage
from multidict import CIMultiDictProxy

from gateway.limits import Limits

Grow: TypeAlias = Callable[[int, int], None]  # Told the size of each piece and the total so far. May raise.

_MOST_INTERIM_REPLIES = 100
_NEVER_PAUSE = 2**29  # Each piece is taken as it comes, so nothing piles up in the parser.


class Received(NamedTuple):
    status: int
    headers: CIMultiDictProxy[str]
    body: bytes


class _Awaited:
    """The reply that is on its way."""

    __slots__ = ("content", "done", "grow", "head", "interim", "is_asked", "pieces", "size")

    def __init__(self, done: asyncio.Future[Received], grow: Grow) -> None:
        self.done = done
        self.grow = grow
        self.is_asked = False
        self.head: RawResponseMessage | None = None
        self.content: StreamReader | None = None
        self.pieces: list[bytes] = []
        self.size = self.interim = 0


class WholeConnection(BaseProtocol):
    """It stays open only after a clean exchange: stray bytes would be taken for the next caller's reply."""

    def __init__(self, loop: asyncio.AbstractEventLoop, limits: Limits) -> None:
        super().__init__(loop)
        self._replies = HttpResponseParser(
            self,
            loop,
            _NEVER_PAUSE,
            payload_exception=ClientPayloadError,
            read_until_eof=True,
            auto_decompress=False,
            max_line_size=limits.headers,
            max_field_size=limits.headers,
        )
        self._idle_timeout = limits.idle_timeout
        self._awaited: _Awaited | None = None
        self._watch: asyncio.TimerHandle | None = None
        self.active_at = 0.0

    def exchange(self, message: bytes, grow: Grow, alone: bool) -> asyncio.Future[Received]:
        """Whoever stops waiting for the result must `abort`."""
        if self.transport is None or self.transport.is_closing():
            raise ServerDisconnectedError
        self._awaited = awaited = _Awaited(self._loop.create_future(), grow)
        if alone:
            self._send(message)
        else:  # Requests that go out back to back wake the upstream once, which saves a sixth of the CPU.
            self._loop.call_soon(self._send, message)
        self.active_at = self._loop.time()
        if self._watch is None:  # A timer for each request or packet would cost more than parsing it.
            self._watch_for_silence()
        return awaited.done

    def _send(self, message: bytes) -> None:
        if self._awaited and self.transport and not self.transport.is_closing():
            self._awaited.is_asked = True
            self.transport.write(message)

    def abort(self) -> None:
        transport, self.transport, self._awaited = self.transport, None, None
        if transport:
            transport.abort()

    def close(self) -> None:
        """For a connection at rest. TLS gets its proper ending."""
        transport, self.transport = self.transport, None
        if transport:
            transport.close()

    def resume_reading(self, resume_parser: bool = True) -> None:
        """It is never paused."""

    def data_received(self, data: bytes) -> None:
        if (awaited := self._awaited) is None or not awaited.is_asked:
            return self._fail(ServerDisconnectedError())
        self.active_at = self._loop.time()
        try:
            is_clean = True
            for head, content in self._replies.feed_data(data)[0]:
                if awaited.head:
                    is_clean = False
                elif head.code >= 200:
                    awaited.head, awaited.content = head, content
                elif head.code == 101 or awaited.interim >= _MOST_INTERIM_REPLIES:
                    raise BadHttpMessage("no final reply")
                else:
                    awaited.interim += 1
            if self._collect(awaited) and not (is_clean and self._is_at_rest(awaited)):
                self.abort()
        except Exception as error:
            self._fail(error)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        if self._watch:
            self._watch.cancel()
        if (awaited := self._awaited) is None:
            return
        try:
            if awaited.head and exc is None:  # A body of no stated length ends here.
                self._replies.feed_eof()
                self._collect(awaited)
        except Exception as error:
            self._fail(error)
        self._fail(ClientPayloadError("The reply broke off.") if awaited.head else ServerDisconnectedError())

    def _collect(self, awaited: _Awaited) -> bool:
        """True once the reply is whole."""
        head, content = awaited.head, awaited.content
        if head is None or content is None:
            return False
        if piece := content.read_nowait():
            awaited.size += len(piece)
            awaited.grow(len(piece), awaited.size)
            awaited.pieces.append(piece)
        if not content.is_eof():
            return False
        self._awaited = None
        if not awaited.done.done():
            awaited.done.set_result(Received(head.code, head.headers, b"".join(awaited.pieces)))
        return True

    def _is_at_rest(self, awaited: _Awaited) -> bool:
        if not awaited.head or awaited.head.should_close:
            return False
        # Between messages, `feed_eof` changes nothing. Otherwise it gives what has come of the next one.
        has_sent_all = self.transport is not None and not self.transport.get_write_buffer_size()
        return has_sent_all and self._replies.feed_eof() is None

    def _fail(self, error: Exception) -> None:
        if self._awaited and not self._awaited.done.done():
            self._awaited.done.set_exception(error)
        self.abort()

    def _watch_for_silence(self) -> None:
        self._watch = None
        if self._awaited is None:
            return
        deadline = self.active_at + self._idle_timeout
        if self._loop.time() < deadline:
            self._watch = self._loop.call_at(deadline, self._watch_for_silence)
        else:
            self._fail(SocketTimeoutError())
