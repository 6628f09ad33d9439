"""A generated policy that `check --isolation` passes lets no caller of the north reach another tenant."""

import json
from dataclasses import replace
from itertools import islice

import pytest

from gateway.tools.isolation.proof import prove
from gateway.tools.isolation.stored import StoredRoles
from gateway.tools.loading import load_policy

from .generate import seeds
from .generate_values import WithValues
from .model import TARGETS, article
from .operations import Count, Create, Delete, Feature, Get, List, Update, Where, needs
from .policy import GUEST, Caller, Policy, routes_file

HOME = "north"
OWN = {"org": "$CURRENT_TENANT"}
CLAIMS = {"stage": "live", "stages": ["draft", "live"], "level": 60, "colour": "red"}
EMBEDS = {"articles": ("author", "org", "labels", "comments"), "comments": ("article",)}


class Candidates(WithValues):
    """The usual policies, with writes of every kind. Each way across is left open, or closed, or nearly."""

    def candidate(self, driver):
        policy = self.policy(writes=True)
        roles = policy.roles
        for role in roles.values():
            role.pop("max_page_size", None)  # A foreign row might lie on a later page.
        for name in ("first", "second", "third"):
            self._add_writes(roles[name]["permissions"])
        for name in ("roaming", "anyone"):
            if self.chance(0.45):
                roles.pop(name, None)
            elif name in roles and self.chance(0.85):
                self._confine(roles[name]["permissions"])
        policy = replace(policy, articles=policy.articles if self.chance(0.3) else {})
        if self.chance(0.5):  # Ann has a seat where her account is: in the north.
            seats = {"collection": "authors", "user": "id", "tenant": "org", "role": self.pick(roles)}
            policy = replace(policy, sources=(seats,))
        if self.chance(0.7):
            return policy
        for role in roles.values():
            if "labels" in role.get("permissions", ()):
                self._confine({"labels": role["permissions"]["labels"]}, writes=True)
        collections = routes_file(driver, policy)["collections"]
        del collections[driver.collection("labels")]["tenant"]
        return replace(policy, top=policy.top | {"collections": collections})

    def _add_writes(self, permissions):
        for name in ("articles", "labels"):
            if permissions.get(name, {}).get("read"):
                more = self.some(["create", "delete", "update"], 1, 3)
                permissions[name] = dict.fromkeys(more, True) | permissions[name]

    def _confine(self, permissions, writes=False):
        for name, actions in permissions.items():
            for action, granted in list(actions.items()):
                if action != "read" and not writes and self.chance(0.9):
                    del actions[action]
                elif granted:
                    rules = [{}] if granted is True else granted if isinstance(granted, list) else [granted]
                    actions[action] = [self._confined(name, rule) for rule in rules]

    def _confined(self, collection, rule):
        own = {"id": "$CURRENT_TENANT"} if collection == "orgs" else OWN
        if collection != "orgs" and Feature.RULE_ACROSS not in self.lacks and self.chance(0.5):
            form = "$some" if self.chance(0.9) else "$none"
            own = {"org": self.pick([{"$can": "read"}, {form: {"id": "$CURRENT_TENANT"}}])}
        join = "$and" if self.chance(0.93) else "$or"
        return rule | {"filter": {join: [own, rule["filter"]]} if "filter" in rule else own}


def judged(seed, driver, directory):
    """Policies without end, each with the names of its ways across."""
    generator, path = Candidates(f"isolation {seed}", driver.lacks), directory / "candidate.json"
    while True:
        policy = generator.candidate(driver)
        path.write_text(json.dumps(routes_file(driver, policy)))
        proof = prove(load_policy(path, {"CMS_URL": "http://127.0.0.1:1"}), StoredRoles([], []))
        yield policy, {way.name for way in proof.open}


def callers(policy: Policy):
    """Adding a role removes no access, so holding every role reaches whatever fewer would."""
    names = tuple(policy.roles)
    return [
        GUEST,
        Caller("ann", names, (HOME,), {}, CLAIMS),
        Caller("ann"),
        Caller("ann", (), (), {HOME: names}, CLAIMS),
        Caller("bob", names, (HOME,), {}, {}, selected="south"),
    ]


