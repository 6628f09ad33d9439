from copy import deepcopy

import pytest

from tests.dialects.payload.site import merged, parse
from tests.tools.support import EXAMPLE, run, run_json, write

BASE = parse(EXAMPLE.read_text())
PROVIDER = BASE["auth"][0]
HEALTH, APPROVE = BASE["routes"]


def edited(changes):
    """The example with `changes` merged over it. A null takes the key out."""

    def cleaned(value):
        if not isinstance(value, dict):
            return value
        return {key: cleaned(member) for key, member in value.items() if member is not None}

    return cleaned(merged(deepcopy(BASE), parse(changes) if isinstance(changes, str) else changes))


def posts(role, rules):
    return f"roles: {{ {role}: {{ permissions: {{ posts: {{ {rules} }} }} }} }}"


@pytest.fixture
def diff(tmp_path):
    def compare(old, new):
        files = write(tmp_path / "old.json", edited(old)), write(tmp_path / "new.json", edited(new))
        found = run_json("diff", *files)
        return found["widens"], [f"{c['who']}: {c['subject']} {c['words']}" for c in found["changes"]]

    return compare


WIDER = [
    (
        posts("viewer", "read: { filter: { status: { $in: [published, review] } } }"),
        "viewer: posts.read gains rows",
    ),
    (
        posts("public", "read: { fields: { exclude: [meta.privateNote] } }"),
        "gains the fields internalNotes, ",
    ),
    (posts("viewer", "read: { fields: { when: null } }"), "links.url without a condition"),
    (posts("editor", "update: { check: true }"), "editor: posts.update gains any result"),
    (posts("editor", "delete: true"), "editor: posts.delete gains all rows (in own tenants)"),
    ("roles: { editor: { permissions: { categories: { delete: true } } } }", "posts.categories points at"),
    ("roles: { viewer: { all_tenants: true } }", "gains the rows of every tenant"),
    ("roles: { auditor: { authenticated: true } }", "every signed-in caller: posts.read gains"),
    ("roles: { auditor: { public: true } }", "callers with no credential: posts.read gains"),
    ("roles: { auditor: { inherits: [viewer] } }", "auditor: media.read gains"),
    ("roles: { viewer: { admin: tenant } }", "viewer: posts.delete gains"),
    ("roles: { intern: { inherits: [viewer] } }", "intern: posts.read gains"),
    ("collections: { users: { self: { delete: true } } }", "own document: users.delete gains"),
    ("collections: { media: { shared: { isShared: true } } }", "any tenant read rows where isShared is true"),
    ("collections: { media: { files: public } }", "media.files are public"),
    ("collections: { countries: { excluded: true } }", "opens every row and field to everyone"),
    ("collections: { pages: {} }", "admin: pages gains every action"),
    ({"auth": [{**PROVIDER, "grant": ["viewer"]}]}, "gives each of its callers the role viewer"),
    ({"auth": [PROVIDER, {"jwt": {"secret": "${OTHER}"}}]}, "auth[1] is new"),
    ({"routes": [HEALTH, APPROVE, {"match": "GET /api/stats", "allow": "public"}]}, "unchecked and unpruned"),
    ({"routes": [HEALTH, {**APPROVE, "allow": ["tenant-admin", "viewer"]}]}, "editor: POST /api/posts/{id}/"),
    ({"routes": [HEALTH, {**APPROVE, "params": ["force"]}]}, "passes more query parameters"),
    ("origins: [https://app.example.com]", "lets https://app.example.com write by cookie"),
    ("mode: shadow", "mode is shadow"),
    ("collections: { posts: { mode: shadow } }", "posts.mode is shadow"),
]


@pytest.mark.parametrize(("changes", "words"), WIDER)
def test_a_widening_is_named_and_its_reverse_is_not_one(diff, changes, words):
    widens, lines = diff({}, changes)
    assert widens
    assert any(words in line for line in lines), lines
    widens, lines = diff(changes, {})
    assert lines
    assert not widens, lines


EITHER_WAY = [
    (posts("viewer", "read: { filter: { status: review } }"), "viewer: posts.read may gain"),
    (
        posts("viewer", "read: { fields: { when: { links.url: { label: { $ne: x } } } } }"),
        "may gain the field",
    ),
    (posts("editor", "create: { set: { featured: true } }"), "may gain writes that set"),
    ("collections: { posts: { tenant: author } }", "posts.tenant has changed"),
    ("collections: { posts: { drafts: false } }", "posts.drafts has changed"),
    ("collections: { posts: { relations: { cover: null } } }", "posts.relations has changed"),
    ("collections: { posts: { write_only: [internalNotes] } }", "posts.write_only has changed"),
    ("roles: { admin: { admin: tenant } }", "full admin"),
    ("tenancy: null", "tenancy is"),
    ("upstream: { params: [debug] }", "upstream.params is"),
    ({"auth": [{**PROVIDER, "roles": "groups"}]}, "auth[0].roles has changed"),
    ({"routes": [HEALTH, {**APPROVE, "action": "read"}]}, "is checked as posts."),
    ({"routes": [HEALTH, APPROVE, {"match": "GET /api/users", "allow": ["admin"]}]}, "GET /api/users"),
    (posts("viewer", 'read: { filter: { status: "${SHOWN:-published}" } }'), "depends on the environment"),
]


