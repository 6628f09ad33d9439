"""The shortcut for plain pages against the general reader: the same result, or the page left as it was."""

from random import Random

import pytest

from gateway import jsonio
from gateway.engine.peeling import Peeler
from tests.fuzz.budget import LONG_RUN
from tests.fuzz.pages import (
    damage,
    exchange_for,
    flagged_posts,
    grants_for,
    post,
    reply_of,
    settings_for,
    some_rules,
    took_shortcut,
)


@pytest.mark.parametrize("dialect", ["payload", "rest"])
@pytest.mark.parametrize("seed", range(LONG_RUN or 15))
async def test_the_shortcut_gives_what_the_reader_gives(dialect, seed, tmp_path, monkeypatch):
    random, taken = Random(seed), 0
    monkeypatch.setattr("gateway.policy.shortcut._MISSES_BEFORE_REST", 1000)
    monkeypatch.setattr("gateway.policy.shortcut.walk._FEW", 1)
    for turn in range(200):
        if turn % 40 == 0:
            settings = settings_for(tmp_path, lambda name: some_rules(random, name), dialect)
        rows = flagged_posts(random)
        if turn % 2:
            damage(random, rows)
        raw = jsonio.dumps({"docs": rows})
        role, query = random.choice(["one", "two"]), random.choice([[], [("depth", "0")]])
        quick, general = (reply_of(raw) for _ in range(2))

        shortcut = exchange_for(settings, grants_for(settings, role), query)
        if not took_shortcut(shortcut, quick):
            assert jsonio.dumps(quick.data) == raw
            if dialect == "payload":
                await shortcut.prune(quick)  # It learns what `links` holds.
            continue
        settings.dialect.finish(shortcut.plan, quick)
        reader = exchange_for(settings, grants_for(settings, role), query)
        with monkeypatch.context() as patch:
            patch.setattr(settings.dialect, "plain_page", lambda plan, reply: None)
            await reader.prune(general)
        assert jsonio.dumps(quick.data) == jsonio.dumps(general.data), raw
        # Under `rest` the reader deletes a linked object without an id before it can be named as hidden.
        assert dialect == "rest" or shortcut.hidden.fields <= reader.hidden.fields
        taken += 1

    assert taken


@pytest.mark.parametrize("place", ["extra", "tags", "title"])
async def test_a_document_in_a_new_place_is_found_after_pages_without_one(place, tmp_path):
    settings = settings_for(tmp_path, lambda name: True)
    stranger = {"id": 9, "name": "Stranger"}
    for value in ("plain", "plain", "plain", stranger, [stranger]):
        raw = jsonio.dumps({"docs": [{"id": 1, "tenant": 1, place: value}]})
        reply = reply_of(raw)

        assert took_shortcut(exchange_for(settings, grants_for(settings, "one")), reply) == (value == "plain")


@pytest.mark.parametrize("extra", [{"note": "x"}, {"_status": "draft"}, {"meta": "x"}])
async def test_a_key_that_the_first_row_lacks_is_heeded_in_a_later_one(extra, tmp_path):
    settings = settings_for(tmp_path, lambda name: {"fields": {"exclude": ["note", "meta"]}})
    plain = [{"id": number, "tenant": 1, "title": "Title"} for number in range(20)]
    for last in ({}, {}, extra):
        page = {"docs": [*plain[:-1], plain[-1] | last], "totalDocs": 20}
        raw = jsonio.dumps(page)

        reply = await exchange_for(settings, grants_for(settings, "one")).prune(reply_of(raw))

        assert reply.data["docs"] == (plain[:-1] if "_status" in last else plain)


@pytest.mark.parametrize(
    ("first", "second"),
    [(b'"v":1', b'"v":true'), (b'"v":0.0', b'"v":-0.0'), (b'"a":1,"b":2', b'"b":2,"a":1')],
)
async def test_copies_of_a_document_that_python_calls_equal_keep_their_own_text(first, second, tmp_path):
    settings = settings_for(tmp_path, lambda name: True)
    row = b'{"id":1,"tenant":1,"author":{"id":3,"tenant":1,%s}}'
    raw = b'{"docs":[%s,%s]}' % (row % first, row % second)
    reply = reply_of(raw)

    assert took_shortcut(exchange_for(settings, grants_for(settings, "one")), reply)
    assert jsonio.dumps(reply.data) == raw


@pytest.mark.parametrize("seed", range(LONG_RUN or 15))
async def test_a_list_pruned_in_pieces_is_the_list_pruned_whole(seed, tmp_path, monkeypatch):
    random, peeled = Random(seed), 0
    monkeypatch.setattr("gateway.engine.peeling.PIECE", 700)
    settings = settings_for(tmp_path, lambda name: {"fields": {"exclude": ["note", "meta.note", "email"]}})
    texts = ["Title", "Title", '"},{"id":1}]', "}}},{", "{{", "\ud83d", 10**30]
    for _ in range(20):
        rows = [post(random, number) for number in range(1, 12)]
        random.choice(rows)["title"] = random.choice(texts)
        damage(random, rows)
        raw = jsonio.dumps(
            {"docs": rows, "strangers": rows[:3], "totalDocs": len(rows), "limit": 20, "page": 1}
        )
        whole, pieces = (
            exchange_for(settings, grants_for(settings, "one"), [("depth", "0")]) for _ in range(2)
        )
        expected = await whole.prune(reply_of(raw))

        peeler = Peeler(pieces.plan, settings.dialect, "docs", pieces.hidden)
        rest = peeler.peel(raw)
        reply = await pieces.prune(reply_of(rest))
        peeler.put_back(reply)

        assert jsonio.loads(jsonio.dumps(reply.data)) == expected.data, raw
        peeled += rest != raw

    assert peeled
