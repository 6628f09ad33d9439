"""Membership sources on PocketBase, whose cascades reach rows that the gateway did not write."""

import pytest

from tests.roles.sources.workspaces import ROUTES, routes
from tests.support.gateways import write_routes
from tests.tools.support import run
from tests.upstreams.pocketbase.server import OPEN, PASSWORD, field, relation, running_pocketbase

SPACES, MEMBERS, TASKS = (f"/api/collections/{name}/records" for name in ("spaces", "members", "tasks"))
CASCADE = {"cascadeDelete": True}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_pocketbase(tmp_path_factory.mktemp("pocketbase")) as server:
        server.alter("users", **OPEN)
        users = server.call("GET", "collections/users")["id"]
        spaces = server.define("spaces", [field("name"), relation("owner", users) | CASCADE])
        space = relation("space", spaces) | CASCADE
        # Only the source's credential lists them.
        seat = [relation("user", users) | CASCADE, space, field("role"), field("state")]
        server.define("members", seat, listRule="@request.auth.id != ''")
        server.define("tasks", [space, field("title")])
        yield server


class Team:
    """Olga owns a space with one task, where Mia is a viewer. Otto owns another."""

    def __init__(self, server):
        self.server, self.ids, self.tokens = server, {}, {}
        for user in server.rows("users"):
            server.call("DELETE", f"collections/users/records/{user['id']}")
        for name in ("olga", "mia", "otto"):
            secret = {"password": PASSWORD, "passwordConfirm": PASSWORD}
            self.ids[name] = server.create("users", email=f"{name}@example.com", name=name, **secret)["id"]
            self.tokens[name] = server.login(f"{name}@example.com")
        self.space = server.create("spaces", owner=self.ids["olga"])["id"]
        server.create("tasks", space=server.create("spaces", owner=self.ids["otto"])["id"], title="other")
        server.create("tasks", space=self.space, title="plan")
        self.seat = server.create("members", **self.seat_of("mia"))["id"]

    def seat_of(self, name, role="viewer"):
        return {"user": self.ids[name], "space": self.space, "role": role, "state": "active"}

    async def titles(self, gateway, name):
        reply = await gateway.client(self.tokens[name]).get(TASKS)
        assert reply.status in (200, 403), reply
        return [task["title"] for task in reply.json.get("items", ())]

    async def cost(self, gateway, name):
        with gateway.recording() as received:
            await self.titles(gateway, name)
        return len(received)


@pytest.fixture
def team(server):
    return Team(server)


@pytest.fixture
def start(server, start_gateway):
    return lambda file=None: start_gateway(file or routes(), server.url, {"CMS_KEY": server.superuser_token})


async def test_a_user_with_no_tenant_creates_a_workspace_and_uses_it_at_once(team, start, server):
    server.call("DELETE", f"collections/members/records/{team.seat}")
    gateway = await start()
    mia = gateway.client(team.tokens["mia"])
    assert await team.titles(gateway, "mia") == []

    space = (await mia.post(SPACES, {"name": "Mine", "owner": team.ids["otto"]})).expect(200).json
    (await mia.post(TASKS, {"title": "first"})).expect(200)

    assert (space["name"], server.stored("spaces", space["id"])["owner"]) == ("Mine", team.ids["mia"])
    assert await team.titles(gateway, "mia") == ["first"]


@pytest.mark.parametrize("through", ["redis", "store"])
async def test_a_change_counts_from_the_next_request_on_another_replica(
    team, start, request, sqlite_url, through
):
    file = routes()
    if through == "redis":
        file["redis"] = request.getfixturevalue("redis").url
    else:
        file["role_sources"].append({"store": sqlite_url, "ttl": "1h"})
    here, there = await start(file), await start(file)
    olga = here.client(team.tokens["olga"])
    assert [await team.titles(there, name) for name in ("mia", "otto")] == [["plan"], ["other"]]

    for state, titles in [("suspended", []), ("active", ["plan"])] * 2:
        (await olga.patch(f"{MEMBERS}/{team.seat}", {"state": state})).expect(200)
        assert await team.titles(there, "mia") == titles
    (await olga.delete(f"{MEMBERS}/{team.seat}")).expect(204)

    assert await team.titles(there, "mia") == []
    assert await team.cost(there, "otto") == 1


