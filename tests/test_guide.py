"""docs/writing-a-dialect.md shows the example dialect as it is.

`python -m tests.test_guide` copies the example's files into the page.
"""

import ast
import re
import tomllib

from tests.support.gateways import ROOT

PAGE = ROOT / "docs" / "writing-a-dialect.md"
FILES = sorted((ROOT / "examples" / "dialects" / "tiny").glob("*.py"))
BLOCK = re.compile(r"^<!-- (\S+) -->\n```python\n.*?^```$", re.MULTILINE | re.DOTALL)


def page():
    def block(match):
        return f"<!-- {match[1]} -->\n```python\n{(ROOT / match[1]).read_text()}```"

    return BLOCK.sub(block, PAGE.read_text())


def test_each_block_is_its_file():
    assert PAGE.read_text() == page(), "run: python -m tests.test_guide"


def test_the_blocks_are_the_whole_example():
    text = PAGE.read_text()
    assert sorted(ROOT / name for name in BLOCK.findall(text)) == FILES
    assert text.count("```python") == len(FILES) > 0


def test_the_example_imports_nothing_that_a_dialect_may_not():
    """The import linter sees only the dialects inside the package."""
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    ours = [each for each in contracts if "gateway.dialects" in each.get("source_modules", ())]
    forbidden = ("gateway.engine", *(name for each in ours for name in each["forbidden_modules"]))
    nodes = [node for file in FILES for node in ast.walk(ast.parse(file.read_text()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert "gateway.policy.bind" in forbidden and "gateway.policy.plan" in modules
    assert [module for module in modules if module.startswith(forbidden)] == []


if __name__ == "__main__":
    PAGE.write_text(page())
