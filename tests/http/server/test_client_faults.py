"""Clients that leave, trickle, stop reading, or come in greater numbers than the gateway holds."""

import asyncio
from contextlib import suppress

import pytest

from gateway.limits import KB, MB
from tests.http.scripted import OWN, endless, head, page, reset, response, token
from tests.runtime.support import until

JSON = "Content-Type: application/json"
MULTIPART = "Content-Type: multipart/form-data; boundary=edge"
FILE_PART = b'--edge\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n'


def spooled(gateway):
    return [name for name in gateway.descriptors() if not name.startswith("socket:")]


async def hung_up_on(reader):
    """Whatever was sent before the connection ended."""
    received = b""
    with suppress(ConnectionError):
        while chunk := await reader.read(MB):
            received += chunk
    return received


@pytest.mark.parametrize("leave", [asyncio.StreamWriter.close, reset])
async def test_half_an_upload_is_thrown_away(gateway, upstream, leave):
    _, writer = await gateway.connect()
    id = f"upload-{leave.__name__}"
    writer.write(head("POST", "/api/media", MULTIPART, f"Content-Length: {9 * MB}", f"X-Request-Id: {id}"))
    writer.write(FILE_PART + b"x" * MB)
    await until(lambda: spooled(gateway))

    leave(writer)

    assert (await gateway.decision(id))["status"] == 499
    assert upstream.calls == []


async def test_half_a_body_is_not_taken_for_the_whole(gateway, upstream):
    reader, writer = await gateway.connect()
    expect = "Expect: 100-continue"
    writer.write(head("POST", "/api/categories", JSON, "Content-Length: 99", expect, "X-Request-Id: half"))
    await reader.readuntil(b"100 Continue\r\n\r\n")

    writer.write(b'{"name": "SECRET"}')
    writer.close()

    assert (await gateway.decision("half"))["status"] == 499
    assert upstream.calls == []


async def test_half_a_relayed_body_is_not_ended_for_the_client(gateway, upstream):
    received = asyncio.Future()

    async def read_all(call):
        received.set_result(await hung_up_on(call.reader))

    upstream.script = read_all
    _, writer = await gateway.connect()
    writer.write(head("POST", "/open", "Transfer-Encoding: chunked", "X-Request-Id: relayed") + b"1\r\nx\r\n")
    await until(lambda: upstream.calls)

    writer.close()

    assert not (await received).endswith(b"0\r\n\r\n")
    decision = await gateway.decision("relayed")
    assert (decision["status"], decision["reason"]) == (499, None)


async def test_a_write_whose_client_left_is_finished_once(gateway, upstream):
    release = asyncio.Event()

    async def slow_write(call):
        await call.body()
        if call.method == "GET":
            return await call.send(response(page(OWN)))
        await release.wait()
        await call.send(response(b'{"doc": {"id": 1, "tenant": 1}}', status=201))

    upstream.script = slow_write
    _, writer = await gateway.connect()
    writer.write(head("POST", "/api/categories", JSON, "Content-Length: 2", "X-Request-Id: left") + b"{}")
    await until(lambda: upstream.writes)
    with_client = gateway.descriptors()

    writer.close()
    await until(lambda: with_client - gateway.descriptors())
    (await gateway.client().get("/_gateway/health")).expect(200)
    release.set()

    assert (await gateway.decision("left"))["status"] == 499
    assert upstream.writes == ["POST"]


@pytest.mark.parametrize(
    ("path", "kind", "start"),
    [("/api/categories", JSON, b"{"), ("/api/media", MULTIPART, FILE_PART), ("/open", JSON, b"{")],
    ids=["json", "multipart", "relayed"],
)
@pytest.mark.parametrize("drop", [b"", b" "], ids=["stalls", "trickles"])
async def test_a_slow_body_is_408(impatient, upstream, path, kind, start, drop):
    upstream.answer(b"")
    reader, writer = await impatient.connect()
    writer.write(head("POST", path, kind, "Content-Length: 100000") + start)
    answer = asyncio.create_task(reader.readuntil(b"\r\n\r\n"))

    await until(lambda: writer.write(drop) or answer.done())

    assert answer.result().startswith(b"HTTP/1.1 408")
    assert b"client_timeout" in answer.result()
    assert b"Connection: close" in answer.result()
    assert upstream.writes == (["POST"] if path == "/open" else [])
    writer.close()


@pytest.mark.parametrize("drop", [b"", b"a"], ids=["stalls", "trickles"])
async def test_slow_headers_lose_the_connection(impatient, drop):
    reader, writer = await impatient.connect()
    writer.write(b"GET /api/posts HTTP/1.1\r\nX-Slow: ")
    ended = asyncio.create_task(hung_up_on(reader))

    await until(lambda: ended.done() or writer.write(drop))

    assert ended.result() == b""
    writer.close()


