"""Guarantee 10: apart from what is withheld, a client cannot tell the gateway from the upstream."""

import gzip
import json
from dataclasses import replace
from urllib.parse import urlsplit

import pytest
from multidict import CIMultiDict

from .client import is_read
from .model import SECRET, article, file_content
from .operations import Count, Create, Delete, Download, Feature, Get, List, Response, Update
from .policy import ANN, GUEST, Caller, Policy, member

ACTIONS = dict.fromkeys(("read", "create", "update", "delete"), True)
COLLECTIONS = ("orgs", "authors", "labels", "articles", "comments", "files")
UNLIMITED = Policy({"member": {"all_tenants": True, "permissions": dict.fromkeys(COLLECTIONS, ACTIONS)}})
ROAMER = Caller("ann", ("member",))
LIMITED = member(
    articles={"read": {"filter": {"secret": {"$ne": f"{SECRET}-1"}}, "fields": ["title", "views"]}}
)


def in_order(body):
    return json.loads(body, object_pairs_hook=list, parse_float=str)


@pytest.mark.parametrize(
    "query",
    [
        List("articles", sort=("views",), page=2, size=3),
        Count("articles"),
        Get("articles", "a2", ("author",)),
    ],
    ids=["list", "count", "get"],
)
async def test_with_every_right_the_reply_is_the_upstreams(start, store, query):
    client = await start(UNLIMITED)
    if await client.supports(ROAMER, query):
        through, direct = (await client.ask(ROAMER, query)).response, store.ask(query).response
        assert (through.status, through.headers["Content-Type"]) == (200, direct.headers["Content-Type"])
        body = client.driver.through_gateway(direct.body, store.url, client.url)
        assert in_order(through.body) == in_order(body)


async def test_writes_keep_the_upstreams_statuses(start, store):
    client = await start(UNLIMITED)
    through, direct = (
        await client.ask(ROAMER, Create("articles", article())),
        store.ask(Create("articles", article())),
    )
    assert through.status == direct.status
    for write in (lambda key: Update("articles", key, {"title": "é ✓"}), lambda key: Delete("articles", key)):
        assert (await client.ask(ROAMER, write(*through.keys))).status == store.ask(
            write(*direct.keys)
        ).status


async def test_pruning_keeps_key_order(start, driver, store):
    client = await start(LIMITED)
    query = Get("articles", "a2")
    (pruned,), _ = driver.documents(query, (await client.ask(ANN, query)).response)
    (whole,), _ = driver.documents(query, store.ask(query).response)
    pruned, whole = (each.get("attributes", each) for each in (pruned, whole))  # Where JSON:API has fields.
    assert len(pruned) < len(whole)
    assert list(pruned) == [name for name in whole if name in pruned]


@pytest.mark.parametrize("number", ["123456789012345678901234567890", "0.12345678901234567890123456789"])
async def test_pruning_keeps_the_value_of_every_number(start, store, number):
    client = await start(LIMITED)
    key = store.add("articles", article(views=424242))
    client.tap.alter_response = lambda _, real: replace(
        real, body=real.body.replace(b"424242", number.encode())
    )
    assert number.encode() in (await client.ask(ANN, Get("articles", key))).response.body


