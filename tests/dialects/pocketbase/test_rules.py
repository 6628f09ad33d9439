"""A rule means the same in PocketBase's filter as on a record in hand."""

import pytest

from gateway.config import ConfigError, load_settings
from tests.support.gateways import write_routes
from tests.upstreams.pocketbase.blog import ACME, ALICE, BOB, BOBS, BOBS_DRAFT, DRAFT, LIVE, VERA

from .site import POSTS, example, ids

ALL = [LIVE, DRAFT, BOBS, BOBS_DRAFT]


async def assert_matches(start, filter, expected):
    """The total can only come from PocketBase's filter."""
    site = await start(example(read={"filter": filter}))
    assert ids(await site.alice.get(POSTS)) == sorted(expected), filter
    assert (await site.alice.get(POSTS, perPage=1, page=99)).json["totalItems"] == len(expected), filter


async def test_lists_are_tested_member_by_member(start, pocketbase):
    pocketbase.update("posts", LIVE, tags=["a", "b"])
    pocketbase.update("posts", DRAFT, tags=[])
    assert ids(await pocketbase.direct.get(POSTS, filter="tags?='b'")) == []
    for filter, expected in (
        ({"tags": "b"}, [LIVE]),
        ({"tags": {"$ne": "a"}}, [DRAFT]),
        ({"tags": {"$nin": [*map(str, range(30)), "b"]}}, [DRAFT, BOBS, BOBS_DRAFT]),
        ({"tags": None}, [DRAFT]),
        ({"$and": [{"editors": BOB}, {"editors": VERA}]}, [BOBS]),
        ({"editors.name": {"$ne": "Vera"}}, [LIVE, DRAFT, BOBS_DRAFT]),
        ({"comments_via_post": {"$exists": False}}, [DRAFT, BOBS_DRAFT]),
        ({"$and": [{"comments_via_post.approved": True}, {"comments_via_post.text": "hush spam"}]}, [LIVE]),
    ):
        await assert_matches(start, filter, expected)


async def test_blanks_dates_and_types(start, pocketbase):
    pocketbase.update("posts", LIVE, due="2026-01-02 10:00:00.000Z", notes="2026-01-02T12:00:00+02:00")
    pocketbase.update("posts", DRAFT, title="5", notes="", views=1, archived=True)
    for filter, expected in (
        ({"due": "2026-01-02T12:00:00+02:00"}, [LIVE]),
        ({"due": {"$gt": "2026-01-02T09:00:00Z"}}, [LIVE]),
        ({"due": {"$lt": "2026-01-02T10:00:00.0005Z"}}, [LIVE]),
        ({"due": {"$lt": "2026-01-02T10:00:00Z"}}, []),
        ({"notes": {"$gte": "2026-01-02T10:00:00Z"}}, [LIVE]),
        ({"notes": {"$ne": "2026-01-02T10:00:00Z"}}, [DRAFT, BOBS, BOBS_DRAFT]),
        ({"notes": ""}, []),
        ({"notes": None}, [DRAFT]),
        ({"notes": {"$lt": "a"}}, [LIVE]),
        ({"title": 5}, [DRAFT]),
        ({"title": {"$gt": 4}}, []),
        ({"views": "10"}, [LIVE]),
        ({"views": True}, []),
        ({"views": {"$lt": 1e21}}, ALL),
        ({"archived": 1}, []),
        ({"archived": {"$ne": False}}, [DRAFT]),
    ):
        await assert_matches(start, filter, expected)


