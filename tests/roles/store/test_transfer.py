"""`gateway roles export` and `import`."""

import json

import pytest
from click.testing import CliRunner

from gateway.cli import main
from tests.dialects.payload.site import ENV
from tests.roles.support import CUSTOMERS, EDIT_POSTS, READ_POSTS, routes, stored_in
from tests.support.gateways import write_routes

DOCUMENT = {
    "version": 1,
    "roles": [
        {"tenant": None, "name": "site", "permissions": {"settings": {"read": True}}},
        {"tenant": "1", "name": "Rédacteur", "permissions": EDIT_POSTS},
    ],
    "members": [
        {"tenant": None, "realm": "users", "user": "7", "role": "site", "defined": "global"},
        {"tenant": "1", "realm": "customers", "user": "7", "role": "viewer", "defined": "file"},
        {"tenant": "1", "realm": "users", "user": "7", "role": "Rédacteur", "defined": "tenant"},
    ],
}


@pytest.fixture
def run(tmp_path, store_url):
    path = write_routes(routes(stored_in(store_url), CUSTOMERS), tmp_path)

    def invoke(*arguments, given=None):
        text = given if isinstance(given, str) else json.dumps(given)
        return CliRunner().invoke(main, ["roles", *map(str, arguments), "-c", str(path)], text, ENV)

    return invoke


def test_the_store_round_trips(run, tmp_path):
    assert run("import", given=DOCUMENT).exit_code == 0
    assert run("export", tmp_path / "backup.json").exit_code == 0
    run("import", "--replace", given={"version": 1})
    assert json.loads(run("export").stdout) == {"version": 1, "roles": [], "members": []}

    run("import", tmp_path / "backup.json")

    assert json.loads(run("export").stdout) == DOCUMENT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_on_windows_is_read(run, tmp_path, encoding):
    (tmp_path / "roles.json").write_text(json.dumps(DOCUMENT, ensure_ascii=False), encoding)

    assert run("import", tmp_path / "roles.json").exit_code == 0
    assert json.loads(run("export").stdout) == DOCUMENT


def test_a_code_page_is_not_guessed(run, tmp_path):
    (tmp_path / "roles.json").write_text(json.dumps(DOCUMENT, ensure_ascii=False), "cp1252")

    assert "save it as UTF-8" in run("import", tmp_path / "roles.json").output


def test_an_import_adds_to_the_store(run):
    run("import", given=DOCUMENT)
    run("import", given={"version": 1, "members": [{"tenant": 1, "user": 8, "role": "Rédacteur"}]})

    added = {"tenant": "1", "realm": "users", "user": "8", "role": "Rédacteur", "defined": "tenant"}
    assert json.loads(run("export").stdout)["members"] == [*DOCUMENT["members"], added]


def test_a_faulty_import_names_every_problem_and_changes_nothing(run):
    run("import", given=DOCUMENT)
    roles = [
        {"tenant": 2, "name": "good", "permissions": READ_POSTS},
        {"tenant": 2, "name": "good", "permissions": {}},
        {"tenant": 2, "name": "editor", "permissions": {}},
        {"tenant": 2, "name": "wide", "permissions": {"settings": {"read": True}}},
    ]
    members = [
        {"tenant": 2, "user": 7, "role": "nil"},
        {"tenant": 2, "realm": "x", "user": 7, "role": "good"},
    ]

    result = run("import", "--replace", given={"version": 1, "roles": roles, "members": members})

    assert result.exit_code == 1
    for place in ("roles[1]", "roles[2].name", "roles[3].permissions.settings", "members[0]", "members[1]"):
        assert f"(at {place})" in result.stderr
    for text, cause in (("{", "is not JSON"), ("[]", "expected a mapping"), ('{"version": 2}', "expected 1")):
        assert cause in run("import", "--replace", given=text).stderr
    assert json.loads(run("export").stdout) == DOCUMENT


def test_a_failed_export_spares_the_last_backup(tmp_path):
    backup = tmp_path / "backup.json"
    backup.write_text("kept")
    arguments = ["roles", "export", str(backup), "-c", str(write_routes(routes(), tmp_path))]

    result = CliRunner().invoke(main, arguments, env=ENV)

    assert "has no `store`" in result.stderr
    assert backup.read_text() == "kept"


def test_the_largest_page_travels_with_its_role(run):
    role = {"tenant": "1", "name": "paged", "permissions": {"posts": {"read": True}}, "max_page_size": 5}
    run("import", "--replace", given={"version": 1, "roles": [role]})
    refused = run("import", given={"version": 1, "roles": [role | {"max_page_size": 0}]})
    assert "max_page_size is a whole number" in refused.output
    assert json.loads(run("export").stdout)["roles"] == [role]
