import time
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import pytest
from multidict import CIMultiDict

from gateway.errors import Reason, Refusal
from gateway.identity.cookies import cookie_value, without_cookie
from gateway.identity.origins import origin_allowed
from gateway.identity.provider import Credential
from gateway.policy.model.caller import ANONYMOUS
from tests.identity.conftest import SECRET, sign

ANN, BOB = sign(sub="ann", exp=2**40), sign(sub="bob", exp=2**40)


@pytest.fixture
def identify(authenticator):
    auth = authenticator({"jwt": {"secret": SECRET}})
    return lambda *headers: auth.identify(CIMultiDict(headers))


async def test_no_credential_is_not_a_bad_one(identify):
    assert await identify() == (ANONYMOUS, None, None)
    assert await identify(("Authorization", ""), ("Cookie", "a=1; payload-token=")) == (ANONYMOUS, None, None)


async def test_a_header_that_was_accepted_before_ends_with_its_token(identify, monkeypatch):
    header = ("Authorization", f"Bearer {sign()}")
    for _ in range(2):
        assert (await identify(header)).caller.id == "ann"

    later = datetime.now(UTC) + timedelta(hours=1)
    monkeypatch.setattr(time, "time", later.timestamp)
    monkeypatch.setattr("jwt.api_jwt.datetime", Mock(now=lambda tz: later))

    assert await identify(header) == (ANONYMOUS, None, "The token has expired.")


@pytest.mark.parametrize("scheme", ["Bearer", "bearer", "JWT", "jwt"])
async def test_the_header_wins_over_the_cookie(identify, scheme):
    identity = await identify(("Authorization", f"{scheme}  {ANN}"), ("Cookie", f"payload-token={BOB}"))
    assert identity.caller.id == "ann"
    assert identity.credential == Credential("Authorization", f"{scheme} {ANN}", ANN)


@pytest.mark.parametrize(
    "value", ["Bearer junk", "Bearer", "Bearer é\udcff", "users API-Key {}", "{}", "Bearer {} x"]
)
async def test_a_bad_header_does_not_fall_back_to_the_cookie(identify, value):
    identity = await identify(("Authorization", value.format(ANN)), ("Cookie", f"payload-token={BOB}"))
    assert identity[:2] == (ANONYMOUS, None)
    assert identity.rejection
    assert ANN not in identity.rejection


async def test_the_last_cookie_wins_and_travels_alone(identify):
    identity = await identify(("Cookie", f"payload-token={ANN}"), ("Cookie", f"payload-token={BOB}; a=1"))
    assert identity.caller.id == "bob"
    assert identity.credential == Credential("Cookie", f"payload-token={BOB}", BOB)


async def test_two_authorization_headers_are_malformed(identify):
    with pytest.raises(Refusal) as caught:
        await identify(("Authorization", f"Bearer {ANN}"), ("authorization", f"Bearer {BOB}"))
    assert caught.value.reason is Reason.MALFORMED


async def test_the_first_provider_that_accepts_wins(authenticator):
    staff = {"jwt": {"secret": SECRET}, "name": "staff", "require": {"staff": True}}
    auth = authenticator(staff, {"jwt": {"secret": SECRET}, "name": "guests"})
    assert (await auth.identify_token(sign(staff=True))).provider == "staff"
    assert (await auth.identify_token(sign())).provider == "guests"
    assert await authenticator().identify_token(ANN) is None


@pytest.mark.parametrize(
    "pair", ["t=x.y", "  t=x.y ", "\tt =x.y", "\xa0t=x.y", "\udca0t=x.y", "t=x%2Ey", 't="x.y"', "t=old;t=x.y"]
)
def test_every_spelling_of_a_cookie_is_read_and_removed(pair):
    header = f"a=1;{pair};T=2; tt=t=3"
    assert cookie_value(CIMultiDict(Cookie=header), "t") == "x.y"
    assert without_cookie(header, "t") == "a=1; T=2; tt=t=3"


def test_an_encoded_or_bare_name_is_removed_too():
    assert without_cookie("%74=1; t; b=%20", "t") == "b=%20"
    assert without_cookie("t=1", "t") == ""


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ([("Origin", "https://app.example.com")], True),
        ([("Origin", "https://cms.example.com")], True),
        ([("Origin", "https://CMS.example.com:443")], True),
        ([("Sec-Fetch-Site", "same-origin")], True),
        ([("Origin", "http://app.example.com")], False),
        ([("Origin", "https://cms.example.com:8443")], False),
        ([("Origin", "https://cms.example.com.example.org")], False),
        ([("Origin", "null"), ("Sec-Fetch-Site", "same-origin")], False),
        ([("Origin", "https://app.example.com"), ("Origin", "https://example.org")], False),
        ([("Sec-Fetch-Site", "same-site")], False),
        ([], False),
    ],
)
def test_origins(headers, allowed):
    sent = CIMultiDict([("Host", "cms.example.com"), *headers])
    assert origin_allowed(sent, frozenset({"https://app.example.com"})) is allowed
