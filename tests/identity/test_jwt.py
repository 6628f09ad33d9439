import hashlib
import time

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from multidict import CIMultiDict

from gateway.config import ConfigError
from gateway.identity.claims import ClaimMapping
from gateway.identity.jwt import JwtProvider
from gateway.identity.keys import shared_key
from gateway.identity.provider import Credential
from tests.identity.conftest import SECRET, sign

PAYLOAD_KEY = hashlib.sha256(SECRET.encode()).hexdigest()[:32]


def pem(private):
    encoding, form = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    return private.public_key().public_bytes(encoding, form).decode()


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"exp": None}, "no exp claim"),
        ({"exp": 1}, "expired"),
        ({"exp": "soon"}, "malformed"),
        ({"exp": [1]}, "malformed"),
        ({"exp": float("inf")}, "malformed"),
        ({"nbf": 2**40}, "not valid yet"),
        ({"key": SECRET + "!"}, "signature"),
        ({"algorithm": "HS512"}, "algorithm"),
        ({"key": None, "algorithm": "none"}, "algorithm"),
        ({"iss": "other"}, "another issuer"),
        ({"iss": "i"}, "another issuer"),
        ({"iss": None}, "no iss claim"),
        ({"aud": "other"}, "another audience"),
        ({"aud": None}, "no aud claim"),
        ({"sub": None}, "no user id"),
    ],
)
async def test_a_token_must_pass_every_check(authenticator, change, why):
    auth = authenticator({"jwt": {"secret": SECRET, "issuer": "idp", "audience": ["cms", "site"]}})
    good = {"iss": "idp", "aud": ["cms", "mail"]}
    assert (await auth.identify_token(sign(**good))).id == "ann"
    identity = await auth.identify(CIMultiDict(Authorization=f"Bearer {sign(**{**good, **change})}"))
    assert not identity.caller.authenticated
    assert why in identity.rejection


async def test_leeway_forgives_a_clock_that_differs(authenticator):
    token = sign(exp=int(time.time()) - 60)
    assert await authenticator({"jwt": {"secret": SECRET, "leeway": "5m"}}).identify_token(token)
    assert await authenticator({"jwt": {"secret": SECRET}}).identify_token(token) is None


@pytest.mark.parametrize(
    ("algorithm", "generate"),
    [
        ("RS256", lambda: rsa.generate_private_key(65537, 2048)),
        ("ES384", lambda: ec.generate_private_key(ec.SECP384R1())),
        ("EdDSA", ed25519.Ed25519PrivateKey.generate),
    ],
)
async def test_a_public_key_accepts_its_own_signatures_only(authenticator, algorithm, generate):
    private = generate()
    auth = authenticator({"jwt": {"public_key": pem(private).replace("\n", "\\n")}})
    assert (await auth.identify_token(sign(private, algorithm, sub=7))).id == 7
    assert await auth.identify_token(sign(generate(), algorithm)) is None
    assert await auth.identify_token(sign()) is None


def test_the_wrong_kind_of_key_is_refused_at_load(authenticator):
    private = ed25519.Ed25519PrivateKey.generate()
    text = private.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    with pytest.raises(ConfigError, match="this is a private key"):
        authenticator({"jwt": {"public_key": text.decode()}})
    with pytest.raises(ConfigError, match="not a shared secret"):
        authenticator({"jwt": {"secret": pem(private)}})
    with pytest.raises(ConfigError, match="can only verify EdDSA"):
        authenticator({"jwt": {"public_key": pem(private), "algorithms": ["HS256"]}})


async def test_customer_7_is_never_user_7(authenticator):
    users = {"jwt": {"payload_secret": SECRET}, "collection": "users"}
    customers = {"jwt": {"payload_secret": SECRET}, "collection": "customers", "grant": ["member"]}
    token = sign(PAYLOAD_KEY, id=7, collection="customers")
    assert await authenticator(users).identify_token(token) is None
    assert await authenticator(users).identify_token(sign(PAYLOAD_KEY, id=7)) is None
    caller = await authenticator(users, customers).identify_token(token)
    assert (caller.collection, caller.id, caller.roles) == ("customers", 7, ("member",))


async def test_without_a_configured_collection_the_token_names_it(authenticator):
    auth = authenticator({"jwt": {"payload_secret": SECRET}})
    caller = await auth.identify_token(sign(PAYLOAD_KEY, id=7, collection="customers"))
    assert caller.collection == "customers"
    assert await auth.identify_token(sign(PAYLOAD_KEY, id=7, collection="posts")) is None
    assert await auth.identify_token(sign(PAYLOAD_KEY, id=7, collection=["users"])) is None


async def test_a_token_gives_the_same_caller_until_it_is_evicted(monkeypatch):
    monkeypatch.setattr("gateway.identity.jwt.CACHED_TOKENS", 1)
    provider = JwtProvider(shared_key(SECRET), ClaimMapping("jwt"))
    ann, bob = (Credential("Authorization", "", sign(sub=name)) for name in ("ann", "bob"))
    first = await provider.identify(ann)
    assert await provider.identify(ann) is first
    await provider.identify(bob)
    assert await provider.identify(ann) is not first


async def test_the_cache_ends_with_the_token(monkeypatch):
    now = [time.time()]
    credential = Credential("Authorization", "", sign(exp=int(now[0]) + 600))
    monkeypatch.setattr(time, "time", lambda: now[0])
    provider = JwtProvider(shared_key(SECRET), ClaimMapping("jwt"))
    first = await provider.identify(credential)
    now[0] += 599
    assert await provider.identify(credential) is first
    now[0] += 1
    assert await provider.identify(credential) is not first
