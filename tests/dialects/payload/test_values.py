"""Values that Payload would convert or misread, in fields that the conformance model lacks."""

import pytest

from tests.upstreams.payload.seed import seeded_payload

OTHERS = [("3.82.1", "sqlite")]


@pytest.fixture(
    scope="module", params=[None, *(pytest.param(each, marks=pytest.mark.matrix) for each in OTHERS)], ids=str
)
def payload(request, tmp_path_factory):
    if request.param is None:
        server = request.getfixturevalue("payload_server")
        server.seeded.restore()
        yield server
        return
    with seeded_payload(tmp_path_factory.mktemp("payload"), *request.param) as server:
        yield server


def reading(filter):
    return f"roles: {{ reader: {{ permissions: {{ posts: {{ read: {{ filter: {filter} }} }} }} }} }}"


async def count(client):
    return (await client.get("/api/posts/count")).expect(200).json["totalDocs"]


async def test_a_key_of_a_json_field_keeps_its_type_and_its_text(serve, payload, ids):
    for value in (3, 4, True, "50%", "null", "a,b"):
        post = {"tenant": ids.a, "title": "json", "extra": {"k": value}, "_status": "published"}
        await payload.create("posts", post)
    for test, expected in (
        ("3", 1),
        ("{ $ne: 3 }", 5),
        ("{ $ne: true }", 5),
        ("{ $exists: true }", 6),
        ('"50%"', 1),
        ('"null"', 1),
        ('{ $nin: ["a,b", "null"] }', 4),
    ):
        site = await serve(reading(f"{{ title: json, extra.k: {test} }}"))
        assert await count(site.holding("reader", tenant=ids.a)) == expected, test


async def test_a_field_that_no_row_fills_matches_nothing_until_one_does(serve, payload, ids):
    site = await serve(reading("{ $or: [{ seo.canonical: /a }, { publishedAt: abc }] }"))
    reader = site.holding("reader", tenant=ids.a)
    assert await count(reader) == 0

    post = {"tenant": ids.a, "title": "first", "seo": {"canonical": "/a"}, "_status": "published"}
    await payload.create("posts", post)
    assert await count(reader) == 1


async def test_a_row_without_a_json_key_does_not_fail_the_probe(serve, payload, ids):
    await payload.update("posts", ids.a_public, {"extra": {"k": "v"}})
    site = await serve("roles: { reader: { permissions: { posts: { read: { filter: { extra.k: v } } } } } }")

    reply = await site.holding("reader", tenant=ids.a).get("/api/posts/count")

    assert reply.expect(200).json == {"totalDocs": 1}
