"""Files that load and do not mean what they seem to, each beside its sound twin."""

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from gateway.cli import main
from gateway.config import load_settings
from gateway.policy.model.values import overlay
from gateway.tools.loading import load_policy

ROOT = Path(__file__).parents[3]
SECRET = "s" * 40
USERS = {"jwt": {"secret": SECRET}, "collection": "users"}
FIELDS = {
    "members": {"type": "object", "many": True},
    "links": "object",
    **dict.fromkeys(["members.user", "members.role", "members.level", "links.a", "links.b", "owner"], "any"),
}
BASE = {
    "version": 1,
    "upstream": {"url": "http://127.0.0.1:1", "dialect": "payload"},
    "auth": [USERS],
    "collections": {
        "users": {"auth": True},
        "customers": {"auth": True},
        "teams": {"fields": FIELDS, "relations": {"members.user": "users", "owner": "users"}},
        "posts": {
            "relations": {"author": "users", "buyer": "customers", "team": "teams"},
            "joins": {"comments": "comments"},
        },
        "comments": {"relations": {"post": "posts"}},
    },
}
BARE = {"version": 1, "upstream": BASE["upstream"], "collections": {"posts": {}}}
ME = "$CURRENT_USER"


def warnings(*changes, base=BASE):
    for change in changes:
        base = overlay(base, change)
    return load_settings(Path("routes.json"), {}, json.dumps(base).encode()).warnings


def role(**keys):
    return {"roles": {"r": keys}}


def may(name="posts", **actions):
    return role(permissions={name: {"read": True, **actions}})


def reads(filter, name="posts"):
    return may(name, read={"filter": filter})


def has(name="posts", **keys):
    return {"collections": {name: keys}}


def on(dialect, **keys):
    return {"upstream": {"dialect": dialect, **keys}}


@pytest.mark.parametrize(
    ("name", "filter", "is_misleading"),
    [
        ("teams", {"members.user": ME, "members.role": "admin"}, True),
        ("teams", {"$and": [{"members.user": ME}, {"members.role": "admin"}]}, True),
        ("teams", {"members.user": ME, "$or": [{"members.role": "admin"}, {"owner": ME}]}, True),
        ("teams", {"$or": [{"owner": ME}, {"members.user": ME, "members.role": "admin"}]}, True),
        ("teams", {"members.level": {"$gt": 1, "$lt": 5}}, True),
        ("posts", {"team.members.user": ME, "team.members.role": "admin"}, True),
        ("posts", {"comments.text": "a", "comments.likes": 1}, True),
        ("posts", {"editors.name": "a", "editors.role": "b"}, True),
        ("teams", {"members.user": ME, "owner": ME}, False),
        ("teams", {"$or": [{"members.user": ME}, {"members.role": "admin"}]}, False),
        ("teams", {"members.user": {"$ne": ME}, "members.role": {"$nin": ["banned"]}}, False),
        ("teams", {"$and": [{"members.role": "a"}, {"members.role": "b"}]}, False),
        ("teams", {"links.a": 1, "links.b": 2}, False),
        ("posts", {"author.name": "a", "author.age": 1}, False),
        ("posts", {"settings.a": 1, "settings.b": 2}, False),
    ],
)
def test_two_tests_through_one_list(name, filter, is_misleading):
    found = warnings(reads(filter, name))
    assert ["different rows" in each for each in found] == [True] * is_misleading


@pytest.mark.parametrize(
    ("text", "form"),
    [
        *((text, ME) for text in ("@request.auth.id", "X-Hasura-User-Id", "auth.uid()", "req.user.id")),
        *((text, ME) for text in ("CURRENT_USER", "{{ user.id }}", "request.auth.uid")),
        *((text, "$NOW") for text in ("now()", "NOW() - interval '1 day'", "@now", "CURRENT_TIMESTAMP")),
        ("@request.auth.team", "$CLAIM.team"),
        ("x-hasura-role", "$CURRENT_ROLE"),
        ("X-Hasura-Org-Id", "$CURRENT_TENANT"),
        ("user-$CURRENT_USER", "the variable alone"),
    ],
)
def test_another_systems_variable(text, form):
    for rule in ({"filter": {"a": text}}, {"check": {"a": {"$in": [1, text]}}}, {"set": {"a": text}}):
        (found,) = warnings(may(update=rule))
        assert f"write {form}" in found


