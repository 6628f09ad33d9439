"""Logouts and changes to users end tokens."""

import asyncio
import string
import time

import jwt
import pytest

from gateway.identity.provider import Credential
from gateway.roles.revocation import revocations
from gateway.roles.revocation.invalidation_log import InvalidationLog
from gateway.roles.users import User
from tests.dialects.payload.site import by_id
from tests.upstreams.payload.cms import PASSWORD, SIGNING_KEY

USER = User("users", "7")


@pytest.fixture
async def site(replica):
    return await replica()


async def log_in(site, name, password=PASSWORD):
    reply = await site.anonymous.post(
        "/api/users/login", {"email": f"{name}@example.com", "password": password}
    )
    return site.gateway.client(reply.expect(200).json["token"])


async def works(client):
    reply = await client.get("/_gateway/me")
    assert reply.status == 200 or reply.reason == "credential_invalid"
    return reply.status == 200


async def test_a_logout_ends_that_session_and_no_other(site):
    other = await log_in(site, "vera")
    refreshed = (await site.vera.post("/api/users/refresh-token")).expect(200).json["refreshedToken"]

    (await site.gateway.client(refreshed).post("/api/users/logout")).expect(200)

    assert not await works(site.gateway.client(refreshed))
    assert not await works(site.vera)
    assert await works(other)
    assert await works(await log_in(site, "vera"))
    assert (await site.vera.get("/api/users/me")).expect(200).json["user"] is None


async def test_a_logout_by_cookie_ends_every_spelling_of_the_token(site, payload):
    token = payload.token("vera", sid=None)
    alphabet = string.ascii_uppercase + string.ascii_lowercase + string.digits + "-_"
    spellings = [token, token + "=", token[:-1] + alphabet[alphabet.index(token[-1]) + 1]]
    assert await works(site.gateway.client(token))

    headers = {"Cookie": f"payload-token={token}", "Origin": site.gateway.url}
    await site.anonymous.post("/api/users/logout", headers=headers)

    assert [await works(site.gateway.client(spelling)) for spelling in spellings] == [False] * 3


async def test_a_logout_from_all_sessions(site):
    other = await log_in(site, "vera")
    (await site.vera.post("/api/users/logout", allSessions=True)).expect(200)

    assert not await works(other)
    assert await works(site.erin)


@pytest.mark.parametrize("writer", ["root", "tara"])
async def test_a_new_role_ends_a_token_of_the_same_second_but_not_the_next_login(site, ids, payload, writer):
    earlier = await log_in(site, "erin")
    (row,) = (await payload.stored("users", ids.erin))["tenants"]

    change = {"tenants": [row | {"roles": ["viewer"]}]}
    (await getattr(site, writer).patch(f"/api/users/{ids.erin}", change)).expect(200)
    direct = site.gateway.client(await payload.login("erin@example.com"))

    assert not await works(earlier)
    assert (await direct.get("/_gateway/me")).expect(200).json["roles"] == [
        {"name": "viewer", "tenant": ids.a}
    ]
    assert await works(await log_in(site, "erin"))
    assert await works(site.vera)


async def test_saving_a_user_unchanged_ends_nothing(site, ids, payload):
    whole = await payload.stored("users", ids.alice)
    rows = [{"tenant": row["tenant"], "roles": row["roles"]} for row in reversed(whole["tenants"])]

    for body in ({"name": "Al"}, whole, {"tenants": rows, "password": ""}):
        (await site.root.patch(f"/api/users/{ids.alice}", body)).expect(200)

    assert await works(site.alice)


async def test_a_write_that_changes_no_identity_ends_nothing(site, ids):
    stripped = await site.vera.patch(f"/api/users/{ids.vera}", {"roles": ["admin"]})
    (
        await site.root.patch(f"/api/users/{ids.vera}", {"roles": ["unknown"], "password": "long enough"})
    ).expect(400)
    (await site.bob.delete(f"/api/users/{ids.vera}")).expect(403)

    assert stripped.stripped == ["roles"]
    assert await works(site.vera)


async def test_a_new_password_ends_earlier_tokens(site, ids):
    (await site.vera.patch(f"/api/users/{ids.vera}", {"password": "a new phrase"})).expect(200)

    assert not await works(site.vera)
    assert await works(await log_in(site, "vera", "a new phrase"))


