"""Top-level keys, collections and routes."""

import json
from dataclasses import fields
from pathlib import Path

import pytest

from gateway.config import load_settings
from gateway.config.models import LimitsSection
from gateway.limits import MB, Limits
from gateway.policy.model.conditions import one_of
from gateway.policy.model.rules import Action
from gateway.routes import Placeholder

ROOT = Path(__file__).parents[2]


def test_the_example_compiles_to_what_it_says():
    settings = load_settings(ROOT / "config" / "payload.yaml", {"PAYLOAD_SECRET": "hunter2"})
    users, posts = (settings.policy.collections[name] for name in ("users", "posts"))
    editor = settings.policy.roles["editor"]
    assert (settings.listen, settings.upstream.url) == (("127.0.0.1", 8080), "http://127.0.0.1:4100")
    assert settings.tenant_selection.cookie == "payload-tenant"
    assert set(users.identity_fields) == {("roles",), ("tenants",)}
    assert (users.role_fields, users.memberships) == ((("roles",),), (("tenants",), ("tenant",)))
    assert posts.relations["related",] == ("posts", "categories")
    assert [role.name for role in editor.lineage] == ["editor", "viewer"]
    assert Action.DELETE not in editor.permissions["posts"]
    assert settings.policy.own_document["users"][Action.UPDATE][0].named == (("name",), ("password",))
    origin = editor.permissions["posts"][Action.READ][1].origin
    assert origin.label == "editor.posts.read[1]"
    assert "exclude: [internalNotes]" in Path(origin.file).read_text().splitlines()[origin.line - 1]
    assert "hunter2" not in repr(settings)


def test_one_run_names_every_problem_in_line_order(problems):
    found = problems(
        """\
lisen: 127.0.0.1:80
upstream: {url: "${CMS_URL}", dialect: payload}
routes:
  - {match: GET /a, allow: [editr]}
  - {match: "GET /{name}", allow: public}
roles:
  editor:
    inherits: [viewr]
    permissions:
      post: {read: true}
  viewer:
    permissions:
      users: {raed: true}
      posts:
        read: {filter: {views: {$gtee: 1}}}
        read: true"""
    )
    assert [(problem.line, problem.cause) for problem in found] == [
        (1, "unknown key 'lisen'; did you mean 'listen'?"),
        (2, "the environment variable CMS_URL is not set"),
        (4, "unknown role 'editr'; did you mean 'editor'?"),
        (5, "this route overlaps the one on line 4"),
        (8, "unknown role 'viewr'; did you mean 'viewer'?"),
        (10, "unknown collection 'post'; did you mean 'posts'?"),
        (13, "unknown action 'raed'; did you mean 'read'?"),
        (15, "unknown operator '$gtee'; did you mean '$gte'?"),
        (16, "duplicate key 'read', first on line 15"),
    ]
    assert str(found[0]).endswith("routes.yaml:1: unknown key 'lisen'; did you mean 'listen'? (at lisen)")


@pytest.mark.parametrize("key", ["\0", "\0dict", "[key]"])
def test_an_unknown_key_is_named_whatever_it_looks_like(problem, key):
    assert problem(f"{json.dumps(key)}: 1").cause.startswith(f"unknown key {key!r}")


def test_a_file_without_a_version_has_the_first_format(tmp_path):
    path = tmp_path / "routes.yaml"
    path.write_text("upstream: {url: 'http://host', dialect: payload}")
    assert load_settings(path, {}).upstream.url == "http://host"


def test_limits_take_units_and_variables(load):
    text = "limits: {json_body: 1.5MB, url: 100, bulk_rows: '${N}', idle_timeout: 2m, connect_timeout: 250ms}"
    assert load(text, {"N": "7"}).limits == Limits(
        json_body=MB * 3 // 2, url=100, bulk_rows=7, idle_timeout=120, connect_timeout=0.25
    )
    assert load().limits == Limits()


def test_every_limit_is_a_documented_key():
    manual = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
    assert {limit.name for limit in fields(Limits)} == set(LimitsSection.model_fields)
    assert [limit.name for limit in fields(Limits) if f"| `{limit.name}` |" not in manual] == []


