"""A back-reference tells the field that points back, so it reaches only rows where that one is readable."""

import pytest

from gateway.config import ConfigError
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, NativeFilter, RelationMatch, all_of, one_of
from gateway.policy.query.operation import Kind, Query
from tests.policy.support import holding, load, outcome, plan, role

DENIED = "query_denied"
TEXT, BOTH = {"fields": ["text"]}, {"fields": ["text", "post"]}
LIKED = one_of(("likes",), [1])
WHERE_LIKED = [TEXT, {"filter": {"likes": 1}, **BOTH}]


def reader(read, dialect="rest", target="comments", relations=None):
    join = "comments_via_post" if dialect == "pocketbase" else "comments"
    relations = {"post": "posts"} if relations is None else relations
    policy = load({"posts": {"joins": {join: target}}, "comments": {"relations": relations}}, dialect)
    return holding(role(policy=policy, posts={"read": True}, comments={"read": read}), policy=policy), join


def listing(permissions, **parts):
    return outcome(lambda: plan(permissions, Kind.LIST, "posts", **parts))


def by_text(*join):
    return Query(NativeFilter((*join, "text"), "eq", "x"))


@pytest.mark.parametrize("dialect", ["payload", "pocketbase", "strapi", "rest"])
def test_every_dialect_gives_one_answer(dialect):
    for read, may_filter, may_sort, listed in [
        (BOTH, True, True, ALL_ROWS),
        (WHERE_LIKED, True, False, LIKED),
        (TEXT, False, False, NO_ROWS),
        ({"fields": {"when": {"post": {"likes": 1}}}}, False, False, NO_ROWS),
    ]:
        permissions, join = reader(read, dialect)
        assert (listing(permissions, query=by_text(join)) != DENIED) == may_filter
        assert (
            listing(permissions, query=Query(NativeFilter((join,), "exists", True))) != DENIED
        ) == may_filter
        assert (listing(permissions, nested={(join,): by_text()}) != DENIED) == may_filter
        assert (listing(permissions, query=Query(sort=((join, "text"),))) != DENIED) == may_sort
        assert listing(permissions).nested == {(join,): listed}


def test_a_filter_counts_only_the_rows_where_the_link_is_readable():
    permissions, join = reader(WHERE_LIKED)
    inner = all_of([by_text().where, LIKED])
    assert listing(permissions, query=by_text(join)).where == RelationMatch((join,), "comments", inner)
    assert listing(permissions, nested={(join,): by_text()}).nested == {(join,): inner}


TWO = {"post": "posts", "quoted": "posts"}


@pytest.mark.parametrize(
    ("target", "relations", "read", "is_allowed"),
    [
        ("comments", TWO, BOTH, False),
        ("comments", TWO, {"fields": ["text", "post", "quoted"]}, True),
        ("comments.post", TWO, BOTH, True),
        ("comments.quoted", TWO, BOTH, False),
        ("comments", {}, BOTH, False),
        ("comments", {}, True, True),
    ],
)
def test_an_inverse_field_that_is_in_doubt_fails_closed(target, relations, read, is_allowed):
    permissions, join = reader(read, "payload", target, relations)
    assert (listing(permissions, query=by_text(join)) != DENIED) == is_allowed


def test_a_named_inverse_field_must_be_a_relation_that_points_back():
    with pytest.raises(ConfigError, match=r"comments\.pots is not a declared relation.*did you mean 'post'"):
        reader(True, "payload", "comments.pots")
