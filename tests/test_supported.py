"""docs/supported.md says what the tests run."""

import json
from importlib.metadata import version

from tests.conformance.driver import discover
from tests.conformance.installs import INSTALLS, PAGE, page, table
from tests.support.gateways import ROOT


def test_the_page_holds_the_table():
    assert table() in PAGE.read_text(), "run: python -m tests.conformance.installs"
    assert page() == PAGE.read_text()


def test_every_driver_has_an_install():
    assert {each.driver for each in INSTALLS} == {driver.name for driver in discover()}


def test_the_releases_that_are_pinned_elsewhere_are_the_listed_ones():
    def pinned(app, package):
        return json.loads((ROOT / "tests/upstreams" / app / "package.json").read_text())["dependencies"][
            package
        ]

    listed = {each.id: each.release for each in INSTALLS}
    assert listed["payload-site"] == pinned("payload_site", "payload")
    assert listed["json_server"] == pinned("json_server", "json-server")
    assert version("djangorestframework").startswith(listed["drf"] + ".")
