"""Past a limit comes a refusal that names it; within it the request works."""

import asyncio
import json
from pathlib import Path
from urllib.parse import parse_qs

import pytest
from yarl import URL

from tests.dialects.payload.site import ENV, EXAMPLE, JSON, docs
from tests.support.client import Client
from tests.support.gateways import gateway_process
from tests.upstreams.payload.cms import upload_form

MB = 1024 * 1024


def assert_over(limit, reply, status=413):
    assert limit in reply.expect(status, "limit_exceeded").json["errors"][0]["message"]


async def in_chunks(*chunks):
    for chunk in chunks:
        yield chunk


def nest(levels, value, wrap):
    for _ in range(levels):
        value = wrap(value)
    return value


async def test_json_body(extend, payload):
    site = await extend("limits: { json_body: 1KB }")
    large = json.dumps({"name": "x" * 2000}).encode()

    assert_over("json_body", await site.tara.post("/api/categories", data=large, headers=JSON))
    assert_over("json_body", await site.tara.post("/api/categories", data=in_chunks(large), headers=JSON))
    assert_over(
        "json_body", await site.tara.post("/api/media", data=upload_form("a.txt", b"x", {"alt": "x" * 2000}))
    )
    assert site.gateway.upstream_requests == []
    (await site.tara.post("/api/categories", {"name": "x" * 900})).expect(201)


async def test_json_body_is_ten_megabytes_by_default(site, ids):
    path = f"/api/posts/{ids.a_public}?select[title]=true"

    assert_over(
        "json_body",
        await site.tara.patch(path, data=in_chunks(b'{"extra": ["', b"x" * 10 * MB, b'"]}'), headers=JSON),
    )
    (
        await site.tara.patch(path, data=in_chunks(b'{"extra": ["', b"x" * 2 * MB, b'"]}'), headers=JSON)
    ).expect(200)


async def test_upload(extend, payload):
    site = await extend("limits: { upload: 100KB, json_body: 1KB }")

    for content in (b"x" * 200_000, in_chunks(b"x" * 200_000)):
        assert_over("upload", await site.tara.post("/api/media", data=upload_form("large.txt", content, {})))
    assert len(await payload.rows("media")) == 2
    (await site.tara.post("/api/media", data=upload_form("small.txt", b"x" * 90_000, {}))).expect(201)


async def test_response_bounds_what_is_pruned_and_not_files(extend, payload, ids):
    site = await extend("limits: { response: 4KB }")
    await payload.upload("large.txt", b"x" * 100_000, {"tenant": ids.a})

    reply = await site.tara.get("/api/posts")

    assert reply.status in (413, 502)
    assert "response" in reply.json["errors"][0]["message"]
    (await site.tara.get("/api/posts", limit=1, depth=0)).expect(200)
    assert len((await site.tara.get("/api/media/file/large.txt")).body) == 100_000


async def test_url(extend):
    site = await extend("limits: { url: 1KB }")

    assert_over("url", await site.vera.get("/api/posts", where={"title": {"equals": "x" * 1100}}), 414)
    (await site.vera.get("/api/posts", where={"title": {"equals": "x" * 900}})).expect(200)


async def test_a_url_too_long_for_node_still_works(site):
    assert len(docs(await site.vera.get("/api/posts", where={"title": {"not_equals": "x" * 20_000}}))) == 2


async def test_headers(extend):
    site = await extend("limits: { headers: 2KB }")

    assert_over("headers", await site.vera.get("/api/posts", headers={"X-Padding": "x" * 2100}), 431)
    (await site.vera.get("/api/posts", headers={"X-Padding": "x" * 900})).expect(200)


@pytest.mark.parametrize("levels", [70, 100_000])
async def test_json_depth(site, ids, levels):
    def body(depth):
        return b'{"extra": ' + b"[" * depth + b"]" * depth + b"}"

    assert_over(
        "json_depth", await site.tara.patch(f"/api/posts/{ids.a_public}", data=body(levels), headers=JSON)
    )
    (await site.tara.patch(f"/api/posts/{ids.a_public}", data=body(50), headers=JSON)).expect(200)


