"""Payload answers some selections with a field's default in place of its value. No rule may believe it."""

import pytest

from tests.dialects.payload.site import docs

TICKETS = """
collections:
  tickets: {}
roles:
  viewer:
    permissions:
      tickets:
        read: { filter: { priority: normal } }
"""
HISTORY = """
collections:
  tickets: {}
roles:
  viewer:
    permissions:
      tickets:
        read: true
        read_versions: { filter: { priority: normal } }
"""
MISLEADING = [
    "select[priority][x]=true&select[title]=true",
    "select[priority][x]=false",
    "select[description]=false&select[priority]=true",
    "select[description]=false&select[priority][x]=true",
    "select[priority][x]=true&select[title]=true&select[description]=false",
]


@pytest.fixture
async def tickets(payload):
    hidden = await payload.create("tickets", {"title": "SECRET", "priority": "high"})
    shown = await payload.create("tickets", {"title": "Plain", "description": "Words"})
    return hidden["id"], shown["id"]


@pytest.mark.parametrize("query", MISLEADING)
async def test_a_default_value_opens_no_row(extend, tickets, query):
    site, (hidden, shown) = await extend(TICKETS), tickets

    (await site.vera.get(f"/api/tickets/{hidden}?{query}")).expect(404)

    assert (await site.vera.get(f"/api/tickets/{shown}?{query}")).expect(200).json["title"] == "Plain"
    assert [doc["id"] for doc in docs(await site.vera.get(f"/api/tickets?{query}"))] == [shown]


@pytest.mark.parametrize("query", MISLEADING)
@pytest.mark.parametrize(
    "rule",
    [
        "{ fields: { when: { title: { priority: normal } } } }",
        "[{ fields: [priority] }, { filter: { priority: normal } }]",
    ],
)
async def test_nor_a_field(extend, tickets, rule, query):
    site = await extend(TICKETS.replace("{ filter: { priority: normal } }", rule))

    listed = docs(await site.vera.get(f"/api/tickets?sort=id&{query}"))

    assert [doc.get("title") for doc in listed] == [None, "Plain"]


@pytest.mark.parametrize(
    "query",
    [
        "select[parent]=true",
        "select[version]=false",
        "select[parent]=false&select[version][priority]=true",
        "select[parent]=true&select[version][title]=false",
        "select[version][title]=false&select[version][priority]=true",
        "select[version][priority][x]=true",
    ],
)
async def test_nor_a_version(extend, payload, tickets, query):
    site = await extend(HISTORY)
    versions = {doc["parent"]: doc["id"] for doc in await payload.rows("tickets/versions")}
    hidden, shown = (versions[ticket] for ticket in tickets)

    (await site.vera.get(f"/api/tickets/versions/{hidden}?{query}")).expect(404)

    assert (await site.vera.get(f"/api/tickets/versions/{shown}?{query}")).expect(200).json["id"] == shown
    assert [doc["id"] for doc in docs(await site.vera.get(f"/api/tickets/versions?{query}"))] == [shown]


async def test_a_mixed_selection_does_not_make_a_published_row_a_draft(site, ids):
    reply = await site.vera.get(f"/api/posts/{ids.a_public}?select[views]=false&select[_status]=true")

    assert reply.expect(200).json["_status"] == "published"
    assert "views" not in reply.json


TESTS_EVERY_KIND_OF_FIELD = """
roles:
  viewer:
    permissions:
      categories: { read: true }
      posts:
        read_versions: true
        update: true
        read:
          filter:
            author: { $exists: true }
            views: { $gt: 0 }
            meta.privateNote: { $exists: true }
            links.label: home
            layout.text: Quoted
"""
SELECTIONS = [
    "select[title]=true",
    "select[views]=true&select[tenant]=true",
    "select[meta][description]=true&select[links][url]=true",
    "select[layout][quote][privateNote]=true",
    "select[layout][profile]=true",
    "select[meta][description]=true&select[summary]=true&locale=all",
    "select[tenant]=false&select[views]=false&select[meta]=false&select[_status]=false",
    "select[meta][privateNote]=false&select[links][label]=false",
    "select[layout][quote][text]=false",
    "select[layout][quote]=false",
]


@pytest.mark.parametrize("selection", SELECTIONS)
async def test_what_was_fetched_for_the_rules_does_not_show(serve, payload, ids, selection):
    viewer = (await serve(TESTS_EVERY_KIND_OF_FIELD)).vera
    in_version = selection.replace("select[", "select[version][")

    for target in (
        f"/api/posts/{ids.a_public}?depth=0&{selection}",
        f"/api/posts?depth=0&where[id][equals]={ids.a_public}&{selection}",
        f"/api/posts/versions?depth=0&where[parent][equals]={ids.a_public}&{in_version}",
    ):
        assert (await viewer.get(target)).expect(200).json == (await payload.direct.get(target)).json


@pytest.mark.parametrize("selection", ["select[title]=true", "select[tenant]=false&select[updatedAt]=false"])
async def test_nor_in_the_reply_to_a_write(serve, payload, ids, selection):
    viewer = (await serve(TESTS_EVERY_KIND_OF_FIELD)).vera
    target = f"/api/posts/{ids.a_public}?depth=0&{selection}"

    written = (await viewer.patch(target, {"title": "New"})).expect(200).json["doc"]

    assert written["title"] == "New"
    assert written == (await payload.direct.get(target)).json


@pytest.mark.parametrize("selection", ["[name]=true", "[tenant]=false&populate[categories][posts]=false"])
async def test_nor_in_a_populated_document(serve, payload, ids, selection):
    viewer = (await serve(TESTS_EVERY_KIND_OF_FIELD)).vera
    target = f"/api/posts/{ids.a_public}?depth=1&select[categories]=true&populate[categories]{selection}"

    post = (await viewer.get(target)).expect(200).json

    assert post["categories"][0]["name"] == "Acme news"
    assert post == (await payload.direct.get(target)).json