async def test_deleting_an_owner_ends_the_seats_that_go_with_her_workspace(team, start):
    file = routes()
    file["roles"]["user"]["permissions"]["users"]["delete"] = {"filter": {"id": "$CURRENT_USER"}}
    gateway = await start(file)
    mia = gateway.client(team.tokens["mia"])
    assert [await team.titles(gateway, name) for name in ("mia", "otto")] == [["plan"], ["other"]]

    olga = gateway.client(team.tokens["olga"])
    (await olga.delete(f"/api/collections/users/records/{team.ids['olga']}")).expect(204)

    (await mia.get(TASKS)).expect(403)
    assert await team.cost(gateway, "otto") == 1


async def test_the_owner_hands_the_workspace_over(team, start):
    gateway = await start()
    olga = gateway.client(team.tokens["olga"])
    assert await team.titles(gateway, "otto") == ["other"]

    (await olga.patch(f"{SPACES}/{team.space}", {"owner": team.ids["otto"]})).expect(200)

    assert sorted(await team.titles(gateway, "otto")) == ["other", "plan"]
    assert await team.titles(gateway, "olga") == []


async def test_a_table_need_not_be_listed(team, start):
    file = routes()
    del file["collections"]["members"]
    assert await team.titles(await start(file), "mia") == ["plan"]


async def test_a_source_that_cannot_be_read_grants_nothing(team, start):
    file = routes()
    file["role_sources"][0]["memberships"]["collection"] = "_superusers"
    file["role_sources"][0]["memberships"]["headers"] = {}
    reply = await (await start(file)).client(team.tokens["olga"]).get(TASKS)
    reply.expect(503, "unavailable")


async def test_other_tenants_rows_count_towards_no_limit(team, start, server):
    for number in range(170):
        space = server.create("spaces", owner=team.ids["olga"])["id"]
        server.create("tasks", space=space, title=f"{number:03}")
    other = server.create("spaces", owner=team.ids["otto"])["id"]
    for _ in range(40):
        server.create("tasks", space=other, title="100")
    gateway = await start(routes() | {"limits": {"id_query_rows": 200}})

    reply = await gateway.client(team.tokens["olga"]).get(TASKS, sort="-title", perPage=2, page=2)

    assert [task["title"] for task in reply.expect(200).json["items"]] == ["168", "167"]
    assert reply.json["totalItems"] == 171


def test_init_suggests_the_sources(team, server):
    result = run("init", "--url", server.url, "-o", "-", "-H", f"Authorization: {server.superuser_token}")

    assert (
        "#   - memberships: { collection: members, user: user, tenant: space, roles: role," in result.stdout
    )
    assert "#   - memberships: { collection: spaces, user: owner, tenant: id, role: owner," in result.stdout
    assert "{ state: active }" in result.stdout


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("", "", "0 errors"),
        ("roles: role", "roles: rolle", "did you mean 'role'?"),
        ("  viewer:", "  reader:", "rows of members name 'viewer', which `roles` lacks"),
        ('{ Authorization: "${CMS_KEY}" }', "{}", "shows the source's credential no row"),
    ],
)
def test_check_upstream_reads_the_source(team, server, tmp_path, old, new, said):
    path, env = write_routes(ROUTES.replace(old, new), tmp_path), {"CMS_URL": server.url}
    header = f"Authorization: {server.superuser_token}"

    result = run(
        "check", "-c", path, "--upstream", "-H", header, env=env | {"CMS_KEY": server.superuser_token}
    )

    assert said in result.stdout, result.output


async def test_a_batch_of_seats_counts_at_once(team, start, server):
    server.call("PATCH", "settings", {"batch": {"enabled": True, "maxRequests": 10, "timeout": 10}})
    gateway = await start()
    assert [await team.titles(gateway, name) for name in ("mia", "otto", "olga")] == [
        ["plan"],
        ["other"],
        ["plan"],
    ]
    items = [
        {"method": "DELETE", "url": f"{MEMBERS}/{team.seat}"},
        {"method": "POST", "url": MEMBERS, "body": team.seat_of("otto")},
    ]

    (await gateway.client(team.tokens["olga"]).post("/api/batch", {"requests": items})).expect(200)

    assert await team.titles(gateway, "mia") == []
    assert sorted(await team.titles(gateway, "otto")) == ["other", "plan"]
    assert await team.cost(gateway, "olga") == 1
