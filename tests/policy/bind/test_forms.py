"""`$some`, `$none`, `$can` and `$FIELD`, bound to a caller and tested on rows."""

from itertools import product

import pytest

from gateway.errors import Refusal
from gateway.policy.model.conditions import NO_ROWS, implies
from gateway.policy.model.describe import describe_condition
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.rules import Action
from tests.policy.support import POLICY, holding, load, role, update


def bound(filter, name="notes", *others):
    permissions = holding(role(**{name: {"read": {"filter": filter}}}), *others)
    return permissions.rows(POLICY.collections[name], Action.READ)


EDITOR = {"user": "$CURRENT_USER", "role": "editor"}
SEATS = [{"user": 7, "role": "viewer"}, {"user": 8, "role": "editor"}]


@pytest.mark.parametrize(
    ("filter", "row", "whole", "selected"),
    [
        ({"seats": {"$some": EDITOR}}, {"seats": SEATS}, False, False),
        ({"seats": {"$some": EDITOR}}, {"seats": [*SEATS, {"user": "7", "role": "editor"}]}, True, True),
        ({"seats": {"$none": EDITOR}}, {"seats": SEATS}, True, True),
        ({"seats": {"$none": EDITOR}}, {"seats": None}, True, True),
        ({"seats": {"$none": EDITOR}}, {}, True, None),
        ({"seats": {"$none": EDITOR}}, {"seats": [{"user": 7}]}, True, None),
        ({"seats": {"$none": EDITOR}}, {"seats": [7]}, None, None),
        ({"seats": {"$none": EDITOR}}, {"seats": {"en": SEATS}}, None, None),
        ({"seats": {"$none": {"user": "$CLAIM.absent"}}}, {"seats": []}, False, False),
        (
            {"teams.seats": {"$some": EDITOR | {"user": 8}}},
            {"teams": [{"seats": []}, {"seats": SEATS}]},
            True,
            True,
        ),
        ({"used": {"$lt": "$FIELD.cap"}}, {"used": 9, "cap": 10}, True, True),
        ({"used": {"$lt": "$FIELD.cap"}}, {"used": "10.00", "cap": "9.00"}, False, False),
        ({"used": {"$lt": "$FIELD.cap"}}, {"used": 9, "cap": None}, False, False),
        ({"used": {"$lt": "$FIELD.cap"}}, {"used": 9}, False, None),
        (
            {"at": {"$lt": "$FIELD.end"}},
            {"at": "2026-01-01T12:00+02:00", "end": "2026-01-01T11:00Z"},
            True,
            True,
        ),
        ({"owner": "$FIELD.editors"}, {"owner": {"id": 7}, "editors": [8, "7"]}, True, True),
        ({"owner": "$FIELD.flag"}, {"owner": 1, "flag": True}, False, False),
        ({"owner": {"$ne": "$FIELD.editor"}}, {"owner": None, "editor": 7}, True, True),
        ({"owner": {"$ne": "$FIELD.editor"}}, {"owner": 7, "editor": None}, False, False),
        ({"price": "$$FIELD.cap"}, {"price": "$FIELD.cap"}, True, True),
    ],
)
def test_the_verdict_on_a_whole_row_and_on_a_selection(filter, row, whole, selected):
    tests = [compile_condition(bound(filter), POLICY.collections["notes"], each) for each in (True, False)]
    assert [test(row) for test in tests] == [whole, selected]


def test_a_form_is_bound_link_by_link():
    condition = bound({"post.comments": {"$none": {"flagged": True}}}, "comments")
    assert describe_condition(condition) == (
        "post points at no row of posts where (comments points at a row of comments where (flagged is true))"
    )


def test_can_needs_the_row_to_be_readable_too():
    posts = role("writer", posts={"read": {"filter": {"a": 1}}, "update": {"filter": {"b": 2}}})
    filter = {"post": {"$can": "update"}}
    assert describe_condition(bound(filter, "comments", posts)) == (
        "post points at a row of posts where (b is 2 and a is 1)"
    )
    assert bound(filter, "comments") is NO_ROWS


