"""What shows of a row: in each context, under each spelling, in links and in embedded documents."""

import json

import pytest

from tests.support.client import Client

from .site import API, LEA, POSTS, PUBLISHED, SALES, hiding, ids

TITLE_ONLY = {"read": {"fields": ["title.rendered"]}}


@pytest.mark.parametrize("context", ["view", "edit", "embed"])
async def test_every_context_is_judged(site, context):
    """`embed` shows no terms, so no tenant."""
    listed = await site.sam.get(f"/posts?context={context}&per_page=50")
    assert ids(listed) == PUBLISHED
    one = (await site.sam.get(f"/posts/101?context={context}")).expect(200)
    assert "secret-" not in listed.text + one.text
    assert ("department" in one.json, "raw" in one.json["title"]) == (context != "embed", context == "edit")
    (await site.sam.get(f"/posts/102?context={context}")).expect(404)


async def test_with_every_right_a_reply_is_wordpresss_own(start, wordpress):
    names = ("posts", "users", "comments", "department", "categories", "tags")
    everything = {name: {"read": True, "update": True, "read_versions": True} for name in names}
    roles = {"administrator": {"all_tenants": True, "permissions": everything}}
    site = await start(collections={"categories": {}, "tags": {}}, roles=roles)
    direct = Client(wordpress.url + API, site.admin.headers)
    for target in (
        "/posts?_embed&per_page=30&context=edit",
        "/posts/101?_embed&context=embed",
        "/posts?_fields=title.rendered,meta.contact.name",
        "/posts?_fields=nothing",
        "/posts/101/revisions",
        "/comments?_embed",
        "/users/me",
        "/department?orderby=count",
    ):
        theirs = (
            (await direct.get(target)).text.replace("\\/", "/").replace(wordpress.url + API, site.admin.url)
        )
        assert (await site.admin.get(target)).json == json.loads(theirs), target


async def test_a_selection_may_leave_out_the_id_and_the_tenant(site):
    assert (await site.sam.get("/posts/101?_fields=meta.contact.name,meta.budget")).json == {
        "meta": {"contact": {"name": "Desk"}}
    }
    (await site.sam.get("/posts/102?_fields=title")).expect(404)
    assert (await site.sam.get("/posts?_fields=slug&per_page=1")).json == [{"slug": "sales-123"}]


@pytest.mark.parametrize("spelling", ["title", "title.raw", "title.rendered"])
async def test_a_field_is_one_field_in_all_its_spellings(start, stored, spelling):
    site = await start(posts=hiding(spelling))
    for body in ({"title": "New"}, {"title": {"raw": "New"}}):
        reply = (await site.sam.post("/posts/101?_embed", body)).expect(200)
        assert (reply.stripped, "title" in reply.json) == (["title"], False)
    assert (await stored(101))["title"]["raw"] == "sales 101"

    rule = {"filter": {spelling: "sales 103"}, "fields": [spelling]}
    site = await start(posts={"read": rule, "update": {"fields": [spelling], "check": True}})
    assert [row["title"] for row in (await site.sam.get("/posts")).json] == [{"rendered": "sales 103"}]
    (await site.sam.get("/posts/101")).expect(404)
    (await site.sam.post("/posts/103", {"title": {"raw": "New", "rendered": "ignored"}})).expect(200)
    assert (await stored(103))["title"]["raw"] == "New"


async def test_hiding_a_field_hides_what_is_derived_from_it(start):
    site = await start(posts=hiding("title", "content") | {"read_versions": True})
    for target in ("/posts/103?context=edit&_embed", "/comments?_embed", "/posts/101/revisions?context=edit"):
        reply = (await site.sam.get(target)).expect(200)
        for told in ("sales-10", "sales 10", "Body of"):
            assert told not in reply.text + repr(reply.headers), target
    named = await start(posts=hiding("title", "content", include=["*", "slug", "excerpt"]))
    row = (await named.sam.get("/posts/103")).json
    assert (row["slug"], "link" in row) == ("sales-103", False)
    assert "Body of sales 103" in row["excerpt"]["rendered"]


async def test_an_address_hides_with_each_field_that_it_can_spell(start, wordpress, stored):
    style = "/%category%/%author%/%year%/%monthnum%/%day%/%postname%/"
    wordpress.sql(f"UPDATE wp_options SET option_value = '{style}' WHERE option_name = 'permalink_structure'")
    assert (await stored(103))["link"].endswith("/news/sam/2024/01/03/sales-103/")
    for field, told in (("categories", "/news/"), ("author", "/sam/"), ("date", "/01/03/")):
        sam = (await start(posts=hiding(field))).sam
        for target in ("/posts/103?context=edit", "/comments", "/search?search=103"):
            assert told not in (await sam.get(target)).expect(200).text, (field, target)
    named = await start(posts=hiding("author", include=["*", "link"]))
    assert "link" in (await named.sam.get("/posts/103")).json


