"""The rule forms where Strapi has more: dynamic zones, and a draft row beside the live one."""

import pytest

from tests.dialects.strapi.site import DRAFT, titles

pytestmark = pytest.mark.slow


def viewing(collection, filter):
    return f"roles: {{ viewer: {{ permissions: {{ {collection}: {{ read: {{ filter: {filter} }} }} }} }} }}"


@pytest.mark.parametrize(
    ("test", "shown"),
    [
        ("$some: { words: Hello, label: { $can: read } }", ["Launch"]),
        ("$some: { words: Hello, caption: View }", []),
        ("$none: { words: Hello, caption: View }", ["Launch"]),
        ("$none: { label.name: news }", []),
    ],
)
async def test_one_component_of_a_dynamic_zone(extend, ids, test, shown):
    site = await extend(viewing("posts", f"{{ blocks: {{ {test} }} }}"))
    assert titles(await site.vera.get("/api/posts")) == shown
    (await site.vera.get(f"/api/posts/{ids.launch}")).expect(200 if shown else 404)


@pytest.mark.parametrize("query", [{}, DRAFT], ids=["live", "draft"])
async def test_a_link_leads_to_the_live_row_and_not_to_its_draft(extend, strapi, ids, query):
    await strapi.update("posts", ids.launch, {"title": "Pending"}, **DRAFT)
    for title, status in (("Launch", 200), ("Pending", 404)):
        site = await extend(viewing("setting", f"{{ pinned: {{ $some: {{ title: {title} }} }} }}"))
        (await site.erin.get("/api/setting", **query)).expect(status)


async def test_a_draft_is_judged_by_its_own_links(extend, strapi, ids):
    await strapi.update("posts", ids.idea, {"labels": [ids.tech]}, **DRAFT)
    rule = "{ read: { filter: { labels: { $some: { name: tech } } } }, update: true }"
    site = await extend(
        viewing("posts", "{ title: none }"), f"roles: {{ editor: {{ permissions: {{ posts: {rule} }} }} }}"
    )
    assert titles(await site.erin.get("/api/posts")) == ["Launch"]
    assert titles(await site.erin.get("/api/posts", **DRAFT)) == ["Idea", "Launch"]
