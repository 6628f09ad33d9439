"""The set-up that docs/deployment.md prints, with only its addresses and paths changed."""

import asyncio
import json
import re
import ssl
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass

import aiohttp
import pytest
import trustme

from tests.runtime.support import until
from tests.support import notes
from tests.support.client import Client, Reply
from tests.support.gateways import COMMAND, ROOT, write_routes
from tests.upstreams.json_server.server import running_json_server
from tests.upstreams.nginx import running_nginx
from tests.upstreams.process import HOST, free_port, serving
from tests.upstreams.redis import running_redis

SECTION = (ROOT / "docs" / "deployment.md").read_text().partition("## Behind nginx")[2].partition("\n## ")[0]
PRINTED = dict(re.findall(r"```(\w+)\n(.*?)```", SECTION, re.S))
# The CMS calls every answer public, a member's too.
CACHING = (
    "module.exports = (_, reply, next) => { reply.set('Cache-Control', 'public, s-maxage=600'); next() }"
)
PAGE = "/cms/notes?_page=1&_limit=1"
PAUSE = 0.1  # Between one caller's requests. It bounds the load.
GUESTS_PAGE = [{"id": 1, "title": "a"}]


def replaced(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


class Replica:
    def __init__(self, stack, routes, env):
        self._stack, self._routes, self._env = stack, routes, env
        self.port, self.logs = free_port(), []

    async def start(self):
        self.logs.append(self._routes.with_name(f"{self.port}-{len(self.logs)}.log"))
        command = [COMMAND, "serve", "-c", self._routes, "--listen", f"{HOST}:{self.port}"]
        starting = serving(command, port=self.port, log=self.logs[-1], env=self._env)
        self.server = await asyncio.to_thread(self._stack.enter_context, starting)
        self._stack.callback(self.server.process.wait)
        self._stack.callback(self.server.process.kill)  # The end of the test need not wait for a drain.
        await self.until_readiness_is(200)

    async def until_readiness_is(self, status):
        async def reached():
            return (await Client(self.server.url).get("/_gateway/ready")).status == status

        await until(reached)

    def has_served(self):
        return '"route":"update"' in self.server.output()


@dataclass
class Front:
    url: str
    trust: ssl.SSLContext

    async def ask(self, path, token=None, body=None, headers=None):
        """On a connection of its own, so that the client repeats nothing."""
        method = "PATCH" if body else "GET"
        headers = (headers or {}) | ({"Authorization": f"Bearer {token}"} if token else {})
        async with (
            aiohttp.ClientSession(middlewares=[_no_second_try]) as session,
            session.request(method, self.url + path, json=body, headers=headers, ssl=self.trust) as reply,
        ):
            return Reply(f"{method} {path}", reply.status, reply.headers, await reply.read())


async def _no_second_try(request, send):
    try:
        return await send(request)
    except aiohttp.ClientError as error:
        raise AssertionError(f"a request failed: {error!r}") from error


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


async def test_two_replicas_behind_nginx(tmp_path, stack):
    (tmp_path / "caching.js").write_text(CACHING)
    (tmp_path / "json-server.json").write_text(json.dumps({"middlewares": ["./caching.js"]}))
    cms = stack.enter_context(running_json_server(tmp_path, {"notes": notes.NOTES}))
    env = {"CMS_URL": cms, "REDIS_URL": stack.enter_context(running_redis(tmp_path)).url}
    keys = replaced(PRINTED["yaml"], {"10.0.0.10": HOST})
    routes = write_routes(notes.routes(keys, "decision_log: stdout"), tmp_path)
    replicas = [Replica(stack, routes, env) for _ in range(2)]
    await asyncio.gather(*(replica.start() for replica in replicas))

    authority, port, trust = trustme.CA(), free_port(), ssl.create_default_context()
    authority.configure_trust(trust)
    certificate = authority.issue_cert(HOST)
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "example.com.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "example.com.key")
    addresses = {f"10.0.0.{11 + n}:8080": f"{HOST}:{replica.port}" for n, replica in enumerate(replicas)}
    paths = {"/etc/nginx/tls": tmp_path, "/var/lib/nginx": tmp_path, "listen 443": f"listen {HOST}:{port}"}
    site = replaced(PRINTED["nginx"], addresses | paths)
    nginx = stack.enter_context(running_nginx(tmp_path, site, port))
    front = Front(f"https://{HOST}:{port}", trust)

    await check_the_cache(front)

    done, counts = asyncio.Event(), Counter()
    async with asyncio.TaskGroup() as load:
        load.create_task(browse(front, done, counts))
        for note in notes.NOTES:
            load.create_task(edit(front, note, done, counts))
        for replica in replicas:
            await until(replica.has_served)
            replica.server.process.terminate()
            await replica.until_readiness_is(503)
            nginx.reload(replaced(site, {f":{replica.port} ": f":{replica.port} down "}))
            await until(lambda: replica.server.process.poll() is not None)  # noqa: B023
            assert replica.server.process.returncode == 0
            await replica.start()
            nginx.reload(site)
            await until(replica.has_served)
        done.set()

    for note in notes.NOTES:
        assert (await Client(cms).get(f"/notes/{note['id']}")).json["edits"] == counts[note["id"]] > 0
    assert counts["guest"] > 0
    lines = [line for replica in replicas for log in replica.logs for line in log.read_text().splitlines()]
    assert not [line for line in lines if " ERROR " in line or "trusted_proxies" in line]


async def check_the_cache(front):
    ann, bob = notes.token("ann", org=1), notes.token("bob", org=2)

    async def members_get_their_own():
        for token, row in [(ann, notes.NOTES[0]), (bob, notes.NOTES[2])] * 2:
            reply = (await front.ask(PAGE, token)).expect(200)
            assert (reply.json, reply.headers["X-Cache"]) == ([row], "MISS")
            assert reply.headers["Cache-Control"] == "private"

    await members_get_their_own()
    forged = {"X-Forwarded-Host": "other.example", "X-Forwarded-Prefix": "/other"}
    first, second = await front.ask(PAGE, headers=forged), await front.ask(PAGE)
    assert (first.headers["X-Cache"], second.headers["X-Cache"]) == ("MISS", "HIT")
    assert first.json == second.json == GUESTS_PAGE
    assert second.headers["X-Request-Id"] == first.headers["X-Request-Id"]
    await members_get_their_own()
    (await front.ask(PAGE, "expired")).expect(401)
    assert (await front.ask(PAGE, headers={"X-Org": "2"})).json == [{"id": 3, "title": "c"}]

    following = re.search(r'<([^>]+)>; rel="next"', second.headers["Link"])[1]
    assert following == f"{front.url}/cms/notes?_page=2&_limit=1"
    assert (await front.ask(following.removeprefix(front.url))).json == [{"id": 3, "title": "c"}]


async def browse(front, done, counts):
    while not done.is_set():
        reply = (await front.ask(PAGE)).expect(200)
        assert (reply.json, reply.headers["X-Cache"]) == (GUESTS_PAGE, "HIT")
        counts["guest"] += 1
        await asyncio.sleep(PAUSE)


async def edit(front, note, done, counts):
    token, path = notes.token(f"user-{note['id']}", note["org"]), f"/cms/notes/{note['id']}"
    while not done.is_set():
        counts[note["id"]] += 1
        (await front.ask(path, token, {"edits": counts[note["id"]]})).expect(200)
        reply = (await front.ask(path, token)).expect(200)
        assert (reply.json["edits"], reply.headers["X-Cache"]) == (counts[note["id"]], "MISS")
        await asyncio.sleep(2 * PAUSE)