def documents(collection, rows):
    """The key of each row, of each embedded document, and of each listed back-reference."""
    for row in rows:
        yield collection, row["id"]
        for name in row.keys() & TARGETS.keys():
            linked = row[name] if isinstance(row[name], list) else [row[name]]
            yield from documents(TARGETS[name], [each for each in linked if isinstance(each, dict)])
            if name == "comments":
                yield from (("comments", each) for each in linked if isinstance(each, str))


async def foreign_reads(client, caller):
    data, found = client.store.data, []
    queries = [List(name) for name in ("orgs", "authors", "labels", "articles", "comments")]
    queries += [List(name, embed=(path,)) for name, paths in EMBEDS.items() for path in paths]
    queries += [Get("articles", "a10"), Get("labels", "l3"), Get("orgs", "south")]
    for query in (query for query in queries if not needs(query) & client.driver.lacks):
        answer = await client.ask(caller, query)
        assert answer.status < 500, (query, answer.response)
        for name, key in documents(query.collection, answer.rows):
            if (key if name == "orgs" else data[name][key]["org"]) != HOME:
                found.append((query, name, key))
    counted = await client.ask(caller, Count("articles", Where("org", "eq", "south")))
    return found + [("counted", counted.total)] * bool(counted.total)


async def foreign_writes(client, caller):
    store, found = client.store, []
    for name, row, change in (
        ("articles", article(labels=[]), {"title": "Changed", "note": "changed", "views": 5}),
        ("labels", {"org": HOME, "name": "l1", "secret": "x"}, {"name": "changed", "secret": "changed"}),
    ):
        # WordPress takes a label's name only once.
        one, two, three = (row | ({"name": f"scratch {n}"} if "name" in row else {}) for n in range(3))
        theirs, mine = store.add(name, one | {"org": "south"}), store.add(name, two)
        before = store.read(name, theirs)
        for write in (
            Update(name, theirs, change),
            Update(name, theirs, {"org": HOME}),
            Update(name, mine, {"org": "south"}),
            Create(name, three | {"org": "south"}),
            Delete(name, theirs),
        ):
            response = await client.send(caller, client.driver.request(write))
            assert response.status < 500, (write, response)
        abroad = {
            key: stored for key in store.added(name) if (stored := store.read(name, key))["org"] != HOME
        }
        found += [(name, abroad)] * (abroad != {theirs: before})
    store.tidy()
    return found


async def crossings(client):
    everyone = callers(client.policy)
    found = [each for caller in everyone for each in await foreign_reads(client, caller)]
    return found + [
        each
        for caller in everyone[: 2 + bool(client.policy.sources)]
        for each in await foreign_writes(client, caller)
    ]


@pytest.mark.parametrize("seed", seeds(3))
async def test_a_policy_that_passes_shows_nothing_of_another_tenant(start, driver, tmp_path, seed):
    policy = next(policy for policy, ways in islice(judged(seed, driver, tmp_path), 40) if not ways)
    client = await start(policy)
    assert await crossings(client) == [], json.dumps(policy.roles)
    assert (await client.ask(callers(policy)[1], List("articles"))).keys


async def test_the_generator_yields_both_kinds_and_those_that_fail_do_cross(start, driver, tmp_path):
    passing, failing, kinds = [], [], set()
    for policy, ways in islice(judged("both", driver, tmp_path), 80):
        (failing if ways else passing).append(policy)
        kinds |= {name.partition(":")[0] for name in ways}
        if len(passing) >= 2 and len(kinds) >= 3:
            break
    assert len(passing) >= 2 and len(kinds) >= 3, (len(passing), kinds)
    for policy in failing:
        client = await start(policy)
        if await foreign_reads(client, callers(policy)[1]):
            return
    pytest.fail("no failing policy showed a foreign row, so the property above could not notice one")


async def test_the_property_notices_a_foreign_write(start):
    actions = dict.fromkeys(("read", "update"), True)
    client = await start(Policy({"roaming": {"all_tenants": True, "permissions": {"labels": actions}}}))
    assert [name for name, _ in await foreign_writes(client, callers(client.policy)[1])] == ["labels"]