async def test_a_reset_password_ends_earlier_tokens_but_not_its_own(site, ids, payload):
    await site.anonymous.post("/api/users/forgot-password", {"email": "vera@example.com"})
    [(token,)] = payload.sql("SELECT reset_password_token FROM users WHERE id = ?", ids.vera)

    reply = await site.anonymous.post(
        "/api/users/reset-password", {"token": token, "password": "a new phrase"}
    )

    assert await works(site.gateway.client(reply.expect(200).json["token"]))
    assert not await works(site.vera)


async def test_a_bulk_update_ends_the_tokens_of_the_users_whom_it_changed(site):
    where = {"name": {"in": ["Hank", "Gina"]}}
    (await site.root.patch("/api/users", {"roles": ["hr"]}, where=where)).expect(200)

    assert [await works(client) for client in (site.hank, site.gina, site.nora)] == [True, False, True]


@pytest.mark.parametrize("form", ["id", "padded id", "bulk"])
async def test_a_deleted_users_tokens_end(site, ids, form):
    if form == "bulk":
        (await site.root.delete("/api/users", where=by_id(ids.hank))).expect(200)
    else:
        (await site.root.delete(f"/api/users/{'0' * (form != 'id')}{ids.hank}")).expect(200)

    assert not await works(site.hank)
    assert await works(site.gina)


@pytest.mark.parametrize("change", [{"password": "a new phrase"}, {"tenants": []}])
async def test_a_write_whose_answer_is_lost_still_ends_the_tokens(replica, ids, change):
    site = await replica("limits: {idle_timeout: 2s}")

    async def hold_writes(request):
        if request.method == "PATCH":
            await asyncio.Event().wait()

    site.gateway.relay.before_request = hold_writes
    (await site.root.patch(f"/api/users/{ids.vera}", change)).expect(504)

    assert not await works(site.vera)


def token(rechecked=False, **claims):
    text = jwt.encode({"exp": int(time.time()) + 100, **claims}, SIGNING_KEY)
    return revocations.read_token(Credential("Authorization", text, text), USER, rechecked)


def hand_out(issued, invalidations, asked_at=None):
    invalidations.learn(revocations.handed_out(issued, asked_at or time.time(), invalidations))


def test_a_token_without_iat_is_dated_by_its_login():
    invalidations = InvalidationLog(None)
    hand_out(token(n=1), invalidations)
    invalidations.learn(revocations.end_earlier_tokens(USER, invalidations))
    hand_out(token(n=2), invalidations)

    assert [revocations.has_ended(token(n=n), invalidations) for n in (1, 2, 3)] == [True, False, True]


def test_an_undated_token_that_the_cms_checks_ends_only_if_it_is_known_to_be_earlier():
    invalidations, soon = InvalidationLog(None), int(time.time()) + 50
    hand_out(token(True, exp=soon), invalidations)
    seen = token(True, exp=soon + 1)
    invalidations.learn(revocations.end_earlier_tokens(USER, invalidations))

    assert revocations.has_ended(token(True, exp=soon), invalidations)
    assert revocations.has_ended(seen, invalidations)
    assert not revocations.has_ended(token(True, exp=soon + 2), invalidations)


def test_a_login_decides_where_the_issuers_clock_misleads():
    invalidations, before = InvalidationLog(None), time.time()
    invalidations.learn(revocations.end_earlier_tokens(USER, invalidations))
    slow_clock, overtaken = token(iat=int(before) - 5), token(iat=int(before) + 5)

    hand_out(slow_clock, invalidations)
    hand_out(overtaken, invalidations, asked_at=before)

    assert not revocations.has_ended(slow_clock, invalidations)
    assert revocations.has_ended(overtaken, invalidations)


def test_a_login_that_repeats_a_logged_out_token_revives_it():
    invalidations, same = InvalidationLog(None), token(iat=int(time.time()))
    invalidations.learn(revocations.logout(same))
    assert revocations.has_ended(same, invalidations)

    hand_out(same, invalidations)
    assert not revocations.has_ended(same, invalidations)


def test_an_api_key_is_no_token():
    assert revocations.read_token(Credential("X-API-Key", "key", "key"), USER, False) is None
    assert revocations.read_token(Credential("Authorization", "users API-Key key", None), USER, True) is None
