"""Guarantee 8: a protected value survives every write, or the write is refused."""

import pytest

from .model import article
from .operations import Feature, Get, Replace, Update
from .policy import ANN, Policy, member

HIDDEN = {"fields": {"exclude": ["secret", "meta.secret", "links.secret"]}}
POLICY = member(articles={"read": HIDDEN, "update": {"fields": {"exclude": ["state", "views"]}}})
PROTECTED = (403, "protected_value")


async def as_read(client, key):
    row = (await client.ask(ANN, Get("articles", key))).row
    return {name: value for name, value in row.items() if name not in ("id", "comments")}


@pytest.mark.parametrize("mode", ["strip", "reject"])
@pytest.mark.parametrize("write", [Update, Replace])
async def test_saving_what_was_read_works(start, store, write, mode):
    client = await start(Policy(POLICY.roles, {"on_forbidden_field": mode}))
    key = store.add("articles", article())
    save = write("articles", key, await as_read(client, key) | {"title": "New"})
    if await client.supports(ANN, save):
        answer = await client.ask(ANN, save)
        assert (answer.row["title"], answer.stripped) == ("New", [])
        assert store.read("articles", key) == article(title="New")


async def test_a_replace_keeps_the_protected_fields_that_it_leaves_out(start, store):
    client = await start(POLICY)
    key = store.add("articles", article())
    values = {name: v for name, v in (await as_read(client, key)).items() if name not in ("state", "views")}
    if await client.supports(ANN, Replace("articles", key, values)):
        assert (await client.ask(ANN, Replace("articles", key, values | {"title": "New"}))).ok
        assert store.read("articles", key) == article(title="New")


async def test_a_replaced_object_keeps_its_protected_part(start, store):
    client = await start(POLICY)
    key = store.add("articles", article())
    answer = await client.ask(ANN, Update("articles", key, {"meta": {"summary": "new", "secret": "mine"}}))
    assert answer.stripped == [client.driver.path("articles", "meta.secret")]
    assert store.read("articles", key) == article(meta=article()["meta"] | {"summary": "new"})


@pytest.mark.parametrize("empty", [None, {}, [], ""], ids=repr)
@pytest.mark.parametrize("name", ["meta", "links"])
async def test_emptying_a_parent_does_not_erase_a_protected_part(start, store, name, empty):
    client = await start(POLICY)
    key = store.add("articles", article())
    await client.ask(ANN, Update("articles", key, {name: empty}))
    stored = store.read("articles", key)
    assert (stored["meta"]["secret"], stored["links"]) == (article()["meta"]["secret"], article()["links"])


async def test_array_rows_keep_their_protected_values_when_edited_and_reordered(start, driver, store):
    client = await start(POLICY)
    key = store.add("articles", article())
    home, docs = (await as_read(client, key))["links"]
    if Feature.ROW_IDS in driver.lacks:
        home, docs = ({name: row[name] for name in row if name != "id"} for row in (home, docs))
    answer = await client.ask(ANN, Update("articles", key, {"links": [docs | {"url": "/new"}, home]}))
    stored_home, stored_docs = article()["links"]
    if Feature.ROW_IDS in driver.lacks:
        assert answer.refusal == PROTECTED
        assert store.read("articles", key) == article()
    else:
        assert store.read("articles", key) == article(links=[stored_docs | {"url": "/new"}, stored_home])


async def test_dropping_an_array_row_that_holds_a_protected_value_is_refused(start, store):
    client = await start(POLICY)
    key = store.add("articles", article())
    home, _ = (await as_read(client, key))["links"]
    assert (await client.ask(ANN, Update("articles", key, {"links": [home]}))).refusal == PROTECTED
    assert store.read("articles", key) == article()


async def test_an_array_row_with_no_protected_value_may_be_dropped(start, store):
    client = await start(POLICY)
    key = store.add("articles", article(links=[{"label": "home", "url": "/", "secret": None}]))
    assert (await client.ask(ANN, Update("articles", key, {"links": []}))).ok
    assert store.read("articles", key) == article(links=[])


async def test_a_value_hidden_by_when_survives_a_save(start, store):
    hidden = {"fields": {"when": {"links.url": {"label": {"$ne": "docs"}}}}}
    client = await start(member(articles={"read": hidden, "update": True}))
    key = store.add("articles", article())
    seen = await as_read(client, key)
    assert ["url" in link for link in seen["links"]] == [True, False]
    assert (await client.ask(ANN, Update("articles", key, seen | {"title": "New"}))).ok
    assert store.read("articles", key) == article(title="New")