@pytest.mark.parametrize(
    "text", [ME, "$NOW", "$CLAIM.team", "$$NOW", "now", "@alice", "a@request.io", "user"]
)
def test_our_variables_and_plain_text(text):
    assert warnings(reads({"a": text})) == ()


def test_the_current_user_against_a_collection_that_no_caller_is_in():
    for change in (reads({"buyer": ME}), reads({"buyer.id": ME}), may(create={"set": {"buyer": ME}})):
        (found,) = warnings(change)
        assert "`collection: customers`" in found
        assert warnings(change, {"auth": [USERS, USERS | {"collection": "customers"}]}) == ()
        assert warnings(change, {"auth": [{"jwt": {"payload_secret": SECRET}}]}) == ()
    assert warnings(reads({"team.owner": ME})) == ()
    assert len(warnings(reads({"team.owner": ME}), {"auth": [{"jwt": {"secret": SECRET}}]})) == 1


@pytest.mark.parametrize(
    ("dialect", "match", "covers"),
    [
        ("payload", "GET /api/posts", True),
        ("payload", "GET /api/posts/{id}", True),
        ("payload", "GET /api/{name}/count", True),
        ("payload", "* /{rest*}", True),
        ("payload", "POST /api/posts", True),
        ("pocketbase", "GET /api/collections/{rest*}", True),
        ("strapi", "* /api/{rest*}", True),
        ("rest", "GET /posts/{rest*}", True),
        ("payload", "GET /api/health", False),
        ("payload", "GET /api/posts/export", False),
        ("payload", "POST /api/posts/{id}/approve", False),
        ("pocketbase", "GET /api/health", False),
        ("rest", "* /assets/{rest*}", False),
    ],
)
def test_a_route_with_allow_alone(dialect, match, covers):
    route = {"routes": [{"match": match, "allow": "public"}]}
    found = warnings(route, on(dialect, headers={"Authorization": "key"}), base=BARE)
    assert ["covers the paths of posts" in each for each in found] == [True] * covers
    assert warnings(route, on(dialect), base=BARE) == ()


TENANTS = has(tenant="org")
PARENT = {"roles": {"parent": {"permissions": {"posts": {"read": True}}}, "r": {"inherits": ["parent"]}}}
LOGINS = has(auth=True) | {"auth": [USERS | {"collection": "posts"}]}
AS_SERVICE = has(auth=True) | {"auth": [{"upstream": {"headers": {"Authorization": "key"}}}]}
STORE = {"store": "sqlite:///roles.db", "ttl": 10}
OWN = {"filter": {"a": 1}}

