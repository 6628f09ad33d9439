"""`$some`, `$none`, `$can` and `$FIELD` in policy tests, `explain`, `matrix` and `diff`."""

import pytest

from tests.tools.support import run, run_json, write

ROUTES = """
version: 1
upstream: { url: "http://127.0.0.1:1", dialect: DIALECT }
auth: [{ jwt: { secret: a-secret-that-is-long-enough-for-hs256 }, collection: users, user: id, roles: roles }]
collections:
  users: { auth: true }
  members: { relations: { space: spaces, user: users } }
  spaces: { joins: { members_via_space: members } }
  projects: { relations: { space: spaces } }
  tasks: { relations: { project: projects } }
roles:
  member:
    permissions:
      projects:
        read: { filter: { space.members_via_space: { $some: { user: $CURRENT_USER, role: editor } } } }
      tasks:
        read: { filter: { project: { $can: read } } }
        update: { check: { used: { $lte: $FIELD.cap } } }
"""
TESTS = """
callers:
  ann: { user: ann, roles: member }
stored:
  spaces: [{ id: s1 }, { id: s2 }]
  members:
    - { id: m1, space: s1, user: ann, role: editor }
    - { id: m2, space: s2, user: ann, role: viewer }
    - { id: m3, space: s2, user: bob, role: editor }
  projects: [{ id: p1, space: s1 }, { id: p2, space: s2 }]
  tasks: [{ id: t1, project: p1, used: 1, cap: 5 }, { id: t2, project: p2, used: 1, cap: 5 }]
tests:
  - { name: List, caller: ann, request: GET TASKS, expect: { rows: [t1] } }
  - { name: Hidden, caller: ann, request: GET TASKS/t2, expect: { status: 404 } }
  - { name: Within, caller: ann, request: PATCH TASKS/t1, body: { used: 5 }, expect: { verdict: allow } }
  - { name: Over, caller: ann, request: PATCH TASKS/t1, body: { used: 6 }, expect: { reason: check_failed } }
"""
TASKS = {"pocketbase": "/api/collections/tasks/records", "payload": "/api/tasks"}


def routes(path, old="", new="", dialect="pocketbase"):
    return write(path, ROUTES.replace("DIALECT", dialect).replace(old, new))


@pytest.mark.parametrize("dialect", TASKS)
def test_policy_tests_find_the_rows_that_point_back(tmp_path, dialect):
    routes(tmp_path / "app.yaml", dialect=dialect)
    result = run("test", write(tmp_path / "app.tests.yaml", TESTS.replace("TASKS", TASKS[dialect])))
    assert (result.exit_code, result.stdout.count("ok    ")) == (0, 4), result.output


def test_explain_says_what_a_can_stands_for(tmp_path):
    asked = ("--user", "ann", "--role", "member", "GET", TASKS["pocketbase"])
    result = run("explain", "--config", routes(tmp_path / "app.yaml"), *asked)
    words = " ".join(result.output.split())
    assert "project points at a row of projects where (space points at a row of spaces" in words
    assert '(user is "ann" and role is "editor")' in words


def test_the_matrix_puts_each_form_into_words(tmp_path):
    words = " ".join(run("matrix", "--rules", "--config", routes(tmp_path / "app.yaml")).output.split())
    assert 'space.members_via_space has a row where (user is the caller and role is "editor")' in words
    assert "the caller may read a row that project points at" in words
    assert "used is at most the field cap" in words


@pytest.mark.parametrize(
    ("old", "new", "effects"),
    [
        (", role: editor", "", {"projects.read": "wider", "tasks.read": "unproven"}),
        (
            "role: editor",
            "role: editor, active: true",
            {"projects.read": "narrower", "tasks.read": "narrower"},
        ),
        ("$some", "$none", {"projects.read": "unproven", "tasks.read": "unproven"}),
        ("$can: read", "$can: delete", {"tasks.read": "unproven"}),
        ("$FIELD.cap", "$FIELD.other", {"tasks.update": "unproven"}),
        ("", "", {}),
    ],
)
def test_diff(tmp_path, old, new, effects):
    found = run_json("diff", routes(tmp_path / "old.yaml"), routes(tmp_path / "new.yaml", old, new))
    assert {change["subject"]: change["effect"] for change in found["changes"]} == effects
