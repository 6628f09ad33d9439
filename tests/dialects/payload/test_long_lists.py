"""A long list comes back whole, in order and pruned."""

import pytest

from tests.dialects.payload.site import docs
from tests.upstreams.payload.seed import PAST

ROWS = 24
ODD = ['{"},{"id":1}]', "{}},{{}", 'é 🙂 \\ \u2028 \\"', "1" * 30, "0e-000"]
# What the last rows hold besides.
ENDINGS = {
    "plain": {},
    "an open brace": {"subtitle": "{{"},
    "blocks": {"layout": [{"blockType": "quote", "text": "Quoted", "privateNote": "SECRET block"}]},
}


@pytest.mark.parametrize("ending", ENDINGS)
async def test_a_long_list_comes_back_whole_and_pruned(site, payload, ids, ending):
    for number in range(ROWS):
        post = {
            "title": f"Long {number} {ODD[number % len(ODD)]}",
            "tenant": ids.a,
            "author": ids.bob if number % 3 else ids.erin,
            "status": "published",
            "_status": "published",
            "publishedAt": PAST,
            "views": 100 + number,
            "internalNotes": "SECRET notes",
            "meta": {"description": "word " * 2600, "privateNote": "SECRET meta"},
            "links": [{"label": label, "url": "/", "privateNote": "SECRET"} for label in ("a", "internal")],
            "extra": {"numbers": [0.1, 1e21, 2**53 - 1], "half": "\ud83d" * (number == 7)},
            "cover": ids.a_logo,
        }
        await payload.create("posts", post | (ENDINGS[ending] if number > ROWS - 6 else {}))
    query = {"where": {"views": {"greater_than": 99}}, "sort": "views"}

    for caller in (site.vera, site.anonymous):
        for depth in (0, 1):
            pages = [
                await caller.get("/api/posts", **query, depth=depth, limit=6, page=n) for n in (1, 2, 3, 4)
            ]

            reply = await caller.get("/api/posts", **query, depth=depth, limit=100)

            assert docs(reply) == [row for page in pages for row in docs(page)]
            assert [row["views"] for row in docs(reply)] == list(range(100, 100 + ROWS))
            assert reply.json["totalDocs"] == ROWS
            assert not [hidden for hidden in ("SECRET", "example.com", "Bob") if hidden in reply.text]
