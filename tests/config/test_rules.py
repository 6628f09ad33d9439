"""Filters, rules and roles."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config import ConfigError, compile_permissions
from gateway.policy.model.conditions import (
    ALL_ROWS,
    CURRENT_USER,
    NO_ROWS,
    NOW,
    And,
    Op,
    Or,
    Predicate,
    Variable,
    exists,
    none_of,
    one_of,
)
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, only
from gateway.policy.model.rules import Action, Role
from gateway.policy.model.schema import Collection

A, B = ("a",), ("b",)
SCHEMA = {"posts": Collection("posts")}


def on_posts(actions):
    return f"roles: {{editor: {{permissions: {{posts: {{{actions}}}}}}}}}"


@pytest.fixture
def rule(load):
    def rule(actions, action=Action.READ):
        (found,) = load(on_posts(actions)).policy.roles["editor"].permissions["posts"][action]
        return found

    return rule


@pytest.mark.parametrize(
    ("written", "condition"),
    [
        ("{a: 1}", one_of(A, [1])),
        ("{a: {$eq: true}}", one_of(A, [True])),
        ("{a: {$contains: x}}", one_of(A, ["x"])),
        ("{a: null}", exists(A, False)),
        ("{a: {$ne: null}}", exists(A)),
        ("{a: {$nin: [1, 2]}}", none_of(A, [1, 2])),
        ("{a: {$in: []}}", NO_ROWS),
        ("{a: {$in: $CLAIM.org.groups}}", one_of(A, [Variable("CLAIM", ("org", "groups"))])),
        ("{a: {$in: [$CURRENT_USER, $$NOW, $5]}}", one_of(A, [CURRENT_USER, "$NOW", "$5"])),
        (
            "{a: {$gt: 2024-01-01, $lte: $NOW}}",
            And((Predicate(A, Op.GT, "2024-01-01"), Predicate(A, Op.LTE, NOW))),
        ),
        ("{$or: [{a: 1}, {$and: [{b: {$exists: true}}]}]}", Or((one_of(A, [1]), exists(B)))),
        ("{author.name: x}", one_of(("author", "name"), ["x"])),
        ("{related: $CURRENT_USER}", one_of(("related",), [CURRENT_USER])),
        ("{related: {$exists: false}}", exists(("related",), False)),
    ],
)
def test_filters(rule, written, condition):
    assert rule(f"read: {{filter: {written}}}").filter == condition


@pytest.mark.parametrize(
    ("written", "fields", "named"),
    [
        ("[]", NO_FIELDS, ()),
        ("{include: []}", NO_FIELDS, ()),
        ("['*', a]", ALL_FIELDS, (A,)),
        ("[a, b.c]", only([A, ("b", "c")]), (A, ("b", "c"))),
        ("{exclude: [a]}", ALL_FIELDS.without([A]), ()),
        ("{include: [a], exclude: [a.b]}", only([A]).without([("a", "b")]), (A,)),
        ("{include: [a], when: {b: {a: 1}}}", only([A, B]).when(B, one_of(A, [1])), (A,)),
    ],
)
def test_fields(rule, written, fields, named):
    found = rule(f"read: {{fields: {written}}}")
    assert (found.fields, found.named) == (fields, named)


def test_write_rules(rule):
    create = rule("create: {blind: true, set: {a: [$CURRENT_USER, 1], b.c: {d: $$x}}}", Action.CREATE)
    assert (create.blind, create.check) == (True, None)
    assert create.set == ((A, [CURRENT_USER, 1]), (("b", "c"), {"d": "$x"}))
    assert rule("read: true, update: {check: {a: 1}}", Action.UPDATE).check == one_of(A, [1])
    assert rule("read: true, update: {filter: {a: 1}, check: true}", Action.UPDATE).check is ALL_ROWS
    delete = rule("read: true, delete: {unless_referenced_by: [posts.related]}", Action.DELETE)
    assert delete.unless_referenced_by == (("posts", ("related",)),)


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ("read: null", "null is not allowed"),
        ("read: {}", "an empty rule"),
        ("read: [{}]", "an empty rule"),
        ("read: [true]", "expected a mapping"),
        ("read: all", "expected true, false, a rule or a list of rules"),
        ("read: {filtr: {a: 1}}, update: true", "unknown key 'filtr'; did you mean 'filter'?"),
        ("read: {filter: }", "a value is missing"),
        ("read: {filter: null}", "null is not allowed"),
        ("read: {filter: {}}", "an empty filter"),
        ("read: {filter: {$or: []}}", "one or more filters"),
        ("read: {filter: {$and: []}}", "one or more filters"),
        ("read: {filter: {$or: [{}, {a: 1}]}}", "an empty filter"),
        ("read: {filter: {or: [{a: 1}]}}", "did you mean '$or'?"),
        ("read: {filter: {$in: [1]}}", "belongs under a field"),
        ("read: {filter: {a: }}", "a value is missing"),
        ("read: {filter: {a: {}}}", "at least one operator"),
        ("read: {filter: {a: [1, 2]}}", "did you mean { $in: [...] }?"),
        ("read: {filter: {a: {$ne: [1]}}}", "takes one value"),
        ("read: {filter: {a: {$in: x}}}", "takes a list"),
        ("read: {filter: {a: {$gt: null}}}", "takes a number"),
        ("read: {filter: {a: {$exists: 1}}}", "true or false"),
        ("read: {filter: {a: {not_equals: 1}}}", "did you mean '$ne'?"),
        ("read: {filter: {a: {b: 1}}}", "did you mean 'a.b'?"),
        ("read: {filter: {a: $CURRENT_USR}}", "did you mean '$CURRENT_USER'?"),
        ("read: {filter: {a: $CLAIM.}}", "unknown variable"),
        ("read: {filter: {links.0.url: x}}", "array index"),
        ("read: {filter: {related: 7}}", "several targets"),
        ("read: {filter: {related.value: $CURRENT_USER}}", "several targets"),
        ("read: {filter: {categories.posts.related: 7}}", "several targets"),
        ("read: {fields: null}", "null is not allowed"),
        ("read: {fields: {}}", "empty `fields`"),
        ("read: {fields: {include: null}}", "null is not allowed"),
        ("read: {fields: {exlude: [a]}}", "did you mean 'exclude'?"),
        ("read: {fields: a}", "expected a list of fields"),
        ("read: {fields: {exclude: ['links[0].url']}}", "array index"),
        ("read: {fields: {exclude: ['a.*']}}", "wildcard"),
        ("read: {fields: {exclude: ['a, b']}}", "stray"),
        ("read: {fields: {exclude: [“a”]}}", "stray"),
        ("read: {fields: {exclude: [a\u200b]}}", "stray"),
        ("read: {fields: {exclude: [a..b]}}", "empty part"),
        ("read: {fields: [author.name]}", "crosses the relation 'author'"),
        ("read: {fields: {when: {a: {}}}}", "an empty filter"),
        ("read: {fields: {when: {layout.text: {user.name: x}}}}", "crosses the relation 'layout.user'"),
        ("read: {fields: {exclude: [a], when: {a.b: {c: 1}}}}", "is excluded"),
        ("read: {check: {a: 1}}", "`check` means nothing for read"),
        ("read: true, delete: {set: {a: 1}}", "`set` means nothing for delete"),
        ("read: true, delete: {fields: [a]}", "`fields` means nothing for delete"),
        ("read: true, update: {blind: true}", "`blind` means nothing for update"),
        ("read: {unless_referenced_by: [posts.related]}", "means nothing for read"),
        ("read: true, delete: {unless_referenced_by: [posts.author]}", "not a declared relation to posts"),
        ("read: true, update: {set: {id: 1}}", "never writable"),
        ("read: true, update: {set: {author.name: x}}", "crosses the relation"),
        ("read: true, update: {set: {a: {b: $NOW}}}", "by its dotted path"),
        ("read: true, update: {set: {a: {b: 1}, a.b: 2}}", "overlaps"),
        ("create: true", "has create on posts but cannot read it"),
        ("read: false, update: true", "has update on posts but cannot read it"),
        ("read: [], delete: true", "has delete on posts but cannot read it"),
        ("read_versions: true", "has read_versions on posts but cannot read it"),
    ],
)
def test_a_mistake_in_a_rule_is_named_once(problem, actions, cause):
    assert cause in problem(on_posts(actions)).cause


@pytest.mark.parametrize(
    ("roles", "cause"),
    [
        ("a: {inherits: [a]}", "inheritance cycle: a -> a"),
        ("a: {inherits: [b]}, b: {inherits: [c]}, c: {inherits: [a]}", "cycle: a -> b -> c -> a"),
        ("a: {public: true, admin: tenant}", "a public role cannot be an admin"),
        ("a: {public: true, inherits: [b]}, b: {admin: true}", "it inherits 'b'"),
        ("a: {admin: tenants}", "expected true, false or 'tenant'"),
        ("a: {public: 1}", "expected true or false"),
        ("a: {permissions: {posts: null}}", "expected a mapping"),
        ("a: {permissions: {locales: {read: true}}}", "locales is excluded"),
        ("a: {permissions: {categories: {read: {fields: [posts.title]}}}}", "crosses the relation 'posts'"),
        ("a: {admin: tenant, permissions: {settings: {update: true}}}", "cannot read it"),
    ],
)
def test_a_mistake_in_a_role_is_named_once(problem, roles, cause):
    assert cause in problem(f"roles: {{{roles}}}").cause


def test_a_role_may_write_what_an_ancestor_reads(load):
    roles = load(
        """\
