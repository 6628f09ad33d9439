"""Guarantee 10, for what stands round an upstream: proxies, rate limits and caches."""

import re
from dataclasses import replace
from urllib.parse import urljoin, urlsplit

from .client import is_read
from .model import SECRET, article
from .operations import Delete, Get, List, Response, Update
from .policy import ANN, GUEST, Policy

WRITER = {"permissions": {"articles": dict.fromkeys(("read", "update", "delete"), True)}}
POLICY = Policy({"member": WRITER, "public": {"public": True, "permissions": {"articles": {"read": True}}}})


def in_text(status):
    return Response(status, {"Content-Type": "text/html", "Retry-After": "30"}, SECRET.encode())


async def test_every_look_up_says_whom_it_is_for(start, driver, store):
    client, key = await start(POLICY), store.add("articles", article())
    write = driver.request(Update("articles", key, {"title": "New"}))

    assert (await client.send(ANN, write.with_headers({"X-Forwarded-For": "203.0.113.7"}))).status == 200

    assert len(client.tap.requests) > 1
    assert {each.headers.get("X-Forwarded-For") for each in client.tap.requests} == {"203.0.113.7, 127.0.0.1"}


async def test_an_error_in_text_keeps_its_status(start, driver):
    client = await start(POLICY)
    for query in (Get("articles", "a2"), List("articles")):
        client.tap.alter_response = lambda _, response: response
        assert (await client.ask(ANN, query)).ok
        for status in (401, 403, 404, 413, 429, 500, 503):
            # Only the caller's own request carries this header.
            client.tap.alter_response = lambda r, real, s=status: in_text(s) if "X-Own" in r.headers else real
            response = await client.send(ANN, driver.request(query).with_headers({"X-Own": "1"}))
            expected = (status, None if status == 404 else "30")
            if status == 401 and "headers" in driver.upstream_settings():
                expected = (502, None)  # It is the gateway's own credential that was refused.
            assert (response.status, response.headers.get("Retry-After")) == expected
            assert driver.is_error(response)
            assert SECRET.encode() not in response.body


async def test_a_look_up_that_must_wait_stops_the_write(start, store):
    client, key = await start(POLICY), store.add("articles", article())
    for fault in (in_text(429), in_text(503), replace(in_text(429), body=b"{}")):
        client.tap.alter_response = lambda request, real, fault=fault: fault if is_read(request) else real
        answer = await client.ask(ANN, Update("articles", key, {"title": "New"}))
        assert answer.refusal == (fault.status, "upstream_error")
        assert answer.response.headers["Retry-After"] == "30"
    assert client.tap.writes == []


async def test_a_json_suffix_and_a_deletes_body(start, driver, store):
    client, key = await start(POLICY), store.add("articles", article())
    write = driver.request(Update("articles", key, {"title": "New"}))
    plain = {"Content-Type": write.headers["Content-Type"]}
    client.tap.alter_request = lambda r: r if is_read(r) else replace(r, headers={**r.headers, **plain})
    response = await client.send(ANN, write.with_headers({"Content-Type": "application/merge-patch+json"}))
    assert response.status == 200
    assert (await client.ask(ANN, Get("articles", key))).rows[0]["title"] == "New"

    client.tap.alter_request = lambda request: request
    client.tap.alter_response = lambda r, real: real if is_read(r) else in_text(200)
    delete = replace(driver.request(Delete("articles", key)), body=b'{"reason": "duplicate"}')
    response = await client.send(ANN, delete.with_headers({"Content-Type": "application/json"}))
    assert (response.status, response.body, response.headers["X-Gateway-Stripped"]) == (200, b"", "reason")


async def test_only_a_guests_page_may_be_shared(start):
    client, shared = await start(POLICY), "public, s-maxage=600"

    def cacheable(_, real):
        headers = {name: value for name, value in real.headers.items() if name.lower() != "cache-control"}
        return replace(real, headers=headers | {"Cache-Control": shared})

    client.tap.alter_response = cacheable
    for caller, expected in ((GUEST, shared), (ANN, "private")):
        headers = (await client.ask(caller, List("articles"))).response.headers
        assert headers["Cache-Control"] == expected
        assert "Authorization, Cookie" in headers["Vary"]


async def test_under_a_mount_the_upstream_hears_only_the_gateways_word_on_the_caller(start, driver, store):
    upstream = {"url": "${CMS_URL}", **driver.upstream_settings(), "strip_headers": ["Remote-User"]}
    upstream["headers"] = {**upstream.get("headers", {}), "X-Site": "one", "X-User": "$CURRENT_USER"}
    client = await start(replace(POLICY, top={"mount": "/cms", "upstream": upstream}))
    client.url += "/cms"
    key, other = store.add("articles", article()), {"X_Other": "kept"}
    names = ("X_User", "X_Site", "Remote.User", "X_HTTP_Method_Override", "X_Original_URL", "X_Real_IP")
    forged = dict.fromkeys((*names, "If_None_Match"), "forged")

    for operation in (Update("articles", key, {"title": "New"}), List("articles", size=1)):
        response = await client.send(ANN, driver.request(operation).with_headers(forged | other))
        assert response.status == 200
        links = re.findall(r"<([^>]+)>", ",".join(response.headers.getall("Link", ())))
        assert all(urlsplit(urljoin("/cms/list", link)).path.startswith("/cms/") for link in links)
        assert client.upstream_url.encode() not in response.body

    assert store.read("articles", key)["title"] == "New"
    (write,) = [request for request in client.tap.writes if "X_Other" in request.headers]
    assert (write.headers["X-User"], write.headers["X-Site"]) == (str(driver.id("authors", "ann")), "one")
    assert not [request for request in client.tap.requests if "forged" in request.headers.values()]
