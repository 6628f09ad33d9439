"""Which rows and fields a caller gets, and which queries."""

import pytest

from gateway.policy.facts import Facts
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, NativeFilter, all_of, one_of
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, only
from gateway.policy.model.rules import Action
from gateway.policy.query.operation import Kind, Query

from .support import POLICY, holding, outcome, plan, role

NOTES, TASKS, POSTS = (POLICY.collections[name] for name in ("notes", "tasks", "posts"))
MINE = one_of(("owner",), [7])
PARTLY = [{"fields": ["title"]}, {"filter": {"owner": "$CURRENT_USER"}, "fields": ["title", "salary"]}]


def test_sets_of_fields():
    title, meta = only([("title",)]), only([("meta",)])
    part = meta.without([("meta", "secret")])
    assert (part.grants(("meta",)), part.touches(("meta",)), part.grants(("meta", "x"))) == (
        False,
        True,
        True,
    )
    assert (title | part) & meta == part
    assert title & meta is NO_FIELDS
    assert ALL_FIELDS.without([("title",)]) | title is ALL_FIELDS
    conditional = ALL_FIELDS.when(("salary",), MINE)
    assert (conditional.grants(("salary",)), conditional.touches(("salary",))) == (False, True)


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


def on(name):
    return NativeFilter(tuple(name.split(".")), "eq", 1)


@pytest.mark.parametrize(
    ("query", "answer"),
    [
        (Query(on("title")), on("title")),
        (Query(on("salary")), all_of([on("salary"), MINE])),
        (Query(on("secret")), "query_denied"),
        (Query(sort=(("title",),)), ALL_ROWS),
        (Query(sort=(("salary",),)), "query_denied"),
        (Query(search=True), "query_denied"),
    ],
)
def test_a_query_tells_nothing_of_a_hidden_field(query, answer):
    permissions = holding(role(notes={"read": PARTLY}))
    assert outcome(lambda: plan(permissions, Kind.LIST, "notes", query=query).where) == answer


def test_what_is_not_granted_is_denied():
    permissions = holding(role(notes={"read": True}))
    assert plan(permissions, Kind.LIST, "notes").where is ALL_ROWS
    for kind, name in ((Kind.LIST, "tasks"), (Kind.CREATE, "notes"), (Kind.BULK_DELETE, "notes")):
        assert outcome(lambda: plan(permissions, kind, name)) == "action_denied"  # noqa: B023