async def test_a_json_field_may_hold_anything(start, pocketbase):
    values = ["x", "", None, 1, True, 7, "7", ["x", 7], [], {"id": "x"}, {}, "[x"]
    metas = [*({"k": value} for value in values), [{"k": "x"}, {"k": "y"}], {}, None]
    made = [pocketbase.create("posts", tenant=ACME, meta=meta)["id"] for meta in metas]
    for test, positions in (
        ("x", [0, 7, 9, 12]),
        (7, [5, 6, 7]),
        (1, [3]),
        (True, [4]),
        ({"$gt": 1}, [5, 7]),
        ({"$exists": True}, [0, 3, 4, 5, 6, 7, 9, 11, 12]),
    ):
        await assert_matches(start, {"meta.k": test}, [made[at] for at in positions])
    # Of an object with no id, nobody can say whether it equals a value.
    others = [id for at, id in enumerate(made) if at not in (0, 7, 9, 10, 12)]
    await assert_matches(start, {"meta.k": {"$ne": "x"}}, ALL + others)
    await assert_matches(start, {"meta.k": None}, ALL + [made[at] for at in (1, 2, 8, 10, 13, 14)])


async def test_a_filter_too_large_for_pocketbase_keeps_pages_order_and_totals(start, pocketbase):
    made = [pocketbase.create("posts", tenant=ACME, title=f"t{n}", views=n)["id"] for n in range(400)]
    titles = [f"t{n}" for n in range(0, 1200, 2)]
    for test, expected in (({"$in": titles}, made[::2]), ({"$nin": titles}, made[1::2])):
        site = await start(example(read={"filter": {"title": test}}))
        query = {"filter": "title~'t%'", "sort": "-views", "perPage": 170, "fields": "id"}
        pages = [(await site.alice.get(POSTS, page=n, **query)).expect(200).json for n in (1, 2, 3)]
        assert [item["id"] for page in pages for item in page["items"]] == expected[::-1]
        assert [(p["page"], p["totalItems"], p["totalPages"]) for p in pages] == [
            (n, 200, 2) for n in (1, 2, 3)
        ]
    narrow = await start(
        example(read={"filter": {"title": {"$in": titles}}}) | {"limits": {"id_query_rows": 150}}
    )
    assert "id_query_rows" in (await narrow.alice.get(POSTS)).expect(413, "limit_exceeded").text


async def test_a_large_page_is_settled_in_a_few_look_ups(start, pocketbase):
    for n in range(300):
        pocketbase.create("posts", tenant=ACME, author=(ALICE, BOB)[n % 2], notes="n")
    site = await start(example(read=[{"fields": ["author"]}, {"filter": {"author.name": "Bob"}}]))
    await site.alice.get(POSTS)
    with site.gateway.recording() as seen:
        posts = (await site.alice.get(POSTS, perPage=1000)).json["items"]
    assert [post["author"] for post in posts if "notes" in post] == [BOB] * 152
    assert len(seen) <= 4


async def test_a_rule_on_a_field_that_pocketbase_hides_grants_nothing(start, pocketbase):
    pocketbase.update("posts", DRAFT, margin="frozen")
    unfrozen = {"filter": {"margin": {"$ne": "frozen"}}}
    site = await start(example(read=True, update=unfrozen, delete=unfrozen))
    (await site.alice.patch(f"{POSTS}/{DRAFT}", {"title": "New"})).expect(403, "unsupported")
    assert "posts.margin" in (await site.alice.delete(f"{POSTS}/{DRAFT}")).expect(403, "unsupported").text
    assert pocketbase.stored("posts", DRAFT)["title"] == "draft"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drafts": True}, "no drafts"),
        ({"joins": {"comments": "comments"}}, "comments_via_FIELD"),
        ({"relations": {"meta.user": "users"}}, "top-level field"),
        ({"shared": {"author.email": "a@example.com"}}, "only where its owner allows"),
        ({"shared": {"meta.a-b": 1}}, "cannot filter by meta.a-b"),
    ],
)
def test_what_pocketbase_cannot_enforce_is_refused_at_load(tmp_path, change, cause):
    routes = example()
    routes["collections"]["posts"] |= change
    with pytest.raises(ConfigError, match=cause):
        load_settings(write_routes(routes, tmp_path), {})
