"""Credentials and claims in the forms that issuers and browsers really send."""

import pytest

from tests.config.conftest import load, problem, problems
from tests.dialects.payload.site import ENV, EXAMPLE, merged, parse
from tests.dialects.pocketbase.site import EXAMPLE as POCKETBASE
from tests.dialects.pocketbase.site import POSTS, example

from .support import SECRET, ids, provider, reading, sign

__all__ = ["load", "problem", "problems"]

SITE_PASSWORD = {"Authorization": "Basic c2l0ZTpwYXNz"}
UUID = "0a1b2c3d-aaaa-4bbb-8ccc-0123456789ab"


async def test_a_claim_may_be_named_by_a_web_address(gateway_with):
    gateway = await gateway_with(reading({"title": "$CLAIM.https://app.example.com/dept"}))
    for claims, expected in [
        ({"https://app.example.com/dept": "a"}, [1]),
        ({"https://app.example.com/dept": "a", "https://app": {"example": 1}}, [1]),
        ({"https://app": {"example": {"com/dept": "a"}}}, [1]),
        ({"https://app.example.com/dept": "b"}, []),
        ({}, []),
    ]:
        assert ids(await gateway.client(sign(**claims)).get("/notes")) == expected


@pytest.mark.parametrize("name", ["scope", "scp"])
async def test_scopes_are_whole_words(gateway_with, name):
    gateway = await gateway_with(provider(require={name: ["notes:read", "all read"]}, roles=name))
    for scopes, status in [
        ("openid notes:read editor", 200),
        (["notes:read", "editor"], 200),
        ("read editor all", 200),
        ("read editor", 401),
        ("notes:readers editor", 401),
        ("notes:read editors", 403),
    ]:
        (await gateway.client(sign(**{name: scopes})).get("/notes")).expect(status)


async def test_other_claims_are_not_split(gateway_with):
    gateway = await gateway_with(provider(require={"plan": "pro"}))
    (await gateway.client(sign(plan="not pro")).get("/notes")).expect(401)
    (await gateway.client(sign(plan="pro", roles="former editor")).get("/notes")).expect(403)


async def test_on_payload_a_stale_cookie_or_a_site_password_makes_a_guest(payload, start_gateway):
    public = parse("roles: { guest: { public: true, permissions: { categories: { read: true } } } }")
    gateway = await start_gateway(merged(parse(EXAMPLE.read_text()), public), payload.url, ENV)
    guest, stale = gateway.client(), {"Cookie": "payload-token=stale"}
    view = (await guest.get("/api/categories")).expect(200).json

    for sent in (stale, SITE_PASSWORD, stale | SITE_PASSWORD):
        assert (await guest.get("/api/categories", headers=sent)).expect(200).json == view
        (await guest.get("/api/users", headers=sent)).expect(401)
    (await guest.get("/api/users", headers=stale)).expect(401, "credential_invalid")
    assert not [r for r in gateway.upstream_requests if "Authorization" in r.headers or "Cookie" in r.headers]

    good = {"Cookie": f"payload-token={payload.token('vera')}"}
    (await guest.get("/api/users", headers=good | SITE_PASSWORD)).expect(200)
    for bad in ("Bearer stale", "users API-Key wrong"):
        (await guest.get("/api/categories", headers=good | {"Authorization": bad})).expect(401)


async def test_on_pocketbase_a_site_password_is_no_credential(start, pocketbase):
    routes = example()
    routes["roles"]["guest"] = {"public": True, "permissions": {"posts": {"read": {"fields": ["title"]}}}}
    routes["auth"][0]["token_header"] = "X-Token"
    site = await start(routes)
    behind_password, token = site.guest.with_headers(SITE_PASSWORD), {"X-Token": pocketbase.tokens["alice"]}

    assert (await behind_password.get(POSTS)).expect(200).json == (await site.guest.get(POSTS)).json
    assert (await behind_password.get(POSTS, headers=token)).json == (await site.alice.get(POSTS)).json
    (await site.guest.get(POSTS, headers={"Authorization": "stale"})).expect(401, "credential_invalid")
    (
        await (await start(POCKETBASE)).guest.get(POSTS.replace("posts", "users"), headers=SITE_PASSWORD)
    ).expect(401)