def test_a_narrower_filter_makes_a_narrower_some_and_a_wider_none():
    for operator, holds in (("$some", True), ("$none", False)):
        narrow, wide = (bound({"seats": {operator: each}}) for each in (EDITOR, {"role": "editor"}))
        assert (implies(narrow, wide), implies(wide, narrow)) == (holds, not holds)


@pytest.mark.parametrize("first", ["posts", "comments"])
def test_roles_from_elsewhere_that_close_a_cycle_keep_their_other_rules(first):
    up = role("up", comments={"read": [{"filter": {"post": {"$can": "read"}}}, {"filter": {"a": 1}}]})
    down = role("down", posts={"read": [{"filter": {"comments": {"$can": "read"}}}, {"filter": {"a": 1}}]})
    permissions = holding(up, down)
    for name in (first, "posts", "comments"):
        assert describe_condition(permissions.rows(POLICY.collections[name], Action.READ)) == "a is 1"


@pytest.mark.parametrize("operator", ["$some", "$none"])
def test_many_forms_on_one_list_are_pooled_and_match_the_same_rows(operator):
    filters = [{"seats": {operator: {"team": n, "role": "editor"}}, "open": n % 2} for n in range(20)]
    permissions = holding(role(notes={"read": [{"filter": each} for each in filters]}))
    notes = POLICY.collections["notes"]
    apart, together = permissions.rows(notes, Action.READ), permissions.scope(notes).rows
    assert len(together.parts) == (2 if operator == "$some" else 20)
    for teams, name, open in product(([], [2], [3], [2, 40], range(20)), ("editor", "viewer"), range(3)):
        row = {"open": open, "seats": [{"team": team, "role": name} for team in teams]}
        assert compile_condition(together, notes, True)(row) is compile_condition(apart, notes, True)(row)


def test_a_chain_of_can_cannot_grow_without_bound():
    links = {f"c{n}": {"relations": dict.fromkeys("abcdefgh", f"c{n + 1}")} for n in range(12)}
    policy = load({**links, "c12": {}})
    each = {"read": {"filter": {"$or": [{name: {"$can": "read"}} for name in "abcdefgh"]}}}
    permissions = holding(
        role(policy=policy, c12={"read": True}, **dict.fromkeys(links, each)), policy=policy
    )
    assert permissions.rows(policy.collections["c9"], Action.READ) is not NO_ROWS
    with pytest.raises(Refusal, match="that a \\$can stands for"):
        permissions.rows(policy.collections["c0"], Action.READ)


@pytest.mark.parametrize(
    ("check", "allowed", "doubtful"),
    [
        (
            {"seats": {"$none": {"admin": True}}},
            {"seats": [{"admin": False}]},
            {"seats": [{"admin": "true"}]},
        ),
        ({"reviewer": {"$ne": "$FIELD.owner"}}, {"reviewer": 9}, {"reviewer": "07"}),
        ({"reviewer": {"$ne": "$FIELD.owner"}}, {"owner": 9}, {"owner": " 8"}),
    ],
)
def test_a_value_that_the_upstream_could_turn_into_a_forbidden_one(check, allowed, doubtful):
    permissions = holding(role(notes={"read": True, "update": {"check": check}}))
    row = {"id": 1, "owner": 7, "reviewer": 8, "seats": []}
    assert update(permissions, "notes", row, allowed).body == allowed
    assert update(permissions, "notes", row, doubtful) == "check_failed"


def test_both_fields_of_a_comparison_are_fetched_whatever_is_selected():
    permissions = holding(role(notes={"read": {"filter": {"used": {"$lt": "$FIELD.cap"}}}}))
    assert permissions.scope(POLICY.collections["notes"]).tested_paths == (("used",), ("cap",))
