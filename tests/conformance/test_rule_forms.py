"""`$some`, `$none`, `$can` and `$FIELD` mean the same on every upstream, and cost nothing for each row."""

import pytest

from .compare import read_like_the_reference
from .model import article
from .operations import Count, Create, Delete, Get, List, Update, Where
from .policy import ANN, Policy, member

READS = {
    "one array row": {"links": {"$some": {"label": "home", "url": {"$in": ["/2/1", "/1/0"]}}}},
    "no array row": {"links": {"$none": {"label": {"$ne": "home"}, "url": {"$in": ["/2/0", "/0/1"]}}}},
    "one label": {"labels": {"$some": {"org": "$CURRENT_TENANT", "name": {"$ne": "l1"}}}},
    "no label": {"labels": {"$none": {"org": "south"}}},
    "the author": {"author": {"$some": {"name": {"$ne": "ann"}, "salary": {"$lt": 3000}}}},
    "not the author": {"author": {"$none": {"id": "$CURRENT_USER"}}},
    "one comment": {"comments": {"$some": {"org": "north", "body": {"$in": ["body 0", "body 2"]}}}},
    "no comment": {"comments": {"$none": {"body": "body 1"}}},
    "two steps": {"author.org": {"$some": {"name": "south"}}},
    "two on one list": {"labels": {"$some": {"name": "l1"}, "$none": {"name": "l2"}, "$in": ["l3"]}},
    "may read": {"author": {"$can": "read"}},
    "may read any": {"labels": {"$can": "read"}},
    "may update": {"labels": {"$can": "update"}},
    "another field": {"meta.summary": {"$lt": "$FIELD.note"}},
    "not another field": {"state": {"$ne": "$FIELD.note"}},
    "inside a form": {
        "$or": [{"author": {"$none": {"name": {"$lt": "$FIELD.name"}}}, "views": 35}, {"id": "a2"}]
    },
}
OTHERS = {
    "authors": {"read": {"filter": {"salary": {"$gte": 2000}, "name": {"$ne": "bob"}}}},
    "labels": {"read": True, "update": {"filter": {"name": {"$ne": "l1"}}}},
}
IN_SIGHT = {"article": {"$can": "read"}}


def reading(filter, **more):
    return member(
        articles={"read": {"filter": filter}, **more}, comments={"read": {"filter": IN_SIGHT}}, **OTHERS
    )


@pytest.mark.parametrize("filter", READS.values(), ids=list(READS))
async def test_lists_counts_and_reads_by_id_equal_the_reference(start, filter):
    client = await start(reading(filter))
    listed = await read_like_the_reference(client, ANN, List("articles"))
    assert 0 < listed.total < 8
    hidden = next(key for key in client.store.data["articles"] if key not in listed.keys)
    for query in (
        Count("articles"),
        Get("articles", listed.keys[0]),
        Get("articles", hidden),
        List("comments"),
    ):
        await read_like_the_reference(client, ANN, query)


@pytest.mark.parametrize("name", ["one array row", "no comment", "may read any", "another field"])
async def test_a_callers_hop_and_an_embedded_row_obey_the_targets_form(start, name):
    client = await start(
        member(articles={"read": {"filter": READS[name]}}, comments={"read": True}, **OTHERS)
    )
    across = List("comments", Where("article.state", "in", ("live", "draft")))
    for query in (across, List("comments", embed=("article",))):
        if await client.supports(ANN, query):
            await read_like_the_reference(client, ANN, query)


async def test_one_row_must_pass_the_whole_filter(start):
    tests = {"label": "home", "url": "/2/1"}
    together = await start(reading({"links": {"$some": tests}}))
    apart = await start(reading({f"links.{name}": value for name, value in tests.items()}))
    assert (await together.ask(ANN, List("articles"))).keys == []
    assert (await apart.ask(ANN, List("articles"))).keys == ["a2"]


async def test_can_follows_the_rules_of_every_role(start):
    follower = {"permissions": {"comments": {"read": {"filter": IN_SIGHT}}}}
    drafts = {"authenticated": True, "permissions": {"articles": {"read": {"filter": {"state": "draft"}}}}}
    assert (await (await start(Policy({"member": follower}))).ask(ANN, List("comments"))).keys == []
    client = await start(Policy({"member": follower, "drafts": drafts}))
    assert (await client.ask(ANN, List("comments"))).keys == ["c4"]