# Where the warning points, the file, and the change that makes it sound.
UNUSED = [
    ("r.admin", [role(admin="tenant")], TENANTS),
    ("r.all_tenants", [role(all_tenants=True)], TENANTS),
    ("r.all_tenants", [TENANTS, role(all_tenants=True, public=True)], role(public=False)),
    ("r.permissions", [may(), role(admin=True)], role(admin=False)),
    ("posts.unlock", [may(unlock=True)], has(auth=True)),
    ("posts.unlock", [may(unlock=True), has(auth=True), on("pocketbase")], on("payload")),
    ("posts.create", [may(create=True), has(**{"global": True})], has(**{"global": False})),
    ("posts.delete", [may(delete=True), has(**{"global": True})], on("strapi")),
    ("posts.read_versions", [may(read_versions=True), on("rest")], on("payload")),
    ("posts.read_versions", [may(read_versions=True), on("strapi")], has(drafts=True)),
    ("posts.read", [PARENT, may(read=False)], role(inherits=[])),
    ("posts.read", [PARENT, may(read=OWN)], role(inherits=[])),
    ("read[1]", [may(read=[{"fields": ["*"]}, OWN])], may(read=[{"fields": ["a"]}, OWN])),
    ("create.filter", [may(create=OWN | {"check": {"b": 1}})], may(create=[OWN])),
    ("exclude[0]", [may(read={"fields": {"exclude": ["id"]}})], may(read={"fields": {"exclude": ["a"]}})),
    (
        "exclude[0]",
        [may(read={"fields": {"include": ["a"], "exclude": ["b"]}})],
        may(read={"fields": {"exclude": ["a.b"]}}),
    ),
    ("fields[0]", [may(update={"fields": ["createdAt"]})], may(update={"fields": ["a"]})),
    ("fields[0]", [may(read={"fields": ["a"]}), has(write_only=["a"])], has(write_only=["b"])),
    ("filter.a", [reads({"a": ME}), role(public=True)], role(authenticated=True)),
    ("shared.a", [TENANTS, has(shared={"a": "$CURRENT_TENANT"})], has(shared={"a": 1})),
    ("self.read", [LOGINS, has(**{"self": {"read": OWN}})], has(**{"self": {"read": True}})),
    ("posts.self", [has(auth=True, **{"self": {"update": True}})], LOGINS),
    ("posts.path", [has(path="/blog")], on("rest")),
    ("posts.write_only", [has(excluded=True, write_only=["a"])], has(excluded=False)),
    ("posts.on_forbidden_field", [has(excluded=True, on_forbidden_field="reject")], has(excluded=False)),
    ("posts.one_per_tenant", [has(tenant="id", one_per_tenant=True)], TENANTS),
    ("posts.upload", [has(upload=True), on("pocketbase")], has(file_fields=["a"])),
    ("tenancy.select", [{"tenancy": {"select": {"header": "X-Tenant"}}}], TENANTS),
    ("params[0]", [on("payload", params=["where"])], on("payload", params=["preview"])),
    (
        "[1].ttl",
        [{"role_sources": [STORE, {"upstream": {"collection": "roles"}, "ttl": 20}]}],
        {"role_sources": [STORE]},
    ),
    ("jwt.id_tokens", [{"auth": [{"jwt": {"secret": SECRET, "id_tokens": False}}]}], LOGINS),
    ("upstream.headers", [AS_SERVICE], on("strapi")),
    ("posts.sortable", [on("rest"), has(sortable=["a"])], on("rest", sorting={"param": "sort"})),
    ("upstream.envelope.keep", [on("rest", envelope={"keep": ["a"]})], on("rest", envelope={"list": "rows"})),
    (
        "posts.filterable",
        [on("rest"), has(filterable={"a": ["eq"]}, **{"global": True})],
        has(**{"global": False}),
    ),
    (
        "joins.replies",
        [
            has(joins={"replies": "posts"}, relations={"a": "posts", "b": "posts"}),
            may(read={"fields": ["a"]}),
        ],
        has(joins={"replies": "posts.a"}),
    ),
]


@pytest.mark.parametrize(("place", "changes", "cure"), UNUSED, ids=[case[0] for case in UNUSED])
def test_a_key_that_does_nothing(place, changes, cure):
    (found,) = warnings(*changes, base=BARE)
    assert found.endswith(f"{place})")
    assert warnings(*changes, cure, base=BARE) == ()


def test_the_example_files_have_no_warnings():
    files = [*ROOT.glob("config/*.yaml"), ROOT / "gateway/demo/routes.yaml"]
    found = {path.name: load_policy(path).settings.warnings for path in files if ".tests" not in path.name}
    assert found and found == dict.fromkeys(found, ())


def test_check_prints_the_line_and_fails_only_with_strict(tmp_path):
    path = tmp_path / "routes.yaml"
    text = """\
version: 1
upstream: { url: "http://127.0.0.1:1", dialect: payload }
collections: { posts: {} }
roles:
  reader:
    permissions:
      posts:
        read:
          filter:
            owner: "@request.auth.id"
"""
    for content, codes in ((text.replace("@request.auth.id", ME), (0, 0)), (text, (0, 1))):
        path.write_text(content)
        results = [CliRunner().invoke(main, ["check", "-c", str(path), *more]) for more in ([], ["--strict"])]
        assert tuple(result.exit_code for result in results) == codes
    assert re.match(
        r".*routes\.yaml:10: warning: .*write \$CURRENT_USER.*\n.*ok \(.*1 warning\)", results[0].output
    )