def test_addresses_are_normalised(load):
    settings = load(
        """\
listen: "[::1]:0"
origins: ["https://App.example.com:443/", "http://localhost:3000"]
upstream: {url: "http://cms:3000/base/", dialect: payload, params: [preview], headers: {X-Key: k}}"""
    )
    assert settings.listen == ("::1", 0)
    assert settings.origins == {"https://app.example.com", "http://localhost:3000"}
    assert (settings.upstream.url, settings.upstream.params) == ("http://cms:3000/base", {"preview"})
    assert settings.dialect.setup.privileged


def test_collection_keys(load):
    settings = load(
        """\
on_forbidden_field: reject
x-scoped: &scoped {tenant: tenant}
collections:
  media: {<<: *scoped, upload: true, files: public, shared: {isShared: true}, on_forbidden_field: strip}
  navigation: {<<: *scoped, one_per_tenant: true, write_only: [meta.key], path: /v1/nav}"""
    )
    media, navigation = settings.policy.collections.values()
    assert (media.public_files, media.reject_fields) == (True, False)
    assert media.shared == one_of(("isShared",), [True])
    assert (navigation.one_per_tenant, navigation.reject_fields) == (True, True)
    assert (navigation.tenant, navigation.write_only) == (("tenant",), (("meta", "key"),))
    assert navigation.url_path == "/v1/nav"
    assert settings.dialect.setup.collections is settings.policy.collections


