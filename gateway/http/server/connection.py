"""One client's connection. aiohttp reads and answers its requests; this adds what a gateway needs."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias, cast

from aiohttp import web
from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from multidict import CIMultiDict

from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.http.server.headers import REQUEST_ID
from gateway.http.server.responses import refusal_response, reset
from gateway.http.server.services import Services
from gateway.observe.decision import Decision

Handler: TypeAlias = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

MAX_HEADERS = 128


class Connection(web.RequestHandler):
    def __init__(self, handler: Handler, services: Services, connections: set["Connection"]) -> None:
        """It is in `connections` while its socket is open or its request runs."""
        self._answer, self._connections = handler, connections
        self._settings, self._recorder = services.settings, services.recorder
        self._wire: asyncio.Transport | None = None  # aiohttp forgets its own before the last byte has gone.
        self._running: asyncio.Task[Any] | None = None
        self._latest: web.BaseRequest | None = None
        self._stall: asyncio.TimerHandle | None = None
        self._framing: HttpRequestParser | None = HttpRequestParser(None)
        self._is_malformed = self._is_answered = False
        limits = self._settings.limits
        # The parser reports only the number that was exceeded, so the two must differ.
        self._max_line = limits.url + 64 + (limits.url + 64 == limits.headers)
        super().__init__(
            web.Server(self._serve),
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            keepalive_timeout=limits.idle_timeout,
            max_line_size=self._max_line,
            max_field_size=limits.headers,
            max_headers=MAX_HEADERS,
        )

    async def _serve(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.transport is None:
            raise ConnectionResetError
        self._running, self._latest = asyncio.current_task(), request
        self._fail_malformed_body()
        try:
            return await self._answer(request)
        finally:
            self._running, self._is_answered = None, True
            if self._wire is None:
                self._connections.discard(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = cast(asyncio.Transport, transport)
        self._wire.set_write_buffer_limits(0)  # So that `pause_writing` hears of every unsent byte.
        self._connections.add(self)
        super().connection_made(transport)

    def connection_lost(self, exc: BaseException | None) -> None:
        self._wire = self._latest = None
        if self._stall:
            self._stall.cancel()
        if self._running is None:
            self._connections.discard(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        """At a bad chunk aiohttp leaves the body's reader waiting, so a second parser looks out for one."""
        self._is_answered = False
        super().data_received(data)
        try:
            if self._framing:
                self._framing.feed_data(data)
        except HttpParserUpgrade:
            self._framing = None
        except HttpParserError:
            self._is_malformed = True
            self._fail_malformed_body()

    def _fail_malformed_body(self) -> None:
        request = self._latest
        if not self._is_malformed or request is None:
            return
        if "Transfer-Encoding" in request.headers and not request.content.is_eof():
            request.content.set_exception(web.RequestPayloadError())

    def pause_writing(self) -> None:
        super().pause_writing()
        self._require_progress()

    def resume_writing(self) -> None:
        if self._stall:
            self._stall.cancel()
        super().resume_writing()

    def _require_progress(self, unsent_before: int | None = None) -> None:
        """A client who stops reading must not keep its connection, nor the memory behind it."""
        unsent = self._wire.get_write_buffer_size() if self._wire else 0
        if unsent_before is not None and unsent >= unsent_before:
            return reset(self._wire)
        idle = self._settings.limits.idle_timeout
        self._stall = asyncio.get_running_loop().call_later(idle, self._require_progress, unsent)

    def close_if_idle(self, even_unanswered: bool) -> None:
        """A connection is unanswered if it is new, or if bytes have come since its last response."""
        if self._running is None and (self._is_answered or even_unanswered):
            self.force_close()

    async def cut_off(self) -> None:
        reset(self._wire)
        if task := self._running:
            task.cancel()
            await asyncio.wait([task], timeout=1)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp calls this for a request that it cannot parse, and when the handler raises."""
        if isinstance(exc, ConnectionError):
            raise exc
        decision = Decision(secrets.token_hex(12), "OTHER")
        if status < 500:  # The dispatcher never saw it.
            refusal = self._parser_refusal(message or "")
            decision.refusal, decision.status = refusal, refusal.status
            self._recorder.record(decision)
        else:
            self.log_exception("A request failed", exc_info=exc)
            refusal = Refusal(Reason.INTERNAL_ERROR, "The gateway failed.")
        response = refusal_response(refusal, self._settings.dialect, CIMultiDict({REQUEST_ID: decision.id}))
        response.force_close()
        return response

    def log_exception(self, *args: Any, **kwargs: Any) -> None:
        """A broken body that aiohttp meets while it skips the unread rest is the client's fault."""
        if not isinstance(kwargs.get("exc_info"), web.RequestPayloadError | ConnectionError):
            super().log_exception(*args, **kwargs)

    def _parser_refusal(self, message: str) -> Refusal:
        limits = self._settings.limits
        if message.startswith(f"Got more than {self._max_line} bytes"):
            return over_limit("The length of the URL", "url", limits.url, status=414)
        if message.startswith("Got more than"):
            return over_limit("The size of the headers", "headers", limits.headers, status=431)
        if message.startswith("Too many headers"):
            return over_limit("The number of headers", "of the HTTP parser", MAX_HEADERS, status=431)
        return malformed("The request is not well-formed HTTP.")
