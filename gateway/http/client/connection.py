"""One HTTP/1.1 connection to the upstream: asyncio moves the bytes, and httptools parses them."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from typing import TypeAlias, cast

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser
from multidict import CIMultiDict

from gateway.errors import Reason, Refusal, upstream_broken
from gateway.limits import CHUNK, Limits

Body: TypeAlias = bytes | AsyncIterator[bytes] | None

CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
MAX_HEADERS = 128
MAX_INTERIM_REPLIES = 100
MAX_UNREAD = 4 * CHUNK


def timed_out(name: str, limit: float) -> Refusal:
    message = f"The upstream did not answer within the limit {name} ({limit:g} s)."
    return Refusal(Reason.UPSTREAM_TIMEOUT, message)


def broke_off() -> Refusal:
    return upstream_broken("The upstream broke off its answer.")


def tls_refused() -> Refusal:
    return upstream_broken("TLS with the upstream failed. It may want a client certificate, or another one.")


def require_sendable(headers: CIMultiDict[str]) -> None:
    if CONTROL_CHARACTER.search("".join([*headers, *headers.values()])):
        raise upstream_broken("A header of the upstream's reply holds a control character.")


class Connection(asyncio.Protocol):
    """Takes one request at a time. Bytes that come unasked end it: they would be the next caller's reply."""

    transport: asyncio.Transport

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._loop = asyncio.get_running_loop()
        self._parser = HttpResponseParser(self)
        self._parser.set_dangerous_leniencies(  # What browsers and aiohttp's client accept too.
            lenient_headers=True, lenient_optional_cr_before_lf=True, lenient_spaces_after_chunk_size=True
        )
        self._changed, self._writable = asyncio.Event(), asyncio.Event()
        self._writable.set()
        self._upload: asyncio.Task[None] | None = None
        self._error: Exception | None = None
        self._is_awaiting_reply = self._is_head = self._keep_alive = self._may_idle = False
        self._unread = bytearray()
        self._interim_replies = self._bytes_since_body = 0
        self.status = 0  # Until the headers of the final reply have come.
        self.headers: CIMultiDict[str] = CIMultiDict()
        self.closed_unanswered = False
        self._is_new_tls = False  # It is encrypted, and has not yet brought a byte.

    async def send(self, head: bytes, body: Body, is_chunked: bool) -> None:
        """Returns once `status` and `headers` have come, which may be before the whole body has gone."""
        self._is_awaiting_reply, self._is_head = True, head.startswith(b"HEAD ")
        self.status = self._interim_replies = self._bytes_since_body = 0
        self._unread.clear()
        self._may_idle = False
        if body is None or isinstance(body, bytes):
            self._write(head + (body or b""))
        else:
            self._write(head)
            self._upload = asyncio.create_task(self._send_stream(body, is_chunked))
        await self._until(lambda: self.status != 0)

    async def read(self) -> bytes:
        """The next piece of the reply's body; empty at its end."""
        await self._until(lambda: bool(self._unread) or not self._is_awaiting_reply)
        piece, self._unread = bytes(self._unread), bytearray()
        if len(piece) > MAX_UNREAD and not self.transport.is_closing():
            self.transport.resume_reading()
        return piece

    def allow_silence(self) -> None:
        self._may_idle = True

    @property
    def is_reusable(self) -> bool:
        if self._is_awaiting_reply or self._upload or self._unread or self.transport.is_closing():
            return False
        return self._keep_alive and not self.transport.get_write_buffer_size()

    def abort(self, error: Exception) -> None:
        """Whoever waits for more of the reply gets the first such error."""
        self._error = self._error or error
        self._changed.set()
        if self._upload:
            self._upload.cancel()
        self.transport.abort()

    async def _until(self, is_ready: Callable[[], bool]) -> None:
        while not is_ready():
            if self._error:
                raise self._error
            self._changed.clear()
            is_untimed = self._upload or self._may_idle  # An upload times itself.
            timer = None if is_untimed else self._loop.call_later(self._limits.idle_timeout, self._time_out)
            try:
                await self._changed.wait()
            finally:
                if timer:
                    timer.cancel()

    def _time_out(self) -> None:
        self.abort(timed_out("idle_timeout", self._limits.idle_timeout))

    async def _send_stream(self, body: AsyncIterator[bytes], is_chunked: bool) -> None:
        try:
            async for piece in body:
                self._write(b"%x\r\n%b\r\n" % (len(piece), piece) if is_chunked and piece else piece)
                async with asyncio.timeout(self._limits.idle_timeout):
                    await self._writable.wait()
            if is_chunked:
                self._write(b"0\r\n\r\n")
            self._upload = None
            self._changed.set()
        except TimeoutError:
            self._time_out()
        except Exception as error:  # The client's body failed.
            self.abort(error)

    def _write(self, data: bytes) -> None:
        if self.transport.is_closing():
            self._writable.clear()  # `connection_lost` follows.
        else:
            self.transport.write(data)

    # asyncio calls these.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._is_new_tls = transport.get_extra_info("ssl_object") is not None

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def data_received(self, data: bytes) -> None:
        self._changed.set()
        self._is_new_tls = False
        self._bytes_since_body += len(data)
        try:
            self._parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade) as error:  # A callback's exception is its context.
            self.abort(error.__context__ if isinstance(error.__context__, Refusal) else broke_off())
        if self._bytes_since_body > MAX_HEADERS * self._limits.headers:
            self.abort(broke_off())
        elif len(self._unread) > MAX_UNREAD and not self.transport.is_closing():
            self.transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed_unanswered = not (self.status or self._error)
        is_chunked = self.headers.get("Transfer-Encoding", "").lower().endswith("chunked")
        if self.status and not (exc or self._error or is_chunked or "Content-Length" in self.headers):
            self._is_awaiting_reply = False  # A body of no stated length ends here.
        # In TLS 1.3 a client learns that its certificate is refused only after the handshake.
        self.abort(tls_refused() if self._is_new_tls else broke_off())

    # httptools calls these.

    def on_message_begin(self) -> None:
        if not self._is_awaiting_reply:
            raise broke_off()
        self.headers = CIMultiDict()

    def on_header(self, name: bytes, value: bytes) -> None:
        if max(len(name), len(value)) > self._limits.headers:
            raise broke_off()
        if not self.status:  # Trailers are dropped.
            self.headers.add(name.decode("latin-1"), value.decode(errors="surrogateescape").strip(" \t"))

    def on_headers_complete(self) -> None:
        status = self._parser.get_status_code()
        if status < 200:
            self._interim_replies += 1
            if status == 101 or self._interim_replies > MAX_INTERIM_REPLIES:
                raise broke_off()
            return
        require_sendable(self.headers)
        # The parser cannot be told that the reply to a HEAD has no body, so it is not used again.
        self.status, self._keep_alive = status, self._parser.should_keep_alive() and not self._is_head
        self._is_awaiting_reply = not self._is_head

    def on_body(self, piece: bytes) -> None:
        if not self._is_awaiting_reply:
            raise broke_off()
        self._bytes_since_body = 0
        self._unread += piece

    def on_message_complete(self) -> None:
        if self.status:
            self._is_awaiting_reply = False
