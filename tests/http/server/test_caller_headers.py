"""Headers that are filled from the caller, and those that no client may send."""

import pytest

from tests.dialects.pocketbase.conftest import filled_pocketbase, pocketbase  # noqa: F401
from tests.dialects.pocketbase.site import EXAMPLE
from tests.roles.support import merged, parse
from tests.support.notes import token
from tests.support.streams import open_stream

HEADERS = """
upstream:
  headers:
    X-Key: $2b$fixed
    X-User: $CURRENT_USER
    X-Org: $CURRENT_TENANT
    X-Roles: $CURRENT_ROLE
    X-Name: $CLAIM.profile.name
  strip_headers: [Remote-User, X-Auth-*]
"""
FILLED = ("X-User", "X-Org", "X-Roles", "X-Name")
FORGED = dict.fromkeys(("X-User", "x_user", "X-Name", "Remote-User", "REMOTE_USER", "X-Auth-Email"), "forged")


def filled(request):
    return {name: ", ".join(request.headers.getall(name)) for name in FILLED if name in request.headers}


async def test_a_request_and_its_look_ups_name_the_caller(start_notes):
    gateway = await start_notes(HEADERS)
    client = gateway.client(token(roles=["importer"], profile={"name": "Ann"}), FORGED | {"X-Other": "kept"})
    (await gateway.client().get("/_gateway/ready")).expect(200)
    assert gateway.upstream_requests and not any(map(filled, gateway.upstream_requests))

    with gateway.recording() as sent:
        (await client.patch("/notes/1", {"title": "a"}, headers={"Connection": "X-User"})).expect(200)

    assert (sent[0].method, sent[-1].method) == ("GET", "PATCH")
    for request in sent:
        assert filled(request) == {"X-User": "7", "X-Org": "1", "X-Roles": "editor,importer", "X-Name": "Ann"}
        assert request.headers["X-Key"] == "$2b$fixed" and "Authorization" not in request.headers
        assert "forged" not in request.headers.values()
    assert sent[-1].headers["X-Other"] == "kept"


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("Zoë\r\nX-User: 1", "Zo%C3%AB%0D%0AX-User:%201"),
        (["a,b", 2, True], "a%2Cb,2,true"),
        ("", None),
        (None, None),
    ],
)
async def test_a_value_cannot_leave_its_header(start_notes, name, printed):
    gateway = await start_notes(HEADERS)

    (await gateway.client(token(profile={"name": name}), FORGED).get("/notes/1")).expect(200)

    sent = filled(gateway.upstream_requests[-1])
    assert (sent["X-User"], sent.get("X-Name")) == ("7", printed)


async def test_only_the_roles_of_the_acting_tenant_are_named(start_notes):
    gateway = await start_notes(HEADERS)
    seats = [{"org": 1, "roles": ["importer"]}, {"org": 2, "roles": ["editor"]}]
    client = gateway.client(token(org=None, roles=[], seats=seats))

    (await client.get("/notes/3", headers={"X-Org": "2"})).expect(200)
    assert filled(gateway.upstream_requests[-1]) == {"X-User": "7", "X-Org": "2", "X-Roles": "editor"}
    (await client.get("/notes/3")).expect(200)
    assert filled(gateway.upstream_requests[-1]) == {"X-User": "7"}


@pytest.mark.parametrize("piece", [{}, {"mode": "shadow"}, {"collections": {"notes": {"mode": "shadow"}}}])
async def test_a_guest_names_nobody_on_any_route(start_notes, piece):
    gateway = await start_notes(HEADERS, "routes: [{ match: GET /db, allow: public }]", piece)
    guest = gateway.client(headers=FORGED | {"X-Org": "1"})

    (await guest.get("/notes/1")).expect(200)
    (await guest.get("/db")).expect(200)
    await guest.options("/notes")

    for request in gateway.upstream_requests:
        assert not filled(request) and "forged" not in request.headers.values()
    assert {"/db", "/notes"} <= {request.url.path for request in gateway.upstream_requests}


async def test_a_guests_page_on_a_public_route_is_kept_from_named_callers(start_notes):
    public = "routes: [{ match: GET /db, allow: public }]"
    named, plain = await start_notes(HEADERS, public), await start_notes(public)

    assert "Authorization" in (await named.client().get("/db")).expect(200).headers["Vary"]
    assert "Authorization" not in (await plain.client().get("/db")).expect(200).headers["Vary"]


async def test_stripping_alone_leaves_the_callers_credential(start_notes):
    gateway, own = await start_notes("upstream: { strip_headers: [Remote-User, Auth*] }"), token()

    (await gateway.client(own, {"Remote-User": "forged"}).get("/notes/1")).expect(200)

    sent = gateway.upstream_requests[-1].headers
    assert sent["Authorization"] == f"Bearer {own}" and "Remote-User" not in sent


async def test_batches_and_subscriptions_on_pocketbase(start_gateway, pocketbase):  # noqa: F811
    pocketbase.call("PATCH", "settings", {"batch": {"enabled": True, "maxRequests": 10, "timeout": 10}})
    headers = {"Authorization": pocketbase.superuser_token, "X-User": "$CURRENT_USER"}
    piece = {"upstream": {"headers": headers, "strip_headers": ["Remote-User"]}}
    gateway = await start_gateway(merged(parse(EXAMPLE.read_text()), piece), pocketbase.url)
    client = gateway.client(pocketbase.tokens["alice"])
    user = (await client.get("/_gateway/me")).expect(200).json["user"]
    forged = {"x_user": "forged", "remote_user": "forged", "X-Other": "kept"}
    item = {
        "method": "POST",
        "url": "/api/collections/posts/records",
        "body": {"title": "t"},
        "headers": forged,
    }

    (await client.post("/api/batch", {"requests": [item]})).expect(200)
    async with open_stream(gateway.url) as stream:
        (await stream.subscribe(client, "posts/*")).expect(204)

    posts = {request.url.path: request for request in gateway.upstream_requests if request.method == "POST"}
    assert posts["/api/batch"].headers["X-User"] == posts["/api/realtime"].headers["X-User"] == user
    assert b"kept" in posts["/api/batch"].body and b"forged" not in posts["/api/batch"].body
