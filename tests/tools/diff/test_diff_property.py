"""Where `diff` finds no widening, enforcement lets no caller do anything new."""

from random import Random

import pytest

from gateway.config.problems import Report
from gateway.errors import Reason
from gateway.messages import NO_BODY
from gateway.policy.model.values import members, nest, overlay, parse_path, slots
from gateway.tools.diff import compare, widens
from gateway.tools.loading import load_policy
from gateway.tools.rehearsal import Attempt, rehearse
from gateway.tools.rows import compile_rows
from gateway.tools.store import Store
from tests.tools.generated import CALLERS, a_policy, an_edit_of, some_rows
from tests.tools.support import write

WRITES = [("title", "one"), ("title", "new"), ("level", 2), ("owner", 7), ("meta.note", "new"), ("org", 2)]
WHATEVER_THE_BODY = (Reason.CREDENTIAL_REQUIRED, Reason.ACTION_DENIED, Reason.NOT_FOUND, Reason.ROW_DENIED)
KEPT = "sent back unchanged"
READ_PATHS = ("id", "title", "level", "owner", "meta.note", "meta.more")


async def powers(file, notes):
    """Each value that a caller can see, store or keep through a write, and each row it can delete."""
    settings, found = file.settings, set()
    schema = settings.policy.collections
    versioned = [{**note, "$versions": {str(100 + note["id"]): {}}} for note in notes]
    rows = compile_rows({"notes": versioned, "users": [{"id": 7}, {"id": 8}]}, schema, (), Report())

    for who, caller in enumerate(CALLERS):

        async def attempt(method, target, body=NO_BODY, caller=caller):
            return await rehearse(
                settings, Attempt(method, target, caller, body=body), Store(schema, rows, True)
            )

        async def try_writes(method, target, base, stored, who=who, attempt=attempt):
            for name, value in WRITES:
                path = parse_path(name)
                outcome = await attempt(method, target, {**base, **nest(path, value)})
                if outcome.refusal and outcome.refusal.reason in WHATEVER_THE_BODY:
                    return
                for plan in () if outcome.refusal else outcome.writes:
                    result, how = (
                        overlay(stored, plan.body),
                        KEPT if value in members(stored, path) else method,
                    )
                    if value in members(result, path):
                        found.add((who, how, target, result.get("org"), name, value))

        for target in ("/api/notes", "/api/notes/versions"):
            for row in (await attempt("GET", target)).rows or ():
                shown = (name for name in READ_PATHS if any(slots(row.shown, parse_path(name))))
                found.update((who, "GET", row.key, name) for name in shown)
        for org in (1, 2, 4):
            await try_writes("POST", "/api/notes", {"org": org}, {})
        for note in notes:
            target = f"/api/notes/{note['id']}"
            await try_writes("PATCH", target, {}, note)
            if not (await attempt("DELETE", target)).refusal:
                found.add((who, "DELETE", target))
    return found


def rejects(file):
    return file.settings.policy.collections["notes"].reject_fields


async def check_edits(seed, directory):
    random = Random(seed)
    policy, notes = a_policy(random), some_rows(random)
    base = load_policy(write(directory / "base.json", policy))
    before, narrowed = await powers(base, notes), 0
    for _ in range(8):
        edit = an_edit_of(random, policy)
        edited = load_policy(write(directory / "edited.json", edit))
        proved_narrower, proved_wider = not widens(compare(base, edited)), not widens(compare(edited, base))
        if proved_narrower or proved_wider:
            after = await powers(edited, notes)
            changed = before ^ after
            if rejects(base) != rejects(edited):  # Stripping a value keeps it, and so does a refusal.
                changed = {power for power in changed if KEPT not in power}
            assert not (proved_narrower and changed & after), (policy, edit, changed & after)
            assert not (proved_wider and changed & before), (edit, policy, changed & before)
            narrowed += before != after
    return narrowed


async def test_no_widening_goes_unreported(tmp_path):
    narrowed = [await check_edits(seed, tmp_path) for seed in range(3)]
    assert sum(narrowed) >= 3, "too few proved edits made a difference for this to test anything"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 40))
async def test_nor_on_more_policies(seed, tmp_path):
    await check_edits(seed, tmp_path)
