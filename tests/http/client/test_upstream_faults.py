"""An upstream that misbehaves. The fixtures check that no connection or file outlives each test."""

import asyncio
import gzip
import io

import aiohttp
import pytest

from gateway.limits import MB
from tests.http.scripted import CHUNKED, OPEN_ROUTES, OWN, endless, head, page, reset, response, token
from tests.runtime.support import until
from tests.upstreams.payload.cms import upload_form
from tests.upstreams.process import HOST, free_port

LEAKY = page(OWN | {"internalNotes": "SECRET"})
GZIP = "Content-Encoding: gzip"
UNFRAMED = b"HTTP/1.0 200 OK\r\n\r\n"
close = asyncio.StreamWriter.close

BROKEN = {
    "closes at once": (b"", close),
    "resets at once": (b"", reset),
    "half a head": (b"HTTP/1.1 200 OK\r\nX-Note: SECRET", close),
    "closes in mid-body": (response(LEAKY + b"    ")[:-2], close),
    "resets in mid-body": (response(LEAKY)[:-9], reset),
    "no last chunk": (CHUNKED + b"%x\r\n%s\r\n" % (len(LEAKY), LEAKY), close),
    "a bad chunk": (CHUNKED + b"SECRET\r\n", None),
    "not HTTP": (b"SECRET\r\n\r\n", None),
    "two lengths": (response(LEAKY, "Content-Length: 5"), None),
    "an endless header": (response(LEAKY, "X-Note: " + "SECRET" * 20_000), None),
    "an upgrade": (
        b"HTTP/1.1 101 Switching\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\nSECRET",
        None,
    ),
    "endless hints": (b"HTTP/1.1 103 Early Hints\r\n\r\n" * 500, None),
    "HTML": (response(b"<html>SECRET</html>", "Content-Type: text/html"), None),
    "cut-off JSON": (response(LEAKY[:-9]), None),
    "bottomless JSON": (response(b"[" * 100_000 + b'"SECRET"' + b"]" * 100_000), None),
    "cut-off gzip": (response(gzip.compress(LEAKY)[:-4], GZIP), None),
    "false gzip": (response(LEAKY, GZIP), None),
    "another encoding": (response(LEAKY, "Content-Encoding: br"), None),
}


@pytest.mark.parametrize("fault", BROKEN)
async def test_a_broken_reply_is_502_and_the_next_request_is_served(gateway, upstream, fault):
    viewer = gateway.client(token("viewer"))
    upstream.answer(*BROKEN[fault])

    reply = (await viewer.get("/api/posts")).expect(502, "upstream_broken")

    assert "SECRET" not in reply.text + str(reply.headers)
    assert (await gateway.decision(reply))["verdict"] == "error"
    upstream.answer(response(page(OWN)))
    assert (await viewer.get("/api/categories")).expect(200).json["docs"] == [OWN]


@pytest.mark.parametrize("path", ["/api/categories", "/open"])
@pytest.mark.parametrize(("note", "status"), [("a\x01b", 502), ("a\x7fb", 502), ("a\tb", 200)])
async def test_a_control_character_in_a_header_is_502(gateway, upstream, path, note, status):
    upstream.answer(response(page(OWN), f"X-Note: {note}", "Date: Mon, 21 Dec 2026 00:00:00 GMT"))

    reply = (await gateway.client(token("viewer")).get(path)).expect(status)

    assert (await gateway.decision(reply))["status"] == status


async def test_a_bad_chunk_in_a_later_packet_is_502(gateway, upstream):
    upstream.answer(CHUNKED + b"1\r\n{\r\n")
    reply = asyncio.create_task(gateway.client(token("viewer")).get("/api/posts"))
    await until(lambda: upstream.calls)
    (await gateway.client().get("/_gateway/health")).expect(200)  # By now it has read the first.

    await upstream.calls[0].send(b"SECRET\r\n")

    (await reply).expect(502, "upstream_broken")


async def test_an_upstream_that_refuses_is_502_on_every_path(serve):
    gateway = serve(f"http://{HOST}:{free_port()}", OPEN_ROUTES)
    admin, before = gateway.client(token("tenant-admin")), gateway.descriptors()

    (await admin.get("/api/posts")).expect(502, "upstream_broken")
    (await admin.post("/api/categories", {"name": "New"})).expect(502, "upstream_broken")
    (await admin.post("/api/media", data=upload_form("a.txt", b"x" * MB, {}))).expect(502, "upstream_broken")
    (await admin.put("/open", data=b"x")).expect(502, "upstream_broken")
    (await admin.get("/_gateway/ready")).expect(503, "unavailable")

    await until(lambda: gateway.descriptors() <= before)


async def test_an_endless_reply_is_cut_at_the_limit(gateway, upstream):
    upstream.script = endless

    reply = await gateway.client(token("viewer")).get("/api/posts")

    assert "limit response" in reply.expect(502, "limit_exceeded").text


async def test_an_over_compressed_reply_is_never_unpacked_whole(gateway, upstream):
    packed = io.BytesIO()
    with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=1) as file:
        for _ in range(256):
            file.write(b" " * MB)
    assert packed.tell() < 4 * MB
    upstream.answer(response(packed.getvalue(), GZIP))
    before = gateway.peak_memory()

    (await gateway.client(token("viewer")).get("/api/posts")).expect(502, "limit_exceeded")

    assert gateway.peak_memory() - before < 64 * MB


