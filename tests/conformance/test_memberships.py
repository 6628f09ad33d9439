"""Memberships that the upstream keeps. An article is a seat: its author holds the role in its title, in its
org, while its state is live. An org is owned by the author whose id is in its `secret`."""

import time
from dataclasses import replace

import pytest

from .compare import read_like_the_reference
from .generate import PEOPLE, Generator, seeds
from .model import article
from .operations import Count, Create, Delete, Get, List, Update
from .policy import Caller, Policy

SEATS = {"collection": "articles", "user": "author", "tenant": "org", "roles": "title"}
SEATS["filter"] = {"state": "live"}
OWNERS = {"collection": "orgs", "user": "secret", "tenant": "id", "role": "owner"}
READS = {name: {"read": True} for name in ("orgs", "labels", "articles")}
ROLES = {
    "user": {
        "authenticated": True,
        "all_tenants": True,
        "permissions": {"authors": {"read": {"fields": ["name"]}}, "orgs": {"create": True}},
    },
    "viewer": {"permissions": READS},
    "editor": {"inherits": ["viewer"], "permissions": {"articles": {"update": True}}},
    "manager": {
        "inherits": ["viewer"],
        "permissions": {"articles": {"update": {"fields": ["title", "state", "author"]}}},
    },
    "boss": {"admin": "tenant"},
    "owner": {"inherits": ["boss"], "permissions": {"orgs": {"delete": True}}},
    "root": {"admin": True},
}
POLICY = Policy(ROLES, sources=(SEATS, OWNERS))
ANN, BOB, CAT, DAN = map(Caller, PEOPLE[:4])
ROOT = Caller("eve", ("root",))
REFUSED = (403, "check_failed")


def seat(user, role, org="north", state="live"):
    return article(author=user, title=role, org=org, state=state, labels=[])


async def labels_seen(client, caller):
    answer = await client.ask(caller, List("labels"))
    assert answer.status in (200, 403), answer.response
    return sorted(answer.keys) if answer.ok else []


async def requests_for(client, caller):
    client.tap.requests.clear()
    assert (await client.ask(caller, Get("labels", "l1"))).ok
    return len(client.tap.requests)


async def test_each_matching_row_gives_its_role_in_its_tenant(start, store):
    store.add("articles", seat("ann", "viewer"))
    store.add("articles", seat("ann", "viewer", "south", state="review"))
    store.add("articles", seat("ann", "undefined", "west"))
    store.add("articles", seat("bob", "root", "south"))
    client = await start(POLICY)

    assert await labels_seen(client, ANN) == ["l1", "l2"]
    assert await labels_seen(client, BOB) == ["l3"]
    assert await labels_seen(client, CAT) == []


async def test_a_write_counts_at_once_and_voids_only_its_user(start, store):
    store.add("articles", seat("ann", "boss"))
    store.add("articles", seat("cat", "viewer"))
    client = await start(POLICY)
    assert await requests_for(client, CAT) > 1
    assert await labels_seen(client, BOB) == []

    key = (await client.ask(ANN, Create("articles", seat("bob", "viewer")))).row["id"]
    assert await labels_seen(client, BOB) == ["l1", "l2"]
    for change, seen in [
        ({"state": "draft"}, []),
        ({"state": "live"}, ["l1", "l2"]),
        ({"author": "dan"}, []),
    ]:
        assert (await client.ask(ANN, Update("articles", key, change))).ok
        assert await labels_seen(client, BOB) == seen
    assert await labels_seen(client, DAN) == ["l1", "l2"]
    assert (await client.ask(ANN, Update("articles", key, {"views": 1}))).ok
    assert await requests_for(client, DAN) == 1
    assert (await client.ask(ANN, Delete("articles", key))).ok
    assert await labels_seen(client, DAN) == []

    assert [await requests_for(client, caller) for caller in (ANN, CAT)] == [1, 1]


