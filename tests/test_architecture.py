"""docs/architecture.md lists the packages in the order that the import rules enforce; tests/ mirrors them."""

import re
import tomllib

from tests.support.gateways import ROOT

# In tests/tools/discovery, since both need every upstream and starting those is slow.
TESTED_TOGETHER = {"tools/init", "tools/probe"}
OTHER_FOLDERS = {"conformance", "fuzz", "support", "upstreams", "tools/discovery", "dialects/payload_site"}


def test_the_page_lists_every_package_in_import_order():
    page = (ROOT / "docs" / "architecture.md").read_text()
    table = page.partition("## Packages")[2].partition("\n## ")[0]
    listed = re.findall(r"`([\w/]+)/`", "".join(re.findall(r"^\| ([^|]+)\|", table, re.M)))
    packages = {path.parent.name for path in (ROOT / "gateway").glob("*/__init__.py")}
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    layers = next(contract["layers"] for contract in contracts if contract["type"] == "layers")

    assert {name.partition("/")[0] for name in listed} == packages
    names = [name.replace(".", "/") for layer in layers for name in layer.split(" | ")]
    assert listed == [name for name in names if name.partition("/")[0] in packages]


def test_every_file_that_the_page_names_exists():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())

    assert named and [name for name in named if not (ROOT / "gateway" / name).exists()] == []


def test_each_folder_of_tests_is_named_after_a_package():
    assert packages_in("tests") - packages_in("gateway") == OTHER_FOLDERS


def test_each_package_has_a_folder_of_tests():
    assert packages_in("gateway") - packages_in("tests") == TESTED_TOGETHER


def packages_in(folder):
    """Such as `policy/read`, two levels deep. What lies inside OTHER_FOLDERS is left out."""
    found = (path for depth in (1, 2) for path in (ROOT / folder).glob("*/" * depth + "__init__.py"))
    names = {path.parent.relative_to(ROOT / folder).as_posix() for path in found}
    return {name for name in names if not name.startswith(tuple(f"{other}/" for other in OTHER_FOLDERS))}
