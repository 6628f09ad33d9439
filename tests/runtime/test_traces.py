"""Traces, as a collector on loopback receives them over OTLP."""

import os
import subprocess
import sys
from contextlib import AsyncExitStack

import pytest
from aiohttp import web
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from gateway.http.client.client import Upstream
from gateway.http.server.dispatcher import Dispatcher
from gateway.runtime.tracing import traced_classes
from tests.runtime.support import until
from tests.support import notes
from tests.support.client import Client
from tests.support.gateways import gateway_process
from tests.support.relay import relay_to
from tests.upstreams.json_server.server import running_json_server

TRACE, PARENT = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
ENDPOINT = "OTEL_EXPORTER_OTLP_ENDPOINT"


def attributes(holder):
    return {each.key: each.value.string_value or each.value.int_value for each in holder.attributes}


async def test_a_request_is_a_span_in_the_callers_trace_with_its_look_ups(tmp_path, aiohttp_server):
    exports = []

    async def collect(request):
        exports.extend(ExportTraceServiceRequest.FromString(await request.read()).resource_spans)
        return web.Response(content_type="application/x-protobuf")

    app = web.Application()
    app.router.add_post("/v1/traces", collect)
    collector = await aiohttp_server(app)
    token = notes.token("SECRET-user")
    with running_json_server(tmp_path, {"notes": notes.NOTES}) as url:
        async with relay_to(url) as relay:
            env = {"CMS_URL": relay.url, ENDPOINT: str(collector.make_url("")), "NO_PROXY": "127.0.0.1"}
            with gateway_process(notes.routes(), tmp_path, env) as gateway:
                client = Client(gateway.url, {"Authorization": f"Bearer {token}"})
                joined = {"traceparent": f"00-{TRACE}-{PARENT}-01"}
                written = await client.patch("/notes/1", {"title": "SECRET"}, headers=joined)
                (await client.get("/notes/3")).expect(404)
                unsampled = {"traceparent": f"00-{TRACE}-{PARENT}-00"}
                (await client.get("/notes?title=SECRET", headers=unsampled)).expect(200)
                (await client.get("/notes?title=SECRET", headers={"traceparent": "bad"})).expect(200)
                gateway.process.terminate()  # What still waits is sent before the end.
                await until(lambda: gateway.process.poll() is not None)

    spans = [span for export in exports for scope in export.scope_spans for span in scope.spans]
    requests = {span.name: span for span in spans if span.kind == span.SPAN_KIND_SERVER}
    assert sorted(requests) == ["GET get notes", "GET list notes", "PATCH update notes"]
    update = requests["PATCH update notes"]
    assert [span for span in spans if span.parent_span_id.hex() == PARENT] == [update]
    assert attributes(update)["gateway.request_id"] == written.expect(200).headers["X-Request-Id"]
    assert attributes(requests["GET get notes"])["gateway.reason"] == "not_found"
    children = [span for span in spans if span.parent_span_id == update.span_id]
    assert {span.name for span in children} == {"GET look-up", "PATCH upstream"}
    parents = {f"00-{TRACE}-{span.span_id.hex()}-01" for span in children}
    assert parents <= {request.headers.get("traceparent") for request in relay.requests}
    assert attributes(exports[0].resource)["service.name"] == "rbac-gateway"
    assert "SECRET" not in str(exports) and token not in str(exports)


@pytest.mark.parametrize(
    ("env", "warning"),
    [
        ({"OTEL_SDK_DISABLED": "true"}, ""),
        ({"OTEL_TRACES_EXPORTER": "none"}, ""),
        ({"OTEL_TRACES_EXPORTER": "zipkin"}, "must be otlp or none"),
        ({"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"}, "must be http/protobuf"),
        ({}, "rbac-gateway[otel]"),
    ],
)
def test_traces_that_are_refused_or_cannot_work_stay_off(monkeypatch, caplog, env, warning):
    monkeypatch.setitem(sys.modules, "opentelemetry", None)  # As if the extra were not installed.
    for name, value in {ENDPOINT: "http://127.0.0.1:1", **env}.items():
        monkeypatch.setenv(name, value)

    assert traced_classes(AsyncExitStack()) == (Dispatcher, Upstream)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_without_the_variables_nothing_is_imported_or_wrapped():
    script = (
        "import sys; from gateway.runtime import serve, tracing;"
        "print([each.__name__ for each in tracing.traced_classes(None)], 'opentelemetry' in sys.modules)"
    )
    env = {name: value for name, value in os.environ.items() if not name.startswith("OTEL_")}

    printed = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)

    assert printed == "['Dispatcher', 'Upstream'] False\n"
