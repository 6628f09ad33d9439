"""The decision log and the metrics of a real process in front of Payload."""

import asyncio
import json
import logging
import os
import re
import signal
import subprocess
from datetime import datetime

import aiohttp
import pytest

from gateway.observe.sink import Discreet, Sink
from tests.dialects.payload.site import ENV, JSON
from tests.roles.support import routes
from tests.runtime.support import served, until
from tests.support.client import Client
from tests.support.gateways import COMMAND, ROOT, write_routes
from tests.support.relay import relay_to
from tests.upstreams.payload.cms import PASSWORD, SECRET, upload_form
from tests.upstreams.process import HOST, free_port

MANUAL = (ROOT / "docs" / "operations.md").read_text()
MAX_WAITING = 20_000


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, payload_server):
    rejecting = "collections: { users: { on_forbidden_field: reject } }"
    with served(tmp_path_factory.mktemp("gateway"), payload_server.url, rejecting) as process:
        yield process


async def test_a_line_says_who_did_what_under_which_rule(gateway, payload):
    erin, ids = gateway.client(payload.token("erin")), payload.ids

    reply = await erin.patch(f"/api/posts/{ids.a_erins}", {"title": "New", "publishedAt": "2020-01-01"})

    decision = await gateway.decision(reply.expect(200))
    expected = {
        "mode": "enforce",
        "method": "PATCH",
        "route": "update",
        "collection": "posts",
        "action": "update",
        "caller": ids.erin,
        "caller_collection": "users",
        "tenant": ids.a,
        "verdict": "allow",
        "reason": None,
        "status": 200,
        "rules": ["editor.posts.update"],
        "stripped": ["publishedAt"],
    }
    assert {key: decision[key] for key in expected} == expected
    assert "editor" in decision["roles"]
    assert "tenants.billingNotes" in decision["hidden"]
    assert decision["upstream_requests"] >= 2
    assert min(decision["upstream_ms"], decision["total_ms"]) > 0
    assert datetime.fromisoformat(decision["time"]).tzinfo
    assert all(f"`{key}`" in MANUAL for key in decision)


async def test_a_refusal_names_its_fields(gateway, payload):
    vera = gateway.client(payload.token("vera"))

    reply = await vera.patch(f"/api/users/{payload.ids.vera}", {"roles": ["admin"]})

    decision = await gateway.decision(reply.expect(403, "field_denied"))
    assert (decision["verdict"], decision["status"], decision["denied_fields"]) == ("deny", 403, ["roles"])


async def test_a_key_that_is_not_unicode_does_not_keep_a_request_out_of_the_log(gateway, payload):
    erin = gateway.client(payload.token("erin"))

    reply = await erin.patch(f"/api/users/{payload.ids.erin}", {"half \ud800": 1})

    assert (await gateway.decision(reply.expect(403)))["denied_fields"] == ["half ?"]


async def test_a_huge_tenant_id_does_not_keep_a_request_out_of_the_log(gateway):
    reply = await gateway.client().get("/api/users", headers={"X-Tenant": str(10**30)})

    assert (await gateway.decision(reply.expect(401)))["tenant"] == 10**30


async def test_a_draft_that_gives_way_to_its_live_row_is_no_hidden_row(serve, payload):
    gateway = serve(payload.url, "roles: { editor: { permissions: { posts: { read: true } } } }")
    post = {"title": "Plain", "tenant": payload.ids.a, "author": payload.ids.alice, "_status": "published"}
    id = (await payload.create("posts", post))["id"]
    await payload.update("posts", id, {"title": "Pending", "_status": "draft"}, draft="true")

    reply = await gateway.client(payload.token("erin")).get(f"/api/posts/{id}?draft=true&depth=0")

    assert reply.expect(200).json["title"] == "Plain"
    assert (await gateway.decision(reply))["hidden_rows"] == 0


