"""Two gateway processes on one PostgreSQL and one Redis: revoke on one, and watch the other."""

import asyncio
import json
from contextlib import ExitStack

import pytest

from tests.dialects.payload.site import ENV
from tests.roles.support import READ_POSTS, comes_to, eventually, routes
from tests.support.client import Client
from tests.support.gateways import COMMAND, gateway_process, write_routes
from tests.upstreams.process import HOST, free_port, serving

ROLES = "collections: {roles: {tenant: tenant, relations: {tenant: tenants, users: users}}}"
IN_CMS = {"upstream": {"collection": "roles"}, "ttl": "1h"}


@pytest.fixture
def start(payload, tmp_path):
    """Starts a process, and gives a function from a seeded user's name to a client of it."""
    with ExitStack() as stack:

        def start_process(name, config):
            (tmp_path / name).mkdir()
            env = ENV | {"CMS_URL": payload.url}
            server = stack.enter_context(gateway_process(config, tmp_path / name, env))
            return lambda user: Client(server.url, {"Authorization": f"Bearer {payload.token(user)}"})

        yield start_process


async def import_members(config, *members):
    command = ("roles", "import", "--replace", "-c", config)
    process = await asyncio.create_subprocess_exec(COMMAND, *command, stdin=asyncio.subprocess.PIPE, env=ENV)
    await process.communicate(json.dumps({"version": 1, "members": members}).encode())
    assert process.returncode == 0


@pytest.mark.parametrize("state", ["healthy", "stopped", "frozen"])
async def test_what_one_replica_revokes_the_other_refuses(
    start, redis, postgres, payload, ids, tmp_path, state
):
    sources = [{"store": postgres.new_database(), "ttl": "1h"}, IN_CMS]
    config = write_routes(routes(ROLES, {"role_sources": sources, "redis": redis.url}), tmp_path)
    await import_members(config, {"tenant": ids.a, "user": ids.nora, "role": "viewer"})
    role = {"name": "custom", "tenant": ids.a, "users": [ids.gina], "permissions": READ_POSTS}
    role_id = (await payload.create("roles", role))["id"]
    here, there = start("here", config), start("there", config)
    for user in ("nora", "gina", "vera", "erin", "bob"):
        await comes_to(200, there(user))

    {"healthy": lambda: None, "stopped": redis.stop, "frozen": redis.freeze}[state]()

    (await here("vera").post("/api/users/logout")).expect(200)
    await comes_to(401, there("vera"))
    (await here("root").patch(f"/api/users/{ids.erin}", {"tenants": []})).expect(200)
    await comes_to(401, there("erin"))
    (await here("root").patch(f"/api/roles/{role_id}", {"users": []})).expect(200)
    await comes_to(403, there("gina"))
    (await there("nora").get("/api/posts")).expect(200)
    await import_members(config)
    await comes_to(403, there("nora"))

    # A thawed Redis still holds the old roles. Neither an old replica nor a new one may believe it.
    {"healthy": lambda: None, "stopped": redis.start, "frozen": redis.thaw}[state]()
    expected = {"vera": 401, "erin": 401, "gina": 403, "nora": 403, "bob": 200}
    for replica in (start("late", config), there, here):
        assert {user: (await replica(user).get("/api/posts")).status for user in expected} == expected


async def test_redis_alone_carries_revocations_and_catches_up(start, redis, payload, ids, tmp_path):
    config = write_routes(routes(ROLES, {"role_sources": [IN_CMS], "redis": redis.url}), tmp_path)
    role = {"name": "custom", "tenant": ids.a, "users": [ids.gina], "permissions": READ_POSTS}
    role_id = (await payload.create("roles", role))["id"]
    here, there = start("here", config), start("there", config)
    await comes_to(200, there("gina"))

    (await here("root").delete(f"/api/roles/{role_id}")).expect(200)
    await comes_to(403, there("gina"))
    (await here("vera").post("/api/users/logout")).expect(200)
    await comes_to(401, there("vera"))

    redis.stop()
    (await here("erin").post("/api/users/logout")).expect(200)
    (await here("erin").get("/api/posts")).expect(401)
    (await there("bob").get("/api/posts")).expect(200)
    redis.start()
    await comes_to(401, there("erin"))


async def test_workers_share_revocations_with_neither_store_nor_redis(payload, tmp_path):
    port, env = free_port(), ENV | {"CMS_URL": payload.url}
    config = write_routes(routes(), tmp_path)
    command = [COMMAND, "serve", "-c", config, "--listen", f"{HOST}:{port}", "--workers", "2"]
    with serving(command, port=port, log=tmp_path / "gateway.log", env=env) as server:
        vera = Client(server.url, {"Authorization": f"Bearer {payload.token('vera')}"})

        async def statuses():
            """Each request is a new connection, so they spread over the workers."""
            return {
                reply.status for reply in await asyncio.gather(*(vera.get("/_gateway/me") for _ in range(30)))
            }

        async def all_refuse():
            return await statuses() == {401}

        assert await statuses() == {200}
        (await vera.post("/api/users/logout")).expect(200)
        await eventually(all_refuse)
