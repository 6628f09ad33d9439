"""Guarantee 12: simultaneous writes on two replicas leave what one of their orders would."""

import asyncio

import pytest

from tests.upstreams.redis import running_redis

from .model import article
from .operations import Create, Feature, Get, Replace, Update
from .policy import Caller, Policy

PAIRS = 4  # Without a lock, most pairs collide. tests/engine/locks runs many more.
TARGETS = {name: {"read": True} for name in ("orgs", "authors", "labels")}
CLAIM = {"filter": {"state": "draft"}, "check": {"state": "review"}}
HIDDEN = {"fields": {"exclude": ["secret", "meta.secret"]}}
ROLES = {
    "admin": {"admin": True},
    "boss": {"admin": "tenant"},
    "agent": {"permissions": {"articles": {"read": True, "update": CLAIM}, **TARGETS}},
    "clerk": {"permissions": {"articles": {"read": HIDDEN, "update": True}, **TARGETS}},
}
ADMIN = Caller("eve", roles=("admin",))
BOSS, AGENT, CLERK = (Caller("ann", memberships={"north": (role,)}) for role in ("boss", "agent", "clerk"))


@pytest.fixture
def replicas(start, tmp_path):
    with running_redis(tmp_path) as redis:

        async def start_two(**articles):
            return [await start(Policy(ROLES, articles, {"redis": redis.url})) for _ in range(2)]

        yield start_two


async def together(pair, first, second):
    """Every other pair starts in the opposite order."""
    if pair % 2:
        return (await asyncio.gather(second, first))[::-1]
    return await asyncio.gather(first, second)


async def saving(client, key):
    """The clerk's write of the whole row, which has to carry the hidden values over."""
    row = (await client.ask(CLERK, Get("articles", key))).row
    values = {name: value for name, value in row.items() if name not in ("id", "comments")}
    write = Update if Feature.REPLACE in client.driver.lacks else Replace
    return write("articles", key, values | {"title": "New", "meta": {"summary": "new"}})


async def test_a_value_that_is_carried_over_undoes_no_change(replicas, store):
    one, other = await replicas()
    for pair in range(PAIRS):
        key = store.add("articles", article())
        change = Update("articles", key, {"secret": "new", "meta": {"summary": "new", "secret": "new"}})
        answers = await together(pair, one.ask(CLERK, await saving(one, key)), other.ask(BOSS, change))
        assert all(answer.ok for answer in answers)
        assert store.read("articles", key) == article(title="New", **change.values)


async def test_only_one_of_two_claims_passes_the_filter(replicas, store):
    clients = await replicas()
    for _ in range(PAIRS):
        key = store.add("articles", article())
        claims = [Update("articles", key, {"state": "review", "title": title}) for title in "AB"]
        answers = await asyncio.gather(
            *(c.ask(AGENT, claim) for c, claim in zip(clients, claims, strict=True))
        )
        assert sorted(answer.status for answer in answers) == [200, 403]
        assert store.read("articles", key)["title"] == ("A" if answers[0].ok else "B")


async def test_one_per_tenant_lets_one_row_in(replicas, store):
    clients = await replicas(one_per_tenant=True)
    for count in range(1, PAIRS + 1):
        org = store.add("orgs", {"name": f"new {count}", "secret": "none"})
        author = store.add("authors", {"org": org, "name": f"new {count}", "salary": 1})
        boss = Caller("ann", memberships={org: ("boss",)})
        create = Create("articles", article(org=org, author=author, labels=[]))
        answers = await asyncio.gather(*(client.ask(boss, create) for client in clients))
        assert [answer.refusal for answer in answers if not answer.ok] == [(409, "tenant_has_row")]
        assert len(store.added("articles")) == count


async def test_a_save_does_not_undo_an_admins_move_to_another_tenant(replicas, store):
    one, other = await replicas()
    for _ in range(PAIRS):
        key = store.add("articles", article())
        move = Update("articles", key, {"org": "south"})
        saved, moved = await asyncio.gather(one.ask(CLERK, await saving(one, key)), other.ask(ADMIN, move))
        assert moved.ok and saved.status in (200, 404)
        stored = store.read("articles", key)
        assert (stored["org"], stored["title"]) == ("south", "New" if saved.ok else "Scratch")