MULTIPART = {"Content-Type": "multipart/form-data; boundary=edge"}
BAD_PART = "--edge\r\nContent-Disposition: %s\r\n\r\nx\r\n--edge--\r\n"


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
async def test_no_log_holds_a_token_or_a_value(serve, payload, mode):
    gateway, token = serve(payload.url, {"mode": mode}), payload.token("erin")
    erin, post = gateway.client(token), f"/api/posts/{payload.ids.a_erins}"
    login = await gateway.client().post(
        "/api/users/login", {"email": "erin@example.com", "password": PASSWORD}
    )
    replies = [
        await erin.get("/api/posts", depth=2, where={"title": {"like": "CANARY"}}, CANARY="CANARY"),
        await erin.get("/api/posts", where={"title": {"CANARY": "CANARY"}}),
        await erin.get("/api/posts", where={"internalNotes": {"equals": "CANARY"}}),
        await erin.get("/api/posts", depth=2),
        await erin.get("/api/posts/CANARY"),
        await erin.get("/api/CANARY"),
        await erin.get("/api/media/file/CANARY.txt"),
        await erin.post("/api/posts/CANARY/approve"),
        await erin.patch(post, {"title": "CANARY", "publishedAt": "CANARY", "categories": ["CANARY"]}),
        await erin.patch(post, {"status": "CANARY"}),
        await erin.patch(post, data='{"title": CANARY', headers=JSON),
        await erin.post("/api/media", data=upload_form("CANARY.txt", b"CANARY", {"alt": "CANARY"})),
        await erin.post("/api/media", data=BAD_PART % "form data; filename=CANARY", headers=MULTIPART),
        await erin.post("/api/media", data=BAD_PART % "form-data; name=a; CANARY*=CANARY", headers=MULTIPART),
        await gateway.client("CANARY").get("/api/posts", headers={"X-Request-Id": "a CANARY"}),
        await gateway.client().get("/api/posts", headers={"Cookie": f"payload-token={token}; a=CANARY"}),
        await erin.get("/api/posts", headers={"X-Long": "CANARY" * 10_000}),
    ]
    (await gateway.admin.get("/metrics", headers={"X-Long": "CANARY" * 10_000})).expect(400)
    metrics = (await gateway.admin.get("/metrics")).text
    gateway.signal(signal.SIGTERM)
    await gateway.exit_code()

    assert len(gateway.decisions()) == len(replies) + 1
    written = gateway.decision_log.read_text() + gateway.server.output() + metrics
    signatures = [text.rpartition(".")[2] for text in (token, login.json["token"])]
    for secret in ("CANARY", "SECRET", "example.com", PASSWORD, SECRET, *signatures):
        assert secret not in written


def test_a_librarys_message_loses_its_arguments():
    def line(name):
        error = ValueError("CANARY")
        details = (ValueError, error, None)
        return Discreet().format(logging.LogRecord(name, logging.ERROR, "", 0, "got %s", ("it",), details))

    assert line("gateway.alarm").endswith("ERROR gateway.alarm: got it: ValueError")
    assert line("aiohttp.server").endswith("ERROR aiohttp.server: got %s: ValueError")


async def test_no_caller_can_add_a_label_value(gateway, payload):
    async def series_after(names):
        for name in names:
            erin = gateway.client(payload.token("erin", id=int(name), roles=[f"role{name}"]))
            for method, path in [
                ("GET", f"/api/x{name}"),
                ("GET", f"/api/posts/{name}"),
                ("GET", f"/_gateway/{name}"),
                ("GET", f"/api/media/file/{name}"),
                ("POST", f"/api/posts/{name}/approve"),
                ("OPTIONS", f"/api/{name}"),
            ]:
                reply = await erin.request(method, path)
                await erin.request(method, path, headers={"X-Tenant": name})
        await gateway.decision(reply)
        return {(sample.name, *sample.labels.items()) for sample in await gateway.samples()}

    assert await series_after(["7001"]) == await series_after(map(str, range(7002, 7008)))