async def test_nobody_raises_their_own_seat_or_hands_out_more_than_they_hold(start, store):
    roles = {"ann": "boss", "bob": "editor", "cat": "manager", "dan": "viewer"}
    keys = {user: store.add("articles", seat(user, role)) for user, role in roles.items()}
    off = store.add("articles", seat("cat", "viewer", state="draft"))
    client = await start(POLICY)

    unnamed = await client.ask(BOB, Update("articles", keys["bob"], {"title": "boss", "views": 1}))
    assert (unnamed.status, unnamed.stripped) == (200, ["title"])
    for caller, key, change in [
        (CAT, keys["cat"], {"title": "boss"}),
        (CAT, keys["ann"], {"author": "cat"}),
        (CAT, keys["dan"], {"title": "boss"}),
        (CAT, off, {"state": "live"}),
        (ANN, keys["ann"], {"title": "owner"}),
        (ANN, keys["dan"], {"title": "owner"}),
        (ANN, keys["dan"], {"title": " boss"}),
    ]:
        assert (await client.ask(caller, Update("articles", key, change))).refusal == REFUSED, change
    assert (await client.ask(ANN, Create("articles", seat("dan", "boss", "south")))).status == 403
    stored = [store.read("articles", key) for key in keys.values()]
    assert {row["author"]: row["title"] for row in stored} == roles
    assert store.read("articles", off)["state"] == "draft"

    for caller, key, role in [(CAT, "dan", "manager"), (ANN, "dan", "boss"), (ANN, "ann", "viewer")]:
        assert (await client.ask(caller, Update("articles", keys[key], {"title": role}))).ok
        assert store.read("articles", keys[key])["title"] == role


async def test_a_user_creates_a_tenant_uses_it_and_deletes_it(start, driver, store):
    store.add("articles", seat("cat", "viewer"))
    client = await start(POLICY)
    ann, bob = (str(driver.id("authors", name)) for name in ("ann", "bob"))
    assert await labels_seen(client, ANN) == []
    await requests_for(client, CAT)

    assert (await client.ask(ANN, Create("orgs", {"name": "gift", "secret": bob}))).refusal == REFUSED
    made = (await client.ask(ANN, Create("orgs", {"name": "mine", "secret": ann}))).row
    assert made["name"] == "mine"
    assert store.added("orgs") == [made["id"]]
    assert (await client.ask(ANN, Create("articles", seat("bob", "boss", made["id"])))).ok
    assert (await client.ask(BOB, List("orgs"))).keys == [made["id"]]
    assert (await client.ask(BOB, Update("orgs", made["id"], {"secret": bob}))).refusal == REFUSED

    assert (await client.ask(ANN, Delete("orgs", made["id"]))).ok
    for caller in (ANN, BOB):
        assert (await client.ask(caller, List("articles"))).status == 403
    assert await requests_for(client, CAT) == 1


async def test_a_deleted_users_seats_end(start, store):
    user = store.add("authors", {"org": "north", "name": "zoe", "salary": 1})
    store.add("articles", seat(user, "viewer"))
    store.add("articles", seat("cat", "viewer"))
    client = await start(POLICY)
    assert await labels_seen(client, Caller(user)) == ["l1", "l2"]
    await requests_for(client, CAT)

    assert (await client.ask(ROOT, Delete("authors", user))).ok

    next_with_her_id = Caller(user, claims={"iat": int(time.time())})
    assert await labels_seen(client, next_with_her_id) == []
    assert await requests_for(client, CAT) == 1


@pytest.mark.parametrize("seed", seeds(4))
async def test_reads_equal_the_reference(start, driver, seed):
    generator = Generator(f"memberships {seed}", driver.lacks)
    policy = replace(generator.policy(), sources=generator.membership_sources())
    print(policy)
    client = await start(policy)
    for caller in [Caller(generator.pick(PEOPLE)), generator.caller(policy), generator.caller(policy)]:
        for query in [List("articles"), *(generator.query(client.reference(caller)) for _ in range(2))]:
            await read_like_the_reference(client, caller, query)


