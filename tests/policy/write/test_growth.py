"""The work of judging a write grows no faster than its input. It is counted, not timed."""

import pytest

from gateway.policy.write import choice, merge
from tests.policy.support import create, holding, role, update

HIDDEN_COST = {"read": {"fields": {"exclude": ["lines.cost"]}}, "update": True}


def counted(monkeypatch, module, name, weight=lambda *_: 1):
    counts, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: counts.append(weight(*args)) or real(*args))
    return counts


@pytest.mark.parametrize("sku", [lambda n: n, str], ids=["as stored", "as text"])
def test_rows_without_ids_are_matched_in_any_order(monkeypatch, sku):
    comparisons = counted(monkeypatch, merge, "same")
    stored = [{"sku": n, "note": "", "cost": n * 2} for n in range(500)]
    sent = [{"sku": sku(n)} for n in reversed(range(500))]

    write = update(holding(role(notes=HIDDEN_COST)), "notes", {"id": 1, "lines": stored}, {"lines": sent})

    assert [line["cost"] for line in write.body["lines"]] == [n * 2 for n in reversed(range(500))]
    assert len(comparisons) <= 2 * 500


def test_rows_that_match_none_are_refused_at_once(monkeypatch):
    comparisons = counted(monkeypatch, merge, "same")
    row, body = ({"lines": [{"sku": n + shift, "cost": 1} for n in range(500)]} for shift in (0, 500))

    assert update(holding(role(notes=HIDDEN_COST)), "notes", {"id": 1, **row}, body) == "protected_value"
    assert comparisons == []


@pytest.mark.parametrize(
    "more", [lambda n: {}, lambda n: {"set": {"kind": n}}], ids=["alone", "beside a set"]
)
def test_a_write_that_fails_every_check_tries_each_rule_once(monkeypatch, more):
    tried = counted(monkeypatch, choice, "_outcome", lambda attempt, rules: len(rules))
    rules = [{"check": {"state": f"s{n}"}, **more(n)} for n in range(300)]
    permissions = holding(role(notes={"read": True, "create": rules, "update": rules}))

    assert update(permissions, "notes", {"id": 1, "state": "s0"}, {"state": "no"}) == "check_failed"
    assert create(permissions, "notes", {"state": "no"}) == "check_failed"
    assert sum(tried) <= 4 * 300
    assert create(permissions, "notes", {"state": "s7"}).body["state"] == "s7"
