"""The condition tree, and what it says of a row: yes, no or unknown."""

import pytest

from gateway.config.filters import FilterCompiler
from gateway.config.problems import Report
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, all_of, any_of, implies, none_of, one_of
from gateway.policy.model.evaluate import compile_condition
from tests.policy.support import POLICY


def condition(written):
    report = Report()
    compiled = FilterCompiler(report, lambda test: None).compile(written, ())
    report.raise_problems()
    return compiled


def test_groups_never_hold_a_constant_or_nothing():
    test = one_of(("a",), [1])
    assert (all_of([]), any_of([])) == (ALL_ROWS, NO_ROWS)
    assert all_of([test, ALL_ROWS, test]) == any_of([test, NO_ROWS]) == test
    assert (all_of([test, NO_ROWS]), any_of([test, ALL_ROWS])) == (NO_ROWS, ALL_ROWS)
    assert (one_of(("a",), []), none_of(("a",), [])) == (NO_ROWS, ALL_ROWS)


@pytest.mark.parametrize(
    ("filter", "row", "verdict"),
    [
        ({"author": 7}, {"author": "7"}, True),
        ({"author": 7}, {"author": {"id": 7}}, True),
        ({"flag": True}, {"flag": 1}, False),
        ({"tags": "a"}, {"tags": ["b", "a"]}, True),
        ({"tags": {"$ne": "a"}}, {"tags": ["b", "a"]}, False),
        ({"tags": {"$ne": "a"}}, {"tags": None}, True),
        ({"tags": {"$exists": True}}, {"tags": []}, False),
        ({"views": {"$gt": 9}}, {"views": 10}, True),
        ({"views": {"$gt": 9}}, {"views": None}, False),
        ({"due": {"$lt": "2020-01-01T12:00:00Z"}}, {"due": "2020-01-01T13:00:00+02:00"}, True),
        ({"links.a": 1, "links.b": 2}, {"links": [{"a": 1, "b": 0}, {"a": 0, "b": 2}]}, True),
        # The field may not have been selected, and a related row is not at hand.
        ({"views": 1}, {}, None),
        ({"views": {"$ne": 1}}, {}, None),
        ({"author.name": "Ann"}, {"author": {"id": 7, "name": "Ann"}}, None),
        ({"$or": [{"views": 1}, {"title": "a"}]}, {"title": "a"}, True),
        ({"views": 1, "title": "a"}, {"title": "b"}, False),
    ],
)
def test_a_row_against_a_filter(filter, row, verdict):
    assert compile_condition(condition(filter), POLICY.collections["posts"])(row) is verdict


def test_in_a_complete_row_a_missing_field_is_null():
    posts = POLICY.collections["posts"]
    assert compile_condition(condition({"views": 1}), posts, True)({}) is False
    assert compile_condition(condition({"views": {"$ne": 1}}), posts, True)({}) is True


@pytest.mark.parametrize(
    ("narrow", "wide"),
    [
        ({"a": 1}, {"a": {"$in": [1, 2]}}),
        ({"a": 1, "b": 2}, {"a": 1}),
        ({"a": 1}, {"$or": [{"a": 1}, {"b": 2}]}),
        ({"a": {"$gt": 5}}, {"a": {"$gte": 5}}),
        ({"a": {"$nin": [1, 2]}}, {"a": {"$ne": 1}}),
        ({"a": 1}, {"a": {"$exists": True}}),
    ],
)
def test_one_filter_implies_another(narrow, wide):
    assert implies(condition(narrow), condition(wide))
    assert not implies(condition(wide), condition(narrow))
