"""What `gateway check --isolation` prints, how a way is accepted, and the roles of the store."""

import json
import re

import pytest

from gateway.policy.model.rules import Action
from gateway.policy.query.operation import Kind
from gateway.tools.isolation.ways import download_for, request_for
from gateway.tools.loading import load_policy
from tests.support.gateways import ROOT
from tests.tools.support import line_of, run, run_json, write

from .support import check, collection, open_ways, role, routes

SHARED = collection("posts: { shared: { open: true } }")
STORE = "role_sources: [{ store: 'sqlite:///roles.db' }]"
PAID = role("posts: { read: { filter: { plan: $CLAIM.plan } } }")


def accept(name, reason="It is meant."):
    return f"isolation: {{ accept: {{ '{name}': '{reason}' }} }}"


def test_a_way_has_its_line_and_an_example(tmp_path):
    path = routes(tmp_path, SHARED)
    result = check(path)
    assert result.exit_code == 1
    assert result.stdout.splitlines() == [
        f"OPEN  shared:posts  {path}:{line_of('shared:', path)}",
        "  readers in any tenant may read posts: rows where open is true",
        "  Example: GET /api/collections/posts/records with any user of tenant A (it lists rows of tenant B)",
        "",
        "Taken to hold nothing of any one tenant: plans.",
        "Close each open way, or give its name and a reason under `isolation.accept`.",
        f"{path}: failed (ways across: 1 open, 0 accepted)",
    ]
    assert run("check", "-c", path).exit_code == 0


def test_each_rule_of_a_permission_is_printed(tmp_path):
    rules = (
        "posts: { read: [{ filter: { a: 1 } }, { filter: { org: $CURRENT_TENANT } }, { filter: { c: 1 } }] }"
    )
    path = routes(tmp_path, role(rules, "all_tenants: true"))
    lines = re.findall(r"OPEN  all-tenants:r.posts.read  \S+:(\d+)", check(path).stdout)
    assert lines == [str(line_of(text, path) - 1) for text in (" a: 1", " c: 1")]


def test_an_accepted_way_is_printed_with_its_reason_and_covers_no_other(tmp_path):
    result = check(routes(tmp_path, SHARED, accept("shared:posts")), "--strict")
    assert result.exit_code == 0
    assert "accepted  shared:posts" in result.stdout
    assert "  Reason: It is meant.\n" in result.stdout
    more = collection("users: { shared: { open: true } }")
    assert open_ways(routes(tmp_path, SHARED, more, accept("shared:posts"))) == {"shared:users"}


def test_a_name_that_no_way_has_is_a_warning(tmp_path):
    path = routes(tmp_path, SHARED, accept("shared:post"))
    line = line_of("shared:post:", path)
    warning = f"{path}:{line}: warning: no way across is named 'shared:post'; did you mean 'shared:posts'?"
    assert warning in check(path).stdout
    path = routes(tmp_path, accept("shared:posts"))
    assert (check(path).exit_code, check(path, "--strict").exit_code) == (0, 1)


def test_a_way_is_not_accepted_without_a_reason(tmp_path):
    result = check(routes(tmp_path, SHARED, accept("shared:posts", "")))
    assert result.exit_code == 1
    assert "must not be empty" in result.stderr


def test_accepting_a_way_changes_no_access(tmp_path):
    old = routes(tmp_path, SHARED).rename(tmp_path / "old.yaml")
    assert run_json("diff", old, routes(tmp_path, SHARED, accept("shared:posts")))["changes"] == []


def test_a_file_with_no_tenants_proves_nothing(tmp_path):
    upstream = {"url": "http://127.0.0.1:1", "dialect": "pocketbase"}
    result = check(write(tmp_path / "r.json", {"version": 1, "upstream": upstream, "collections": {"a": {}}}))
    assert result.exit_code == 1
    assert "no collection has `tenant`" in result.stdout


