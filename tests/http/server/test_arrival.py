"""`trusted_proxies` and `mount`."""

import asyncio
from unittest.mock import Mock

import pytest
from aiohttp.test_utils import make_mocked_request
from yarl import URL

from gateway.config import load_settings
from gateway.http.server.arrival import Arrivals
from tests.support import notes
from tests.support.gateways import write_routes
from tests.support.notes import token
from tests.upstreams.pocketbase.server import running_pocketbase

FORWARDING = {
    "X-Forwarded-For": "203.0.113.9",
    "X-Real-IP": "203.0.113.9",
    "Forwarded": "for=203.0.113.9",
    "X_Forwarded_For": "203.0.113.9",
    "CF-Connecting-IP": "203.0.113.9",
    "X-Forwarded-Host": "other.example",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Prefix": "/other",
}
NO_PROXIES = "trusted_proxies: [192.0.2.0/24]"


async def test_a_proxy_on_loopback_is_believed_by_default(start_notes, caplog):
    gateway = await start_notes()

    reply = await gateway.client(token(), FORWARDING).get("/notes?_page=1&_limit=1")

    assert "<https://other.example/other/notes?" in reply.expect(200).headers["Link"]
    sent = gateway.upstream_requests[-1].headers
    assert {name: sent.get(name) for name in FORWARDING} == FORWARDING | {
        "X-Forwarded-For": "203.0.113.9, 127.0.0.1",
        "X_Forwarded_For": None,  # No proxy writes this, so it is the client's.
    }
    assert "trusted_proxies" not in caplog.text


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
async def test_another_peers_forwarding_headers_are_replaced(start_notes, caplog, mode):
    gateway = await start_notes(NO_PROXIES, {"mode": mode})
    client = gateway.client(token(), FORWARDING)

    page = (await client.get("/notes?_page=1&_limit=1")).expect(200)
    (await client.patch("/notes/1", {"title": "a"})).expect(200)

    assert "other" not in page.headers["Link"]
    for request in gateway.upstream_requests:
        assert "203.0.113.9" not in str(request.headers) and "other" not in str(request.headers)
    sent = gateway.upstream_requests[-1].headers
    assert sent["X-Forwarded-For"] == sent["X-Real-IP"] == "127.0.0.1"
    assert (sent["Forwarded"], sent["X-Forwarded-Proto"]) == ("for=127.0.0.1", "http")
    assert caplog.text.count("trusted_proxies") == 1


async def test_pocketbase_throttles_a_client_that_changes_its_forwarded_address(start_gateway, tmp_path):
    routes = {
        "version": 1,
        "decision_log": False,
        "upstream": {"url": "${CMS_URL}", "dialect": "pocketbase"},
        "auth": [{"upstream": {}, "collection": "users"}],
        "collections": {"users": {"auth": True}},
    }

    async def bad_logins(gateway):
        body, path = (
            {"identity": "a@example.com", "password": "wrong"},
            "/api/collections/users/auth-with-password",
        )
        clients = [gateway.client(headers={"X-Forwarded-For": f"203.0.113.{n}"}) for n in range(5)]
        return [(await client.post(path, body)).status for client in clients]

    with running_pocketbase(tmp_path) as server:
        rule = {"label": "users:authWithPassword", "maxRequests": 2, "duration": 3600}
        proxy = {"headers": ["X-Forwarded-For"], "useLeftmostIP": True}
        server.call(
            "PATCH", "settings", {"rateLimits": {"enabled": True, "rules": [rule]}, "trustedProxy": proxy}
        )

        assert await bad_logins(await start_gateway(routes, server.url)) == [400] * 5
        exposed = await start_gateway(routes | {"trusted_proxies": []}, server.url)
        assert await bad_logins(exposed) == [400, 400, 429, 429, 429]


