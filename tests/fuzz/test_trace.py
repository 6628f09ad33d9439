"""A caller's traced pages against the general reader, and pages that a trace has not met."""

from copy import deepcopy
from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from gateway import jsonio
from gateway.policy.shortcut import tracing
from gateway.policy.shortcut.walk import Walk
from tests.fuzz.budget import LONG_RUN
from tests.fuzz.pages import (
    damage,
    exchange_for,
    flagged_posts,
    grants_for,
    objects_in,
    reply_of,
    settings_for,
    some_rules,
    took_shortcut,
)

FLAT = [("depth", "0")]
AUTHOR = {"id": 3, "tenant": 1, "name": "Ann", "note": "x"}
ROW = {"id": 1, "tenant": 1, "note": "x", "meta": {"words": "y", "note": "x"}, "author": AUTHOR}
LINK = {"relationTo": "users", "value": 3}
SHOWN = {"id": 1, "tenant": 1, "meta": {"words": "y"}, "author": {"id": 3, "tenant": 1, "name": "Ann"}}


class Reading:
    """One caller's pages, and which way each took."""

    def __init__(self, settings, monkeypatch, role="one", tenant=1, query=FLAT):
        self.settings, self.query, self.monkeypatch = settings, query, monkeypatch
        self.permissions = grants_for(settings, role, tenant)

    async def prune(self, rows, shortcut=True):
        """Returns the rows, what was hidden, and the way."""
        reply = reply_of(jsonio.dumps({"docs": rows}))
        exchange, walks, through = exchange_for(self.settings, self.permissions, self.query), [], Walk.through
        with self.monkeypatch.context() as patch:
            patch.setattr(Walk, "through", lambda *args: walks.append(1) or through(*args))
            if not shortcut:
                patch.setattr(self.settings.dialect, "plain_page", lambda plan, reply: None)
            await exchange.prune(reply)
        way = "reader" if exchange.survey else "walk" if walks else "trace"
        return reply.data["docs"], exchange.hidden, way

    async def repeat(self, rows):
        for _ in range(40):
            if (await self.prune(rows))[2] == "trace":
                return True
        return False


@pytest.fixture
async def reading(tmp_path, monkeypatch):
    def rules(name):
        return {"fields": {"exclude": ["note", "secret", "meta.note"]}}

    reading = Reading(settings_for(tmp_path, rules), monkeypatch)
    assert await reading.repeat([ROW])
    return reading


def nudge(random, rows):
    """Keeps the page's shape, and changes what the rules test."""
    holder = random.choice(list(objects_in(rows)))
    if tested := [key for key in ("flag", "tenant", "id", "owner") if key in holder]:
        holder[random.choice(tested)] = random.choice(
            [True, False, 1, 1.0, "1", 2, 3, "3", "", None, [1], [2, 1]]
        )


@pytest.mark.parametrize("seed", range(LONG_RUN or 15))
async def test_a_trace_gives_what_the_reader_gives(seed, tmp_path, monkeypatch):
    random, traced = Random(seed), 0
    monkeypatch.setattr("gateway.policy.shortcut._MISSES_BEFORE_REST", 1000)
    monkeypatch.setattr("gateway.policy.shortcut.habits._WALKS_BEFORE_TRACE", 1)
    for _ in range(6):
        settings = settings_for(tmp_path, lambda name: some_rules(random, name))
        for role, query in [(role, query) for role in ("one", "two") for query in ([], FLAT)]:
            reading, usual = Reading(settings, monkeypatch, role, query=query), flagged_posts(random)
            for turn in range(25):
                rows = deepcopy(usual)
                for _ in range(random.choice([1, 1, 2]) if turn > 1 else 0):
                    random.choice([damage, nudge])(random, rows)
                quick, hidden, way = await reading.prune(rows)
                if way == "trace":
                    general, hidden_by_reader, _ = await reading.prune(rows, shortcut=False)
                    assert jsonio.dumps(quick) == jsonio.dumps(general), rows
                    assert hidden.fields <= hidden_by_reader.fields
                    traced += 1

    assert traced


@pytest.mark.parametrize(
    ("change", "shown", "way"),
    [
        ({"title": "New"}, {"title": "New"}, "trace"),
        ({"secret": "x"}, {}, "walk"),
        ({"author": AUTHOR | {"secret": "x"}}, {}, "walk"),
        ({"author": AUTHOR | {"tenant": 2}}, {"author": 3}, "walk"),
        ({"author": AUTHOR | {"tenant": True}}, {"author": 3}, "walk"),
        ({"author": [AUTHOR | {"tenant": 2}]}, {"author": [3]}, "reader"),
        ({"readers": [AUTHOR | {"tenant": 2}]}, {"readers": [3]}, "walk"),
        ({"meta": [{"words": "y", "note": "x"}]}, {"meta": [{"words": "y"}]}, "reader"),
        ({"extra": LINK | {"value": AUTHOR | {"tenant": 2}}}, {"extra": LINK}, "reader"),
    ],
)
async def test_what_a_trace_has_not_met_is_still_judged(reading, change, shown, way):
    rows, _, taken = await reading.prune([ROW, ROW | change])

    assert (rows, taken) == ([SHOWN, SHOWN | shown], way)


async def test_a_row_of_another_tenant_is_withheld_after_traced_pages(reading):
    assert (await reading.prune([ROW, ROW | {"tenant": 2}]))[0] == [SHOWN]


