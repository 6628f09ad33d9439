import pytest

from gateway.config import compile_permissions
from gateway.policy.model.conditions import NativeFilter, Not, RelationMatch
from gateway.policy.model.describe import describe_condition, describe_fields, describe_rows, describe_rule
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection

SCHEMA = {"posts": Collection("posts", relations={("parent",): ("posts",)})}


def rule(action="read", **written):
    permissions = compile_permissions({"posts": {"read": True, action: written}}, SCHEMA, role="r")
    return permissions["posts"][action][0]


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ({"a": "x"}, 'rows where a is "x"'),
        ({"a": {"$ne": True}}, "rows where a is not true"),
        ({"a": {"$in": [1, "1"]}}, 'rows where a is one of [1, "1"]'),
        ({"a": {"$nin": [1, 2]}}, "rows where a is none of [1, 2]"),
        ({"a": {"$in": []}}, "no rows"),
        ({"a": {"$nin": []}}, "all rows"),
        ({"a.b": None}, "rows where a.b has no value"),
        ({"a": {"$gte": 1, "$lt": 2.5}}, "rows where a is at least 1 and a is less than 2.5"),
        ({"a": {"$gt": "$NOW"}}, "rows where a is after now"),
        ({"a": {"$lt": "2020-01-01"}}, 'rows where a is before "2020-01-01"'),
        ({"a": "$CLAIM.org.id"}, "rows where a is the claim org.id"),
        ({"a": 'x" or\nb'}, 'rows where a is "x\\" or\\nb"'),
        (
            {"a": "$CURRENT_USER", "$or": [{"b": "$CURRENT_TENANT"}, {"c": {"$exists": True}}]},
            "rows where a is the caller and (b is the caller's tenant or c has a value)",
        ),
    ],
)
def test_filters(written, words):
    assert describe_rows(rule(filter=written).filter) == words


def test_a_callers_own_conditions():
    condition = Not(RelationMatch(("author",), "users", NativeFilter(("name",), "like", "al")))
    assert describe_condition(condition) == 'not (author points at users where (name like "al"))'


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (["*"], "all fields"),
        ([], "no fields"),
        (["b", "a.c", "d"], "only a.c, b and d"),
        ({"exclude": ["a", "b.c"]}, "all fields except a and b.c"),
        ({"include": ["a"], "exclude": ["a.b"]}, "only a, without a.b"),
        ({"when": {"a.b": {"c": 1}}}, "all fields; a.b only where c is 1"),
    ],
)
def test_fields(written, words):
    assert describe_fields(rule(fields=written).fields) == words


def test_whole_rules():
    update = rule("update", filter={"a": 1}, fields=["b"], check={"a": 2}, set={"by": "$CURRENT_USER"})
    assert describe_rule(update, Action.UPDATE) == (
        "rows where a is 1; only b; afterwards a is 2; sets by to the caller"
    )
    delete = rule("delete", unless_referenced_by=["posts.parent"])
    assert describe_rule(delete, Action.DELETE) == "all rows; unless posts.parent points at the row"
