"""Whose a stream is, when its rights end, and what it may cost."""

import asyncio
import socket
import time

import aiohttp
import jwt
import pytest

from tests.dialects.pocketbase.site import POSTS, USERS, example
from tests.runtime.support import until
from tests.support.streams import REALTIME, open_stream, topic
from tests.upstreams.pocketbase.blog import ACME, ALICE, DRAFT, LIVE, VERA
from tests.upstreams.pocketbase.server import PASSWORD

from .support import as_superuser, heard, process, summaries


@pytest.mark.parametrize("superuser", [False, True])
async def test_a_stream_belongs_to_the_first_user_who_names_its_topics(start, pocketbase, listen, superuser):
    site = await start(as_superuser(example(), pocketbase) if superuser else example())
    stream = await listen(site.guest, "posts/*")
    (await stream.subscribe(site.vera, "posts/*")).expect(204)

    for other in (site.root, site.alice, site.guest):
        (await stream.subscribe(other)).expect(403, "action_denied")
    (await stream.subscribe(site.gateway.client("bad"))).expect(401, "credential_invalid")
    pocketbase.update("posts", DRAFT, views=1)
    assert await heard(pocketbase, stream) == []
    (await stream.subscribe(site.gateway.client(pocketbase.login("vera@example.com")))).expect(204)


async def test_only_an_open_streams_id_is_known(site, listen):
    async with open_stream(site.gateway.url) as closed:
        pass
    stream = await listen(site.guest)

    for unknown in ("x", "0" * 40, stream.id[:8] + "0" * 32):
        (await site.guest.post(REALTIME, {"clientId": unknown})).expect(404)
    for body in ({}, [], {"clientId": stream.id, "subscriptions": "posts"}):
        (await site.guest.post(REALTIME, body)).expect(400, "malformed")
    (await site.guest.post(REALTIME, data={"CLIENTID": stream.id, "subscriptions": "posts"})).expect(204)

    async def is_forgotten():
        return (await closed.subscribe(site.guest)).status == 404

    await until(is_forgotten)


async def test_a_role_that_is_changed_in_pocketbase_counts_after_the_ttl(start, pocketbase, listen):
    routes = example()
    routes["auth"][0]["upstream"]["ttl"] = "0s"
    site = await start(routes)
    stream = await listen(site.alice, "posts/*")
    for role, expected in (("viewer", []), ("editor", [("update", DRAFT)])):
        pocketbase.update("users", ALICE, role=role)
        pocketbase.update("posts", DRAFT, views=1)
        assert summaries(await heard(pocketbase, stream)) == expected


NEW_PASSWORD = {"oldPassword": PASSWORD, "password": PASSWORD * 2, "passwordConfirm": PASSWORD * 2}


@pytest.mark.parametrize(("who", "change"), [("alice", NEW_PASSWORD), ("root", {"role": "viewer"})])
async def test_a_change_that_ends_the_token_ends_the_stream(site, pocketbase, listen, who, change):
    stream, others = await listen(site.alice, "posts/*"), await listen(site.bob, "posts/*")
    (await getattr(site, who).patch(f"{USERS}/{ALICE}", change)).expect(200)
    pocketbase.update("posts", LIVE, views=1)

    assert await stream.next() is None
    assert (await others.next()).summary == ("update", LIVE)


async def test_a_tokens_expiry_ends_the_stream(start, pocketbase, listen):
    secret = "a-secret-that-is-long-enough-for-hs256"
    auth = [{"jwt": {"secret": secret, "leeway": "0s"}, "roles": "roles", "tenant": "tenant"}]
    site = await start(example() | {"auth": auth})
    stream = await listen(site.guest, "posts/*")
    claims = {"id": VERA, "sub": VERA, "roles": ["viewer"], "tenant": ACME, "exp": int(time.time()) + 5}
    (await stream.subscribe(site.gateway.client(jwt.encode(claims, secret)), "posts/*")).expect(204)
    assert await heard(pocketbase, stream) == []

    await until(lambda: time.time() > claims["exp"])
    pocketbase.update("posts", LIVE, views=1)

    assert await stream.next() is None


async def test_a_reload_takes_rights_away_and_gives_new_ones(pocketbase, listen, tmp_path):
    roles = example()["roles"]
    roles["viewer"]["permissions"]["posts"]["read"]["fields"] = ["title"]
    roles["viewer"]["permissions"]["comments"]["read"] = True
    with process(tmp_path, pocketbase) as gateway:
        site = (await gateway.started()).site(pocketbase)
        stream = await listen(site.vera, "posts/*", "comments/*")
        by_views = await listen(site.vera, topic("posts/*", filter="views > 100"), "comments/*")

        await gateway.reload({"roles": roles})
        pocketbase.update("posts", LIVE, views=101)

        shown, guessed = await heard(pocketbase, stream, by_views, comments=True)
        assert ("views" in shown[0].record, guessed) == (False, [])
        await until(lambda: sum(line["route"] == "topic" for line in gateway.decisions()) == 8)
        waiting = asyncio.create_task(stream.next())
        await until(lambda: waiting.done() or not pocketbase.create("comments", post=LIVE, approved=False))
        assert waiting.result().record["approved"] is False


async def test_streams_have_a_limit_of_their_own_and_may_be_silent(start, pocketbase, listen):
    site = await start(example() | {"limits": {"concurrency": 1, "streams": 3, "idle_timeout": "2s"}})
    streams = [await listen(site.vera, "posts/*") for _ in range(3)]

    assert "streams (3)" in (await site.guest.get(REALTIME)).expect(503, "overloaded").text
    (await site.vera.get(POSTS)).expect(200)
    await asyncio.sleep(2.5)
    assert await heard(pocketbase, *streams) == [[], [], []]


async def test_a_slow_reader_is_cut_off_and_holds_nobody_up(start, pocketbase, listen):
    def narrow(address):
        made = socket.socket(*address[:3])
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        return made

    site = await start(example() | {"limits": {"stream_buffer": "512KB", "idle_timeout": "1h"}})
    quick = await listen(site.vera, "posts/*")
    connector = aiohttp.TCPConnector(socket_factory=narrow)
    async with open_stream(site.gateway.url, connector=connector, read_bufsize=1024) as slow:
        (await slow.subscribe(site.vera, "posts/*")).expect(204)
        for number in range(60):
            pocketbase.update("posts", LIVE, views=number, body="x" * 200_000)
            assert (await quick.next()).record["views"] == number

        (await slow.subscribe(site.vera)).expect(404)
        with pytest.raises(aiohttp.ClientError):
            await slow.response.read()


async def test_a_shutdown_ends_the_streams(pocketbase, listen, tmp_path):
    with process(tmp_path, pocketbase) as gateway:
        stream = await listen((await gateway.started()).site(pocketbase).vera, "posts/*")
        gateway.server.process.terminate()

        assert await stream.next() is None
        assert await gateway.exit_code() == 0


async def test_a_route_can_show_the_page_that_ends_a_sign_in(start):
    site = await start(example() | {"routes": [{"match": "GET /_/{rest*}", "allow": "public"}]})

    redirect = (await site.guest.get("/api/oauth2-redirect", state="0" * 40, code="c")).expect(307)

    assert "/_/#" in redirect.headers["Location"]
    assert "<html" in (await site.guest.get("/_/")).expect(200).text
    (await site.guest.get("/api/settings")).expect(403, "unsupported")
