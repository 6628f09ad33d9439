"""A span for each request, and one inside it for each request to the upstream.

Imported only when traces are on. A span holds what the metrics hold: no URL, message, caller or field value.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from aiohttp import web
from multidict import CIMultiDict
from opentelemetry import propagate, trace
from opentelemetry.context import Context
from opentelemetry.trace import Span, SpanKind, StatusCode

from gateway.errors import Refusal
from gateway.http.client.capacity import Quota
from gateway.http.client.client import Upstream
from gateway.http.client.connection import Body
from gateway.http.client.pool import UpstreamResponse
from gateway.http.server.context import RequestContext
from gateway.http.server.dispatcher import Dispatcher
from gateway.messages import Reply, UpstreamRequest
from gateway.observe.decision import METHODS, Decision

_tracer = trace.get_tracer("gateway")
_is_look_up = ContextVar("is_look_up", default=False)


class TracedDispatcher(Dispatcher):
    async def answer(self, context: RequestContext) -> web.StreamResponse:
        with _span("request", SpanKind.SERVER, propagate.extract(context.http.headers)) as span:
            try:
                return await super().answer(context)
            finally:
                _describe(span, context.decision)


class TracedUpstream(Upstream):
    async def send(
        self, request: UpstreamRequest, headers: CIMultiDict[str], quota: Quota | None = None
    ) -> Reply:
        before = _is_look_up.set(request.look_up)
        try:
            return await super().send(request, headers, quota)
        finally:
            _is_look_up.reset(before)

    async def open(
        self, method: str, target: str, headers: CIMultiDict[str], body: Body = None
    ) -> UpstreamResponse:
        if not trace.get_current_span().get_span_context().is_valid:  # It is part of no request.
            return await super().open(method, target, headers, body)
        name = f"{_known(method)} {'look-up' if _is_look_up.get() else 'upstream'}"
        with _span(name, SpanKind.CLIENT) as span:
            span.set_attribute("http.request.method", _known(method))
            propagate.inject(headers := headers.copy())
            try:
                response = await super().open(method, target, headers, body)
            except Refusal as refusal:
                _fail(span, refusal.reason.code)
                raise
            span.set_attribute("http.response.status_code", response.status)
            if response.status >= 500:
                _fail(span, str(response.status))
            return response


@contextmanager
def _span(name: str, kind: SpanKind, parent: Context | None = None) -> Iterator[Span]:
    """An exception is not recorded, since its message may quote a field's value."""
    with _tracer.start_as_current_span(
        name, parent, kind, record_exception=False, set_status_on_exception=False
    ) as span:
        yield span


def _describe(span: Span, decision: Decision) -> None:
    method, reason = _known(decision.method), decision.refusal.reason.code if decision.refusal else None
    route = decision.route.removeprefix(f"{method} ")
    span.update_name(" ".join(filter(None, (method, route, decision.collection))))
    attributes: dict[str, str | int | None] = {
        "http.request.method": method,
        "http.response.status_code": decision.status,
        "gateway.request_id": decision.id,
        "gateway.mode": decision.mode,
        "gateway.route": decision.route,
        "gateway.collection": decision.collection,
        "gateway.verdict": decision.verdict,
        "gateway.reason": reason,
    }
    span.set_attributes({name: value for name, value in attributes.items() if value is not None})
    if decision.status >= 500:
        _fail(span, reason or str(decision.status))


def _fail(span: Span, cause: str) -> None:
    span.set_attribute("error.type", cause)
    span.set_status(StatusCode.ERROR)


def _known(method: str) -> str:
    return method if method in METHODS else "_OTHER"