roles:
  editor: {inherits: [member], permissions: {posts: {update: true}}}
  member: {inherits: [viewer]}
  viewer: {permissions: {posts: {read: true}}}"""
    ).policy.roles
    assert roles["editor"].lineage == (roles["editor"], roles["member"], roles["viewer"])


def test_permissions_compile_without_a_file():
    reader = Role("reader", compile_permissions({"posts": {"read": True}}, SCHEMA, role="reader"))
    written = {"posts": {"update": {"filter": {"a": "${HOME}"}}}}
    compiled = compile_permissions(written, SCHEMA, role="editor", inherits=[reader])
    (rule,) = compiled["posts"][Action.UPDATE]
    assert (rule.filter, rule.origin.label) == (one_of(A, ["${HOME}"]), "editor.posts.update")


def test_problems_without_a_file_have_a_path_and_a_cause():
    with pytest.raises(ConfigError) as caught:
        compile_permissions({"posts": {"read": [{"fields": ["a.0"]}]}, "post": {}}, SCHEMA, role="editor")
    index, unknown = caught.value.problems
    assert index.path == ("posts", "read", 0, "fields", 0)
    assert str(unknown) == "post: unknown collection 'post'; did you mean 'posts'?"


WORDS = st.sampled_from(
    [
        *("posts", "read", "create", "delete", "filter", "fields", "check", "set", "blind", "when"),
        *("include", "exclude", "a", "a.b", "*", "", "$or", "$in", "$gt", "$exists", "$NOW"),
    ]
)
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=8,
)
RULES = st.dictionaries(st.sampled_from(["filter", "fields", "check", "set"]), JUNK, max_size=2)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(JUNK | st.builds(lambda rule: {"posts": {"read": True, "create": rule}}, RULES | JUNK))
def test_any_json_compiles_or_names_a_problem(written):
    try:
        compiled = compile_permissions(written, SCHEMA, role="editor")
    except ConfigError as error:
        assert error.problems
    else:
        assert compiled.keys() == written.keys()
