"""The examples in the manual are what the commands print."""

import json
import re
import shlex

import pytest

from tests.support.gateways import ROOT
from tests.tools.support import EXAMPLE, run, write

MANUAL = (ROOT / "docs" / "tools.md").read_text()
SESSIONS = {
    shlex.split(command)[0]: (shlex.split(command), output)
    for command, output in re.findall(r"```console\n\$ gateway (.*?)\n(.*?)```", MANUAL, re.DOTALL)
}


def without_lines(text):
    return re.sub(r"yaml:\d+", "yaml", text)


@pytest.mark.parametrize("name", ["explain", "matrix", "diff"])
def test_a_session(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path if name == "diff" else ROOT)
    text = write(tmp_path / "old.yaml", EXAMPLE.read_text()).read_text()
    text = text.replace("[name, slug]", "[name, slug, billingNotes]")
    write(tmp_path / "new.yaml", text.replace("filter: { status: published }", "filter: { featured: true }"))
    arguments, output = SESSIONS[name]
    assert without_lines(run(*arguments).stdout) == without_lines(output)


def test_the_policy_tests(tmp_path):
    path = write(tmp_path / "site.yaml", re.findall(r"```yaml\n(config:.*?)```", MANUAL, re.DOTALL)[0])
    assert run("test", "-q", path, "-c", EXAMPLE).stdout == "2 tests: 2 passed, 0 failed\n"


def test_the_example_of_the_permissions_page(tmp_path):
    page = (ROOT / "docs" / "permissions.md").read_text().split("## ")[1]
    head = "version: 1\nupstream: { url: 'http://127.0.0.1:1', dialect: rest }\n"
    head += f"auth: [{{ jwt: {{ secret: {'x' * 32} }}, roles: roles, tenant: org }}]\n"
    routes = write(tmp_path / "routes.yaml", head + re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    cells = [line.strip("| ").split(" | ") for line in page.splitlines() if line.startswith("| ")]
    rows = [dict(zip(cells[0], row, strict=True)) for row in cells[1:4]]
    tests = []
    for sent, result, _ in cells[5:]:
        method, path, *body = sent.strip("`").split(" ", 2)
        word, names = result.split()[0], re.findall(r"`(\w+)`", result)
        test = {"name": sent, "caller": "ann", "request": f"{method} {path}"}
        test |= {"body": json.loads(body[0])} if body else {}
        if word == "Writes":
            values = {"owner": "ann", "org": "acme", **test["body"]}
            stripped = [name for name in test["body"] if name not in names]
            expect = {"written": {name: values[name] for name in names}, "stripped": stripped}
        else:
            expect = {"fields": names} if word == "Shows" else {"status": int(word), "reason": names[0]}
        tests.append(test | {"expect": expect})
    ann = {"user": "ann", "roles": ["staff"], "tenant": "acme"}
    suite = json.dumps({"callers": {"ann": ann}, "stored": {"tasks": rows}, "tests": tests})
    assert (
        run("test", "-q", write(tmp_path / "t.yaml", suite), "-c", routes).stdout
        == "8 tests: 8 passed, 0 failed\n"
    )
