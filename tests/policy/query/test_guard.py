"""A filter, a sort or a search tells nothing of what the caller may not read."""

import pytest

from gateway.policy.model.conditions import ALL_ROWS, NativeFilter, RelationMatch, all_of, exists, one_of
from gateway.policy.query.operation import Kind, Query
from tests.policy.support import holding, outcome, plan, role

DENIED = "query_denied"
MINE, ACTIVE = one_of(("owner",), [7]), one_of(("active",), [True])
PARTLY = [{"fields": ["title"]}, {"filter": {"owner": "$CURRENT_USER"}, "fields": ["title", "salary"]}]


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


def where(name, query, **permissions):
    return outcome(lambda: plan(holding(role(**permissions)), Kind.LIST, name, query=query).where)


@pytest.mark.parametrize(
    ("path", "answer"),
    [
        ("meta.note", on("meta.note")),
        ("meta.secret", DENIED),
        ("meta", DENIED),  # The whole holds the hidden part.
        ("meta.de.secret", DENIED),  # `de` may be a locale,
        ("meta.0.secret", DENIED),  # and `0` an index.
    ],
)
def test_a_filter_inside_a_partly_hidden_field(path, answer):
    read = {"fields": {"exclude": ["meta.secret"]}}
    assert where("notes", Query(on(path)), notes={"read": read}) == answer


def through_post(*tests):
    not_in_trash = exists(("deletedAt",), False)
    return RelationMatch(("post",), "posts", all_of([*tests, not_in_trash]))


@pytest.mark.parametrize(
    ("posts", "query", "answer"),
    [
        (True, Query(on("post.title")), through_post(on("title"))),
        ({"filter": {"active": True}}, Query(on("post.title")), through_post(on("title"), ACTIVE)),
        ({"fields": ["text"]}, Query(on("post.title")), DENIED),
        (False, Query(on("post.title")), DENIED),
        (False, Query(on("post.id")), on("post.id")),  # The comment shows that id anyway.
        (True, Query(sort=(("post", "title"),)), ALL_ROWS),
        ({"filter": {"active": True}}, Query(sort=(("post", "title"),)), DENIED),
    ],
)
def test_a_query_across_a_relation_follows_the_rules_of_its_target(posts, query, answer):
    assert where("comments", query, comments={"read": True}, posts={"read": posts}) == answer
