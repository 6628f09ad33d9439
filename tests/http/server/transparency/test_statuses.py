"""Look-ups say whom they are for, and the upstream's status survives a body that cannot be passed on."""

import pytest
from aiohttp import web

from tests.dialects.pocketbase.site import EXAMPLE, POSTS, example
from tests.upstreams.pocketbase.blog import DRAFT

from .support import SHOWN, sign

WAIT = {"Retry-After": "30"}


@pytest.fixture
async def editor(gateway_with):
    return (await gateway_with()).client(sign())


async def test_an_upstream_that_insists_on_https_takes_a_write(editor, notes):
    redirect = {"status": 301, "headers": {"Location": "https://cms.example/"}}
    notes.instead = lambda r: (
        None if r.headers.get("X-Forwarded-Proto") == "https" else web.Response(**redirect)
    )
    sent = {"X-Forwarded-Proto": "https", "X-Forwarded-For": "203.0.113.7", "X-Forwarded-Port": "443"}

    (await editor.patch("/notes/1", {"title": "b"}, headers=sent | {"X-Other": "1"})).expect(200)

    look_up, write = notes.requests
    for name in (*sent, "X-Forwarded-Host"):
        assert look_up.headers[name] == write.headers[name]
    assert "X-Other" not in look_up.headers
    (await editor.patch("/notes/1", {"title": "c"})).expect(502)
    assert notes.rows["1"]["title"] == "b"


def limit(pocketbase, label):
    rule = {"label": label, "maxRequests": 2, "duration": 60}
    proxy = {"headers": ["X-Forwarded-For"], "useLeftmostIP": True}
    pocketbase.call(
        "PATCH", "settings", {"trustedProxy": proxy, "rateLimits": {"enabled": True, "rules": [rule]}}
    )


def at(number):
    return {"X-Forwarded-For": f"203.0.113.{number}"}


async def test_pocketbase_counts_credential_checks_by_the_callers_address(start, pocketbase):
    limit(pocketbase, "*:authRefresh")
    routes = example()
    routes["auth"][0]["upstream"] = {"ttl": 0}
    site = await start(routes)

    for number in range(1, 6):
        (await site.alice.get(POSTS, headers=at(number))).expect(200)
    (await site.alice.get(POSTS, headers=at(1))).expect(200)
    (await site.alice.get(POSTS, headers=at(1))).expect(429, "upstream_error")


async def test_pocketbase_counts_look_ups_by_the_callers_address(start, pocketbase):
    site, own = await start(EXAMPLE), f"{POSTS}/{DRAFT}"
    (await site.alice.patch(own, {"title": "0"})).expect(200)
    limit(pocketbase, "posts:view")

    for number in range(1, 5):
        (await site.alice.patch(own, {"title": str(number)}, headers=at(number))).expect(200)
    (await site.alice.patch(own, {"title": "5"}, headers=at(1))).expect(200)
    (await site.alice.patch(own, {"title": "6"}, headers=at(1))).expect(429, "upstream_error")
    assert pocketbase.stored("posts", DRAFT)["title"] == "5"


@pytest.mark.parametrize("content_type", ["text/plain", "text/html", "application/json"])
async def test_an_error_in_text_keeps_its_status_and_loses_its_text(editor, notes, content_type):
    for status in (400, 401, 403, 413, 429, 500, 503):
        answer = {"status": status, "text": "slow SECRET", "content_type": content_type, "headers": WAIT}
        notes.instead = lambda _, answer=answer: web.Response(**answer)
        for target in ("/notes/1", "/notes"):
            reply = (await editor.get(target)).expect(status, "upstream_error")
            assert reply.headers["Retry-After"] == "30"
            assert reply.json == {"message": f"The upstream answered with status {status}."}


async def test_retry_after_carries_no_text(editor, notes):
    date = "Fri, 25 Dec 2026 01:00:00 GMT"
    for sent, passed in ((date, date), ("ask SECRET", None)):
        notes.instead = lambda _, sent=sent: web.Response(
            status=429, text="no", headers={"Retry-After": sent}
        )
        assert (await editor.get("/notes/1")).expect(429).headers.get("Retry-After") == passed


@pytest.mark.parametrize("method", ["GET", "PATCH", "DELETE"])
async def test_a_404_in_text_looks_like_a_hidden_row(editor, method):
    hidden, missing = [await editor.request(method, f"/notes/{key}") for key in (2, 9)]
    assert hidden.expect(404, "not_found").body == missing.expect(404, "not_found").body


@pytest.mark.parametrize("status", [200, 203])
async def test_text_is_no_answer_to_a_read(gateway_with, notes, status):
    custom = {"match": "GET /notes/{id}/print", "collection": "notes", "action": "read"}
    editor = (await gateway_with({"routes": [custom]})).client(sign())
    notes.instead = lambda r: web.Response(status=status, text="SECRET") if r.path.endswith("print") else None
    (await editor.get("/notes/1/print")).expect(502, "upstream_broken")
    notes.instead = lambda _: web.Response(status=status, text="SECRET")
    for target in ("/notes/1", "/notes"):
        assert "SECRET" not in (await editor.get(target)).expect(502, "upstream_broken").text


async def test_a_write_that_is_answered_in_text_has_succeeded(editor, notes):
    texts = {"DELETE": (200, "OK"), "POST": (201, "Created")}
    notes.instead = lambda r: web.Response(status=t[0], text=t[1]) if (t := texts.get(r.method)) else None

    assert (await editor.delete("/notes/1")).expect(200).body == b""
    assert (await editor.post("/notes", {"title": "b"})).expect(201).body == b""


async def test_a_write_that_was_sent_is_never_answered_with_try_again(gateway_with, notes):
    linked = {"notes": {"relations": {"parent": "notes"}}}
    editor = (await gateway_with({"collections": linked})).client(sign())

    def answer(request):
        if request.method == "PATCH":
            return web.json_response({**SHOWN, "parent": {"id": 3}})
        return web.Response(status=429, headers=WAIT) if notes.writes else None

    notes.instead = answer
    reply = (await editor.patch("/notes/1", {"title": "b"})).expect(502)
    assert "was sent" in reply.text
    assert "Retry-After" not in reply.headers
