"""The search plugin's index follows its sources."""

from tests.dialects.payload.site import titles

FOLLOWING = "roles: { public: { permissions: { search: { read: { filter: { doc: { $can: read } } } } } } }"


async def test_an_entry_shows_only_while_its_post_does(extend):
    assert titles(await (await extend(FOLLOWING)).anonymous.get("/api/search")) == {"acme post", "bolt post"}
    only_acme = "roles: { public: { permissions: { posts: { read: { filter: { title: acme post } } } } } }"
    guest = (await extend(FOLLOWING, only_acme)).anonymous
    assert titles(await guest.get("/api/search")) == {"acme post"}
    assert (await guest.get("/api/search/count")).json["totalDocs"] == 1
