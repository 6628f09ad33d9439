"""A wrong `$some`, `$none`, `$can` or `$FIELD` gets its line and the right spelling."""

import pytest

from gateway.admin.spelling import spell_role
from gateway.config.roles import compile_permissions
from tests.config.test_json_schema import accepts, reading
from tests.dialects.payload.site import parse

RULE = """\
roles:
  editor:
    permissions:
      {name}:
        read:
          filter:
            {filter}
"""
RIGHT = [
    "links: { $some: { label: a, url: { $ne: $FIELD.label } } }",
    "categories: { $none: { name: secret } }",
    "categories.posts: { $some: { author: $CURRENT_USER } }",
    "layout: { $some: { user: { $can: update } } }",
    "author: { $some: { id: 1 } }",
    "used: { $lt: $FIELD.cap }",
    "layout.user: $FIELD.author",
]


def rule(filter, name="posts"):
    return RULE.format(name=name, filter=filter)


@pytest.mark.parametrize("filter", RIGHT)
def test_a_form_loads_without_a_warning_and_is_spelled_back(load, filter):
    settings = load(rule(filter))
    role, schema = settings.policy.roles["editor"], settings.policy.collections
    again = compile_permissions(spell_role(role, schema), schema, role="copy")
    assert again["posts"]["read"][0].filter == role.permissions["posts"]["read"][0].filter
    assert not any("stands alone" in warning for warning in settings.warnings)
    assert accepts(collections={}, roles=reading({"filter": parse(filter)}))


@pytest.mark.parametrize(
    ("filter", "cause"),
    [
        ("links: { $any: { label: a } }", "did you mean '$some'?"),
        ("links: { $elemMatch: { label: a } }", "did you mean '$some'?"),
        ("links: { some: { label: a } }", "did you mean '$some'?"),
        ("links: { $every: { label: a } }", "write $none with the opposite test"),
        ("$some: { label: a }", "belongs under a field"),
        ("links: { $some: a }", "as in { $some: { user: $CURRENT_USER } }"),
        ("links: { $none: {} }", "as in { $none: { user: $CURRENT_USER } }"),
        ("tags: { $some: { $eq: a } }", "takes a filter on the fields of one row"),
        ("links: { $some: { label: { $lte: [1] } } }", "$lte takes a number"),
        ("links: { $some: { a__b: 1 } }", "Payload reads `__`"),
        ("related: { $some: { title: a } }", "write related: { $can: read }"),
        ("related.author: { $can: read }", "has several targets"),
        ("author: { $can: raed }", "did you mean 'read'?"),
        ("author: { $can: create }", "$can takes one of: read, update, delete"),
        ("author: { $can: [read] }", "$can takes one of"),
        ("title: { $can: read }", "declare 'title' under the `relations` of posts"),
        ("layout: { $none: { user: { $can: read } } }", "one more role would take access away"),
        ("used: { $lt: $FIELD }", "{ $lt: $FIELD.cap }"),
        ("used: { $lt: $field.cap }", "{ $lt: $FIELD.cap }"),
        ("used: { $in: [1, $FIELD.cap] }", "{ $lt: $FIELD.cap }"),
        ("used: { $lt: $FIELD.caps.0 }", "has an array index"),
        ("used: { $lt: $FIELD.author.cap }", "'author.cap' leads to another"),
        ("author.used: { $lt: $FIELD.cap }", "'author.used' leads to another"),
        ("author: $FIELD.categories", "an id of users is never one of categories"),
    ],
)
def test_a_wrong_form(problem, filter, cause):
    found = problem(rule(filter))
    assert (found.line, cause in found.cause) == (7, True), found


@pytest.mark.parametrize("test", [{"$some": "a"}, {"$none": {}}, {"$can": "create"}])
def test_the_json_schema_refuses_a_wrong_form(test):
    assert not accepts(collections={}, roles=reading({"filter": {"author": test}}))


@pytest.mark.parametrize(
    ("filter", "cause"),
    [
        ("links: { $some: { lable: a } }", "did you mean 'links.label'?"),
        ("used: { $lt: $FIELD.capp }", "did you mean 'cap'?"),
        ("used: { $some: { a: 1 } }", "holds no rows"),
    ],
)
def test_paths_are_held_against_the_declared_fields(problems, filter, cause):
    fields = "{ used: number, cap: number, links.label: text }"
    found = problems(rule(filter) + f"collections: {{ posts: {{ fields: {fields} }} }}")
    assert any(each.line == 7 and cause in each.cause for each in found), found


def test_a_back_reference_needs_its_field(problem):
    collections = "collections: { tags: { joins: { posts: posts } }, posts: {} }"
    assert (
        "joins: { posts: posts.field }" in problem(rule("posts: { $can: read }", "tags") + collections).cause
    )


def test_a_when_stays_in_its_row(load, problem):
    when = "roles: {{ a: {{ permissions: {{ posts: {{ read: {{ fields: {{ when: {{ x: {} }} }} }} }} }} }} }}"
    load(when.format("{ links: { $some: { a: $FIELD.b } } }"))
    assert "use a rule's `filter`" in problem(when.format("{ author: { $can: read } }")).cause


class TestCycles:
    def test_through_two_roles(self, problems):
        other = "  other: { permissions: { categories: { read: { filter: { posts: { $can: read } } } } } }"
        first, second = problems(rule("categories: { $can: read }") + other)
        assert (first.line, second.line) == (5, 8)
        assert "$can cycle: posts.read -> categories.read -> posts.read" in first.cause

    def test_through_one_of_several_targets(self, problem):
        assert "posts.read -> posts.read" in problem(rule("related: { $can: read }")).cause

    def test_through_drafts_only_where_there_are_any(self, load, problem):
        rules = "{ read: true, update: { filter: { up: { $can: read } } } }"
        roles = f"roles: {{ a: {{ permissions: {{ pages: {rules} }} }} }}"
        pages = "\ncollections: {{ pages: {{ drafts: {}, relations: {{ up: pages }} }} }}"
        load(roles + pages.format("false"))
        assert "pages.update -> pages.update" in problem(roles + pages.format("true")).cause

    def test_through_shared_rows(self, problem):
        pages = "{ tenant: org, relations: { up: pages }, shared: { up: { $can: read } } }"
        assert "pages.read -> pages.read" in problem(f"collections: {{ pages: {pages} }}").cause