def test_routes(load):
    files, reset, publish = load(
        """\
routes:
  - {match: "* /files/{rest*}", allow: authenticated}
  - {match: POST /api/reset/, collection: settings, action: update, params: [dry]}
  - {match: "POST /api/{id}/publish", collection: posts, action: update}"""
    ).routes
    assert (files.method, files.pattern) == ("*", ("files", Placeholder("rest", tail=True)))
    assert (reset.pattern, reset.params, reset.allow) == (("api", "reset"), {"dry"}, None)
    assert publish.match("POST", ["api", "7", "publish"]) == {"id": "7"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version: 2", "reads only `version: 1`"),
        ("version: true", "reads only `version: 1`"),
        ("mode: shadw", "did you mean 'shadow'?"),
        ("on_forbidden_field: rejct", "did you mean 'reject'?"),
        ("listen: localhost:99999", "expected HOST:PORT"),
        ("origins: ['*']", "expected an origin"),
        ("origins: ['https://example.com/app']", "expected an origin"),
        ("limits: {upload: 10 parsecs}", "expected a size"),
        ("limits: {upload: 0}", "more than zero"),
        ("limits: {bulk_rows: true}", "whole number"),
        ("limits: {idle_timeout: -1}", "expected a duration"),
        ("tenancy: {select: {header: X Tenant}}", "not a valid header"),
        ("upstream: {dialect: payload}", "the key 'url' is missing"),
        ("upstream: {url: 'http://host'}", "the key 'dialect' is missing"),
        ("upstream: {url: 'http://host', dialect: paylod}", "did you mean 'payload'?"),
        ("upstream: {url: 'cms:3000', dialect: payload}", "expected a URL"),
        ("upstream: {url: 'http://cms:port', dialect: payload}", "expected a URL"),
        ("collections: [posts]\nroles: {a: {permissions: {posts: {read: true}}}}", "expected a mapping"),
        ("collections: {a: null}\nroles: {a: {permissions: {a: {read: true}}}}", "expected a mapping"),
        ("collections: {a: {tennant: t, one_per_tenant: true}}", "did you mean 'tenant'?"),
        ("collections: {a: {tenant: null}}", "null is not allowed"),
        ("collections: {a/b: {}}", "cannot be the name"),
        ("collections: {users: {relations: {boss: user}}}", "collection 'user'; did you mean 'users'?"),
        ("collections: {a: {joins: {b: [a, c]}}}", "unknown collection 'c'"),
        ("collections: {a: {joins: {b: a}, relations: {b: a}}}", "both a relation and a join"),
        ("collections: {a: {relations: {rows.0.b: a}}}", "array index"),
        ("collections: {a: {shared: {b: true}}}", "`shared` needs `tenant`"),
        ("collections: {a: {tenant: t, shared: {}}}", "an empty filter"),
        ("collections: {a: {one_per_tenant: true}}", "`one_per_tenant` needs `tenant`"),
        ("collections: {a: {files: public}}", "`files` needs `upload: true`"),
        ("collections: {a: {excluded: true, tenant: t}}", "cannot have `tenant`"),
        ("collections: {a: {excluded: true, auth: true}}", "cannot have `auth`"),
        ("collections: {a: {excluded: true, self: {read: true}}}", "cannot have `self`"),
        ("collections: {a: {self: {read: true}}}", "`self` needs `auth: true`"),
        ("collections: {a: {auth: true, self: {create: true}}}", "unknown action 'create'"),
        ("routes: [{match: GET /a}]", "needs `allow` or `action`"),
        ("routes: [{match: GET /a, allow: []}]", "must not be empty"),
        ("routes: [{match: GET /a, allow: editor}]", "'public' or 'authenticated'"),
        ("routes: [{match: GET /a, action: create}]", "go together"),
        ("routes: [{match: GET /a, action: reed, collection: posts}]", "did you mean 'read'?"),
        ("routes: [{match: GET /a, action: read, collection: posts}]", "needs {id}"),
        ("routes: [{match: GET /a, action: create, collection: post}]", "did you mean 'posts'?"),
        ("routes: [{match: GET /a, action: create, collection: locales}]", "is excluded"),
        ("routes: [{match: /a, allow: public}]", "a method and a path"),
        ("routes: [{match: PSOT /a, allow: public}]", "did you mean 'POST'?"),
        ("routes: [{match: 'GET /a?b=1', allow: public}]", "under `params`"),
        ("routes: [{match: 'GET /a/:id', allow: public}]", "a placeholder is a whole segment"),
        ("routes: [{match: 'GET /a/../b', allow: public}]", ".. segment"),
        ("routes: [{match: 'GET /{a*}/b', allow: public}]", "only be the last"),
        ("routes: [{match: 'GET /{a}/{a}', allow: public}]", "same name"),
        ("routes: [{match: GET /_gateway/me, allow: public}]", "the gateway's own"),
        ("routes: [{match: '* /a/{b*}', allow: public}, {match: PUT /a/b/c, allow: public}]", "overlaps"),
    ],
)
def test_a_mistake_is_named_once(problem, text, cause):
    found = problem(text)
    assert found.line == 1
    assert cause in found.cause


@pytest.mark.usefixtures("toy_dialect")
class TestDialectKeys:
    UPSTREAM = "upstream: {url: 'http://host', dialect: toy, page_size: 5}\n"

    def test_reach_the_dialect(self, load):
        setup = load(self.UPSTREAM + "collections: {a: {key: _id}, b: {}}").dialect.setup
        assert setup.options.page_size == 5
        assert [options.id_field for options in setup.collection_options.values()] == ["_id", "id"]
        assert setup.collections["a"].conventions.id_field == "_id"

    @pytest.mark.parametrize(
        ("text", "cause"),
        [
            ("collections: {a: {keys: _id}}", "unknown key 'keys'; did you mean 'key'?"),
            ("collections: {reserved: {}}", "this name is reserved"),
            ("collections: {a: {tenant: t, shared: {n: {$gt: 1}}}}", "a cannot be compared"),
            ("roles: {a: {permissions: {posts: {read: {filter: {n: {$gt: 1}}}}}}}", "cannot be compared"),
        ],
    )
    def test_are_checked(self, problem, text, cause):
        found = problem(self.UPSTREAM + text)
        assert found.line == 2
        assert cause in found.cause

    def test_are_unknown_to_another_dialect(self, problem):
        assert "unknown key 'page_size'" in problem(self.UPSTREAM.replace("toy", "payload")).cause