async def test_a_derived_field_follows_a_when_and_a_mask(start):
    site = await start(posts={"read": {"fields": {"when": {"title": {"meta.subtitle": "sub 101"}}}}})
    rows = (await site.sam.get("/posts?include=101,103")).json
    assert [("title" in row, "slug" in row, "link" in row) for row in rows] == [(False,) * 3, (True,) * 3]
    mask = {"title": {"first": 2}, "author": {"text": "?"}}
    site = await start(collections={"posts": {}}, posts={"read": {"fields": {"mask": mask}}})
    row = (await site.sam.get("/posts/101?_embed")).json
    assert (row["title"], "slug" in row) == ({"rendered": "sa*******"}, False)
    assert "author" not in {**row["_links"], **row["_embedded"]}


async def test_the_two_dates_are_one_field(start, stored):
    site = await start(posts={"read": True, "update": {"fields": {"exclude": ["date"]}}})
    assert (await site.sam.post("/posts/101", {"date_gmt": "2020-01-01T00:00:00"})).stripped == ["date_gmt"]
    assert (await stored(101))["date"] == "2024-01-01T12:00:00"


async def test_a_field_that_only_editors_see_is_never_taken_for_empty(start, direct):
    """WordPress shows Ann neither the password nor `meta.review` of Sam's posts."""
    (await direct.post("/posts/101", {"meta": {"review": {"score": 1}}})).expect(200)
    site = await start(posts={"read": {"filter": {"password": {"$exists": False}}}})
    assert ids(await site.sam.get("/posts?include=121,123")) == [121]
    (await site.ann.get("/posts/123")).expect(404)
    site = await start(posts={"read": {"fields": {"when": {"meta.budget": {"review.score": {"$ne": 1}}}}}})
    for user, id, shows in (("sam", 103, True), ("sam", 101, False), ("ann", 101, False)):
        assert ("budget" in (await getattr(site, user).get(f"/posts/{id}")).json["meta"]) is shows


async def test_links_follow_their_fields_and_lead_to_the_gateway(start, site):
    links = (await site.sam.get("/posts/101")).json["_links"]
    assert links["author"][0]["href"] == f"{site.sam.url}/users/2"
    assert not {"version-history", "predecessor-version"} & links.keys()
    reviewer = await start(posts=POSTS | {"read_versions": True})
    assert (await reviewer.sam.get("/posts/101")).json["_links"]["version-history"][0]["count"] == 1
    narrow = await start(posts=TITLE_ONLY)
    for context in ("view", "embed"):
        row = (await narrow.sam.get(f"/posts/101?_embed&context={context}")).json
        assert not {"author", "wp:term", "replies"} & row["_links"].keys()
        assert "_embedded" not in row


async def test_embedded_documents_are_judged_by_a_look_up(start, direct):
    (await direct.post("/posts/103", {"author": LEA, "department": [2, 3]})).expect(200)
    site = await start(users={"read": {"fields": ["name"]}})
    other, own = [(await site.sam.get(f"/posts/{id}?_embed")).json["_embedded"] for id in (103, 101)]
    assert (own["author"][0]["name"], own["replies"][0][0]["id"]) == ("sam", 2)
    assert other["author"] == [{"code": "rest_forbidden", "message": "Not Found", "data": {"status": 404}}]
    # `categories` is not in the routes file.
    assert [[term["id"] for term in terms] for terms in other["wp:term"]] == [[], [], [SALES]]
    assert (await site.ann.get("/posts/101?_embed")).json["_embedded"]["author"][0].keys() == {
        "id",
        "name",
        "_links",
    }


async def test_a_reply_is_embedded_only_where_its_post_is_readable(start):
    site = await start(comments={"read": {"fields": ["content"]}})
    assert "replies" not in (await site.sam.get("/posts/101?_embed")).json["_embedded"]
    comment = (await site.sam.get("/comments/2?_embed")).json
    assert ("up" in comment["_links"], "_embedded" in comment) == (False, False)


async def test_a_posts_password_works_and_tells_nothing_of_a_hidden_post(site):
    assert "Body" in (await site.ann.get("/posts/123?password=sesame")).json["content"]["rendered"]
    assert (await site.ann.get("/posts/123?password=x")).expect(403).json[
        "code"
    ] == "rest_post_incorrect_password"
    for password in ("sesame", "x"):
        (await site.ann.get(f"/posts/124?password={password}")).expect(404, "not_found")


async def test_a_revision_is_judged_as_its_own_post(start, site, direct):
    (await site.sam.get("/posts/101/revisions")).expect(403, "action_denied")
    # The admin has saved the revisions, and the rule means the post's author.
    rule = {"filter": {"author": "$CURRENT_USER"}, "fields": {"exclude": ["excerpt"]}}
    site = await start(posts={"read": rule, "read_versions": True})
    (own,), (other,) = [ids(await direct.get(f"/posts/{id}/revisions")) for id in (101, 102)]
    (listed,) = (await site.sam.get("/posts/101/revisions")).json
    assert (listed["id"], listed["author"], listed["parent"], "excerpt" in listed) == (own, 1, 101, False)
    assert (await site.sam.get(f"/posts/101/revisions/{own}?_fields=title")).json == {
        "title": listed["title"]
    }
    for target in (
        "102/revisions",
        "102/autosaves",
        f"101/revisions/{other}",
        f"101/revisions/{other}?_fields=title",
    ):
        (await site.sam.get(f"/posts/{target}")).expect(404, "not_found")
    (await site.sam.get("/posts/101/revisions?parent=102")).expect(400, "malformed")
