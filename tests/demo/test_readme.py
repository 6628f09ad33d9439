"""The README shows what the demo and the commands print, and every link in the manual leads somewhere."""

import json
import re
from pathlib import Path

import pytest

from tests.demo.support import demo
from tests.support.gateways import ROOT
from tests.support.shell import fits, shell, steps

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_shown_output_is_true(tmp_path):
    listed = steps((ROOT / "README.md").read_text())
    assert len(listed) == 3
    with demo(tmp_path) as (_, output), shell(ROOT) as enter:
        url, routes = (re.search(rf"(?m)^{name} +(\S+)", output)[1] for name in ("Gateway", "Rules"))
        enter(f"GATEWAY={url} ALICE=@{Path(routes).with_name('alice')}")
        for command, shown in listed:
            _, printed = enter(command)
            if command.startswith("curl"):  # Under `fields`, PocketBase's order of keys varies.
                assert json.loads(printed) == json.loads(shown), command
            else:
                assert fits(shown, printed), f"$ {command}\n{printed}"


def test_the_table_lists_every_page():
    table = PAGES[0].read_text().partition("## Documentation")[2]
    assert {ROOT / name for name in re.findall(r"\]\((.*?)\)", table)} == set(PAGES[1:])


def test_the_speed_is_the_range_of_the_measured_lists():
    measured = (ROOT / "docs" / "performance.md").read_text()
    ratios = sorted(map(float, re.findall(r"(?m)^\| [\w-]+-\d+ \|.*? µs \| ([\d.]+)", measured)))
    assert f"{ratios[0]}\u00d7 to {ratios[-1]}\u00d7" in PAGES[0].read_text()


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text())
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
