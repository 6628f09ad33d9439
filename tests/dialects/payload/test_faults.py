"""Answers that a healthy Payload never gives, from a stand-in."""

import asyncio
import gzip
import json
import logging
import socket
import time
from decimal import Decimal

import aiohttp
import jwt
import pytest
from aiohttp import web

from tests.dialects.payload.site import ENV, EXAMPLE, merged, parse
from tests.support.probes import answer_to_probe
from tests.upstreams.payload.cms import SIGNING_KEY
from tests.upstreams.process import HOST, free_port

OWN = {"id": 1, "tenant": 1, "name": "Ours"}
FOREIGN = {"id": 2, "tenant": 2, "name": "SECRET"}
POST = {
    "id": 1,
    "tenant": 1,
    "title": "Hello",
    "status": "published",
    "_status": "published",
    "deletedAt": None,
}


def page(*rows):
    return {"docs": list(rows), "totalDocs": len(rows), "limit": 10, "page": 1, "totalPages": 1}


def by_route(request, row):
    return row if request.path[-1].isdigit() else page(row)


@pytest.fixture
def facing(aiohttp_server, start_gateway):
    """A client with one role in tenant 1, for a gateway whose upstream is `handler`."""

    async def start(handler, role="viewer", changes="{}"):
        async def after_the_probe(request):
            if answer := answer_to_probe(request.raw_path):
                return web.Response(status=answer[0], body=answer[1])
            return await handler(request)

        app = web.Application()
        app.router.add_route("*", "/{path:.*}", after_the_probe)
        server = await aiohttp_server(app)
        routes = merged(parse(EXAMPLE.read_text()), parse(changes))
        gateway = await start_gateway(routes, f"http://{HOST}:{server.port}", ENV)
        claims = {"id": 9, "collection": "users", "tenants": [{"tenant": 1, "roles": [role]}]}
        return gateway.client(jwt.encode(claims | {"exp": time.time() + 600}, SIGNING_KEY))

    return start


def answering(**response):
    async def handler(request):
        return web.Response(**response)

    return handler


@pytest.mark.parametrize(
    ("status", "content_type", "body"),
    [
        (200, "text/html", "<html>SECRET</html>"),
        (200, "application/json", '{"docs": [{"id": 1, "internalNotes": "SECRET'),
        (200, "application/json", '["SECRET"]'),
        (200, "application/json", '{"docs": "SECRET"}'),
        (200, "application/json", '{"items": [{"internalNotes": "SECRET"}]}'),
        (200, "application/json", ""),
    ],
)
async def test_a_reply_that_cannot_be_pruned_is_502(facing, status, content_type, body):
    viewer = await facing(answering(status=status, content_type=content_type, text=body))

    reply = (await viewer.get("/api/posts")).expect(502, "upstream_broken")

    assert "SECRET" not in reply.text


@pytest.mark.parametrize(
    ("status", "content_type"), [(200, "text/plain"), (203, "application/json"), (400, "application/json")]
)
async def test_the_route_decides_what_is_pruned(facing, status, content_type):
    body = json.dumps(page(POST | {"internalNotes": "SECRET"}))
    viewer = await facing(answering(status=status, content_type=content_type, text=body))

    assert "SECRET" not in (await viewer.get("/api/posts")).text


async def test_a_row_that_the_filter_should_have_kept_out_is_withheld(facing, caplog):
    viewer = await facing(answering(text=json.dumps(page(OWN, FOREIGN)), content_type="application/json"))

    with caplog.at_level(logging.WARNING):
        reply = (await viewer.get("/api/categories")).expect(200)

    assert (reply.json["docs"], reply.json["totalDocs"]) == ([OWN], 1)
    logged = str([vars(record) for record in caplog.records])
    assert "categories" in logged
    assert "SECRET" not in logged


async def test_a_total_is_not_passed_on_once_a_row_has_failed_the_filter(facing):
    body = json.dumps(page(OWN, FOREIGN) | {"totalDocs": 30})
    viewer = await facing(answering(text=body, content_type="application/json"))

    reply = (await viewer.get("/api/categories")).expect(502, "filter_unverified")

    assert "SECRET" not in reply.text


async def test_a_connection_lost_in_mid_reply_is_502(facing):
    async def handler(request):
        response = web.StreamResponse()
        await response.prepare(request)
        await response.write(json.dumps(page(OWN)).encode())
        request.transport.close()
        return response

    (await (await facing(handler)).get("/api/categories")).expect(502, "upstream_broken")