@pytest.mark.parametrize(
    "sent",
    [b"", b"HTTP/1.1 200 OK\r\n", b"HTTP/1.1 103 Early Hints\r\n\r\n", response(LEAKY)[:-9]],
    ids=["nothing", "half a head", "hints", "half a body"],
)
async def test_a_stall_is_504(impatient, upstream, sent):
    upstream.answer(sent)

    reply = await impatient.client(token("viewer")).get("/api/posts")

    assert "idle_timeout" in reply.expect(504, "upstream_timeout").text
    assert len(upstream.calls) == 1


@pytest.mark.parametrize("path", ["/api/media", "/open"])
async def test_an_upstream_that_stops_reading_an_upload_is_504(impatient, upstream, path):
    async def never_read(call):
        await (call.send(response(page(OWN))) if call.method == "GET" else asyncio.Future())

    upstream.script = never_read
    form = upload_form("a.txt", io.BytesIO(b"x" * 32 * MB), {"tenant": 1})

    (await impatient.client(token("tenant-admin")).post(path, data=form)).expect(504, "upstream_timeout")

    assert upstream.writes == ["POST"]


async def test_an_upstream_may_refuse_an_upload_without_reading_it(gateway, upstream):
    async def refuse(call):
        if call.method == "GET":
            return await call.send(response(page(OWN)))
        await call.send(response(b'{"errors": [{"message": "Too big"}]}', status=413, keep_alive=True))
        await asyncio.Future()

    upstream.script = refuse
    form = upload_form("a.txt", io.BytesIO(b"x" * 32 * MB), {"tenant": 1})

    reply = await gateway.client(token("tenant-admin")).post("/api/media", data=form)

    assert "Too big" in reply.expect(413).text


@pytest.mark.parametrize("ending", [close, reset, None], ids=["closes", "resets", "stalls"])
@pytest.mark.parametrize(
    "write", ["POST /api/categories", "PATCH /api/categories/1", "DELETE /api/categories/1", "PUT /open"]
)
async def test_a_write_on_a_kept_connection_is_sent_once(impatient, upstream, write, ending):
    async def lose_writes(call):
        await call.body()
        if call.method == "GET":
            await call.send(response(page(OWN), keep_alive=True))
        elif ending:
            ending(call.writer)

    upstream.script = lose_writes
    admin, (method, path) = impatient.client(token("tenant-admin")), write.split()
    (await admin.get("/open" if path == "/open" else "/api/categories")).expect(200)

    reply = await admin.request(method, path, {"name": "New"} if method in ("POST", "PATCH") else None)

    reply.expect(*((502, "upstream_broken") if ending else (504, "upstream_timeout")))
    assert upstream.writes == [method]


@pytest.mark.parametrize("version", [b"HTTP/1.1", b"HTTP/1.0"])
@pytest.mark.parametrize(
    ("start", "rest", "ending", "reason"),
    [
        (CHUNKED + b"4\r\nhalf\r\n", b"", close, "upstream_broken"),
        (CHUNKED + b"4\r\nhalf\r\n", b"nonsense\r\n", None, "upstream_broken"),
        (UNFRAMED + b"half", b"", reset, "upstream_broken"),
        (UNFRAMED + b"half", b"", None, "upstream_timeout"),
    ],
    ids=["closes", "bad chunk", "resets", "stalls"],
)
async def test_a_stream_that_breaks_off_resets_the_client(
    impatient, upstream, request, version, start, rest, ending, reason
):
    upstream.answer(start)
    reader, writer = await impatient.connect()
    id = f"broken-{abs(hash(request.node.name))}"
    writer.write(head("GET", "/open", f"X-Request-Id: {id}").replace(b"HTTP/1.1", version))
    await reader.readuntil(b"half")

    await upstream.calls[0].send(rest)
    if ending:
        ending(upstream.calls[0].writer)

    with pytest.raises(ConnectionResetError):
        await reader.read()
    assert (await impatient.decision(id))["reason"] == reason
    writer.close()


async def test_a_stream_of_no_stated_length_ends_when_the_upstream_closes(gateway, upstream):
    upstream.answer(UNFRAMED + b"whole", close)

    assert (await gateway.client().get("/open")).expect(200).body == b"whole"


async def test_a_stream_shorter_than_its_length_does_not_look_whole(gateway, upstream):
    upstream.answer(response(b"x" * 1000)[:-1], close)

    with pytest.raises(aiohttp.ClientError):
        (await gateway.client().get("/open")).expect(200)


@pytest.mark.parametrize("path", ["/api/categories", "/open"])
async def test_a_header_that_is_not_utf8_fails_no_request(gateway, upstream, path):
    upstream.answer(response(page(OWN), "X-Name: NAME").replace(b"NAME", b"caf\xe9"))
    reader, writer = await gateway.connect()

    writer.write(head("GET", path, "X-Name: NAME", "Connection: close").replace(b"NAME", b"caf\xe9"))

    assert (await reader.read()).startswith(b"HTTP/1.1 200")
    writer.close()
