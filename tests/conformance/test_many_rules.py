"""Adding a role never removes access, however many rules the caller then holds."""

import pytest

from .model import article
from .operations import Update
from .policy import Caller, Policy

BASE = {"articles": {"read": True, "update": [{"fields": ["title"]}, {"fields": ["note"]}]}}


@pytest.mark.parametrize("count", [5, 40])
async def test_roles_whose_checks_fail_take_nothing_away(start, store, count):
    roles = {"base": {"permissions": BASE}}
    for n in range(count):
        rule = {"fields": ["views"], "check": {"state": f"state {n}"}}
        roles[f"extra{n}"] = {"permissions": {"articles": {"read": True, "update": rule}}}
    client = await start(Policy(roles))
    ann, key = Caller("ann", tuple(roles), ("north",)), store.add("articles", article())
    answer = await client.ask(ann, Update("articles", key, {"title": "New", "note": "New", "views": 1}))
    assert answer.stripped == ["views"]
    assert store.read("articles", key) == article(title="New", note="New")
