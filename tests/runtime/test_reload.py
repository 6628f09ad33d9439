"""A new routes file takes over at one stroke, and a bad one changes nothing."""

import asyncio
import signal
from contextlib import suppress

import pytest

from gateway.observe.metrics import Metrics
from gateway.runtime import reloading
from tests.dialects.payload.site import ENV, docs, fields, names
from tests.http.scripted import OWN, page, response, scripted, token
from tests.runtime.support import Served, until

NO_CATEGORIES = """
roles:
  viewer: { permissions: { categories: { read: false } } }
  editor: { permissions: { categories: { read: true } } }
"""


def reading(field, status):
    rule = {"filter": {"status": status}, "fields": [field]}
    return {"roles": {"auditor": {"permissions": {"posts": {"read": rule}}}}}


async def test_an_edit_in_place_and_a_rename_are_picked_up(serve, payload):
    gateway = serve(payload.url)
    vera = gateway.client(payload.token("vera"))
    assert names(await vera.get("/api/categories")) == {"Acme news"}

    gateway.file.write_text(gateway.text(NO_CATEGORIES))
    await gateway.metric_reaches(1, "reloads_total", result="ok")
    (await vera.get("/api/categories")).expect(403, "action_denied")

    await gateway.reload()
    (await vera.get("/api/categories")).expect(200)
    await gateway.logs("reloaded")


async def test_a_reload_logs_the_files_warnings(serve, payload):
    gateway = serve(payload.url)
    gateway.file.write_text(gateway.text(reading("title", "now()")))
    await gateway.logs("'now()' is only text here")


async def test_a_swapped_symlink_is_picked_up(serve, payload):
    """As Kubernetes mounts a ConfigMap: the file is a link through a linked folder."""
    gateway = serve(payload.url)
    vera, folder = gateway.client(payload.token("vera")), gateway.directory

    def link(path, target):
        (folder / "link").symlink_to(target)
        (folder / "link").replace(path)

    for version, text in {"one": gateway.text(), "two": gateway.text(NO_CATEGORIES)}.items():
        (folder / version).mkdir()
        (folder / version / "routes.json").write_text(text)
    link(folder / "data", "one")
    link(gateway.file, "data/routes.json")
    (await vera.get("/api/categories")).expect(200)

    link(folder / "data", "two")

    await gateway.metric_reaches(1, "reloads_total", result="ok")
    (await vera.get("/api/categories")).expect(403)


@pytest.mark.parametrize("workers", [1, 2])
async def test_sighup_reloads_a_file_that_has_not_changed(serve, payload, workers):
    gateway = serve(payload.url, workers=workers)
    gateway.replace(gateway.text(NO_CATEGORIES, {"decision_log": "logs/decisions.log"}))
    await gateway.logs("cannot open the decision log")
    vera = gateway.client(payload.token("vera"))
    assert {(await vera.get("/api/categories")).status for _ in range(10)} == {200}
    (gateway.directory / "logs").mkdir()

    gateway.signal(signal.SIGHUP)

    await gateway.metric_reaches(1, "reloads_total", result="ok")
    assert {(await vera.get("/api/categories")).status for _ in range(10)} == {403}
    await until(lambda: (gateway.directory / "logs/decisions.log").read_text().count("action_denied") == 10)