@pytest.mark.parametrize("name", ["payload", "pocketbase", "strapi", "json-server", "django-rest"])
def test_the_examples_are_requests_of_the_dialect_and_need_no_secret(name):
    path = ROOT / "config" / f"{name}.yaml"
    assert "admin:admin" in open_ways(path)
    settings = load_policy(path, {}).settings
    rows = next(each for each in settings.policy.collections.values() if each.tenant and not each.auth)
    kinds = {
        Action.READ: Kind.LIST,
        Action.CREATE: Kind.CREATE,
        Action.UPDATE: Kind.UPDATE,
        Action.DELETE: Kind.DELETE,
    }
    requests = {request_for(action, rows, settings): kind for action, kind in kinds.items()}
    uploads = [each for each in settings.policy.collections.values() if each.public_files]
    for request, kind in (requests | {download_for(each, settings): Kind.FILE for each in uploads}).items():
        method, target = request.split()
        assert settings.dialect_route(method, tuple(target[1:].split("/"))).kind is kind


def test_the_manual_shows_what_is_printed_and_what_accepts_it(tmp_path, monkeypatch):
    manual = (ROOT / "docs" / "isolation.md").read_text()
    command, output = re.findall(r"```console\n\$ gateway (.*?)\n(.*?)```", manual, re.DOTALL)[0]
    monkeypatch.chdir(ROOT)
    assert re.sub(r"yaml:\d+", "", run(*command.split()).stdout) == re.sub(r"yaml:\d+", "", output)
    accepting = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)[0]
    path = write(tmp_path / "routes.yaml", (ROOT / command.split()[-1]).read_text() + accepting)
    assert check(path, "--strict").exit_code == 0


def store(path, *roles):
    listed = [{"tenant": tenant, "name": name, "permissions": rules} for tenant, name, rules in roles]
    file = write(path.with_name("roles.json"), json.dumps({"version": 1, "roles": listed}))
    result = run("roles", "import", "-c", path, file)
    assert result.exit_code == 0, result.output


def test_stored_roles_are_judged(tmp_path):
    path = routes(tmp_path, STORE, PAID, collection("comments: { relations: { post: posts } }"))
    store(path, ("acme", "Editor", {"posts": {"read": True, "update": True}}))
    assert open_ways(path) == set()
    store(
        path,
        (None, "Moderator", {"comments": {"read": True}}),
        ("acme", "Billing", {"users": {"read": True, "update": {"fields": ["plan"]}}}),
    )
    assert open_ways(path) == {"untenanted:-/Moderator.comments.read", "claim:acme/Billing.users.update"}
    assert f"{path}:{line_of('roles.db', path)}" in check(path).stdout


def test_a_store_can_give_a_role_of_the_file_in_every_tenant(tmp_path):
    seats = "auth: [{ upstream: {}, collection: users, memberships: { list: seats, tenant: org, roles: r } }]"
    changes = seats, role("posts: { read: true }", "all_tenants: true")
    assert open_ways(routes(tmp_path, *changes)) == set()
    store(path := routes(tmp_path, *changes, STORE))
    assert open_ways(path) == {"all-tenants:r.posts.read"}


@pytest.mark.parametrize(
    ("source", "name", "advice"),
    [
        (STORE, "unread:store", "run the check where its file is"),
        ("role_sources: [{ store: '${ROLES_URL}' }]", "unread:store", "set ROLES_URL"),
        ("role_sources: [{ upstream: { collection: roles } }]", "unread:upstream", "add --upstream"),
    ],
)
def test_a_source_that_is_not_read_fails_the_proof(tmp_path, source, name, advice):
    path = routes(tmp_path, source)
    assert open_ways(path) == {name}
    assert advice in check(path).stdout
    assert not list(tmp_path.glob("*.db"))


def test_a_store_that_cannot_be_read_is_an_error(tmp_path):
    (tmp_path / "roles.db").write_text("not a database" * 100)
    result = check(routes(tmp_path, STORE))
    assert result.exit_code == 2
    assert "role store" in result.stderr
