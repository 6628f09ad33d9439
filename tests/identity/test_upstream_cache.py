"""What the upstream provider remembers, with a CMS whose pace and faults the test decides."""

import asyncio
import time

import pytest
from multidict import CIMultiDict

from gateway.errors import Refusal
from gateway.identity import upstream
from gateway.identity.claims import ClaimMapping
from gateway.identity.provider import Credential, Link, Rejected
from gateway.identity.upstream import REJECTION_TTL, UpstreamProvider
from gateway.messages import Reply
from tests.config.conftest import load  # noqa: F401
from tests.identity.conftest import sign
from tests.identity.support import Clock


def bearer(token):
    return Credential("Authorization", f"Bearer {token}", token)


ANN = bearer("ann")


class Cms:
    def __init__(self, dialect):
        self.dialect, self.clock = dialect, Clock()
        self.user, self.status, self.asked = {"id": 7, "roles": ["editor"]}, 200, 0
        self.open, self.reached = asyncio.Event(), asyncio.Event()
        self.open.set()

    def provider(self):
        mapping = ClaimMapping("upstream", ("id",), "users", roles=("roles",))
        provider = UpstreamProvider(mapping, 30, clock=self.clock)
        provider.start(Link(self.dialect, lambda headers: self))
        return provider

    async def send(self, request):
        self.asked += 1
        reply = Reply(self.status, CIMultiDict(), {"user": self.user})
        self.reached.set()
        await self.open.wait()
        return reply


@pytest.fixture
def cms(load):  # noqa: F811
    return Cms(load().dialect)


async def test_the_caller_stays_the_same_object_until_the_record_changes(cms):
    provider = cms.provider()
    first = await provider.identify(ANN)
    for cms.clock.now, asked in [(29, 1), (30, 2)]:
        assert await provider.identify(ANN) is first
        assert cms.asked == asked
    cms.user, cms.clock.now = {"id": 7, "roles": []}, 60
    assert (await provider.identify(ANN)).roles == ()


async def test_nothing_is_remembered_past_the_tokens_own_expiry(cms):
    provider, short = cms.provider(), bearer(sign(exp=int(time.time()) + 20))
    await provider.identify(short)
    cms.user, cms.clock.now = None, 20
    with pytest.raises(Rejected):
        await provider.identify(short)


async def test_a_rejection_is_remembered_briefly(cms):
    provider, user, cms.user = cms.provider(), cms.user, None
    for _ in range(2):
        with pytest.raises(Rejected):
            await provider.identify(ANN)
    assert cms.asked == 1
    cms.user, cms.clock.now = user, REJECTION_TTL
    assert (await provider.identify(ANN)).id == 7


async def test_both_caches_are_bounded_and_bad_credentials_push_out_no_good_one(cms, monkeypatch):
    monkeypatch.setattr(upstream, "CACHED_CALLERS", 4)
    monkeypatch.setattr(upstream, "CACHED_REJECTIONS", 4)
    provider = cms.provider()
    for credential in [*(bearer(f"good{n}") for n in range(20)), ANN]:
        await provider.identify(credential)
    cms.user = None
    await asyncio.gather(*(provider.identify(bearer(f"bad{n}")) for n in range(20)), return_exceptions=True)
    assert (await provider.identify(ANN)).id == 7
    assert max(len(provider._accepted), len(provider._declined)) <= 4


@pytest.mark.parametrize(("status", "answer"), [(429, 429), (500, 502), (503, 503)])
async def test_a_fault_is_neither_a_rejection_nor_remembered_nor_bridged(cms, status, answer):
    provider = cms.provider()
    await provider.identify(ANN)
    cms.status, cms.clock.now = status, 30
    with pytest.raises(Refusal) as refused:
        await provider.identify(ANN)
    assert refused.value.status == answer
    cms.status = 200
    assert (await provider.identify(ANN)).id == 7


async def test_one_look_up_serves_all_and_outlives_its_first_waiter(cms):
    provider = cms.provider()
    cms.open.clear()
    first, *others = (asyncio.create_task(provider.identify(ANN)) for _ in range(10))
    await cms.reached.wait()
    first.cancel()
    cms.open.set()
    assert len(set(await asyncio.gather(*others))) == cms.asked == 1


async def test_look_ups_are_bounded_and_end_with_the_provider(cms, monkeypatch):
    monkeypatch.setattr(upstream, "MAX_LOOK_UPS", 1)
    provider = cms.provider()
    cms.open.clear()
    waiting = asyncio.create_task(provider.identify(ANN))
    await cms.reached.wait()
    with pytest.raises(Refusal) as refused:
        await provider.identify(bearer("bo"))
    assert refused.value.status == 503
    await provider.stop()
    with pytest.raises(asyncio.CancelledError):
        await waiting


async def test_forgetting_a_user_covers_each_of_their_credentials_and_no_one_else(cms):
    provider, credentials = cms.provider(), [ANN, bearer("ann-again")]
    for credential in credentials:
        await provider.identify(credential)
    cms.user = {"id": 7, "roles": []}
    provider.forget("customers", "7")
    provider.forget("users", "8")
    assert (await provider.identify(ANN)).roles == ("editor",)
    provider.forget("users", "7")
    assert [(await provider.identify(credential)).roles for credential in credentials] == [(), ()]


@pytest.mark.parametrize("overtaken", [False, True])
async def test_a_look_up_that_races_a_change_is_neither_joined_nor_kept(cms, overtaken):
    provider, held = cms.provider(), cms.open
    held.clear()
    early = asyncio.create_task(provider.identify(ANN))
    await cms.reached.wait()
    cms.user, cms.open = {"id": 7, "roles": []}, asyncio.Event()
    cms.open.set()
    provider.forget("users", "7")
    if overtaken:
        assert (await provider.identify(ANN)).roles == ()
    held.set()
    await early
    assert (await provider.identify(ANN)).roles == ()


@pytest.mark.parametrize(
    "credential", [Credential("X-API-Key", "key", None), Credential("Authorization", "Key \udcff", None)]
)
async def test_the_cms_never_sees_a_gateway_key_or_a_malformed_credential(cms, credential):
    with pytest.raises(Rejected):
        await cms.provider().identify(credential)
    assert cms.asked == 0