async def test_a_download_that_breaks_off_does_not_look_complete(facing):
    async def handler(request):
        if "/file/" not in request.path:
            return web.json_response(page(OWN | {"filename": "a.txt"}))
        response = web.StreamResponse()
        await response.prepare(request)
        await response.write(b"The first half")
        request.transport.close()
        return response

    viewer = await facing(handler)

    with pytest.raises(aiohttp.ClientError):
        (await viewer.get("/api/media/file/a.txt")).expect(200)


async def test_an_upstream_that_is_down_is_502_without_its_address(facing):
    port = free_port()
    viewer = await facing(answering(), changes=f"upstream: {{ url: 'http://{HOST}:{port}' }}")

    reply = (await viewer.get("/api/posts")).expect(502, "upstream_broken")

    assert str(port) not in reply.text
    (await viewer.get("/_gateway/health")).expect(200)


async def test_an_upstream_that_takes_no_connection_is_504(facing):
    # One connection fills a backlog of zero, so the gateway's is never answered.
    with socket.create_server((HOST, 0), backlog=0) as busy, socket.create_connection(busy.getsockname()):
        url = f"http://{HOST}:{busy.getsockname()[1]}"
        changes = f"{{ upstream: {{ url: '{url}' }}, limits: {{ connect_timeout: 0.2s, idle_timeout: 9s }} }}"
        viewer = await facing(answering(), changes=changes)

        reply = await viewer.get("/api/posts")

    assert "connect_timeout" in reply.expect(504, "upstream_timeout").text


async def test_a_silent_upstream_is_504(facing):
    answered = asyncio.Event()

    async def handler(request):
        await answered.wait()
        return web.Response()

    viewer = await facing(handler, changes="limits: { idle_timeout: 0.2s }")

    reply = await viewer.get("/api/posts")
    answered.set()

    assert "idle_timeout" in reply.expect(504, "upstream_timeout").text


@pytest.mark.parametrize("method", ["PATCH", "DELETE"])
async def test_a_failed_look_up_stops_the_write(facing, method):
    methods = []

    async def handler(request):
        methods.append(request.method)
        return web.json_response({"errors": [{"message": "Something went wrong."}]}, status=500)

    admin = await facing(handler, "tenant-admin")

    assert (await admin.request(method, "/api/categories/1", {"name": "New"})).status in (500, 502)
    assert method not in methods


@pytest.mark.parametrize("method", ["PATCH", "DELETE"])
async def test_a_write_is_never_retried(facing, method):
    methods = []

    async def handler(request):
        methods.append(request.method)
        if request.method == method:
            request.transport.close()
        return web.json_response(by_route(request, OWN))

    admin = await facing(handler, "tenant-admin")

    (await admin.request(method, "/api/categories/1", {"name": "New"} if method == "PATCH" else None)).expect(
        502
    )
    assert methods.count(method) == 1


async def test_a_compressed_reply_is_pruned_and_loses_its_validators(facing):
    body = gzip.compress(json.dumps(page(POST | {"internalNotes": "SECRET"})).encode())
    headers = {"Content-Encoding": "gzip", "ETag": '"of-the-whole"', "Cache-Control": "public, max-age=60"}
    viewer = await facing(answering(body=body, content_type="application/json", headers=headers))

    reply = (await viewer.get("/api/posts")).expect(200)

    assert reply.json["docs"] == [POST]
    assert reply.headers.get("ETag") != headers["ETag"]
    assert "public" not in reply.headers["Cache-Control"]


async def test_repeated_headers_survive(facing):
    headers = [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")]
    viewer = await facing(
        answering(text=json.dumps(page(OWN)), content_type="application/json", headers=headers)
    )

    assert (await viewer.get("/api/categories")).headers.getall("Set-Cookie") == ["a=1", "b=2"]


async def test_the_value_of_every_number_survives(facing):
    numbers = "[123456789012345678901234567890, 0.12345678901234567890123, 1e400]"
    body = json.dumps(page(POST | {"internalNotes": "SECRET", "extra": "NUMBERS"})).replace(
        '"NUMBERS"', numbers
    )
    viewer = await facing(answering(text=body, content_type="application/json"))

    reply = (await viewer.get("/api/posts")).expect(200)

    assert json.loads(reply.body, parse_float=Decimal)["docs"][0]["extra"] == json.loads(
        numbers, parse_float=Decimal
    )


async def test_a_redirect_is_passed_on_without_the_upstreams_address(facing):
    async def handler(request):
        return web.Response(status=302, headers={"Location": f"http://{request.host}/api/status"})

    viewer = await facing(handler)

    reply = (await viewer.get("/api/health")).expect(302)

    assert reply.headers["Location"] in ("/api/status", f"{viewer.url}/api/status")
