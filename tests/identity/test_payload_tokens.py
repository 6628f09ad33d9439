"""The example's provider, with tokens that a real Payload signed."""

from pathlib import Path

import pytest
from multidict import CIMultiDict

from gateway.config import load_settings
from gateway.identity.authenticator import Authenticator
from gateway.policy.model.caller import Membership
from tests.upstreams.payload.cms import PASSWORD, SECRET

EXAMPLE = Path(__file__).parents[2] / "config" / "payload.yaml"


@pytest.fixture
def auth():
    settings = load_settings(EXAMPLE, {"PAYLOAD_SECRET": SECRET})
    return Authenticator(settings.providers, settings.dialect)


async def test_the_login_cookie_and_a_refreshed_token_name_the_same_caller(payload, auth):
    login = await payload.direct.post(
        "/api/users/login", {"email": "alice@example.com", "password": PASSWORD}
    )
    cookie = {"Cookie": login.expect(200).headers["Set-Cookie"].partition(";")[0]}
    header = {"Authorization": f"JWT {login.json['token']}"}
    refresh = await payload.direct.post("/api/users/refresh-token", headers=header)

    by_cookie = (await auth.identify(CIMultiDict(cookie))).caller
    refreshed = await auth.identify_token(refresh.expect(200).json["refreshedToken"])

    ids = payload.ids
    for caller in (by_cookie, refreshed):
        assert (caller.collection, caller.id, caller.roles) == ("users", ids.alice, ())
        assert caller.memberships == (Membership(ids.a, ("editor",)), Membership(ids.b, ("viewer",)))


async def test_a_customer_is_not_the_admin_with_the_same_id(payload, auth):
    assert payload.ids.carol == payload.ids.root
    assert (await auth.identify_token(payload.token("root"))).roles == ("admin",)
    assert await auth.identify_token(payload.token("carol")) is None