@pytest.mark.parametrize("name", ["one array row", "one label", "no comment", "may read", "another field"])
async def test_a_list_costs_no_request_for_each_row(start, driver, store, name):
    """The form decides the fields too, so that each row has to be judged."""
    rules = [{"filter": READS[name]}, {"fields": ["title"]}]
    client = await start(member(articles={"read": rules}, **OTHERS))

    async def cost():
        assert (await client.ask(ANN, List("articles"))).ok
        client.tap.requests.clear()
        total = (await client.ask(ANN, List("articles"))).total
        return total, len(client.tap.requests)

    rows, before = await cost()
    for _ in range(8):
        store.add("articles", article())
    more_rows, after = await cost()
    assert (rows, more_rows) == (8, 16)
    assert after == before or (driver.scans and after <= 2 * before)  # A scan turns pages.
    assert before <= (10 if driver.scans else 5)


async def test_a_filter_that_follows_one_link_costs_one_request(start, driver):
    client = await start(reading({"state": "live"}))
    await client.ask(ANN, Count("comments"))
    client.tap.requests.clear()
    assert (await client.ask(ANN, Count("comments"))).total == 2
    # These two have no filter across a link, so they ask for the articles, and WordPress for ids too.
    expected = {"rest": 2, "wordpress": 3}.get(driver.upstream_settings()["dialect"], 1)
    assert len(client.tap.requests) == expected or driver.scans


@pytest.mark.parametrize(
    ("check", "allowed", "refused"),
    [
        ({"labels": {"$none": {"name": "l2"}}}, {"labels": []}, {"labels": ["l1", "l2"]}),
        ({"labels": {"$can": "update"}}, {"labels": ["l1", "l2"]}, {"labels": ["l1"]}),
        ({"author": {"$some": {"salary": {"$lt": 1500}}}}, {"title": "New"}, {"author": "bob"}),
        ({"note": {"$ne": "$FIELD.state"}}, {"note": "live"}, {"note": "draft"}),
        ({"note": "$FIELD.state"}, {"note": "live", "state": "live"}, {"state": "review"}),
        (
            {"links": {"$none": {"label": "home", "url": "/out"}}},
            {"links": [{"label": "home", "url": "/in"}, {"label": "docs", "url": "/out"}]},
            {"links": [{"label": "home", "url": "/out"}]},
        ),
    ],
    ids=["none", "can", "some", "field differs", "field equals", "array"],
)
async def test_a_write_is_checked(start, store, check, allowed, refused):
    rules = {"read": True, "update": {"check": check}, "create": {"check": check}}
    client = await start(member(articles=rules, authors={"read": True}, labels=OTHERS["labels"]))
    key = store.add("articles", article(links=[]))
    before = store.read("articles", key)
    for write in (Update("articles", key, refused), Create("articles", article(**refused))):
        assert (await client.ask(ANN, write)).refusal == (403, "check_failed")
    assert (store.read("articles", key), client.tap.writes) == (before, [])
    assert (await client.ask(ANN, Create("articles", article(**allowed)))).ok
    assert (await client.ask(ANN, Update("articles", key, allowed))).ok
    assert store.read("articles", key) != before


async def test_a_write_is_held_to_the_rows_that_point_back(start, store):
    client = await start(member(articles={"read": True, "delete": {"filter": READS["no comment"]}}))
    kept, gone = store.add("articles", article()), store.add("articles", article())
    store.add("comments", {"org": "south", "article": kept, "body": "body 1", "secret": "x"})
    assert (await client.ask(ANN, Delete("articles", kept))).refusal == (403, "row_denied")
    assert (await client.ask(ANN, Delete("articles", gone))).ok
    assert store.read("articles", kept) is not None


async def test_the_query_for_ids_is_bounded(start, driver):
    rules = {"articles": {"read": {"filter": {"labels": {"$some": {"name": {"$ne": "l4"}}}}}}}
    client = await start(Policy({"member": {"permissions": rules}}, top={"limits": {"id_query_rows": 2}}))
    answer = await client.ask(ANN, Count("articles"))
    # Strapi follows the link inside its filter, and a described API has `scan_rows` for its limit.
    assert answer.refusal == (413, "limit_exceeded") or answer.total == 6
