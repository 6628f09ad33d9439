import asyncio
from types import SimpleNamespace

import jwt
import pytest

from gateway.errors import Refusal
from gateway.identity import key_set
from gateway.identity.key_set import COOLDOWN, DEFAULT_MAX_AGE, MAX_DOCUMENT_SIZE
from gateway.identity.provider import Link
from tests.identity.conftest import SECRET, sign
from tests.identity.support import Clock, SigningKey, present

FAULTS = {
    "error": {"status": 500},
    "page": {"text": "<html>"},
    "no keys": {"text": '{"error": "busy"}'},
    "huge": {"text": '{"keys": []}' + " " * MAX_DOCUMENT_SIZE},
    "redirect": {"status": 302, "headers": {"Location": "/elsewhere"}},
}


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def trusting(authenticator, key_server, clock):
    def trusting(*others, **options):
        auth = authenticator({"jwt": options or {"jwks_url": f"{key_server.url}/keys"}}, *others)
        auth.provider = auth._providers[0]
        auth.provider.key_set.clock = clock
        return auth

    return trusting


async def accepts(auth, token):
    return (await present(auth, token)).caller.authenticated


async def assert_unavailable(auth, token):
    with pytest.raises(Refusal) as refused:
        await present(auth, token)
    assert refused.value.status == 503


@pytest.mark.parametrize("algorithm", ["RS256", "PS256", "ES256", "ES384", "EdDSA"])
async def test_each_kind_of_key_verifies_its_own_tokens_only(trusting, key_server, algorithm):
    key, forger = SigningKey("k", algorithm), SigningKey("k", algorithm)
    key_server.keys.append(key.jwk)
    auth = trusting()
    assert await accepts(auth, key.sign())
    assert not await accepts(auth, forger.sign())
    assert not await accepts(auth, key.sign(exp=1))


async def test_unfit_keys_are_passed_over(trusting, key_server):
    keys = [SigningKey(name) for name in "abcd"]
    private = jwt.get_algorithm_by_name("ES256").to_jwk(keys[3].private, as_dict=True)
    changes = [{"use": "enc"}, {"key_ops": ["encrypt"]}, {"alg": "ES384"}, private]
    key_server.keys[:0] = [{**key.jwk, **change} for key, change in zip(keys, changes, strict=True)]
    key_server.keys[:0] = [None, 7, {}, {"kty": "RSA", "n": 1}, {"kty": "EC", "alg": "none"}]
    key_server.keys.append({**jwt.get_algorithm_by_name("HS256").to_jwk(SECRET, as_dict=True), "kid": "h"})
    auth = trusting()
    assert await accepts(auth, key_server.key.sign())
    for token in [*(key.sign() for key in keys), sign(), sign(None, "none")]:
        assert not await accepts(auth, token)


async def test_a_token_cannot_bring_its_own_key(trusting, key_server):
    forger = SigningKey("mine")
    header = {"jwk": forger.jwk, "jku": f"{key_server.url}/mine", "x5u": f"{key_server.url}/mine"}
    assert not await accepts(trusting(), forger.sign(header))
    assert key_server.asked == ["/keys"]


async def test_unknown_keys_share_one_fetch_and_then_wait_their_turn(trusting, key_server, clock):
    auth, new = trusting(), SigningKey("new")
    unknown = [key_server.key.sign({"kid": f"k{n}"}) for n in range(20)]
    assert not any(await asyncio.gather(*(accepts(auth, token) for token in unknown)))
    key_server.keys.append(new.jwk)
    assert not await accepts(auth, new.sign())
    assert len(key_server.asked) == 1

    clock.now += COOLDOWN
    assert all(await asyncio.gather(*(accepts(auth, new.sign(jti=n)) for n in range(20))))
    assert len(key_server.asked) == 2


@pytest.mark.parametrize("kid", ["one", None])
async def test_a_key_replaced_under_the_same_name_ends_its_tokens(trusting, key_server, clock, kid):
    auth, old, new = trusting(), key_server.key.sign(), SigningKey(kid)
    assert await accepts(auth, old)
    key_server.keys, clock.now = [new.jwk], COOLDOWN
    assert await accepts(auth, new.sign())
    assert not await accepts(auth, old)


