"""What is left of a row under a rule's `fields`."""

from copy import deepcopy

import pytest

from gateway.policy.read.pruning import prune
from tests.policy.support import POLICY, holding, role

NOTES = POLICY.collections["notes"]
WHEN_OPEN = {"when": {"pin": {"state": "open"}}}


def pruned(fields, row, whole=None, locales=None, removed=None):
    granted = holding(role(notes={"read": {"fields": fields}})).scope(NOTES).any_fields
    row = deepcopy(row)
    prune([row], granted, NOTES.conventions, {id(row): whole}, locales, "notes.", removed)
    return row


@pytest.mark.parametrize(
    ("fields", "row", "shown"),
    [
        (["title"], {"id": 1, "title": "t", "pin": 4}, {"id": 1, "title": "t"}),
        ({"exclude": ["pin"]}, {"title": "t", "pin": 4}, {"title": "t"}),
        (["meta.note"], {"meta": {"note": "n", "pin": 4}}, {"meta": {"note": "n"}}),
        (["links.url"], {"links": [{"id": "a", "url": "u", "pin": 4}]}, {"links": [{"id": "a", "url": "u"}]}),
        ({"exclude": ["grid.pin"]}, {"grid": [[{"x": 1, "pin": 4}], "text"]}, {"grid": [[{"x": 1}], "text"]}),
        # A plain value has no parts, so a rule that grants only a part of it shows none.
        (["meta.note"], {"meta": "text"}, {}),
        (["meta.note"], {"meta": ["text", {"note": "n"}]}, {"meta": [{"note": "n"}]}),
        (["meta.note"], {"meta": None}, {"meta": None}),
        (WHEN_OPEN, {"state": "open", "pin": 4}, {"state": "open", "pin": 4}),
        (WHEN_OPEN, {"state": "done", "pin": 4}, {"state": "done"}),
    ],
)
def test_a_row(fields, row, shown):
    assert pruned(fields, row) == shown


@pytest.mark.parametrize(
    ("stored", "shown"), [({"state": "open"}, {"pin": 4}), ({"state": "done"}, {}), (None, {})]
)
def test_a_condition_on_a_field_that_was_not_selected_is_tested_on_the_stored_row(stored, shown):
    assert pruned(WHEN_OPEN, {"pin": 4}, whole=stored) == shown


@pytest.mark.parametrize("locales", [{"de"}, set()], ids=["known", "unknown"])
def test_a_field_is_hidden_in_every_locale(locales):
    row = {"meta": {"de": {"note": "n", "pin": 4}}}
    assert pruned({"exclude": ["meta.pin"]}, row, locales=frozenset(locales)) == {
        "meta": {"de": {"note": "n"}}
    }


def test_it_reports_only_the_fields_that_it_removed():
    removed = set()
    pruned({"exclude": ["meta.pin", "absent"]}, {"meta": {"pin": 4}}, removed=removed)
    assert removed == {"notes.meta.pin"}
