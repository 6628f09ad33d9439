"""From an operation to its plan: whether it may go ahead, on which rows, and in which stage."""

import pytest

from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, all_of, one_of
from gateway.policy.query.operation import Kind, Stage, View
from tests.policy.support import holding, outcome, plan, role

DENIED = "action_denied"
OWN, OPEN = {"filter": {"owner": "$CURRENT_USER"}}, {"filter": {"state": "open"}}
IS_OWN, IS_OPEN = one_of(("owner",), [7]), one_of(("state",), ["open"])


def test_what_is_not_granted_is_denied():
    permissions = holding(role(notes={"read": True}))
    assert plan(permissions, Kind.LIST, "notes").where is ALL_ROWS
    for kind, name in ((Kind.LIST, "tasks"), (Kind.CREATE, "notes"), (Kind.BULK_DELETE, "notes")):
        assert outcome(lambda: plan(permissions, kind, name)) == "action_denied"  # noqa: B023


@pytest.mark.parametrize(
    ("kind", "name", "actions", "rows"),
    [
        (Kind.LIST, "notes", {"read": OWN}, IS_OWN),
        (Kind.COUNT, "notes", {"read": OWN}, IS_OWN),
        (Kind.LIST, "notes", {"read": [OWN, {"fields": ["title"]}]}, ALL_ROWS),
        (Kind.LIST, "tasks", {"read": True}, one_of(("org",), ["north"])),
        (Kind.BULK_UPDATE, "notes", {"read": OWN, "update": OPEN}, all_of([IS_OWN, IS_OPEN])),
        (Kind.BULK_DELETE, "notes", {"read": OWN, "delete": True}, IS_OWN),
        (Kind.BULK_DELETE, "notes", {"read": True, "update": True}, DENIED),
    ],
)
def test_the_filter_that_goes_upstream(kind, name, actions, rows):
    assert outcome(lambda: plan(holding(role(**{name: actions})), kind, name).where) == rows


@pytest.mark.parametrize(
    ("actions", "asked", "served"),
    [
        ({}, Stage.DRAFT, Stage.LIVE),
        ({"update": True}, Stage.DRAFT, Stage.DRAFT),
        ({"read_versions": True}, Stage.DRAFT, Stage.DRAFT),
        ({"update": True}, Stage.HISTORY, DENIED),
        ({"read_versions": True}, Stage.HISTORY, Stage.HISTORY),
    ],
)
def test_who_reads_drafts_and_versions(actions, asked, served):
    permissions = holding(role(pages={"read": True, **actions}))
    assert outcome(lambda: plan(permissions, Kind.LIST, "pages", view=View(asked)).view.stage) == served


@pytest.mark.parametrize(
    ("comments", "rows"), [(True, ALL_ROWS), (OWN, IS_OWN), (False, NO_ROWS)], ids=["all", "own", "none"]
)
def test_embedded_rows_get_the_filter_of_their_own_collection(comments, rows):
    permissions = holding(role(posts={"read": True}, comments={"read": comments}))
    assert plan(permissions, Kind.LIST, "posts").nested == {("comments",): rows}
