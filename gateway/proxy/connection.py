"""One client's connection: aiohttp parses its requests, and one task answers them in order."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeAlias

from aiohttp import StreamReader, web
from aiohttp.http import HttpProcessingError, RawRequestMessage, StreamWriter
from aiohttp.http_exceptions import LineTooLong
from aiohttp.web_protocol import ERROR, _ErrInfo
from multidict import CIMultiDict

from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.observe.decision import Decision
from gateway.proxy.headers import REQUEST_ID
from gateway.proxy.responses import SENT, refusal_response, reset
from gateway.proxy.services import Services

Handler: TypeAlias = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

_MOST_HEADERS = 128
_LINGERING = 10.0


class Connection(web.RequestHandler):
    def __init__(self, server: web.Server, services: Services) -> None:
        self._settings, self._recorder = services.settings, services.recorder
        # aiohttp forgets these three as soon as it closes the connection.
        self._handler: Handler = server.request_handler
        self._wire: asyncio.Transport | None = None
        self._task: asyncio.Task[None] | None = None
        self._stall: asyncio.TimerHandle | None = None
        limits = self._settings.limits
        # The parser reports only the number that was exceeded, so the two must differ.
        self._longest_line = limits.url + 64 + (limits.url + 64 == limits.headers)
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            keepalive_timeout=limits.idle_timeout,
            max_line_size=self._longest_line,
            max_field_size=limits.headers,
            max_headers=_MOST_HEADERS,
        )

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._wire, self._task = self.transport, self._task_handler

    def connection_lost(self, exc: BaseException | None) -> None:
        self._wire = None
        self._stop_waiting()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        """When a body's framing breaks, aiohttp queues an error and leaves its reader waiting."""
        super().data_received(data)
        request = self._current_request
        if request is not None and self._messages and not request.content.is_eof():
            request.content.set_exception(web.RequestPayloadError())

    async def start(self) -> None:
        """In place of aiohttp's loop, whose task for each request delays a lone one by 0.1 ms."""
        try:
            while not self._force_close:
                if not self._messages:
                    self._waiter = self._loop.create_future()
                    await self._waiter
                    self._waiter = None
                if not await self._answer(*self._messages.popleft()):
                    break
                self._next_keepalive_close_time = idle_until = self._loop.time() + self._keepalive_timeout
                if self._keepalive_handle is None and not self._force_close:
                    self._keepalive_handle = self._loop.call_at(idle_until, self._process_keepalive)
                if self._messages:  # Pipelined: the last response may be due, and other clients get a turn.
                    await asyncio.sleep(0)
        except ConnectionError:
            pass
        except Exception as error:
            self.log_exception("A connection failed", exc_info=error)
        finally:
            self._task = self._waiter = self._current_request = None
            self.force_close()
            if self._wire and self._wire.get_write_buffer_size():
                self._wait_for_client()

    async def _answer(self, message: RawRequestMessage | _ErrInfo, content: StreamReader) -> bool:
        """Whether the connection can take another request."""
        if self._parser:
            self._parser.message_consumed()
        if self._buffer_paused and len(self._messages) <= self._msg_queue_resume_size:
            self._resume_reading_if_drained()
        assert self._task
        head, loop = ERROR if isinstance(message, _ErrInfo) else message, self._loop
        request = web.BaseRequest(head, content, self, StreamWriter(self, loop), self._task, loop)
        self._current_request = request
        try:
            if isinstance(message, _ErrInfo):
                response: web.StreamResponse = self._refuse(self._objection(message))
            else:
                response = await self._handler(request)
        except Exception as error:
            if request.writer.output_size or isinstance(error, ConnectionError):
                return False
            self.log_exception("A request failed", exc_info=error)
            response = self._refuse(Refusal(Reason.INTERNAL_ERROR, "The gateway failed."))
        if response is not SENT or self._upgraded:
            response, has_left = await self.finish_response(request, response, None)
            if has_left:
                return False
        is_read = content.is_eof() or await self._skip(content)
        self._current_request = None
        return is_read and bool(response.keep_alive)

    async def _skip(self, content: StreamReader) -> bool:
        """Closing while a body still comes would reset the connection before the client has the answer."""
        with suppress(OSError, HttpProcessingError, web.RequestPayloadError):
            async with asyncio.timeout(_LINGERING):
                while not (self._force_close or content.is_eof()):
                    await content.readany()
        return content.is_eof()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._wait_for_client()

    def resume_writing(self) -> None:
        if self._task:
            self._stop_waiting()
        super().resume_writing()

    def _wait_for_client(self) -> None:
        """A client who stops reading must not keep its connection, nor the memory behind it."""
        self._stop_waiting()
        self._stall = self._loop.call_later(self._settings.limits.idle_timeout, reset, self._wire)

    def _stop_waiting(self) -> None:
        if self._stall:
            self._stall.cancel()

    def close_if_idle(self, even_unused: bool) -> None:
        if self._current_request is not None or self._task is None:
            return
        if self._wire is None:
            self._task.cancel()
        elif self._waiter and not self._messages and (self._request_count or even_unused):
            self.force_close()

    async def cut_off(self) -> None:
        reset(self._wire)
        if task := self._task:
            task.cancel()
            await asyncio.wait([task], timeout=1)

    def _refuse(self, refusal: Refusal) -> web.Response:
        decision = Decision(secrets.token_hex(12), "OTHER")
        decision.refusal, decision.status = refusal, refusal.status
        if refusal.status < 500:  # The parser refused it, so the pipeline never saw it.
            self._recorder.record(decision)
        response = refusal_response(refusal, self._settings.dialect, CIMultiDict({REQUEST_ID: decision.id}))
        response.force_close()
        return response

    def _objection(self, unparsed: _ErrInfo) -> Refusal:
        limits = self._settings.limits
        if isinstance(unparsed.exc, LineTooLong):
            if str(unparsed.exc.args[1]) == str(self._longest_line):
                return over_limit("The length of the URL", "url", limits.url, status=414)
            return over_limit("The size of the headers", "headers", limits.headers, status=431)
        if unparsed.message.startswith("Too many headers"):
            return over_limit("The number of headers", "of the HTTP parser", _MOST_HEADERS, status=431)
        return malformed("The request is not well-formed HTTP.")