@pytest.mark.parametrize("size", [None, 3 * MB, 100 * KB], ids=["stream", "large pages", "small pages"])
async def test_a_client_who_stops_reading_is_dropped(impatient, upstream, size):
    upstream.script = endless
    if size:
        upstream.answer(response(page(OWN | {"name": "x" * size})))
    before = impatient.descriptors()
    _, writer = await impatient.connect()

    writer.write(head("GET", "/api/categories" if size else "/open") * 300)

    await until(lambda: upstream.calls)
    await until(lambda: impatient.descriptors() <= before)
    assert len(upstream.calls) < 300
    writer.close()


async def test_a_client_who_leaves_a_download_frees_the_upstream(gateway, upstream):
    upstream.script = endless
    reader, writer = await gateway.connect()
    writer.write(head("GET", "/open", "X-Request-Id: download"))
    await reader.readexactly(MB)

    reset(writer)

    assert (await gateway.decision("download"))["status"] == 499


@pytest.mark.parametrize(
    "sent",
    [
        b"SECRET\r\n\r\n",
        head("GET", "/api/posts", "Cookie: SECRET\x00"),
        head("POST", "/api/categories", JSON, "Transfer-Encoding: chunked") + b"SECRET\r\n",
    ],
    ids=["not HTTP", "a bad header", "a bad chunk"],
)
async def test_bad_http_is_400_and_has_its_line_in_the_log(gateway, sent):
    reader, writer = await gateway.connect()
    writer.write(sent)

    answer = (await reader.readuntil(b"\r\n\r\n")).decode()

    assert answer.split()[1] == "400"
    assert (await gateway.decision(answer.partition("X-Request-Id: ")[2].split()[0]))["reason"] == "malformed"
    writer.close()


async def test_a_bad_chunk_in_a_later_packet_is_400(gateway, upstream):
    reader, writer = await gateway.connect()
    writer.write(head("POST", "/api/categories", JSON, "Transfer-Encoding: chunked", "Expect: 100-continue"))
    await reader.readuntil(b"100 Continue\r\n\r\n")

    writer.write(b"2\r\n{}\r\nSECRET\r\n")

    assert (await hung_up_on(reader)).startswith(b"HTTP/1.1 400")
    assert upstream.calls == []
    writer.close()


async def test_requests_past_the_limit_are_503_and_the_rest_are_served(serve, upstream):
    gateway = serve(upstream.url, "limits: { concurrency: 10, caller_share: 100% }")
    viewer, before = gateway.client(token("viewer")), gateway.descriptors()
    release = upstream.hold(response(page(OWN)))
    admitted = asyncio.gather(*(viewer.get("/api/categories") for _ in range(10)))
    await until(lambda: len(upstream.calls) == 10)

    for reply in await asyncio.gather(*(viewer.get("/api/categories") for _ in range(200))):
        assert reply.expect(503, "overloaded").headers["Retry-After"] == "1"
    (await viewer.get("/_gateway/health")).expect(200)

    release.set()
    assert [reply.status for reply in await admitted] == [200] * 10
    assert len(upstream.calls) == 10
    (await viewer.get("/api/categories")).expect(200)
    await until(lambda: gateway.descriptors() <= before)


async def test_bodies_past_the_limit_are_503_and_memory_stays_bounded(serve, upstream):
    gateway = serve(upstream.url, "limits: { buffered: 16MB }")
    before, memory = gateway.descriptors(), gateway.peak_memory()
    unfinished = head("POST", "/api/categories", JSON, f"Content-Length: {6 * MB}") + b" " * 5 * MB
    clients = [await gateway.connect() for _ in range(60)]
    answers = [asyncio.create_task(reader.readline()) for reader, _ in clients]

    for _, writer in clients:
        writer.write(unfinished)
        await writer.drain()

    await until(lambda: sum(answer.done() for answer in answers) >= 57)
    assert {answer.result().split()[1] for answer in answers if answer.done()} == {b"503"}
    assert gateway.peak_memory() - memory < 100 * MB
    for _, writer in clients:
        writer.close()
    await asyncio.gather(*answers)
    await until(lambda: gateway.descriptors() <= before)
    upstream.answer(response(page(OWN | {"name": "x" * 12 * MB})))
    (await gateway.client(token("viewer")).get("/api/categories")).expect(200)


@pytest.mark.parametrize(
    ("sent", "status", "named"),
    [
        (head("GET", "/api/posts?x=" + "x" * 40 * KB), b"414", b"length of the URL"),
        (head("GET", "/api/posts", "X-Long: " + "x" * 40 * KB), b"431", b"size of the headers"),
        (head("GET", "/api/posts", *(f"X-{n}: x" for n in range(200))), b"431", b"number of headers"),
    ],
    ids=["URL", "header", "many headers"],
)
async def test_what_is_too_long_to_parse_is_refused_by_name(gateway, sent, status, named):
    reader, writer = await gateway.connect()
    writer.write(sent)

    answer = await hung_up_on(reader)

    assert answer.split()[1] == status
    assert named in answer.partition(b'{"errors":')[2]
    id = answer.partition(b"X-Request-Id: ")[2].split()[0].decode()
    assert (await gateway.decision(id))["reason"] == "limit_exceeded"
    writer.close()
