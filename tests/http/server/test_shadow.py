"""Shadow mode in front of Payload: traffic passes as it came, and the log says what enforcement would do."""

import gzip
import json

import pytest
from multidict import CIMultiDict

from gateway.limits import MB
from tests.dialects.payload.site import JSON, docs, titles
from tests.http.scripted import CHUNKED, OWN, page, response, scripted, token
from tests.runtime.support import served, until
from tests.support.client import Client
from tests.support.relay import relay_to
from tests.upstreams.payload.cms import PASSWORD, upload_form

SHADOW = {"mode": "shadow"}
CONTENT = bytes(range(256)) * 2000
MULTIPART = {"Content-Type": "multipart/form-data; boundary=odd-Edge"}
UPLOAD = (
    b'--odd-Edge\r\ncontent-disposition: form-data; name="file"; filename="b\xc3\xa9.bin"\r\n'
    b"content-type: application/octet-stream\r\n\r\n" + CONTENT + b"\r\n"
    b'--odd-Edge\r\ncontent-disposition: form-data; name="_payload"\r\n\r\n{ "tenant":1 }\r\n--odd-Edge--\r\n'
)
ADDED = {"x-request-id", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"}
ADDED |= {"access-control-allow-headers", "access-control-expose-headers"}
OF_THE_HOP = {"host", "connection", "keep-alive", "transfer-encoding", "date", "server"}


def comparable(headers):
    return sorted((k.lower(), v) for k, v in headers.items() if k.lower() not in ADDED | OF_THE_HOP)


@pytest.fixture(scope="module")
def shadow(tmp_path_factory, payload_server):
    with served(tmp_path_factory.mktemp("shadow"), payload_server.url, SHADOW) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def enforcing(tmp_path_factory, payload_server):
    with served(tmp_path_factory.mktemp("enforcing"), payload_server.url) as gateway:
        yield gateway


async def test_requests_and_replies_pass_byte_for_byte(serve, payload):
    vera, post = {"Authorization": f"JWT {payload.token('vera')}"}, f"/api/posts/{payload.ids.b_bobs}"
    odd = {"Cookie": "a=1;payload-token=x", "X-HTTP-Method-Override": "GET", "traceparent": "00-1-2-01"}
    packed = gzip.compress(b'{"name": "Packed"}')
    requests = [
        ("GET", "/api/posts?depth=1&unknown=%7e&where%5Btitle%5D[like]=a+&&", vera, None),
        ("GET", post, {"Authorization": "Bearer not-a-token"}, None),
        ("HEAD", post, {}, None),
        ("OPTIONS", post, {"Origin": "https://app.example", "Access-Control-Request-Method": "PUT"}, None),
        ("GET", "/api/employees", vera | odd, None),
        ("GET", "/api/nothing/here/at/all", {}, None),
        ("GET", "/api/posts/a%2Fb?bad=%zz", vera, None),
        ("GET", "/api/media/file/b.txt", vera | {"Range": "bytes=1-3"}, None),
        ("POST", "/api/users/login", JSON, b'{"email": "vera@example.com", "password": "wrong"}'),
        ("POST", "/api/categories", vera | JSON, b'{"name": '),
        ("POST", "/api/categories", vera | JSON | {"Content-Encoding": "gzip"}, packed),
        ("PATCH", post, vera | JSON, b'{ "views" : 1.50e1,\n"views":15, "title":"\\u0041" }'),
        ("POST", "/api/media", vera | MULTIPART, UPLOAD),
        ("POST", "/api/media", {"Authorization": f"JWT {payload.token('erin')}"} | MULTIPART, UPLOAD),
    ]
    async with relay_to(payload.url) as relay:
        gateway = serve(relay.url, SHADOW, {"upstream": {"headers": {"Authorization": "SERVICE"}}})
        for method, target, headers, body in requests:
            passed = []
            for client in (Client(relay.url), gateway.client()):
                payload.seeded.restore()
                mark = {"X-Mark": "1", "Accept-Encoding": "gzip"}
                relay.requests.clear()
                reply = await client.request(method, target, data=body, headers=headers | mark)
                (sent,) = [request for request in relay.requests if "X-Mark" in request.headers]
                passed.append([sent.method, sent.target, comparable(sent.headers), sent.body, reply.status])
                if method in ("GET", "HEAD", "OPTIONS") or reply.status >= 400:  # A write has its own time.
                    passed[-1] += [reply.body, comparable(reply.headers)]
            await gateway.decision(reply)
            assert passed[1] == passed[0]
            assert all(request is sent or request.method == "GET" for request in relay.requests)
            assert all(request.headers.get("Authorization") != "SERVICE" for request in relay.requests)

    assert (await payload.direct.get(reply.expect(201).json["doc"]["url"])).body == CONTENT
    assert "NOTHING IS ENFORCED" in gateway.server.output()
    assert not [name for name in gateway.descriptors() if not name.startswith("socket:")]


async def test_a_compressed_reply_passes_as_it_is_and_is_still_judged(serve, upstream):
    packed = gzip.compress(page(OWN, {"id": 2, "tenant": 2}))
    upstream.answer(response(packed, "Content-Encoding: gzip", 'ETag: "1"', "Set-Cookie: a", "Set-Cookie: b"))
    gateway = serve(upstream.url, SHADOW)
    reader, writer = await gateway.connect()
    headers = f"Authorization: Bearer {token('viewer')}\r\nX-Request-Id: packed\r\nAccept-Encoding: br, gzip"

    writer.write(f"GET /api/categories HTTP/1.0\r\n{headers}\r\n\r\n".encode())

    start, _, body = (await reader.read()).partition(b"\r\n\r\n")
    received = CIMultiDict(line.split(": ") for line in start.decode().split("\r\n")[1:])
    assert (body, received["ETag"], received.getall("Set-Cookie")) == (packed, '"1"', ["a", "b"])
    assert (await gateway.decision("packed"))["hidden_rows"] == 1
    writer.close()


# User, request, body, and the reason that enforcement gives.
CASES = [
    ("vera", "GET /api/posts/{a_public}?depth=2", None, None),
    ("vera", "GET /api/posts/{b_public}", None, "not_found"),
    ("vera", "GET /api/posts/{a_erins}", None, "not_found"),
    ("vera", "GET /api/posts/9999", None, "not_found"),
    ("vera", "GET /api/posts?where[internalNotes][like]=S", None, "query_denied"),
    ("vera", "GET /api/media/file/a.txt", None, None),
    ("vera", "GET /api/media/file/b.txt", None, "not_found"),
    ("vera", "GET /api/globals/settings", None, None),
    ("vera", "GET /api/users/me", None, None),
    ("vera", "GET /api/access", None, None),
    ("vera", "GET /api/employees", None, "unknown_route"),
    ("vera", "GET /api/posts/a%2Fb", None, "malformed"),
    ("vera", "POST /api/posts", {"title": "New"}, "action_denied"),
    ("vera", "POST /api/posts/{a_public}/approve", {}, "action_denied"),
    ("root", "GET /api/posts", None, None),
    ("forged", "GET /api/posts", None, "credential_invalid"),
    (None, "GET /api/categories", None, "credential_required"),
    (None, "GET /api/health", None, None),
    (None, "OPTIONS /api/posts", None, None),
    (None, "POST /api/users/login", {"email": "vera@example.com", "password": PASSWORD}, None),
    (
        "erin",
        "POST /api/posts?depth=0",
        {"status": "published", "tenant": 1, "author": 3, "title": "A"},
        None,
    ),
    ("erin", "POST /api/posts", {"title": "New", "tenant": 2}, "check_failed"),
    ("erin", "POST /api/posts", {"title": "New", "categories": [2]}, "relation_denied"),
    ("erin", "PATCH /api/posts/{a_erins}", {"title": "New", "publishedAt": "2020-01-01T00:00:00Z"}, None),
    ("erin", "PATCH /api/posts/{a_erins}", {"status": "published"}, "check_failed"),
    ("erin", "PATCH /api/posts/{a_alices}", {"title": "New"}, "row_denied"),
    ("erin", "DELETE /api/categories/{a_news}", None, "still_referenced"),
    ("erin", "POST /api/media", 1, None),
    ("erin", "POST /api/media", 2, "check_failed"),
]


@pytest.mark.parametrize(("user", "line", "body", "reason"), CASES)
async def test_the_verdict_is_that_of_enforcement(shadow, enforcing, payload, user, line, body, reason):
    method, target = line.format(**vars(payload.ids)).split()
    decisions = []
    for gateway in (enforcing, shadow):
        payload.seeded.restore()
        client = gateway.client(payload.tokens.get(user, user))
        if isinstance(body, int):
            reply = await client.post(target, data=upload_form("new.txt", b"New", {"tenant": body}))
        else:
            reply = await client.request(method, target, body)
        decisions.append(await gateway.decision(reply))

    enforced, rehearsed = decisions
    assert (enforced["mode"], enforced["reason"]) == ("enforce", reason)
    assert (rehearsed["mode"], reply.reason, reply.stripped) == ("shadow", None, [])
    own = {"time", "request_id", "mode", "status", "upstream_requests", "upstream_ms", "total_ms"}
    if reason == "not_found":  # Enforcement never saw the row.
        own |= {"hidden", "hidden_rows", "hidden_embedded"}
    assert {key: rehearsed[key] for key in enforced.keys() - own} == {
        key: enforced[key] for key in enforced.keys() - own
    }


async def test_a_list_counts_the_rows_that_enforcement_leaves_out(shadow, enforcing, payload):
    allowed = docs(await enforcing.client(payload.token("vera")).get("/api/posts", depth=0))

    reply = await shadow.client(payload.token("vera")).get("/api/posts", depth=0)

    decision = await shadow.decision(reply)
    assert "SECRET notes b_bobs" in reply.text
    assert decision["hidden_rows"] == len(docs(reply)) - len(allowed) > 0
    assert "posts.internalNotes" in decision["hidden"]
    assert await shadow.metric("alarms_total") == 0
    assert "SECRET" not in shadow.decision_log.read_text() + shadow.server.output()


async def test_a_write_that_would_be_stripped_is_stored_whole(shadow, payload):
    erin = shadow.client(payload.token("erin"))

    reply = await erin.post("/api/posts", {"title": "New", "tenant": 1, "status": "published"})

    assert (await payload.stored("posts", reply.expect(201).json["doc"]["id"]))["status"] == "published"
    assert (await shadow.decision(reply))["stripped"] == ["status"]
    assert await shadow.metric("stripped_writes_total", mode="shadow", collection="posts") >= 1


async def test_a_rehearsal_that_fails_changes_nothing_for_the_client(serve):
    async with scripted() as upstream:
        gateway = serve(upstream.url, SHADOW, "limits: { response: 1MB, json_body: 1KB }")
        admin = gateway.client(token("tenant-admin"))
        for body in (b"<html>", page(OWN | {"name": "x" * 2 * MB})):
            upstream.answer(response(body))
            reply = await admin.get("/api/categories")
            assert reply.expect(200).body == body
            assert (await gateway.decision(reply))["verdict"] == "error"

        upstream.answer(response(b"{}", status=500))
        for path in ("/api/categories/1", "/api/users/1"):
            reply = await admin.patch(path, {"name": "New", "roles": []})
            assert (reply.status, reply.reason) == (500, None)
        reply = await admin.post("/api/categories", {"name": "x" * 2000})
        assert upstream.writes == ["PATCH", "PATCH", "POST"]
        assert (await gateway.decision(reply))["reason"] == "limit_exceeded"


async def test_a_write_whose_answer_is_lost_is_not_sent_again(serve, upstream):
    async def lose_writes(call):
        await call.body()
        await call.send(response(page(OWN))) if call.method == "GET" else call.writer.close()

    upstream.script = lose_writes
    admin = serve(upstream.url, SHADOW).client(token("tenant-admin"))

    for path in ("/api/categories/1", "/api/users/1"):
        (await admin.delete(path)).expect(502, "upstream_broken")

    assert upstream.writes == ["DELETE", "DELETE"]


async def test_events_stream_as_they_come(serve, upstream):
    gateway = serve(upstream.url, SHADOW)
    upstream.answer(CHUNKED + b"5\r\nfirst\r\n")
    reader, writer = await gateway.connect()
    writer.write(b"GET /events HTTP/1.1\r\nHost: gateway\r\n\r\n")

    await reader.readuntil(b"first")
    await upstream.calls[0].send(b"4\r\nlast\r\n0\r\n\r\n")

    assert b"last" in await reader.readuntil(b"0\r\n\r\n")
    writer.close()


async def test_one_collection_in_shadow_is_no_way_round_the_others(serve, payload):
    gateway, ids = serve(payload.url, "collections: { posts: { mode: shadow } }"), payload.ids
    vera = gateway.client(payload.token("vera"))
    assert "NOTHING IS ENFORCED on posts" in gateway.server.output()

    foreign = (await vera.get(f"/api/posts/{ids.b_bobs}", depth=2)).expect(200)
    assert foreign.json["internalNotes"] == "SECRET notes b_bobs"
    assert (foreign.json["tenant"], foreign.json["author"]) == (ids.b, ids.bob)
    decision = await gateway.decision(foreign)
    assert (decision["mode"], decision["reason"], decision["roles"]) == ("shadow", "not_found", ["viewer"])
    own = (await vera.get(f"/api/posts/{ids.a_public}", depth=2)).json["tenant"]
    assert (own["name"], "billingNotes" in own) == ("Acme", False)
    assert "b_bobs" in titles(await gateway.client("forged").get("/api/posts"))

    write = (await vera.patch(f"/api/posts/{ids.b_bobs}", {"title": "Changed"})).expect(200)
    assert (await payload.stored("posts", ids.b_bobs))["title"] == "Changed"
    assert (await gateway.decision(write))["reason"] == "action_denied"

    for path, status in {
        "/api/posts?where[tenant.billingNotes][like]=bill": 403,
        f"/api/categories/{ids.b_news}": 404,
        "/api/employees": 404,
    }.items():
        assert (await gateway.decision((await vera.get(path)).expect(status)))["mode"] == "enforce"


async def test_one_collection_may_be_enforced_while_the_gateway_is_in_shadow(serve, payload):
    gateway = serve(payload.url, SHADOW, "collections: { posts: { mode: enforce } }")
    vera, erin = (gateway.client(payload.token(name)) for name in ("vera", "erin"))

    categories = await vera.get("/api/categories", depth=2)
    assert len(docs(categories)) == 2
    assert "SECRET notes" not in categories.text
    assert "b_public" not in categories.text
    assert titles(await vera.get("/api/posts")) == {"a_public", "a_scheduled"}

    data = {"tenant": payload.ids.b}
    upload = (await erin.post("/api/media", data=upload_form("new.bin", CONTENT, data))).expect(201)
    assert (await payload.stored("media", upload.json["doc"]["id"]))["tenant"] == payload.ids.b
    assert (await payload.direct.get(upload.json["doc"]["url"])).body == CONTENT
    assert (await gateway.decision(upload))["reason"] == "check_failed"


async def test_a_reload_goes_from_shadow_to_enforcement_and_back(serve, payload):
    gateway = serve(payload.url, SHADOW)
    (await gateway.client().get("/api/categories")).expect(200)

    await gateway.reload({"mode": "enforce"})
    (await gateway.client().get("/api/categories")).expect(401)
    assert await gateway.metric("shadowed_collections") == 0

    await gateway.reload()
    await until(lambda: gateway.server.output().count("NOTHING IS ENFORCED") == 2)
    assert await gateway.metric("shadowed_collections") == len(json.loads(gateway.text())["collections"])
