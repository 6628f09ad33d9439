"""The entries that docs/identity.md gives for each issuer, with tokens in that issuer's shape."""

import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.identity.support import present

DOCS = (Path(__file__).parents[2] / "docs" / "identity.md").read_text()

# issuer: (claims in both tokens, in the access token, in the ID token, those of a token for another API)
SHAPES = {
    "Keycloak": (
        {"sub": "ann", "azp": "web", "sid": "s", "nonce": "n", "org_id": "acme"},
        {
            "typ": "Bearer",
            "aud": ["cms", "account"],
            "scope": "openid",
            "realm_access": {"roles": ["member"]},
        },
        {"typ": "ID", "aud": "cms"},
        {"aud": "account"},
    ),
    "Auth0": (
        {"sub": "ann", "org_id": "acme", "https://example.com/roles": ["member"]},
        {"aud": ["https://cms.example.com", "https://example.eu.auth0.com/userinfo"], "scope": "openid"},
        {"aud": "WEB_CLIENT_ID", "sid": "s"},
        {"aud": "https://billing.example.com"},
    ),
    "Cognito": (
        {"sub": "ann", "cognito:groups": ["member"]},
        {"token_use": "access", "client_id": "APP_CLIENT_ID", "scope": "openid", "org_id": "acme"},
        {"token_use": "id", "aud": "APP_CLIENT_ID", "cognito:username": "ann"},
        {"client_id": "ANOTHER_CLIENT_ID"},
    ),
    "Entra ID": (
        {"sub": "pairwise", "oid": "ann", "tid": "acme", "roles": ["member"], "aud": "API_CLIENT_ID"},
        {"azp": "WEB_CLIENT_ID", "scp": "access_as_user", "ver": "2.0"},
        {"ver": "2.0"},
        {"aud": "ANOTHER_API_CLIENT_ID"},
    ),
}


@pytest.mark.parametrize("name", SHAPES)
async def test_only_the_access_token_for_this_api_is_taken(authenticator, key_server, name):
    (provider,) = YAML(typ="safe").load(re.search(rf"### {name}\n.*?```yaml\n(.*?)```", DOCS, re.S)[1])
    provider["jwt"]["jwks_url"] = f"{key_server.url}/keys"  # In place of discovery at the real address.
    auth = authenticator(provider)
    common, access, id_token, elsewhere = SHAPES[name]

    async def caller(claims):
        token = key_server.key.sign(**{"iss": provider["jwt"]["issuer"], **common, **claims})
        return (await present(auth, token)).caller

    ann = await caller(access)
    assert (ann.id, ann.roles, ann.tenants) == ("ann", ("member",), ("acme",))
    for claims in (id_token, access | elsewhere, access | {"iss": "another"}):
        assert not (await caller(claims)).authenticated


async def test_firebase_has_one_token_for_everything(authenticator, key_server):
    (provider,) = YAML(typ="safe").load(re.search(r"### Firebase\n.*?```yaml\n(.*?)```", DOCS, re.S)[1])
    assert authenticator(provider)  # Its own address is accepted.
    provider["jwt"]["jwks_url"] = f"{key_server.url}/keys"
    auth, sign = authenticator(provider), key_server.key.sign
    claims = {"iss": provider["jwt"]["issuer"], "user_id": "ann", "auth_time": 1, "firebase": {}}

    ann = (await present(auth, sign(**claims, aud="PROJECT_ID", roles=["member"], org_id="acme"))).caller
    assert (ann.id, ann.roles, ann.tenants) == ("ann", ("member",), ("acme",))
    assert (await present(auth, sign(**claims, aud="ANOTHER_PROJECT"))).rejection


async def test_a_token_for_a_resource_needs_its_audience(authenticator, key_server):
    plain = {"jwks_url": f"{key_server.url}/keys"}
    token = key_server.key.sign(aud="https://cms.example.com")
    for written, user in [(plain, None), (plain | {"audience": "https://cms.example.com"}, "ann")]:
        assert (await present(authenticator({"jwt": written}), token)).caller.id == user


@pytest.mark.parametrize(
    "mark", [{"typ": "ID"}, {"token_use": "id"}, {"at_hash": "h"}, {"c_hash": "h"}, {"nonce": "n"}]
)
async def test_an_id_token_with_the_right_audience_needs_the_files_consent(authenticator, key_server, mark):
    written = {"jwks_url": f"{key_server.url}/keys", "audience": "cms"}
    token = key_server.key.sign(aud="cms", **mark)
    assert "ID token" in (await present(authenticator({"jwt": written}), token)).rejection
    assert (await present(authenticator({"jwt": {**written, "id_tokens": True}}), token)).caller.id == "ann"