async def test_the_metrics_agree_with_the_log_and_the_manual(gateway, payload):
    erin = gateway.client(payload.token("erin"))
    (await erin.get("/api/employees")).expect(404)
    await gateway.decision(await erin.post("/api/posts", {"title": "New", "status": "published"}))

    lines = gateway.decisions()

    assert (
        await gateway.metric("requests_total") == await gateway.metric("request_seconds_count") == len(lines)
    )
    assert await gateway.metric(
        "requests_total", verdict="deny", reason="unknown_route", status="4xx"
    ) == sum(line["reason"] == "unknown_route" for line in lines)
    assert await gateway.metric("upstream_requests_total") == sum(line["upstream_requests"] for line in lines)
    assert await gateway.metric("stripped_writes_total") == sum(bool(line["stripped"]) for line in lines)
    text = (await gateway.admin.get("/metrics")).text
    served_names = set(re.findall(r"# TYPE (\w+) ", text))
    assert served_names == set(re.findall(r"`(gateway_\w+)`", MANUAL))
    (await gateway.client().get("/metrics")).expect(404)


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
async def test_trace_headers_and_the_request_id_go_with_every_upstream_request(serve, payload, mode):
    trace = {"traceparent": f"00-{'a' * 32}-{'b' * 16}-01", "tracestate": "k=v", "X-Request-Id": "mine-1"}
    async with relay_to(payload.url) as relay:
        gateway = serve(relay.url, {"mode": mode})
        erin = gateway.client(payload.token("erin"))

        reply = await erin.patch(f"/api/posts/{payload.ids.a_erins}", {"title": "New"}, headers=trace)

        assert reply.expect(200).headers.getall("X-Request-Id") == ["mine-1"]
        assert (await gateway.decision("mine-1"))["upstream_requests"] == len(relay.requests) > 1
        for request in relay.requests:
            assert {name: ",".join(request.headers.getall(name)) for name in trace} == trace


async def test_a_rotated_file_is_followed(gateway):
    first = await gateway.client().get("/_gateway/health")
    await gateway.decision(first)

    rotated = gateway.decision_log.rename(gateway.directory / "decisions.1")
    await gateway.decision(await gateway.client().get("/_gateway/health"))

    assert len(gateway.decisions()) == 1
    assert first.headers["X-Request-Id"] in rotated.read_text()


async def test_a_log_that_nobody_reads_stalls_neither_requests_nor_shutdown(tmp_path):
    port, admin, count = free_port(), f"{HOST}:{free_port()}", MAX_WAITING + 2000
    config = write_routes(routes({"decision_log": "stdout", "admin": {"listen": admin}}), tmp_path)
    command = (COMMAND, "serve", "-c", config, "--listen", f"{HOST}:{port}")
    unread, output = os.pipe()
    env = ENV | {"CMS_URL": f"http://{HOST}:{free_port()}"}
    process = await asyncio.create_subprocess_exec(*command, env=env, stdout=output, stderr=subprocess.STDOUT)
    client = Client(f"http://{HOST}:{port}")

    async def is_up():
        try:
            return await client.get("/_gateway/health")
        except aiohttp.ClientError:
            return False

    try:
        await until(is_up)
        reader, writer = await asyncio.open_connection(HOST, port)
        writer.write(b"GET /_gateway/health HTTP/1.1\r\nHost: gateway\r\n\r\n" * count)
        for _ in range(count):
            assert (await reader.readuntil(b"}")).startswith(b"HTTP/1.1 200")
        writer.close()
        (await client.get("/api/posts")).expect(502)  # This one writes to standard error too.
        metrics = (await Client(f"http://{admin}").get("/metrics")).text
        assert 0 < float(re.search(r"(?m)^gateway_dropped_log_lines_total (.*)", metrics)[1]) <= 2002
        process.terminate()
        assert await process.wait() == 0
    finally:
        if process.returncode is None:
            process.kill()
        os.close(unread)
        os.close(output)


async def test_a_named_pipe_gets_whole_lines_once_it_is_read_again(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    sink, reader = Sink(str(tmp_path / "pipe")), asyncio.StreamReader()
    lines = [json.dumps({"number": number, "more": "x" * 300}).encode() + b"\n" for number in range(2000)]
    for line in lines:
        sink.write(line)

    protocol = asyncio.StreamReaderProtocol(reader)
    transport, _ = await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, os.fdopen(pipe))

    assert [await reader.readline() for _ in lines] == lines
    sink.close()
    transport.close()


async def test_lines_for_a_reader_that_has_gone_are_counted(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    pipe, dropped = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), []
    sink = Sink(str(tmp_path / "pipe"), dropped.append)
    os.close(pipe)

    for _ in range(3):
        sink.write(b"{}\n")

    await until(lambda: sum(dropped) == 3)
    sink.close()
