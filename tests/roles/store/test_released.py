"""A store and an export that commit 38cd097 made."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from click.testing import CliRunner

from gateway.cli import main
from tests.dialects.payload.site import ENV
from tests.roles.support import CUSTOMERS, routes, stored_in
from tests.support.gateways import write_routes

STORE = Path(__file__).with_name("store-38cd097.sql")
EXPORT = Path(__file__).with_name("export-38cd097.json")


def roles(directory, url, *arguments):
    path = write_routes(routes(stored_in(url), CUSTOMERS), directory)
    result = CliRunner().invoke(main, ["roles", *arguments, "-c", str(path)], env=ENV)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_store_opens_with_all_its_content(tmp_path, sqlite_url):
    with closing(sqlite3.connect(tmp_path / "roles.db")) as database:
        database.executescript(STORE.read_text("utf-8"))

    assert json.loads(roles(tmp_path, sqlite_url, "export")) == json.loads(EXPORT.read_bytes())


def test_the_export_is_imported(tmp_path, store_url):
    roles(tmp_path, store_url, "import", str(EXPORT))

    assert json.loads(roles(tmp_path, store_url, "export")) == json.loads(EXPORT.read_bytes())
