"""The gateway's own credential is renewed, or its end is loud."""

import asyncio
import time
from unittest.mock import AsyncMock, Mock

import jwt
import pytest
from multidict import CIMultiDict

from gateway.config import load_settings
from gateway.http.client import service_credentials
from gateway.messages import Reply
from gateway.runtime.server import running
from tests.dialects.payload.site import ENV, EXAMPLE, merged, parse
from tests.dialects.pocketbase.conftest import filled_pocketbase, pocketbase, start  # noqa: F401
from tests.dialects.pocketbase.site import POSTS, example, ids
from tests.http.scripted import OWN, page, response, token
from tests.runtime.support import until
from tests.support.client import Client
from tests.support.gateways import write_routes
from tests.upstreams.pocketbase.server import SUPERUSER

# ruff: noqa: F811 (the imported fixtures are used by name)


def with_token(value):
    routes = example()
    routes["upstream"]["headers"] = {"Authorization": value}
    return routes


def expiry(value):
    return jwt.decode(value, options={"verify_signature": False})["exp"]


@pytest.fixture
def superuser(pocketbase):
    pocketbase.alter("posts", listRule="@request.auth.id != ''")  # A guest's list is 200 and empty.
    return pocketbase.rows("_superusers")[0]["id"]


async def test_pocketbases_token_is_renewed_and_outlives_a_reload(pocketbase, superuser, tmp_path, caplog):
    pocketbase.alter("_superusers", authToken={"duration": 10})
    short = pocketbase.login(SUPERUSER, "_superusers")
    path = write_routes(with_token(short), tmp_path)

    async with running(load_settings(path, {"CMS_URL": pocketbase.url})) as gateway:
        alice = Client(gateway.url, {"Authorization": pocketbase.tokens["alice"]})
        rows = ids(await alice.get(POSTS))
        await asyncio.sleep(expiry(short) + 1 - time.time())
        assert ids(await alice.get(POSTS)) == rows != []
        await gateway.adopt(load_settings(path, {"CMS_URL": pocketbase.url}))
        assert ids(await alice.get(POSTS)) == rows
        # Whoever holds the old token does not get the new one in its place.
        (await Client(gateway.url, {"Authorization": short}).get(POSTS)).expect(401)

    assert "credential in" not in caplog.text


async def test_a_token_that_cannot_be_renewed_warns_and_then_is_502(start, pocketbase, superuser, caplog):
    short = pocketbase.call("POST", f"collections/_superusers/impersonate/{superuser}", {"duration": 5})[
        "token"
    ]
    site = await start(with_token(short))
    assert "`upstream.headers` expires at" in caplog.text
    assert ids(await site.alice.get(POSTS))

    await asyncio.sleep(expiry(short) + 0.1 - time.time())

    assert "has expired" in (await site.alice.get(POSTS)).expect(502, "upstream_broken").text
    (await site.guest.get("/_gateway/ready")).expect(503)
    assert [record for record in caplog.records if record.name == "gateway.alarm"]
    assert short not in caplog.text


async def test_a_revoked_token_is_502(start, pocketbase, superuser, monkeypatch):
    monkeypatch.setattr(service_credentials, "CHECK_SECONDS", 0.1)
    routes = with_token(pocketbase.superuser_token)
    site = await start(routes)
    assert ids(await site.alice.get(POSTS))

    pocketbase.update("_superusers", superuser, password="another-one", passwordConfirm="another-one")

    async def noticed():
        return (await site.alice.get(POSTS)).status == 502

    await until(noticed)
    assert "does not accept" in (await (await start(routes)).alice.get(POSTS)).expect(502).text


async def test_a_token_of_this_very_second_is_not_warned_of(pocketbase, tmp_path, caplog):
    value = pocketbase.superuser_token
    settings = load_settings(write_routes(with_token(value), tmp_path), {"CMS_URL": pocketbase.url})
    channel = Mock(send=AsyncMock(return_value=Reply(200, CIMultiDict(), {"token": value})))

    await service_credentials.ServiceCredentials(settings, pytest.fail).check(lambda _: channel)

    assert channel.send.called and "credential in" not in caplog.text


async def test_a_renewal_carries_the_key_of_a_proxy_in_between(start, pocketbase):
    routes = with_token(pocketbase.superuser_token)
    routes["upstream"]["headers"] |= {"X-Proxy-Key": "key", "X-User": "$CURRENT_USER"}

    sent = (await start(routes)).gateway.upstream_requests

    (renewal,) = [request.headers for request in sent if request.url.name == "auth-refresh"]
    assert (renewal["X-Proxy-Key"], renewal.get("X-User")) == ("key", None)


async def test_a_dead_api_key_of_payloads_is_502(start_gateway, payload, monkeypatch):
    monkeypatch.setattr(service_credentials, "CHECK_SECONDS", 0.1)
    root = payload.direct.with_headers({"Authorization": f"JWT {payload.token('root')}"})
    owner, key = f"/api/users/{payload.ids.vera}", "9f1c7e52-64b0-4f7c-8d35-1a2b3c4d5e6f"
    (await root.patch(owner, {"enableAPIKey": True, "apiKey": key})).expect(200)
    headers = {"upstream": {"headers": {"Authorization": f"users API-Key {key}"}}}
    gateway = await start_gateway(merged(parse(EXAMPLE.read_text()), headers), payload.url, ENV)
    alice = gateway.client(payload.token("alice"))
    assert (await alice.get("/api/categories")).expect(200).json["docs"]

    (await root.patch(owner, {"apiKey": key[::-1]})).expect(200)

    async def noticed():
        return (await alice.get("/api/categories")).status == 502

    await until(noticed)
    (await gateway.client().get("/_gateway/ready")).expect(503)


async def test_a_401_to_the_gateways_key_is_502_and_the_gauges_tell(serve, upstream, tmp_path):
    ended = jwt.encode({"exp": 1000}, "k" * 32)
    sources = [{"store": f"sqlite:///{tmp_path}/roles.db"}]
    key = {"upstream": {"headers": {"Authorization": "users API-Key SECRET"}}}
    gateway = serve(upstream.url, key, {"role_sources": sources, "redis": f"unix://{tmp_path}/absent"})
    viewer = gateway.client(token("viewer"))
    upstream.answer(response(page(OWN)))
    (await viewer.get("/api/categories")).expect(200)

    upstream.answer(response(b'{"errors":[]}', status=401))
    (await viewer.get("/api/categories")).expect(502, "upstream_broken")
    (await gateway.client().post("/api/users/login", {"email": "a", "password": "b"})).expect(401)
    assert await gateway.metric("alarms_total") == 1

    await gateway.reload({"upstream": {"headers": {"Authorization": f"Bearer {ended}"}}})
    (await viewer.get("/api/categories")).expect(502)
    await gateway.metric_reaches(1, "dependency_misconfigured", dependency="upstream.headers")
    assert await gateway.metric("dependency_misconfigured", dependency="redis") == 1
    assert await gateway.metric("dependency_up", dependency="redis") == 0
    assert await gateway.metric("dependency_up", dependency="store") == 1
    assert "SECRET" not in gateway.server.output()