@pytest.mark.parametrize(("changes", "words"), EITHER_WAY)
def test_what_cannot_be_proved_counts_as_widening(diff, changes, words):
    for widens, lines in (diff({}, changes), diff(changes, {})):
        assert widens
        assert any(words in line for line in lines), lines


def test_a_test_on_a_missing_claim_is_false_even_for_a_row_with_no_value(diff):
    old, new = (
        posts("auditor", f"read: {{ filter: {{ a: {test} }} }}")
        for test in ("{ $ne: $CLAIM.a }", "{ $exists: false }")
    )
    assert diff(old, new)[0]


def test_naming_an_identity_field_grants_it(diff):
    old, new = (
        {"roles": {"editor": {"permissions": {"users": {"update": {"fields": fields}}}}}}
        for fields in (["*"], ["*", "roles"])
    )
    assert diff(old, new) == (True, ["editor: users.update gains the field roles"])


def test_a_rule_that_moves_to_another_role_changes_current_role(diff):
    rule = {"permissions": {"media": {"read": {"filter": {"for": "$CURRENT_ROLE"}}}}}
    old, new = {"a": rule, "b": {"inherits": ["a"]}}, {"a": rule, "b": rule}
    assert diff({"roles": old}, {"roles": new})[0]


def test_the_same_access_in_other_words_is_no_change(diff):
    one = posts("auditor", "read: { filter: { $or: [{ a: 1 }, { b: 2 }] } }")
    two = posts("auditor", "read: [{ filter: { b: { $in: [2] } } }, { filter: { a: 1 } }]")
    assert diff(one, two) == diff({}, "listen: 9000") == (False, [])


def test_removing_the_last_enforced_collection_opens_a_gateway_in_shadow(diff):
    guarded = "{ mode: shadow, collections: { pages: { mode: enforce } } }"
    widens, lines = diff(guarded, "mode: shadow")
    assert widens
    assert any("no enforced collection left" in line for line in lines), lines
    assert not any("nobody reaches it" in line for line in lines)
    assert not diff("collections: { pages: {} }", {})[0]


@pytest.mark.parametrize("shadow", [{"mode": "shadow"}, {"collections": {"posts": {"mode": "shadow"}}}])
def test_leaving_shadow_mode_starts_to_send_the_service_credential(diff, shadow):
    service = {"upstream": {"headers": {"Authorization": "users API-Key key"}}}
    widens, lines = diff(service | shadow, service)
    assert widens
    assert any("now carry upstream.headers" in line for line in lines), lines


def test_declaring_a_field_changes_no_access_unless_stored_roles_may_name_it(diff):
    old, new = ({"collections": {"pages": {"fields": fields}}} for fields in (["a"], ["a", "b"]))
    assert diff(old, new) == (False, [])
    stored = {"role_sources": [{"store": "sqlite:///roles.db"}]}
    assert diff(old | stored, new | stored) == (True, ["everyone: pages.fields has changed"])


@pytest.mark.parametrize(("read", "is_freed"), [({"fields": ["title"]}, True), (True, False)])
def test_dropping_a_rule_frees_a_hidden_field_that_it_forced(diff, tmp_path, read, is_freed):
    plain, stamping = {"fields": ["title"]}, {"fields": ["title"], "set": {"checked": False}}
    old, new = (
        {"roles": {"auditor": {"permissions": {"tenants": {"read": read, "update": rules}}}}}
        for rules in ([plain, stamping], [plain])
    )
    old["roles"]["viewer"] = new["roles"]["viewer"] = {"permissions": {"tenants": {"read": read}}}
    assert diff(old, new)[0] == is_freed

    def sent(name):
        edit = ("PATCH", "/api/tenants/1", "--body", '{"title": "x", "checked": true}')
        told = run_json(
            "explain", "-c", tmp_path / name, "--role", "auditor", *edit, "--row", '{"checked": true}'
        )
        return told["upstream"][0]["body"]

    assert (sent("old.json").get("checked") is False) == is_freed
    assert sent("new.json") == {"title": "x"}


def test_text_exit_codes_and_secrets(tmp_path):
    old = write(tmp_path / "old.yaml", EXAMPLE.read_text())
    text = EXAMPLE.read_text().replace("fields: [name, slug]", "fields: [name, slug, billingNotes]")
    new = write(tmp_path / "new.yaml", text.replace("${PAYLOAD_SECRET}", "hunter2"))
    result = run("diff", old, new)
    assert result.exit_code == 0
    assert "viewer, editor\n  + tenants.read gains the field billingNotes\n" in result.stdout
    assert "  ? auth[0].jwt has changed\n" in result.stdout
    assert "cannot be proved" in result.stdout
    assert "hunter2" not in result.output
    assert run("diff", old, new, "--fail-on-widen").exit_code == 1
    assert run("diff", old, old, "--fail-on-widen").exit_code == 0
    assert run("diff", old, tmp_path / "missing.yaml").exit_code == 2