@pytest.mark.parametrize("seed", seeds(3))
async def test_no_update_gives_more_than_its_writer_holds(start, driver, store, seed):
    generator = Generator(f"seats {seed}", driver.lacks)
    policy = generator.policy(writes=True)
    policy = replace(
        policy, roles=policy.roles | {n: ROLES[n] for n in ("manager", "viewer")}, sources=(SEATS,)
    )
    print(policy)
    client, names = await start(policy), ["first", "second", "manager", "boss"]
    for _ in range(6):
        caller = Caller("ann", memberships={"north": (generator.pick([*names, "manager", "boss"]),)})
        row = seat(
            generator.pick(["ann", "bob"]), generator.pick(names), state=generator.pick(["live", "draft"])
        )
        key = store.add("articles", row)
        options = {"title": generator.pick(names), "state": "live", "author": generator.pick(["ann", "bob"])}
        change = {name: options[name] for name in generator.some(options, 1, 3)}
        before = client.reference(caller, store.data | {"articles": store.data["articles"] | {key: row}})

        answer = await client.ask(caller, Update("articles", key, change))

        stored = store.read("articles", key)
        assert answer.ok or stored == row
        assert before.excess(row, stored) == [], (caller, row, change)
        assert (await client.ask(Caller("eve", ("boss",), ("north",)), Delete("articles", key))).ok


@pytest.mark.slow
async def test_a_user_with_a_thousand_memberships(start, driver, store):
    own = {"read": True, "create": True, "update": True}
    local = {"read": {"filter": {"org": "$CURRENT_TENANT", "name": {"$ne": "x"}}}}
    forms = [{"labels": {"$can": "update"}}, {"author": {"$some": {"name": "zoe"}}}]
    permissions = {"orgs": {"read": True}, "labels": own, "authors": local}
    roles = {"owner": {"permissions": permissions | {"articles": {"read": [{"filter": f} for f in forms]}}}}
    ann = str(driver.id("authors", "ann"))
    orgs = []
    try:
        for n in range(1000):
            orgs.append(store.add("orgs", {"name": f"{n:04}", "secret": ann}))
            if n % 3 == 0:  # So that her ids form no long runs.
                store.add("orgs", {"name": f"other {n}", "secret": "other"})
        labels = [
            store.add("labels", {"org": orgs[n], "name": f"a{n}", "secret": "s"}) for n in (0, 500, 999)
        ]
        zoe = store.add("authors", {"org": orgs[998], "name": "zoe", "salary": 1})
        linked = [
            store.add("articles", article(org=orgs[998], **values))
            for values in ({"labels": labels[1:2]}, {"labels": [], "author": zoe}, {"labels": []})
        ]
        client = await start(Policy(roles, sources=(OWNERS,)))

        assert sorted((await client.ask(ANN, List("articles"))).keys) == sorted(linked[:2])
        assert sorted((await client.ask(ANN, List("labels"))).keys) == sorted(labels)
        assert (await client.ask(ANN, Count("orgs"))).total == 1000
        page = List("orgs", sort=("-name",), page=2, size=3)
        if "name" in driver.collection_settings("orgs").get("sortable", ["name"]):
            assert (await client.ask(ANN, page)).keys == orgs[-4:-7:-1]
        assert sorted((await client.ask(ANN, List("authors"))).keys) == sorted(["ann", zoe])
        assert (await client.ask(ANN, Get("labels", "l1"))).status == 404
        assert (await client.ask(ANN, Update("labels", labels[2], {"name": "new"}))).ok
        assert (await client.ask(ANN, Create("labels", {"org": orgs[7], "name": "a", "secret": "s"}))).ok
        client.tap.requests.clear()
        assert (await client.ask(ANN, Get("labels", labels[1]))).ok
        assert len(client.tap.requests) == 1
    finally:
        while store.added("orgs"):
            known = dict(driver.ids["orgs"])
            store.touched = True
            store.tidy()
            driver.ids["orgs"] = known
        store.touched = True
