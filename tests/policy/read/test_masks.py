"""What a mask shows, alone and beside other rules."""

from copy import deepcopy

import pytest

from gateway.policy.model.describe import describe_fields
from gateway.policy.read.pruning import prune
from tests.policy.support import POLICY, holding, role

NOTES = POLICY.collections["notes"]
LAST, FIRST, TEXT = ({"mask": {"pin": mask}} for mask in ({"last": 2}, {"first": 1}, {"text": "set"}))


def granted(*fields):
    return holding(role(notes={"read": [{"fields": each} for each in fields]})).scope(NOTES).any_fields


def shown(row, *fields, locales=None):
    row = deepcopy(row)
    prune([row], granted(*fields), NOTES.conventions, {id(row): row}, locales)
    return row


@pytest.mark.parametrize(
    ("value", "last", "text"),
    [
        ("12345", "***45", "set"),
        (12345, "***45", "set"),
        ("12", "**", "set"),
        (False, "****", "set"),
        ({"en": "12345"}, "****", "set"),
        (["123", None], ["*23", None], ["set", None]),
        (None, None, None),
        ("", "", ""),
    ],
)
def test_each_type_of_value(value, last, text):
    assert [shown({"pin": value}, mask)["pin"] for mask in (LAST, TEXT)] == [last, text]


@pytest.mark.parametrize(
    ("rules", "pin"),
    [
        ([LAST, FIRST], "1**45"),
        ([LAST, TEXT], "***45"),
        ([LAST, {"exclude": ["pin"]}], "***45"),
        ([LAST, ["pin"]], "12345"),
        ([LAST | {"include": []}], "***45"),
        ([LAST | {"when": {"pin": {"state": "open"}}}], "12345"),
        ([LAST | {"when": {"pin": {"state": "shut"}}}], "***45"),
    ],
)
def test_rules_add_up(rules, pin):
    assert shown({"pin": "12345", "state": "open"}, *rules)["pin"] == pin


def test_a_mask_inside_a_conditional_group_needs_the_condition():
    fields = {"when": {"card": {"state": "open"}}, "mask": {"card.pin": {"last": 1}}}
    assert shown({"state": "open", "card": {"pin": "123"}}, fields)["card"] == {"pin": "**3"}
    assert "card" not in shown({"state": "shut", "card": {"pin": "123"}}, fields)


@pytest.mark.parametrize(("locales", "title"), [({"en", "de"}, {"en": "**c"}), (set(), "****")])
def test_each_locale_is_masked(locales, title):
    fields = {"mask": {"title": {"last": 1}, "card.pin": {"last": 1}}}
    row = {"title": {"en": "abc"}, "card": {"en": {"pin": "123"}}}
    assert shown(row, fields, locales=frozenset(locales)) == {"title": title, "card": {"en": {"pin": "**3"}}}


def test_in_words():
    assert describe_fields(granted(LAST)) == "all fields; pin masked but for its last 2"
    assert describe_fields(granted(TEXT | {"exclude": ["a"]})) == 'all fields except a; pin masked as "set"'
