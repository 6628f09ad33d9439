"""A batch equals its items one by one, or changes nothing. On generated policies, callers and items.

It runs where the driver has `batch`, `failed_item` and `item_responses`, as PocketBase's does.
"""

import json
from dataclasses import replace

import pytest

from .conftest import DRIVERS, PARAMS
from .generate import Generator, seeds
from .operations import Create, Delete, Update
from .store import answer_to

WITH_BATCHES = [each for each in PARAMS if hasattr(DRIVERS[each.values[0].driver], "batch")]


class Rows:
    """Two articles with a comment each, for one way of sending the items. Items name them by placeholder."""

    def __init__(self, store, models):
        self.store, self.keys = store, {}
        for n, model in enumerate(models):
            article = store.data["articles"][model]
            self.keys["articles", f"<a{n}>"] = key = store.add("articles", article)
            comment = {"org": article["org"], "article": key, "body": f"body {n}"}
            self.keys["comments", f"<c{n}>"] = store.add("comments", comment)

    def operation(self, item):
        if not isinstance(item, Create):
            item = replace(item, key=self.keys[item.collection, item.key])
        if "article" in getattr(item, "values", ()):
            item = replace(
                item, values=item.values | {"article": self.keys["articles", item.values["article"]]}
            )
        return item

    def seen(self, item, answer):
        if isinstance(item, Create) and answer.ok:
            self.keys[item.collection, f"<new{len(self.keys)}>"] = answer.row["id"]
        return answer.status, self._named(answer.rows)

    def stored(self):
        return self._named([self.store.read(collection, key) for (collection, _), key in self.keys.items()])

    def _named(self, value):
        text = json.dumps(value, sort_keys=True)
        for (_, name), key in self.keys.items():
            text = text.replace(json.dumps(key), json.dumps(name))
        return json.loads(text)


def policy_with_every_write(generator):
    def rule(collection, key):
        return {key: generator.rule_filter(collection, 1)} if generator.chance(0.6) else True

    policy = generator.policy(writes=True)
    for name in ("first", "second", "third"):
        permissions = policy.roles[name]["permissions"]
        if permissions["articles"]["read"]:
            permissions["articles"] |= {
                "create": rule("articles", "check"),
                "delete": rule("articles", "filter"),
            }
        writes = {action: rule("comments", "filter") for action in ("update", "delete")}
        permissions["comments"] = {
            "read": rule("comments", "filter"),
            "create": rule("comments", "check"),
            **writes,
        }
    return policy


def any_item(generator, article):
    n = generator.pick([0, 0, 1])
    comment = {"body": generator.pick(["body 0", "body 1"]), "article": generator.pick(["<a0>", "<a1>"])}
    options = [
        *[Update("articles", f"<a{n}>", generator.changes(article)) for _ in range(5)],
        *[Update("comments", f"<c{n}>", {name: comment[name]}) for name in comment],
        Create("articles", {"org": article["org"], **generator.changes(article)}),
        Create("comments", {"org": article["org"], **comment}),
        generator.pick([Delete("articles", f"<a{n}>"), Delete("comments", f"<c{n}>")]),
    ]
    return generator.pick(options)


async def compare(client, generator, caller, models):
    """Sends items one by one, and then those that passed as a batch. The last may be one that was refused."""
    store, driver = client.store, client.driver
    alone, together = Rows(store, models), Rows(store, models)
    items, expected, refusal = [], [], None
    for _ in range(12):
        item = any_item(generator, store.data["articles"][models[0]])
        answer = await client.ask(caller, alone.operation(item))
        if answer.ok:
            items.append(item)
            expected.append(alone.seen(item, answer))
        elif len(items) > 1 and generator.chance(0.2):
            items.append(item)
            refusal = answer.refusal
            break
    if not items:
        return
    before, count = together.stored(), len(store.added("articles")) + len(store.added("comments"))
    operations = [together.operation(item) for item in items]
    response = await client.send(caller, driver.batch([driver.request(each) for each in operations]))

    case = f"\n{caller}\n{items}\n{response.body[:500]}"
    if failed := driver.failed_item(response):
        position, found = failed[0], (failed[1], response.headers.get("X-Gateway-Reason"))
        assert (position, found) == (len(items) - 1, refusal) or found == (403, "unsupported"), case
        # Only what a delete does to other rows is unknown among these items.
        assert found != (403, "unsupported") or any(isinstance(each, Delete) for each in items[:position]), (
            case
        )
        assert together.stored() == before, case
        assert len(store.added("articles")) + len(store.added("comments")) == count, case
        return
    assert refusal is None, case
    results = zip(items, operations, driver.item_responses(response), strict=True)
    assert [together.seen(item, answer_to(driver, *each)) for item, *each in results] == expected, case
    assert together.stored() == alone.stored(), case


@pytest.mark.parametrize("seeded", WITH_BATCHES, indirect=True)
@pytest.mark.parametrize("seed", seeds(8))
async def test_a_batch_equals_its_items_one_by_one_or_changes_nothing(start, driver, store, seed):
    generator = Generator(f"batches {seed}", driver.lacks)
    policy = policy_with_every_write(generator)
    print(json.dumps(policy.roles))  # pytest prints it beside a failure
    client = await start(policy)
    for caller in [generator.caller(policy) for _ in range(4)]:
        readable = [row["id"] for row in client.reference(caller).readable("articles")]
        await compare(client, generator, caller, [generator.pick(readable or ["a1"]) for _ in range(2)])
