"""Membership sources in the tools that need no server."""

import pytest

from tests.roles.sources.workspaces import ROUTES
from tests.tools.support import line_of, run, run_json, write

TASKS = "/api/collections/tasks/records"
SEAT = {"id": "m1", "user": "mia", "space": "acme", "role": "viewer", "state": "active"}


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "routes.yaml", ROUTES)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("role: owner,", "role: ownr,", "unknown role 'ownr'; did you mean 'owner'?"),
        ("role: owner,", "", "exactly one of: roles"),
        ("      roles: role", "      rols: role", "did you mean 'roles'?"),
        ("roles: role", "roles: seats.role", "a top-level field"),
        ("roles: role", "roles: user", "is a relation"),
        ("      user: user", "      user: space", "no provider under `auth` has its callers in spaces"),
        ("{ state: active }", "{ space.name: x }", "leads to other rows"),
        ("{ state: active }", "{ state: $CLAIM.state }", "its only variables are times"),
    ],
)
def test_check_names_a_mistake_with_its_line(tmp_path, old, new, cause):
    path = write(tmp_path / "routes.yaml", ROUTES.replace(old, new))
    result = run("check", "-c", path, env={"CMS_KEY": "k"})

    line = line_of(new.strip() or "collection: spaces", path)
    assert result.exit_code == 1
    assert any(f":{line}: " in text and cause in text for text in result.output.splitlines()), result.output


@pytest.mark.parametrize(
    ("routes", "warning"),
    [
        (ROUTES.replace("collection: members", "collection: member"), "did you mean 'members'?"),
        (
            ROUTES + "  a: { permissions: { members: { read: { filter: { b: NOW(-1h) } } } } }\n",
            "a $ in front",
        ),
        (
            ROUTES + "  a: { permissions: { members: { read: { filter: { b: FIELD.c } } } } }\n",
            "a $ in front",
        ),
    ],
    ids=["table", "time", "field"],
)
def test_check_warns_of_a_slip_that_is_valid_as_it_stands(tmp_path, routes, warning):
    assert warning in run("check", "-c", write(tmp_path / "routes.yaml", routes), env={"CMS_KEY": "k"}).output


def test_check_warns_of_a_create_that_could_seat_nobody(tmp_path, file):
    assert "warning" not in run("check", "-c", file, env={"CMS_KEY": "k"}).output
    write(file, ROUTES + "  lead: { permissions: { members: { read: true, create: true } } }\n")
    assert (
        "reads user and role, so a create drops them" in run("check", "-c", file, env={"CMS_KEY": "k"}).output
    )


def test_explain_takes_seats_from_the_given_rows(tmp_path, file):
    def explain(*options):
        return run_json("explain", "-c", file, "--user", "mia", *options, "GET", TASKS)

    seated = explain("--rows", write(tmp_path / "rows.json", {"members": [SEAT], "spaces": []}))
    suspended = explain("--rows", write(tmp_path / "rows.json", {"members": [SEAT | {"state": "off"}]}))

    assert {"name": "viewer", "tenants": ["acme"]} in seated["caller"]["roles"]
    assert (seated["verdict"], suspended["verdict"]) == ("allow", "deny")
    assert "No rows of members and spaces are given" in explain()["caveats"][0]


def test_policy_tests_judge_seats(tmp_path, file):
    stored = {"members": [SEAT, SEAT | {"id": "m2", "user": "al", "role": "admin"}]}
    cases = [
        {
            "name": role,
            "caller": {"user": "al"},
            "request": "PATCH /api/collections/members/records/m1",
            "body": {"role": role},
            "expect": {"verdict": verdict},
        }
        for role, verdict in (("admin", "allow"), ("owner", "deny"))
    ]
    result = run("test", write(tmp_path / "routes.tests.yaml", {"stored": stored, "tests": cases}))
    assert result.exit_code == 0, result.output


def test_matrix_says_what_each_source_gives(file):
    text = " ".join(run("matrix", "-c", file).output.split())
    assert 'each row where state is "active" gives its user the role in role, in the tenant space' in text
    assert "own document" not in text.partition("members")[2]


@pytest.mark.parametrize(
    ("old", "new", "effects"),
    [
        ("{ state: active }", "{ state: { $in: [active, invited] } }", {"wider"}),
        ("{ state: active }", "{ state: active, paid: true }", {"narrower"}),
        ("role: owner,", "role: viewer,", {"wider", "narrower"}),
        ('{ Authorization: "${CMS_KEY}" }', "{}", {"unproven"}),
        ("  - memberships:\n", "  - memberships:  # the same\n", set()),
    ],
)
def test_diff_compares_sources(tmp_path, file, old, new, effects):
    found = run_json("diff", file, write(tmp_path / "new.yaml", ROUTES.replace(old, new)))
    assert {change["effect"] for change in found["changes"]} == effects
