"""Guarantee 7: each value of a write is stored or named as stripped, or the write is refused."""

import pytest

from .model import article
from .operations import Create, Get, Replace, Update
from .policy import ANN, member

VALUES = {"title": "New", "state": "live", "views": 7, "secret": "mine", "featured": True, "tags": ["blue"]}

RULES = {
    "open": {"read": True, "write": True},
    "listed": {"read": True, "write": {"fields": ["title", "tags"]}},
    "hidden": {"read": {"fields": {"exclude": ["secret", "views"]}}, "write": True},
    "forced": {"read": True, "write": {"set": {"state": "draft", "views": 1}}},
}


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("write", [Create, Update, Replace])
async def test_each_value_is_stored_or_named(start, driver, store, write, rules):
    read, rule = RULES[rules].values()
    client = await start(member(articles={"read": read, "create": rule, "update": rule}))
    key = store.add("articles", article())
    operation = Create("articles", VALUES) if write is Create else write("articles", key, VALUES)
    if not await client.supports(ANN, operation):
        return

    answer = await client.ask(ANN, operation)

    assert answer.ok
    stored = store.ask(Get("articles", answer.row["id"] if write is Create else key)).row
    lost = [driver.path("articles", name) for name, value in VALUES.items() if stored.get(name) != value]
    assert answer.stripped == sorted(lost)
    assert bool(lost) == (rules != "open")
