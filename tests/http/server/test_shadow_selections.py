"""In shadow mode, a caller's selection may leave out what judging needs. PocketBase drops even the id."""

import json

import pytest

from tests.dialects.pocketbase.conftest import filled_pocketbase, pocketbase, start
from tests.dialects.pocketbase.site import POSTS, example
from tests.runtime.support import until
from tests.upstreams.pocketbase.blog import BOBS, LIVE

__all__ = ["filled_pocketbase", "pocketbase", "start"]


@pytest.mark.parametrize("path", [POSTS, f"{POSTS}/{LIVE}", f"{POSTS}/{BOBS}", f"{POSTS}/{'x' * 15}"])
async def test_the_verdict_is_still_that_of_enforcement(start, tmp_path, path):
    log = tmp_path / "decisions.log"
    for count, mode in enumerate(["enforce", "shadow"], 1):
        site = await start(example() | {"mode": mode, "decision_log": str(log)})
        reply = await site.alice.get(path, fields="notes")
        await until(lambda: log.read_text().count("\n") == count)  # noqa: B023

    enforced, rehearsed = map(json.loads, log.read_text().splitlines())
    assert rehearsed["mode"] == "shadow"
    assert [rehearsed[key] for key in ("reason", "hidden")] == [enforced[key] for key in ("reason", "hidden")]
    assert reply.status == 404 or "hush" in reply.text
