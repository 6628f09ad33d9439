"""`max_page_size` in each of Strapi's spellings of a page."""

import pytest

pytestmark = pytest.mark.slow

QUERIES = ["", "limit=50", "limit=-1", "start=0"]
QUERIES += [f"pagination[{each}" for each in ("limit]=-1", "pageSize]=50", "start]=0", "page]=1")]


async def test_no_spelling_gets_a_larger_page(extend):
    site = await extend("roles: { viewer: { max_page_size: 1 } }")
    for query in QUERIES:
        posts, users = [await site.vera.get(f"/api/{name}?{query}") for name in ("posts", "users")]
        assert (len(posts.expect(200).json["data"]), len(users.expect(200).json)) == (1, 1), query
    pages = [(await site.vera.get(f"/api/users?sort=id&page={n}&pageSize=50")).json for n in (1, 2)]
    assert [len(page) for page in pages] == [1, 1] and pages[0] != pages[1]
    assert len((await site.root.get("/api/users")).json) > 1