@pytest.mark.parametrize(("key", "way"), [(1, "trace"), (True, "reader")])
async def test_true_is_not_taken_for_the_id_of_a_tenant(reading, key, way):
    reading.permissions = grants_for(reading.settings, "one")
    assert await reading.repeat([ROW | {"author": AUTHOR | {"tenant": {"id": 1}}}])

    assert (await reading.prune([ROW | {"author": AUTHOR | {"tenant": {"id": key}}}]))[2] == way


async def test_a_new_shape_is_traced_too(reading):
    rows = [ROW | {"readers": [AUTHOR, 4, AUTHOR | {"id": 5, "tenant": 2}]}, ROW]

    assert await reading.repeat(rows)
    pruned, hidden, way = await reading.prune(rows)

    assert (pruned, way) == ([SHOWN | {"readers": [SHOWN["author"], 4, 5]}, SHOWN], "trace")
    assert hidden.embedded == {"users": 1}


async def test_only_fields_that_were_there_are_named_as_hidden(reading):
    _, all_there, _ = await reading.prune([ROW])
    _, fewer, way = await reading.prune([{"id": 1, "tenant": 1, "meta": {"words": "y", "note": "x"}}])

    assert all_there.fields == {"posts.note", "posts.meta.note", "users.note"}
    assert (fewer.fields, fewer.embedded, way) == ({"posts.meta.note"}, {}, "trace")


async def test_a_trace_serves_no_other_caller(reading, monkeypatch):
    stranger = Reading(reading.settings, monkeypatch, tenant=2)
    theirs = ROW | {"tenant": 2}

    assert (await stranger.prune([ROW]))[0] == []
    assert await stranger.repeat([theirs])
    assert (await stranger.prune([theirs]))[0] == [SHOWN | {"tenant": 2, "author": 3}]
    assert (await reading.prune([ROW]))[0] == [SHOWN]


async def test_a_trace_serves_no_other_depth_or_locale(reading):
    rows = [ROW | {"extra": {"id": 9, "name": "Stranger"}}]
    assert await reading.repeat(rows)

    for query in ([("depth", "1")], [*FLAT, ("locale", "all")]):
        reading.query = query
        assert (await reading.prune(rows))[2] == "reader"


@pytest.mark.parametrize("links", ["x", ["x"], [{"id": "l", "url": "/"}, "x"], [["x"]]])
async def test_a_bare_value_where_only_some_keys_are_granted_goes(tmp_path, monkeypatch, links):
    rules = {"posts": {"fields": ["links.url"]}}
    reading = Reading(settings_for(tmp_path, lambda name: rules.get(name, True)), monkeypatch)
    assert await reading.repeat([{"id": 1, "tenant": 1, "links": [{"id": "l", "url": "/"}]}])

    rows, _, _ = await reading.prune([{"id": 1, "tenant": 1, "links": links}])

    assert b"x" not in jsonio.dumps(rows)


async def test_a_rule_about_the_time_is_tested_on_each_page(tmp_path, monkeypatch):
    rule = {"filter": {"until": {"$gt": "$NOW"}}}
    reading = Reading(settings_for(tmp_path, lambda name: rule), monkeypatch)
    rows = [{"id": 1, "tenant": 1, "until": (datetime.now(UTC) + timedelta(hours=1)).isoformat()}]

    class Tomorrow(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=1)

    assert await reading.repeat(rows)
    monkeypatch.setattr("gateway.policy.model.evaluate.datetime", Tomorrow)
    assert (await reading.prune(rows))[0] == []


async def test_no_key_or_operand_becomes_code(tmp_path, monkeypatch):
    odd, texts, compiled = "marker\"')\nraise SystemExit #", [], tracing._compiled
    monkeypatch.setattr(tracing, "_compiled", lambda text: texts.append(text) or compiled(text))
    reading = Reading(settings_for(tmp_path, lambda name: {"filter": {"marker": odd}}), monkeypatch)
    rows = [{"id": 1, "tenant": 1, "marker": odd, odd: {odd: [{odd: 1}]}}]

    assert await reading.repeat(rows)
    assert (await reading.prune(rows))[0] == rows
    assert texts
    assert not any("marker" in text for text in texts)


async def test_pages_that_never_repeat_are_traced_only_a_few_times(reading, monkeypatch):
    texts, compiled = [], tracing._compiled
    monkeypatch.setattr(tracing, "_compiled", lambda text: texts.append(text) or compiled(text))
    for number in range(300):
        extra = {"extra": {f"key{number}": {"a": 1}}}

        assert (await reading.prune([ROW | extra]))[0] == [SHOWN | extra]

    assert 0 < len(texts) < 8


async def test_a_page_too_wide_to_trace_leaves_the_trace_in_place(reading):
    extra = {"extra": {f"key{number}": {"a": 1} for number in range(80)}}

    assert not await reading.repeat([ROW | extra])
    assert (await reading.prune([ROW | extra]))[0] == [SHOWN | extra]
    assert (await reading.prune([ROW]))[2] == "trace"


@pytest.mark.parametrize("depth", range(1, 12))
async def test_documents_at_any_depth_are_pruned(reading, depth):
    author, shown = AUTHOR, SHOWN["author"]
    for _ in range(depth):
        author, shown = AUTHOR | {"boss": [author]}, SHOWN["author"] | {"boss": [shown]}

    await reading.repeat([ROW | {"author": author}])

    assert (await reading.prune([ROW | {"author": author}]))[0] == [SHOWN | {"author": shown}]


async def test_a_page_that_a_trace_gives_up_on_is_untouched(reading):
    raw = jsonio.dumps({"docs": [ROW, ROW | {"_status": "draft"}]})
    reply = reply_of(raw)

    assert not took_shortcut(exchange_for(reading.settings, reading.permissions, FLAT), reply)
    assert jsonio.dumps(reply.data) == raw
