"""An aiohttp server that drains, drops clients who stop reading, and refuses in the gateway's own shape."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong
from multidict import CIMultiDict

from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.observe.decision import Decision
from gateway.proxy.headers import REQUEST_ID
from gateway.proxy.responses import refusal_response, reset
from gateway.proxy.services import Services

_MOST_HEADERS = 128
_DRAIN_POLL = 0.01
_GRACE_FOR_FIRST_REQUEST = 1.0


class Listener(web.Server):
    def __init__(
        self,
        handler: Callable[[web.BaseRequest], Awaitable[web.StreamResponse]],
        services: Callable[[], Services],
    ) -> None:
        super().__init__(handler)
        self.services = services

    def __call__(self) -> web.RequestHandler:
        return _Connection(self)

    def pre_shutdown(self) -> None:
        """aiohttp's own way stops reading at once, which would starve a request that is still being sent."""
        self.services().capacity.draining.set()

    async def shutdown(self, timeout: float | None = None) -> None:  # noqa: ASYNC109 (aiohttp's signature)
        started = time.monotonic()
        while self.connections and (waited := time.monotonic() - started) < (timeout or 0):
            for connection in self._ours():
                connection.close_if_idle(even_unused=waited > _GRACE_FOR_FIRST_REQUEST)
            await asyncio.sleep(_DRAIN_POLL)
        await asyncio.gather(*(connection.cut_off() for connection in self._ours()))

    def _ours(self) -> list["_Connection"]:
        return [connection for connection in self.connections if isinstance(connection, _Connection)]


class _Connection(web.RequestHandler):
    def __init__(self, listener: Listener) -> None:
        services = listener.services()
        self._settings, self._recorder = services.settings, services.recorder
        # aiohttp forgets these two as soon as it closes the connection.
        self._wire: asyncio.Transport | None = None
        self._task: asyncio.Task[None] | None = None
        self._stall: asyncio.TimerHandle | None = None
        limits = self._settings.limits
        # The parser reports only the number that was exceeded, so the two must differ.
        self._longest_line = limits.url + 64 + (limits.url + 64 == limits.headers)
        super().__init__(
            listener,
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

    def log_exception(self, *args: Any, **details: Any) -> None:
        if not isinstance(details.get("exc_info"), web.RequestPayloadError):  # It has had its 400.
            super().log_exception(*args, **details)

    async def start(self) -> None:
        try:
            await super().start()
        finally:
            self._task = None
            if self._wire and self._wire.get_write_buffer_size():
                self._wait_for_client()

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
        if self._request_in_progress or self._task is None:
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

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        if request.writer.output_size > 0 or isinstance(exc, ConnectionError):
            raise ConnectionError("the response cannot be completed")
        decision = Decision(secrets.token_hex(12), "OTHER")
        decision.refusal = refusal = self._refusal(status, exc, message or "")
        decision.status = refusal.status
        if status == 400:  # The parser refused it, so the pipeline never saw it.
            self._recorder.record(decision)
        response = refusal_response(refusal, self._settings.dialect, CIMultiDict({REQUEST_ID: decision.id}))
        response.force_close()
        return response

    def _refusal(self, status: int, error: BaseException | None, message: str) -> Refusal:
        limits = self._settings.limits
        if isinstance(error, LineTooLong):
            if str(error.args[1]) == str(self._longest_line):
                return over_limit("The length of the URL", "url", limits.url, status=414)
            return over_limit("The size of the headers", "headers", limits.headers, status=431)
        if message.startswith("Too many headers"):
            return over_limit("The number of headers", "of the HTTP parser", _MOST_HEADERS, status=431)
        if status == 400:
            return malformed("The request is not well-formed HTTP.")
        return Refusal(Reason.INTERNAL_ERROR, "The gateway failed.")