async def test_filter_depth(extend):
    site = await extend("limits: { filter_depth: 3 }")

    def where(levels):
        return json.dumps(nest(levels, {"views": {"equals": 1}}, lambda inner: {"or": [inner]}))

    assert_over("filter_depth", await site.vera.get("/api/posts", where=where(5)))
    assert len(docs(await site.vera.get("/api/posts", where=where(2)))) == 1


async def test_filter_size(extend):
    site = await extend("limits: { filter_size: 10 }")

    def where(size):
        return {"or": [{"views": {"equals": views}} for views in range(size)]}

    assert_over("filter_size", await site.vera.get("/api/posts", where=where(11)))
    assert len(docs(await site.vera.get("/api/posts", where=where(4)))) == 2


async def test_bulk_rows(extend, payload):
    site = await extend("limits: { bulk_rows: 2 }")
    before = await payload.rows("posts", draft=True)
    three, two = ({"views": {"less_than_equal": views}} for views in (3, 2))

    assert_over("bulk_rows", await site.tara.patch("/api/posts", {"subtitle": "x"}, where=three))
    assert_over("bulk_rows", await site.tara.delete("/api/posts", where=three, limit=1))
    assert await payload.rows("posts", draft=True) == before
    assert len(docs(await site.tara.delete("/api/posts", where=two))) == 2


async def test_a_client_that_stops_sending_is_timed_out(extend):
    site = await extend("limits: { idle_timeout: 0.2s }")
    reader, writer = await asyncio.open_connection("127.0.0.1", URL(site.gateway.url).port)
    head = [
        "POST /api/users/login HTTP/1.1",
        "Host: gateway",
        "Content-Type: application/json",
        "Content-Length: 99",
    ]

    writer.write("\r\n".join([*head, "", "{"]).encode())
    answer = await reader.readuntil(b"\r\n\r\n")
    writer.close()

    assert answer.startswith(b"HTTP/1.1 408")
    assert site.gateway.upstream_requests == []


@pytest.mark.slow
async def test_memory_stays_flat_while_a_large_file_goes_up_and_down(payload, tmp_path):
    def peak_memory():
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024

    size = 40 * MB
    with gateway_process(EXAMPLE, tmp_path, ENV | {"CMS_URL": payload.url}) as server:
        erin = Client(server.url, {"Authorization": f"Bearer {payload.token('erin')}"})
        (await erin.post("/api/media", data=upload_form("small.txt", b"x", {}))).expect(201)
        before = peak_memory()

        form = upload_form("large.txt", in_chunks(*[b"x" * MB] * (size // MB)), {})
        url = (await erin.post("/api/media", data=form)).expect(201).json["doc"]["url"]

        assert len((await erin.get(url)).body) == size
        assert peak_memory() - before < size / 2


async def test_id_query_rows(extend):
    site = await extend("limits: { id_query_rows: 1 }")

    async def filed_under(name):
        return await site.alice.get("/api/posts/count", where={"categories.name": {"like": name}})

    assert (await filed_under("Bolt")).expect(200).json == {"totalDocs": 1}
    assert "id_query_rows" in (await filed_under("news")).expect(413, "limit_exceeded").text


async def test_id_query_rows_counts_no_hidden_row(extend):
    site = await extend("limits: { id_query_rows: 1 }")

    reply = await site.vera.get("/api/posts/count", where={"categories.name": {"like": "news"}})

    assert reply.expect(200).json == {"totalDocs": 2}


async def test_passed_parameters_join_a_query_that_goes_upstream_as_a_body(extend, ids):
    site = await extend("upstream: { params: [preview] }")
    where = {"title": {"not_equals": "x" * 8000}}

    (await site.vera.get("/api/posts", depth=0)).expect(200)  # The probes come with the first list.

    with site.gateway.recording() as received:
        reply = await site.vera.get("/api/posts", preview="a&where={}", other=1, where=where, depth=0)

    assert {doc["id"] for doc in reply.expect(200).json["docs"]} == {ids.a_public, ids.a_scheduled}
    assert reply.json["totalDocs"] == 2
    sent = received[-1]
    assert (sent.method, sent.target) == ("POST", "/api/posts")
    form = parse_qs(sent.body.decode())
    assert (set(form), form["preview"]) == ({"where", "depth", "preview"}, ["a&where={}"])
