"""Which rows and fields a caller gets."""

import pytest

from gateway.policy.facts import Facts
from gateway.policy.model.conditions import NO_ROWS, one_of
from gateway.policy.model.rules import Action
from tests.policy.support import POLICY, holding, outcome, role

NOTES, TASKS, POSTS = (POLICY.collections[name] for name in ("notes", "tasks", "posts"))
MINE = one_of(("owner",), [7])
PARTLY = [{"fields": ["title"]}, {"filter": {"owner": "$CURRENT_USER"}, "fields": ["title", "salary"]}]


@pytest.mark.parametrize(
    ("filter", "rows"),
    [
        ({"author": "$CURRENT_USER"}, one_of(("author",), [7])),
        ({"author.id": "$CURRENT_USER"}, one_of(("author",), [7])),
        ({"id": "$CURRENT_USER"}, NO_ROWS),  # Post 7 is not user 7.
        ({"desk": "$CURRENT_ROLE"}, one_of(("desk",), ["role"])),
        ({"desk": {"$in": "$CLAIM.desks"}}, one_of(("desk",), ["a", "b"])),
        ({"desk": "$CLAIM.absent"}, NO_ROWS),
        ({"desk": {"$ne": "$CLAIM.absent"}}, NO_ROWS),
    ],
)
def test_variables(filter, rows):
    permissions = holding(role(posts={"read": {"filter": filter}}), claims={"desks": ["a", "b"]})
    assert permissions.rows(POSTS, Action.READ) == rows


def test_a_role_reaches_the_tenants_where_it_is_held():
    viewer, editor = role(tasks={"read": True}), role(tasks={"read": True, "update": True})
    seats = {"north": [editor], "south": [viewer]}
    assert holding(tenants=(), seats=seats).rows(TASKS, Action.UPDATE) == one_of(("org",), ["north"])
    assert holding(tenants=(), seats=seats, selected="south").rows(TASKS, Action.UPDATE) is NO_ROWS
    assert holding(editor, tenants=()).rows(TASKS, Action.READ) is NO_ROWS
    assert outcome(lambda: holding(editor, selected="west")) == "tenant_denied"


def test_a_field_shows_where_one_rule_grants_both_the_row_and_the_field():
    scope, facts = holding(role(notes={"read": PARTLY})).scope(NOTES), Facts(POLICY.collections)
    shown = [scope.fields_on({"owner": owner}, facts, None) for owner in (7, 8)]
    assert [[each.grants((name,)) for name in ("id", "title", "salary")] for each in shown] == [
        [True, True, True],
        [True, True, False],
    ]
