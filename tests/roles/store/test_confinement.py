"""Nothing that is stored in a tenant reaches outside it."""

import pytest

from gateway.config import ConfigError
from gateway.roles.store.service import RoleService
from tests.dialects.payload.site import parse
from tests.roles.support import settings_for


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    return RoleService(settings_for(tmp_path_factory.mktemp("routes")), None, None)


@pytest.mark.parametrize(
    ("written", "path"),
    [
        ("settings: {read: true}", "settings"),
        ("tenants: {read: true, create: true}", "tenants.create"),
        ("tenants: {read: true, delete: true}", "tenants.delete"),
        ("users: {read: true, update: {fields: [roles]}}", "users.update.fields"),
        (
            "users: {read: true, update: [{fields: [name]}, {fields: [tenants.roles]}]}",
            "users.update.1.fields",
        ),
        ("users: {read: true, update: {fields: [password]}}", "users.update.fields"),
        ("users: {read: true, update: {fields: [email]}}", "users.update.fields"),
        ("users: {read: true, create: {fields: ['*', apiKey]}}", "users.create.fields"),
        ("users: {read: true, create: {set: {roles: [admin]}}}", "users.create.set"),
        ("users: {read: true, update: {set: {resetPasswordToken: known}}}", "users.update.set"),
        ("users: {read: {filter: {resetPasswordToken: {$gt: m}}}}", "users.read.filter"),
        ("users: {read: {fields: {when: {name: {apiKey: {$gt: m}}}}}}", "users.read.fields"),
        ("posts: {read: true, create: {set: {tenant: 2}}}", "posts.create.set"),
        ("posts: {read: true, create: {set: {cover: 9}}}", "posts.create.set"),
        ("posts: {read: true, create: {set: {cover: $CURRENT_TENANT}}}", "posts.create.set"),
        ("posts: {read: true, create: {set: {layout: [{user: 1}]}}}", "posts.create.set"),
        ("posts: {read: {filter: {author.email: {$gt: m}}}}", "posts.read.filter"),
        ("posts: {read: true, update: {check: {author.roles: admin}}}", "posts.update.check"),
        ("media: {read: true, update: {set: {filename: b.txt}}}", "media.update.set"),
        (
            "users: {read: true, delete: {unless_referenced_by: [settings.owner]}}",
            "users.delete.unless_referenced_by",
        ),
    ],
)
def test_only_a_role_of_no_tenant_may_reach_outside(rules, written, path):
    with pytest.raises(ConfigError) as refused:
        rules.validate("1", "custom", parse(written))

    assert [".".join(map(str, problem.path)) for problem in refused.value.problems] == [path]
    rules.validate(None, "custom", parse(written))


@pytest.mark.parametrize(
    "written",
    [
        "settings: {read: false}",
        "tenants: {read: true, update: true}",
        "users: {read: true, update: true, create: {fields: [name, email, password]}}",
        "posts: {read: true, create: {set: {author: $CURRENT_USER, tenant: $CURRENT_TENANT, status: draft}}}",
        "posts: {read: {filter: {author: 3, cover.id: 4, cover.tenant: $CURRENT_TENANT}}}",
        "categories: {read: true, delete: {unless_referenced_by: [posts.categories]}}",
    ],
)
def test_what_stays_inside_is_accepted(rules, written):
    assert rules.validate("1", "custom", parse(written)).keys() == parse(written).keys()


@pytest.mark.parametrize(
    ("permissions", "cause"),
    [
        ({"post": {"read": True}}, "did you mean 'posts'"),
        ({"posts": {"read": {"filter": None}}}, "null is not allowed"),
        ([], "expected a mapping"),
        ({"posts": {"read": {"filter": {"title": "x" * 300_000}}}}, "at most"),
    ],
)
def test_input_is_validated_as_the_routes_file_is(rules, permissions, cause):
    with pytest.raises(ConfigError, match=cause):
        rules.validate("1", "custom", permissions)