@pytest.mark.parametrize(
    ("peer", "hops", "client"),
    [
        ("203.0.113.1", "198.51.100.1", "203.0.113.1"),
        ("172.32.0.1", "198.51.100.1", "172.32.0.1"),
        ("172.17.0.1", "198.51.100.1", "198.51.100.1"),
        ("::ffff:10.0.0.1", "198.51.100.1", "198.51.100.1"),
        ("fd00::1", "[2001:db8::1]:443", "2001:db8::1"),
        ("10.0.0.1", "192.0.2.1, 198.51.100.1:5000, 192.168.0.1", "198.51.100.1"),
        ("10.0.0.1", "192.168.0.7", "192.168.0.7"),
        ("10.0.0.1", "198.51.100.1, unknown", "10.0.0.1"),
        ("::1", "", "::1"),
    ],
)
async def test_the_client_is_the_last_hop_outside_the_private_ranges(tmp_path, peer, hops, client):
    settings = load_settings(write_routes(notes.routes(), tmp_path), {"CMS_URL": "http://127.0.0.1:1"})
    transport = Mock(get_extra_info={"peername": (peer, 1)}.get)
    request = make_mocked_request("GET", "/", {"X-Forwarded-For": hops}, transport=transport)

    assert Arrivals(settings).client_address(request) == client


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
async def test_a_mounted_gateway_serves_under_its_path_only(start_notes, mode):
    gateway = await start_notes({"mount": "/cms/", "mode": mode})
    client = gateway.client(token())

    assert (await client.get("/cms/notes/1")).expect(200).json == notes.NOTES[0]
    assert (await client.patch("/cms/notes/1", {"title": "a"})).expect(200).json == notes.NOTES[0]
    assert gateway.upstream_requests[-1].target == "/notes/1"
    assert (await client.get("/cms/_gateway/me")).expect(200).json["user"] == "7"
    with gateway.recording() as sent:
        for path in ("/notes/1", "/cmsnotes/1", "/cms-2/notes", "/CMS/notes", "/_gateway/me", "/"):
            (await client.get(path)).expect(404, "unknown_route")
    assert not sent
    for path in ("/_gateway/health", "/_gateway/ready", "/cms/_gateway/ready"):
        (await gateway.client().get(path)).expect(200)


@pytest.mark.parametrize(
    ("proxies", "prefix"), [("trusted_proxies: [private]", "/outer/cms"), (NO_PROXIES, "/cms")]
)
async def test_links_lead_under_the_mount(start_notes, notes_url, proxies, prefix):
    gateway = await start_notes("mount: /cms", proxies)
    client = gateway.client(token(org=9), {"X-Forwarded-Prefix": "/outer"})

    made = [(await client.post("/cms/notes", {"title": "new"})).expect(201) for _ in range(2)]
    page = (await client.get("/cms/notes?_page=1&_limit=1")).expect(200)

    assert URL(made[0].headers["Location"]).path == f"{prefix}/notes/{made[0].json['id']}"
    assert f"<{gateway.url}{prefix}/notes?_page=2" in page.headers["Link"]
    (await client.get("/cms/../notes")).expect(400, "malformed")


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
async def test_a_client_cannot_take_away_what_the_gateway_wrote(start_notes, mode):
    gateway = await start_notes("mount: /cms", NO_PROXIES, {"mode": mode})
    named = {"Connection": "X-Forwarded-Prefix, X-Real-IP, X-Hop", "X-Hop": "1"}

    (await gateway.client(token(), FORWARDING | named).get("/cms/notes/1")).expect(200)

    sent = gateway.upstream_requests[-1].headers
    assert (sent["X-Forwarded-Prefix"], sent["X-Real-IP"], sent.get("X-Hop")) == ("/cms", "127.0.0.1", None)


async def test_a_mounted_gateway_takes_a_header_that_is_not_utf_8(start_notes):
    url = URL((await start_notes("mount: /cms")).url)
    reader, writer = await asyncio.open_connection(url.host, url.port)

    writer.write(b"GET /cms/notes/1 HTTP/1.1\r\nHost: a\r\nUser-Agent: \xe9\r\nConnection: close\r\n\r\n")

    assert (await reader.read()).startswith(b"HTTP/1.1 200")
    writer.close()
