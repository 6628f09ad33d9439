"""A URL that has been asked for before is answered as a new one would be, whoever asked then."""

from itertools import count

import pytest

from tests.dialects.payload.site import docs, titles

TARGETS = [
    "/api/posts?depth=2",
    "/api/posts?draft=true&sort=title",
    "/api/posts?where[internalNotes][like]=notes",
    "/api/posts/count?trash=true",
    "/api/posts/1?depth=1",
    "/api/posts/versions?depth=0",
    "/api/users?depth=1",
    "/api/globals/settings?depth=1",
]


@pytest.mark.parametrize("target", TARGETS)
async def test_each_caller_gets_their_own_answer(site, target):
    new_urls, answers = (f"{target}&unknown={number}" for number in count()), set()

    for name in ["root", "tara", "alice", "bob", "vera", "anonymous", "nora"] * 2:
        caller = getattr(site, name)
        repeated, new = await caller.get(target), await caller.get(next(new_urls))

        assert (repeated.status, repeated.text) == (new.status, new.text), name
        answers.add(repeated.text)

    assert len(answers) > 2


async def test_a_selected_tenant_holds_for_its_own_request_only(site, ids):
    async def seen(tenant=None):
        return titles(await site.alice.get("/api/posts", headers={"X-Tenant": str(tenant)} if tenant else {}))

    for _ in range(2):
        in_a, in_b, in_both = await seen(ids.a), await seen(ids.b), await seen()

        assert {title[0] for title in in_a} == {"a"}
        assert {title[0] for title in in_b} == {"b"}
        assert in_both == in_a | in_b


async def test_a_page_that_has_come_many_times_is_still_judged_as_it_changes(site, payload, ids):
    async def post():
        return docs(await site.vera.get("/api/posts?where[title][equals]=plain"))[0]

    link = {"label": "home", "url": "/", "privateNote": "SECRET"}
    values = {
        "title": "plain",
        "tenant": ids.a,
        "author": ids.alice,
        "links": [link],
        "internalNotes": "SECRET",
    }
    made = await payload.create("posts", {**values, "status": "published", "_status": "published"})
    first = await post()
    for _ in range(3):
        assert await post() == first
    assert (first["author"]["name"], first["links"][0]["url"]) == ("Alice", "/")
    assert "SECRET" not in str(first)

    await payload.update("posts", made["id"], {"author": ids.bob, "links": [link | {"label": "internal"}]})
    changed = await post()

    assert changed["author"] == ids.bob
    assert set(changed["links"][0]) == {"id", "label"}
    assert "SECRET" not in str(changed)
