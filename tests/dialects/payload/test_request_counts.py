"""How many requests Payload receives for one of the caller's."""

import pytest

# Each may need a look-up when the fields that it tests are not selected.
EDITORS_READ_RULES = 3


@pytest.fixture
def cost():
    async def second_time(site, send):
        """The first request may learn the shape of a field, once for the life of the process."""
        assert (await send()).status < 300
        with site.gateway.recording() as received:
            assert (await send()).status < 300
        return len(received)

    return second_time


@pytest.mark.parametrize(
    ("caller", "path"),
    [
        ("anonymous", "/api/posts"),
        ("anonymous", "/api/posts/1"),
        ("vera", "/api/posts?depth=0"),
        ("vera", "/api/posts/1?depth=0"),
        ("vera", "/api/posts/count"),
        ("vera", "/api/media"),
        ("vera", "/api/users"),
        ("vera", "/api/globals/settings"),
        ("alice", "/api/posts?depth=0&where[internalNotes][like]=notes"),
        ("root", "/api/posts"),
    ],
)
async def test_a_read_that_is_judged_locally_costs_one(site, cost, caller, path):
    assert await cost(site, lambda: getattr(site, caller).get(path)) == 1


async def test_a_write_by_id_costs_two(site, cost, ids):
    assert await cost(site, lambda: site.tara.patch(f"/api/media/{ids.a_logo}", {"alt": "Logo"})) == 2


async def test_a_delete_by_id_costs_two(site, cost, payload, ids):
    files = [(await payload.upload(f"{n}.txt", b"x", {"tenant": ids.a}))["id"] for n in range(2)]

    assert await cost(site, lambda: site.tara.delete(f"/api/media/{files.pop()}")) == 2


async def test_drafts_cost_one_more(site, cost, ids):
    path = f"/api/posts/{ids.a_alices}?depth=0&draft=true"

    assert await cost(site, lambda: site.alice.patch(path, {"title": "New"})) <= 3
    assert await cost(site, lambda: site.alice.get(path)) <= 2


async def test_a_create_costs_one_and_one_for_each_collection_it_links_to(site, cost, payload, ids):
    more = [(await payload.create("categories", {"tenant": ids.a, "name": str(n)}))["id"] for n in range(5)]
    linked = {"title": "New", "categories": more, "cover": ids.a_logo}

    assert await cost(site, lambda: site.erin.post("/api/posts", {"title": "New"}, depth=0)) == 1
    assert await cost(site, lambda: site.erin.post("/api/posts", linked, depth=0)) <= 3


async def test_a_download_costs_two(site, cost):
    assert await cost(site, lambda: site.vera.get("/api/media/file/a.txt")) == 2


async def test_a_refusal_by_the_policy_alone_costs_none(site, ids):
    (await site.vera.delete(f"/api/posts/{ids.a_public}")).expect(403)
    (await site.vera.get("/api/posts", sort="internalNotes")).expect(403)

    assert site.gateway.upstream_requests == []


@pytest.mark.parametrize(
    ("path", "allowance"),
    [
        ("/api/posts?depth=1", 2),
        ("/api/posts?depth=2", 2),
        ("/api/posts?depth=0&select[internalNotes]=true", 1 + EDITORS_READ_RULES),
        ("/api/posts?depth=1&select[author]=true&populate[users][name]=true", 2 + EDITORS_READ_RULES),
        ("/api/categories?depth=0", 2),
    ],
)
async def test_no_count_grows_with_the_page(site, cost, payload, ids, path, allowance):
    async def add_rows(count):
        for n in range(count):
            category = await payload.create("categories", {"tenant": ids.a, "name": str(n)})
            post = {"title": str(n), "tenant": ids.a, "status": "published", "_status": "published"}
            await payload.create(
                "posts", post | {"author": (ids.erin, ids.alice)[n % 2], "categories": [category["id"]]}
            )

    await add_rows(2)
    small = await cost(site, lambda: site.erin.get(path, limit=100))
    await add_rows(20)

    assert await cost(site, lambda: site.erin.get(path, limit=100)) == small <= allowance


async def test_a_rule_across_a_relation_costs_one_more(serve, cost, payload, ids):
    site = await serve("""
        collections:
          teams: { relations: { members: users } }
          projects: { relations: { team: teams } }
        roles:
          member:
            authenticated: true
            permissions:
              projects: { read: { filter: { team.members: $CURRENT_USER } } }
    """)
    for n in range(8):
        team = await payload.create("teams", {"members": [ids.vera]})
        project = await payload.create("projects", {"name": str(n), "team": team["id"]})

    assert await cost(site, lambda: site.vera.get("/api/projects", depth=0)) <= 2
    assert await cost(site, lambda: site.vera.get(f"/api/projects/{project['id']}", depth=0)) <= 2


async def test_a_bulk_write_costs_two_look_ups_and_one_request_for_each_row(site, cost, payload, ids):
    """The rows are found, locked and read again."""
    for n in range(3):
        await payload.upload(f"{n}.txt", b"x", {"tenant": ids.a})
    every_row = {"id": {"exists": True}}

    assert await cost(site, lambda: site.tara.patch("/api/media", {"alt": "x"}, where=every_row)) == 2 + 4