async def test_repeated_headers_and_cookies_survive(start):
    client = await start(LIMITED)
    extra = [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2"), ("X-Custom", "x"), ("X-Custom", "y")]
    client.tap.alter_response = lambda _, real: replace(
        real, headers=CIMultiDict([*real.headers.items(), *extra])
    )
    headers = (await client.ask(ANN, Get("articles", "a2"))).response.headers
    assert (headers.getall("Set-Cookie"), headers.getall("X-Custom")) == (["a=1", "b=2"], ["x", "y"])


async def test_a_compressed_reply_is_pruned(start, driver):
    client = await start(LIMITED)

    def compress(_, real):
        headers = {"Content-Type": real.headers["Content-Type"], "Content-Encoding": "gzip"}
        return Response(real.status, headers, gzip.compress(real.body))

    client.tap.alter_response = compress
    assert set((await client.ask(ANN, Get("articles", "a2"))).row) == {"id", "title", "views"}


async def test_a_redirect_is_passed_on_without_the_upstreams_address(start):
    client = await start(LIMITED)
    assert (await client.ask(ANN, Get("articles", "a2"))).ok
    moved = Response(307, {"Location": f"{client.upstream_url}/elsewhere"}, b"")
    client.tap.alter_response = lambda *_: moved
    response = (await client.ask(ANN, Get("articles", "a2"))).response
    assert response.status == 307
    assert response.headers["Location"] in ("/elsewhere", f"{client.url}/elsewhere")
    assert not [request for request in client.tap.requests if request.target == "/elsewhere"]


async def test_cors_is_the_upstreams(start, driver, store):
    client = await start(LIMITED)
    read = driver.request(Get("articles", "a2")).with_headers({"Origin": "https://app.example"})
    preflight = replace(read, method="OPTIONS").with_headers({"Access-Control-Request-Method": "GET"})
    for caller, request in ((ANN, read), (GUEST, preflight)):
        through, direct = await client.send(caller, request), store.send(request)
        assert through.status == direct.status
        for name in ("Access-Control-Allow-Origin", "Access-Control-Allow-Credentials"):
            assert through.headers.get(name) == direct.headers.get(name)


async def test_a_reply_reveals_no_address_filter_or_validator(start, store):
    client = await start(LIMITED)
    for query in (List("articles", sort=("views",), page=2, size=2), Get("articles", "a2")):
        response = (await client.ask(ANN, query)).response
        assert response.status == 200
        text = repr(response.headers) + response.body.decode()
        for hidden in (urlsplit(client.upstream_url).netloc, SECRET, "secret"):
            assert hidden not in text
        assert "private" in response.headers["Cache-Control"]
        assert response.headers.get("ETag", "none") != store.ask(query).response.headers.get("ETag")


async def test_head_answers_as_the_upstream_does_and_keeps_the_scope(start, driver, store):
    client = await start(LIMITED)
    readable, hidden = (replace(driver.request(Get("articles", key)), method="HEAD") for key in ("a2", "a9"))
    response = await client.send(ANN, readable)
    assert (response.status, response.body) in [(store.send(readable).status, b""), (200, b"")]
    assert (await client.send(ANN, hidden)).status == 404


async def test_a_refusal_has_the_upstreams_shape_a_reason_and_a_request_id(start, driver):
    client = await start(LIMITED)
    cases = [(GUEST, List("articles"), 401), (ANN, List("labels"), 403), (ANN, Get("articles", "a9"), 404)]
    for caller, query, status in cases:
        response = (await client.ask(caller, query)).response
        assert response.status == status
        assert driver.is_error(response)
        assert response.headers["X-Gateway-Reason"]
        assert response.headers["X-Request-Id"]


async def test_a_range_of_a_file_is_served(start, driver):
    client = await start(member(files={"read": True}))
    if await client.supports(ANN, Download("f1")):
        response = await client.send(ANN, driver.request(Download("f1")).with_headers({"Range": "bytes=3-9"}))
        whole = file_content("f1")
        expected = (200, whole) if Feature.FILE_RANGES in driver.lacks else (206, whole[3:10])
        assert (response.status, response.body) == expected


async def test_a_write_is_never_retried(start, store):
    client = await start(UNLIMITED)
    client.tap.alter_response = lambda request, response: response if is_read(request) else None
    key = store.add("articles", article())
    for write in (
        Create("articles", article()),
        Update("articles", key, {"views": 1}),
        Delete("articles", key),
    ):
        client.tap.requests.clear()
        assert (await client.ask(ROAMER, write)).refusal == (502, "upstream_broken")
        assert len(client.tap.writes) == 1