async def test_withdrawing_every_key_ends_every_token(trusting, key_server, clock):
    auth, token = trusting(), key_server.key.sign()
    assert await accepts(auth, token)
    key_server.keys, clock.now = [], COOLDOWN
    await auth.provider.key_set.refetch()
    assert not await accepts(auth, token)


@pytest.mark.parametrize("fault", FAULTS)
async def test_the_last_good_keys_outlast_an_outage_for_a_time(trusting, key_server, clock, fault, caplog):
    auth, token = trusting(), key_server.key.sign()
    assert await accepts(auth, token)

    key_server.fault, clock.now = FAULTS[fault], DEFAULT_MAX_AGE - 10
    await assert_unavailable(auth, SigningKey("new").sign())
    assert await accepts(auth, token)
    assert await accepts(auth, key_server.key.sign(sub="bo"))
    assert not await accepts(auth, SigningKey("one").sign())

    clock.now = DEFAULT_MAX_AGE
    await assert_unavailable(auth, token)
    key_server.fault, clock.now = None, clock.now + COOLDOWN
    assert await accepts(auth, token)
    assert set(key_server.asked) == {"/keys"}
    assert caplog.text.count("cannot fetch the keys") == 1


async def test_a_slow_fetch_holds_up_no_known_key_and_outlives_its_first_waiter(trusting, key_server, clock):
    auth, new = trusting(), SigningKey("new")
    assert await accepts(auth, key_server.key.sign())
    key_server.open.clear()
    key_server.keys, clock.now = [*key_server.keys, new.jwk], COOLDOWN
    first, second = (asyncio.create_task(accepts(auth, new.sign())) for _ in range(2))
    await asyncio.sleep(0)
    assert await accepts(auth, key_server.key.sign(sub="bo"))
    first.cancel()
    key_server.open.set()
    assert await second


async def test_a_key_server_that_hangs_is_given_up(trusting, key_server, monkeypatch):
    monkeypatch.setattr(key_set, "FETCH_TIMEOUT", 0.01)
    key_server.open.clear()
    await assert_unavailable(trusting(), key_server.key.sign())
    key_server.open.set()


async def test_an_outage_does_not_touch_another_providers_tokens(trusting, key_server):
    auth = trusting({"jwt": {"secret": SECRET}}, issuer=key_server.url)
    await key_server.close()
    await assert_unavailable(auth, key_server.key.sign(iss=key_server.url))
    assert await accepts(auth, sign())
    assert not await accepts(auth, key_server.key.sign(iss="another"))


async def test_keys_are_fetched_at_the_start_and_survive_a_reload_in_an_outage(trusting, key_server):
    old, new, other = trusting(), trusting(), trusting(jwks_url=f"{key_server.url}/other")
    link = Link(SimpleNamespace(native_id=str), None)
    old.provider.start(link)
    while not old.provider.key_set.keys:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    key_server.fault = FAULTS["error"]
    for auth in (new, other):
        auth.provider.start(Link(link.dialect, None, (old.provider,)))
    assert await accepts(new, key_server.key.sign())
    await assert_unavailable(other, key_server.key.sign())
    for auth in (old, new, other):
        await auth.provider.stop()


async def test_discovery_allows_for_an_issuer_with_a_path_and_a_slash(trusting, key_server):
    issuer = key_server.discovery["issuer"] = f"{key_server.url}/realm/"
    assert await accepts(trusting(issuer=issuer), key_server.key.sign(iss=issuer))
    assert key_server.asked == ["/realm/.well-known/openid-configuration", "/keys"]


@pytest.mark.parametrize("change", [{"issuer": "another"}, {"jwks_uri": None}, {"jwks_uri": "keys.json"}])
async def test_a_wrong_discovery_document_is_not_followed(trusting, key_server, change):
    key_server.discovery = change
    await assert_unavailable(trusting(issuer=key_server.url), key_server.key.sign(iss=key_server.url))
    assert key_server.asked == ["/.well-known/openid-configuration"]
