"""Links lead to the gateway, a browser can read a refusal, and an id may hold a slash."""

import pytest
from aiohttp import web

from tests.support.client import Client
from tests.upstreams.json_server.server import running_json_server

from .support import SHOWN, routes, sign

APP = "https://app.example"
ALLOWED = "Access-Control-Allow-Origin"
JSON_SERVER = {"upstream": {"preset": "json-server"}}
SLASHES = {"upstream": {"slashes_in_ids": True}}


@pytest.fixture(scope="module")
def json_server(tmp_path_factory):
    rows = [{"id": key, "org": 1, "cost": 5} for key in ("a/b", "c", "d")] + [{"id": "e/f", "org": 2}]
    with running_json_server(tmp_path_factory.mktemp("json-server"), {"notes": rows}) as url:
        yield url


async def test_links_go_under_the_forwarded_prefix(start_gateway, json_server):
    gateway = await start_gateway(routes(JSON_SERVER), json_server)
    editor = gateway.client(sign(), {"X-Forwarded-Host": "example.com"})
    for sent, prefix in [("/cms", "/cms"), ("/a/b/", "/a/b"), ("/", ""), ("//evil.example", ""), ("/..", "")]:
        link = (await editor.get("/notes?_page=1&_limit=2", headers={"X-Forwarded-Prefix": sent})).headers[
            "Link"
        ]
        assert link.count(f"<http://example.com{prefix}/notes?") == link.count("<") > 0

    created = (await editor.post("/notes", {}, headers={"X-Forwarded-Prefix": "/cms"})).expect(201)
    assert created.headers["Location"] == f"http://example.com/cms/notes/{created.json['id']}"


async def test_a_redirect_goes_under_the_prefix_once(gateway_with, notes):
    gateway = await gateway_with({"routes": [{"match": "GET /go", "allow": "public"}]})
    for sent, expected in [
        (f"{gateway.upstream_url}/there?a=1", "/cms/there?a=1"),
        ("/there", "/cms/there"),
        ("/cms/there", "/cms/there"),
        ("https://elsewhere.example/there", "https://elsewhere.example/there"),
    ]:
        notes.instead = lambda _, sent=sent: web.Response(status=302, headers={"Location": sent})
        reply = await gateway.client().get("/go", headers={"X-Forwarded-Prefix": "/cms"})
        assert reply.headers["Location"] == expected


async def test_the_inner_address_is_hidden_under_the_outer_scheme(gateway_with, notes):
    def with_links(request):
        own = f"{request.headers['X-Forwarded-Proto']}://{request.host}"
        return web.json_response(SHOWN | {"file": f"{own}/a.png"}, headers={"Location": f"{own}/notes/1"})

    notes.instead = with_links
    editor = (await gateway_with()).client(sign(), {"X-Forwarded-Host": "example.com"})
    for scheme in ("http", "https"):
        reply = await editor.get("/notes/1", headers={"X-Forwarded-Proto": scheme})
        assert (reply.json["file"], reply.headers["Location"]) == (
            f"{scheme}://example.com/a.png",
            "/notes/1",
        )


async def test_a_refusal_has_the_cors_headers_of_its_path(gateway_with, notes):
    def preflight(request):
        is_allowed = request.path.startswith("/api/") and request.headers["Origin"] == APP
        return web.Response(status=204, headers={ALLOWED: APP} if is_allowed else {})

    notes.instead = preflight
    expired = (await gateway_with({"collections": {"notes": {"path": "/api/notes"}}})).client(sign(life=-60))

    assert (await expired.get("/api/notes", headers={"Origin": APP})).expect(401).headers[ALLOWED] == APP
    assert ALLOWED not in (await expired.get("/api/notes", headers={"Origin": "https://b.example"})).headers
    assert ALLOWED not in (await expired.get("/other", headers={"Origin": APP})).headers


async def test_an_outage_has_the_cors_headers_last_seen(start_gateway, tmp_path):
    with running_json_server(tmp_path, {"notes": []}) as url:
        editor = (await start_gateway(routes(JSON_SERVER), url)).client(sign())
        assert (await editor.get("/notes", headers={"Origin": APP})).expect(200).headers[ALLOWED] == APP

    headers = (await editor.get("/notes/1", headers={"Origin": APP})).expect(502).headers
    assert (headers[ALLOWED], headers["Access-Control-Allow-Credentials"]) == (APP, "true")
    assert ALLOWED not in (await editor.get("/notes", headers={"Origin": "https://b.example"})).headers


async def test_an_id_may_hold_an_encoded_slash_where_the_file_says_so(start_gateway, json_server):
    unsaid = (await start_gateway(routes(JSON_SERVER), json_server)).client(sign())
    (await unsaid.get("/notes/a%2Fb")).expect(400, "malformed")
    opened = {"routes": [{"match": "GET /open/{name}", "allow": "public"}]}
    editor = (await start_gateway(routes(JSON_SERVER, SLASHES, opened), json_server)).client(sign())

    assert (await editor.get("/notes/a%2Fb")).expect(200).json == {"id": "a/b", "org": 1}
    (await editor.patch("/notes/a%2Fb", {"title": "new"})).expect(200)
    (await editor.get("/notes/e%2Ff")).expect(404)
    (await editor.patch("/notes/e%2Ff", {"title": "new"})).expect(404)
    (await editor.get("/notes%2Fc")).expect(404, "unknown_route")
    for target in ("/notes/..%2Fdb", "/notes/a%2F.%2Fb", "/notes/a%5Cb", "/open/a%2Fb", "/notes//c"):
        (await editor.get(target)).expect(400, "malformed")

    stored = (await Client(json_server).get("/notes?title=new")).json
    assert stored == [{"id": "a/b", "org": 1, "cost": 5, "title": "new"}]


@pytest.mark.parametrize(
    ("given", "moved"),
    [
        ("a=1; Path=/notes; HttpOnly", "a=1; Path=/cms/notes; HttpOnly"),
        ("a=path=/x;path=/cmsx", "a=path=/x;path=/cms/cmsx"),
        ("a=1; Path=/cms", "a=1; Path=/cms"),
        ("__Host-a=1; Path=/; Secure", "__Host-a=1; Path=/; Secure"),
    ],
)
async def test_a_cookies_path_goes_under_the_mount(gateway_with, notes, given, moved):
    notes.headers = [("Set-Cookie", given), ("Set-Cookie", "b=2")]
    mounted, plain = await gateway_with({"mount": "/cms"}), await gateway_with()

    assert (await mounted.client(sign()).get("/cms/notes/1")).headers.getall("Set-Cookie") == [moved, "b=2"]
    assert (await plain.client(sign()).get("/notes/1")).headers.getall("Set-Cookie") == [given, "b=2"]
