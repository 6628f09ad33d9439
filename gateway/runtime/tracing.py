"""Turns traces on where OpenTelemetry's variables ask for them. Otherwise none of it is even imported."""

import asyncio
import logging
import os
from contextlib import AsyncExitStack

from gateway.http.client.client import Upstream
from gateway.http.server.dispatcher import Dispatcher

log = logging.getLogger("gateway")


def traced_classes(stack: AsyncExitStack) -> tuple[type[Dispatcher], type[Upstream]]:
    """The plain classes if traces are off. A platform may set the variables for all, so no fault is fatal."""
    default = "otlp" if _otlp_setting("ENDPOINT") else "none"
    exporter = (os.environ.get("OTEL_TRACES_EXPORTER") or default).strip().lower()
    if exporter == "none" or os.environ.get("OTEL_SDK_DISABLED", "").strip().lower() == "true":
        return Dispatcher, Upstream
    try:
        _start(exporter, stack)
        from gateway.http.server.traced import TracedDispatcher, TracedUpstream
    except ImportError:
        log.warning("traces are off: they need `pip install 'rbac-gateway[otel]'`")
    except ValueError as error:
        log.warning("traces are off: %s", error)
    else:
        return TracedDispatcher, TracedUpstream
    return Dispatcher, Upstream


def _otlp_setting(name: str) -> str | None:
    return os.environ.get(f"OTEL_EXPORTER_OTLP_TRACES_{name}") or os.environ.get(f"OTEL_EXPORTER_OTLP_{name}")


def _start(exporter: str, stack: AsyncExitStack) -> None:
    if exporter != "otlp":
        raise ValueError("OTEL_TRACES_EXPORTER must be otlp or none")
    if _otlp_setting("PROTOCOL") not in (None, "", "http/protobuf"):
        raise ValueError("OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf")

    from opentelemetry import trace
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
    from opentelemetry.sdk.resources import SERVICE_NAME, Resource
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import BatchSpanProcessor

    resource = Resource.create()
    if str(resource.attributes[SERVICE_NAME]).startswith("unknown_service"):
        resource = resource.merge(Resource({SERVICE_NAME: "rbac-gateway"}))
    provider = TracerProvider(resource=resource, shutdown_on_exit=False)
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)
    stack.push_async_callback(asyncio.to_thread, provider.shutdown)  # It sends the spans that still wait.
