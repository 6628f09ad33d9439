"""Whatever is clicked, the tree shows what enforcement would do, and the server takes the result."""

import json
from pathlib import Path

import pytest

from gateway.policy.model.rules import Action
from gateway.policy.model.values import parse_path
from gateway.roles.store.validation import validated
from tests.admin.support import REQUIRED_TITLE

RANDOM_EDITS = Path(__file__).with_name("random_edits.js").read_text()
WRITE_ONLY = {"password", "confirm-password", "apiKey"}


@pytest.mark.parametrize(("name", "piece"), [("posts", {}), ("posts", REQUIRED_TITLE), ("users", {})])
async def test_random_clicks(start_site, open_editor, ids, name, piece):
    site = await start_site(piece)
    editor = await open_editor(site)
    await editor.sign_in("tara")
    service = site.server.dispatcher.services.resolver.service
    for step in json.loads(await editor.page.evaluate(RANDOM_EDITS, [ids.a, name, 600])):
        rules = validated(service, str(ids.a), "r", step["permissions"]).get(name, {})
        for action, shown in step["after"].items():
            for path, is_on in shown.items():
                needed = {action} if path in WRITE_ONLY else {action, "read"}
                assert is_on == all(_permissions(rules, each, path) for each in needed), (action, path, step)
                if step["kind"] != "action":  # That brings back the fields that the action last had.
                    assert is_on == _expected(step, action, path), (action, path, step)


def _permissions(rules, action, path):
    return any(rule.fields.grants(parse_path(path)) for rule in rules.get(Action(action), ()))


def _expected(step, action, path):
    """A click changes its own fields, read along with a write, and the writes along with read."""
    is_under = step["kind"] == "all" or (
        step["kind"] == "field" and f"{path}.".startswith(step["path"] + ".")
    )
    is_clicked = is_under and path in step["before"][step["action"]]
    follows = path not in WRITE_ONLY and (action == "read" if step["on"] else step["action"] == "read")
    return (
        step["on"] if is_clicked and (action == step["action"] or follows) else step["before"][action][path]
    )