async def test_a_bad_file_leaves_the_old_policy_in_force(serve, payload):
    gateway = serve(payload.url)
    vera = gateway.client(payload.token("vera"))
    assert await gateway.metric("routes_file_good") == 1
    bad = {
        "routes.json:": gateway.text(NO_CATEGORIES)[:-20],
        "permisions": gateway.text(NO_CATEGORIES, "roles: { viewer: { permisions: {} } }"),
        "the file is empty": "",
        "NOT_SET": gateway.text(NO_CATEGORIES, {"upstream": {"url": "${NOT_SET}"}}),
        "a change of listen needs a restart": gateway.text(NO_CATEGORIES, {"listen": "127.0.0.1:0"}),
        "No such file": None,
    }

    for count, (complaint, text) in enumerate(bad.items(), 1):
        gateway.file.unlink() if text is None else gateway.replace(text)
        await gateway.metric_reaches(count, "reloads_total", result="failed")
        await gateway.logs(complaint)
        assert await gateway.metric("routes_file_good") == 0
        assert names(await vera.get("/api/categories")) == {"Acme news"}

    await gateway.reload(NO_CATEGORIES)
    assert await gateway.metric("routes_file_good") == 1
    assert await gateway.metric("reloads_total", result="failed") == len(bad)
    (await vera.get("/api/categories")).expect(403)


@pytest.mark.parametrize("workers", [1, 2])
async def test_under_traffic_every_request_gets_one_whole_policy(serve, payload, workers):
    policies = [reading("title", "published"), reading("views", "draft")]
    gateway = serve(payload.url, policies[0], workers=workers)
    audrey, before = gateway.client(payload.token("audrey")), gateway.descriptors()
    seen, done = [], asyncio.Event()

    async def ask():
        rows = docs(await audrey.get("/api/posts", depth=0))
        return frozenset((row["id"], *fields(row)) for row in rows)

    async def keep_asking():
        while not done.is_set():
            seen.append(await ask())

    traffic = asyncio.gather(*(keep_asking() for _ in range(6)))
    for turn in range(1, 5):
        await gateway.reload(policies[turn % 2])
        seen.append(await ask())
    done.set()
    await traffic

    ids = payload.ids
    assert set(seen) == {
        frozenset((id, "title") for id in (ids.a_public, ids.a_scheduled, ids.b_public)),
        frozenset((id, "views") for id in (ids.a_alices, ids.a_erins, ids.b_bobs)),
    }
    await until(lambda: gateway.descriptors() <= before)


async def test_a_request_under_way_finishes_under_the_old_file(serve):
    async with scripted() as old, scripted() as new:
        release = old.hold(response(page(OWN), keep_alive=True))
        new.answer(response(page()))
        gateway = serve(old.url)
        viewer = gateway.client(token("viewer"))
        under_way = asyncio.create_task(viewer.get("/api/categories"))
        await until(lambda: old.calls)

        await gateway.reload({"upstream": {"url": new.url}})
        assert docs(await viewer.get("/api/categories")) == []
        await gateway.reload(NO_CATEGORIES)
        release.set()

        assert docs(await under_way) == [OWN]
        await until(old.calls[0].reader.at_eof)


async def test_a_logout_survives_a_reload(serve, payload):
    gateway = serve(payload.url)
    vera = gateway.client(payload.token("vera"))
    (await vera.post("/api/users/logout")).expect(200)

    await gateway.reload(NO_CATEGORIES)

    (await vera.get("/api/posts")).expect(401)
    (await gateway.client(payload.token("erin")).get("/api/posts")).expect(200)


async def test_a_file_that_is_still_being_written_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setenv("PAYLOAD_SECRET", ENV["PAYLOAD_SECRET"])
    files = Served(tmp_path, ())
    files.replace(files.text())
    first, adopted = reloading.load(files.file), []
    whole = files.text(NO_CATEGORIES).encode()
    polls = iter([files.text({"mode": "shadow"}).encode(), b""])
    monkeypatch.setattr(reloading, "_read", lambda path: next(polls, whole))
    monkeypatch.setattr(reloading, "_POLL_SECONDS", 0.01)

    async def adopt(loaded):
        adopted.append(loaded.content)

    watch = asyncio.create_task(
        reloading.Reloader(files.file, first, Metrics(), adopt, asyncio.Event()).watch()
    )
    await until(lambda: adopted)
    watch.cancel()
    with suppress(asyncio.CancelledError):
        await watch

    assert adopted == [whole]