async def test_a_token_may_come_in_another_header(gateway_with, notes):
    token = sign()
    (await (await gateway_with()).client().get("/notes", headers={"X-Token": token})).expect(401)
    guest = (await gateway_with(provider(token_header="X-Token"))).client()

    for sent in (token, f"Bearer {token}"):
        assert ids(await guest.get("/notes", headers={"x-token": sent})) == [1]
        received = notes.requests[-1].headers
        assert (received["X-Token"], received["Authorization"]) == (sent, f"Bearer {token}")
    both = {"X-Token": token, "Authorization": f"Bearer {token}"}
    assert ids(await guest.get("/notes", headers=both)) == [1]
    (await guest.get("/notes", headers=both | {"X-Token": sign(org=2)})).expect(400, "malformed")
    (await guest.get("/notes", headers={"X-Token": sign(life=-60)})).expect(401, "credential_invalid")


async def test_roles_may_be_an_objects_keys(gateway_with):
    gateway = await gateway_with(provider(roles_as="keys"))
    for held in (True, {}, {"2": "example.com"}):
        assert ids(await gateway.client(sign(roles={"editor": held})).get("/notes")) == [1]
    for roles in ({"editor": False}, {"editor": None}, ["editor"], {"viewer": True}):
        (await gateway.client(sign(roles=roles)).get("/notes")).expect(403)


async def test_each_key_may_name_its_tenants(gateway_with, notes):
    root = {"roles": {"root": {"admin": True}}}
    gateway = await gateway_with(provider(roles_as="keys_with_tenants"), root)

    for roles in ({"editor": {"2": "example.com"}}, {"editor": [2]}, {"editor": 2}, {"root": {"2": "x"}}):
        client = gateway.client(sign(roles=roles))  # Its `org` is 1, where it holds no role.
        assert ids(await client.get("/notes")) == [2]
        (await client.patch("/notes/1", {"title": "b"})).expect(404)
    (await client.post("/notes", {"title": "b"})).expect(201)
    assert notes.rows["3"]["org"] == 2
    (await gateway.client(sign(roles={"editor": True})).get("/notes")).expect(403)


async def test_ids_are_put_into_the_upstreams_case(gateway_with, notes):
    notes.rows["1"] |= {"org": UUID, "owner": "ann", "team": UUID}
    del notes.rows["2"]
    token = sign(org=UUID.upper(), sub="Ann", team=UUID.upper())
    rule = reading({"owner": "$CURRENT_USER", "team": "$CLAIM.team"})
    assert ids(await (await gateway_with(rule)).client(token).get("/notes")) == []

    selecting = {"tenancy": {"select": {"header": "X-Tenant"}}}
    editor = (await gateway_with(rule, selecting, provider(id_case="lower"))).client(token)
    assert ids(await editor.get("/notes")) == [1]
    assert ids(await editor.get("/notes", headers={"X-Tenant": UUID.upper()})) == [1]
    (await editor.post("/notes", {"owner": "ann", "team": UUID})).expect(201)
    assert notes.rows["2"]["org"] == UUID


async def test_a_token_that_is_bound_to_its_sender_needs_the_files_consent(gateway_with):
    strict = await gateway_with()
    lenient = await gateway_with(provider(jwt={"secret": SECRET, "bound_tokens": True}))
    for confirmation in ({"jkt": "thumbprint"}, {"x5t#S256": "thumbprint"}):
        assert "bound" in (await strict.client(sign(cnf=confirmation)).get("/notes")).expect(401).text
        (await lenient.client(sign(cnf=confirmation)).get("/notes")).expect(200)


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("jwt: { secret: '${S}' }, token_header: Cookie", "another use"),
        ("jwt: { secret: '${S}' }, roles_as: keys", "name the claim"),
        ("jwt: { payload_secret: '${S}' }, roles: roles, roles_as: keys", "must hold role names"),
        ("api_key: { keys: [] }, token_header: X-Token", "api_key.header"),
    ],
)
def test_a_form_that_cannot_work_is_an_error(problem, written, cause):
    assert cause in problem(f"auth: [{{ {written} }}]", {"S": SECRET}).cause


@pytest.mark.parametrize("ending", ["\n", "\r", "\r\n"])
@pytest.mark.parametrize("key", ["secret", "payload_secret"])
def test_a_secret_that_ends_in_a_line_break_is_named(load, key, ending):
    text = f"auth: [{{ jwt: {{ {key}: '${{S}}' }} }}]"
    usual = load(text, {"S": SECRET}).warnings

    (warning,) = set(load(text, {"S": SECRET + ending}).warnings) - set(usual)

    assert "ends in a line break" in warning
    assert SECRET not in warning


@pytest.mark.parametrize(
    "keys", ["dialect: payload, headers: { Authorization: '${S}' }", "dialect: strapi, schema_token: '${S}'"]
)
def test_so_is_a_service_credential(problems, keys):
    found = problems(f"upstream: {{ url: 'http://127.0.0.1:1', {keys} }}", {"S": "hush-hush\n"})

    assert "ends in a line break" in str(found[0])
    assert "hush" not in str(found)
