"""docs/architecture.md lists the packages that exist, in the order that the import rules enforce."""

import re
import tomllib

from tests.support.gateways import ROOT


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
