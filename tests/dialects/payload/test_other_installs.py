"""What the conformance model does not reach on MongoDB and on the oldest release."""

import pytest

from tests.dialects.payload.site import docs, titles
from tests.upstreams.payload.seed import seeded_payload

pytestmark = pytest.mark.matrix
on_mongodb = pytest.mark.parametrize("payload", [{"database": "mongodb"}], ids=["mongodb"], indirect=True)
LIVE = {"_status": "published"}
OLDEST = {"release": "3.16.0", "database": "postgresql"}
on_the_oldest = pytest.mark.parametrize("payload", [OLDEST], ids=["3.16.0"], indirect=True)


@pytest.fixture(scope="module")
def payload(request, tmp_path_factory):
    """Nothing is put back between tests, so each looks only at rows of its own."""
    with seeded_payload(tmp_path_factory.mktemp("payload"), **request.param) as server:
        yield server


@pytest.fixture
def reading(serve):
    async def start(collection, filter="{}", more=""):
        site = await serve(f"""
            roles:
              reader:
                all_tenants: true
                permissions:
                  {collection}: {{read: {{filter: {filter}}}}}
                  {more}
        """)
        return site.holding("reader")

    return start


@on_mongodb
@pytest.mark.parametrize(
    ("test", "expected"),
    [("$exists: true", {"empty", "full"}), ("$exists: false", {"none"}), ("$ne: ''", {"none", "full"})],
)
async def test_an_empty_text_is_a_value(payload, reading, test, expected):
    for title, value in {"none": None, "empty": "", "full": "x"}.items():
        await payload.create(
            "posts", LIVE | {"title": title, "subtitle": f"is {test}", "internalNotes": value}
        )
    reader = await reading("posts", f'{{subtitle: "is {test}", internalNotes: {{{test}}}}}')

    assert (await reader.get("/api/posts/count")).json == {"totalDocs": len(expected)}
    assert titles(await reader.get("/api/posts")) == expected


@on_mongodb
async def test_a_filter_across_a_relation_sees_only_readable_targets(payload, reading):
    for title, alt in {"described": "text", "bare": None}.items():
        cover = await payload.upload(f"{title}.txt", b"x", {"alt": alt, "isShared": True})
        await payload.create("posts", LIVE | {"title": title, "subtitle": "covered", "cover": cover["id"]})
    reader = await reading("posts", "{subtitle: covered}", "media: {read: {filter: {alt: {$exists: false}}}}")

    assert titles(await reader.get("/api/posts")) == {"described", "bare"}
    assert titles(await reader.get("/api/posts", where={"cover.isShared": {"equals": True}})) == {"bare"}


@on_the_oldest
async def test_a_query_too_long_for_a_url_is_still_a_read(payload, reading):
    before = await payload.rows("tenants")
    names = [before[0]["name"], *(f"name-{n}" for n in range(1500))]
    reader = await reading("tenants", f"{{name: {{$in: {names}}}}}")

    assert [doc["id"] for doc in docs(await reader.get("/api/tenants"))] == [before[0]["id"]]
    assert await payload.rows("tenants") == before


@on_the_oldest
async def test_text_inside_json_never_reaches_the_sql_unescaped(payload, reading):
    for title in ("red", "blue", "it's"):
        await payload.create("posts", LIVE | {"title": title, "subtitle": "json", "extra": {"colour": title}})
    reader = await reading("posts", "{subtitle: json}")

    assert titles(await reader.get("/api/posts", where={"extra.colour": {"equals": "red"}})) == {"red"}
    assert titles(await reader.get("/api/posts", where={"extra.colour": {"in": "red,blue"}})) == {
        "red",
        "blue",
    }
    assert titles(await reader.get("/api/posts", where={"title": {"equals": "it's"}})) == {"it's"}
    for operand in ({"equals": "it's"}, {"like": 'a"b'}, {"in": ["red", "a\\b"]}, {"equals": ["red"]}):
        refused = await reader.get("/api/posts", where={"extra.colour": operand})
        assert (refused.status, refused.headers["X-Gateway-Reason"]) == (400, "malformed")
