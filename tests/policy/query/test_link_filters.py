"""A filter on the id in a link, on upstreams that hide links to hidden rows and on those that do not."""

import pytest

from gateway.policy.model.conditions import NO_ROWS, NativeFilter, RelationMatch, all_of, leaves, one_of
from gateway.policy.query.operation import Kind, Query
from tests.policy.support import holding, load, plan, role

COLLECTIONS = {
    "orgs": {},
    "authors": {},
    "posts": {"relations": {"author": "authors"}},
    "tasks": {"tenant": "org", "relations": {"org": "orgs"}},
}
SOME_AUTHORS = {"authors": {"read": {"filter": {"active": True}}}}


def where(dialect, name, path, **more):
    policy = load(COLLECTIONS, dialect)
    reader = holding(role(policy=policy, **{name: {"read": True}}, **more), policy=policy)
    return plan(reader, Kind.LIST, name, query=Query(where=term(*path))).where


def term(*path):
    return NativeFilter(path, "eq", "7")


def test_on_strapi_the_target_has_to_be_readable():
    inner = all_of([term("documentId"), one_of(("active",), [True])])
    guarded = where("strapi", "posts", ("author", "documentId"), **SOME_AUTHORS)
    assert guarded == RelationMatch(("author",), "authors", inner)
    assert where("strapi", "posts", ("author", "documentId")).condition is NO_ROWS


def test_on_strapi_a_caller_may_name_their_own_tenant():
    inner = all_of([term("documentId"), one_of(("documentId",), ["north"])])
    assert RelationMatch(("org",), "orgs", inner) in leaves(where("strapi", "tasks", ("org", "documentId")))


@pytest.mark.parametrize("dialect", ["payload", "pocketbase"])
def test_elsewhere_the_id_is_part_of_the_row(dialect):
    assert where(dialect, "posts", ("author", "id"), **SOME_AUTHORS) == term("author", "id")
