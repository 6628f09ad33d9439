"""Pages whose rows are not all alike, pruned without an upstream."""

from datetime import UTC, datetime, timedelta

import pytest

from gateway import jsonio
from tests.fuzz.pages import (
    exchange_for,
    grants_for,
    reply_of,
    settings_for,
)

FLAT = [("depth", "0")]
AUTHOR = {"id": 3, "tenant": 1, "name": "Ann", "note": "x"}
ROW = {"id": 1, "tenant": 1, "note": "x", "meta": {"words": "y", "note": "x"}, "author": AUTHOR}
LINK = {"relationTo": "users", "value": 3}
SHOWN = {"id": 1, "tenant": 1, "meta": {"words": "y"}, "author": {"id": 3, "tenant": 1, "name": "Ann"}}


class Reader:
    """One caller, who reads pages of posts."""

    def __init__(self, settings, tenant=1, query=FLAT):
        self.settings, self.query, self.permissions = settings, query, grants_for(settings, "one", tenant)

    async def prune(self, rows):
        exchange = exchange_for(self.settings, self.permissions, self.query)
        reply = await exchange.prune(reply_of(jsonio.dumps({"docs": rows})), filtered=False)
        self.hidden = exchange.hidden
        return reply.data["docs"]


@pytest.fixture
def reader(tmp_path):
    return Reader(
        settings_for(tmp_path, lambda name: {"fields": {"exclude": ["note", "secret", "meta.note"]}})
    )


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ({"title": "{New}"}, {"title": "{New}"}),
        ({"secret": "x"}, {}),
        ({"author": AUTHOR | {"secret": "x"}}, {}),
        ({"author": AUTHOR | {"tenant": 2}}, {"author": 3}),
        ({"author": AUTHOR | {"tenant": True}}, {"author": 3}),
        ({"author": AUTHOR | {"tenant": {"id": True}}}, {"author": 3}),
        ({"author": [AUTHOR | {"tenant": 2}]}, {"author": [3]}),
        ({"readers": [AUTHOR, 4, AUTHOR | {"id": 5, "tenant": 2}]}, {"readers": [SHOWN["author"], 4, 5]}),
        ({"meta": [{"words": "y", "note": "x"}]}, {"meta": [{"words": "y"}]}),
        ({"extra": LINK | {"value": AUTHOR | {"tenant": 2}}}, {"extra": LINK}),
    ],
)
async def test_a_row_that_differs_from_the_others_is_judged_by_itself(reader, change, shown):
    assert await reader.prune([ROW, ROW | change, ROW]) == [SHOWN, SHOWN | shown, SHOWN]


@pytest.mark.parametrize("change", [{"tenant": 2}, {"_status": "draft"}])
async def test_another_tenants_row_and_a_stray_draft_are_withheld(reader, change):
    assert await reader.prune([ROW, ROW | change]) == [SHOWN]


async def test_only_what_was_there_is_named_as_hidden(reader):
    await reader.prune([ROW | {"readers": [AUTHOR | {"id": 5, "tenant": 2}]}])
    assert reader.hidden.fields == {"posts.note", "posts.meta.note", "users.note"}
    assert reader.hidden.embedded == {"users": 1}

    await reader.prune([{"id": 1, "tenant": 1, "meta": {"words": "y", "note": "x"}}])
    assert (reader.hidden.fields, reader.hidden.embedded) == ({"posts.meta.note"}, {})


async def test_one_callers_page_does_not_affect_anothers(reader):
    stranger = Reader(reader.settings, tenant=2)

    assert await reader.prune([ROW]) == [SHOWN]
    assert await stranger.prune([ROW]) == []
    assert await stranger.prune([ROW | {"tenant": 2}]) == [SHOWN | {"tenant": 2, "author": 3}]


@pytest.mark.parametrize("place", ["extra", "tags", "title"])
async def test_a_document_in_a_new_place_is_found_after_pages_without_one(reader, place):
    reader.query, stranger = [], {"id": 9, "name": "Stranger"}
    for value, shown in [("plain", "plain"), (stranger, 9), ([stranger], [9])]:
        assert await reader.prune([ROW | {place: value}]) == [SHOWN | {place: shown}]


@pytest.mark.parametrize(
    ("first", "second"),
    [({"v": 1}, {"v": True}), ({"v": 0.0}, {"v": -0.0}), ({"a": 1, "b": 2}, {"b": 2, "a": 1})],
)
async def test_copies_of_a_document_that_python_calls_equal_keep_their_own_text(reader, first, second):
    rows = [SHOWN | {"author": SHOWN["author"] | values} for values in (first, second)]

    assert jsonio.dumps(await reader.prune(rows)) == jsonio.dumps(rows)


@pytest.mark.parametrize("links", ["x", ["x"], [{"id": "l", "url": "/"}, "x"], [["x"]]])
async def test_a_bare_value_where_only_some_keys_are_granted_goes(tmp_path, links):
    rules = {"posts": {"fields": ["links.url"]}}
    reader = Reader(settings_for(tmp_path, lambda name: rules.get(name, True)))

    assert b"x" not in jsonio.dumps(await reader.prune([{"id": 1, "tenant": 1, "links": links}]))


async def test_a_rule_about_the_time_is_tested_on_each_page(tmp_path, monkeypatch):
    reader = Reader(settings_for(tmp_path, lambda name: {"filter": {"until": {"$gt": "$NOW"}}}))
    rows = [{"id": 1, "tenant": 1, "until": (datetime.now(UTC) + timedelta(hours=1)).isoformat()}]

    class Tomorrow(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=1)

    assert await reader.prune(rows) == rows
    monkeypatch.setattr("gateway.policy.model.times.datetime", Tomorrow)
    assert await reader.prune(rows) == []


@pytest.mark.parametrize("depth", range(1, 12))
async def test_documents_at_any_depth_are_pruned(reader, depth):
    author, shown = AUTHOR, SHOWN["author"]
    for _ in range(depth):
        author, shown = AUTHOR | {"boss": [author]}, SHOWN["author"] | {"boss": [shown]}

    assert await reader.prune([ROW | {"author": author}]) == [SHOWN | {"author": shown}]
