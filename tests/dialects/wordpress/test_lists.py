"""A rule's filter beside the caller's own, and what a page costs."""

import pytest

from .site import ANN, API, LEA, LEGAL, POSTS, PUBLISHED, SALES, SAM, hiding, ids, total

OWN = {"filter": {"author": "$CURRENT_USER"}}


async def cost(site, target, user="sam"):
    (await getattr(site, user).get(target)).expect(200)
    with site.gateway.recording() as sent:
        (await getattr(site, user).get(target)).expect(200)
    return len(sent)


async def test_pages_and_totals_are_the_departments(site):
    first = await site.sam.get("/posts?per_page=5")
    assert (ids(first), total(first), first.headers["X-WP-TotalPages"]) == (PUBLISHED[:5], 12, "3")
    assert total(await site.sam.head("/posts")) == 12
    assert ids(await site.lea.get("/posts?per_page=2&offset=1")) == [122, 120]
    assert (await site.sam.get("/posts?page=3")).expect(400).json["code"] == "rest_post_invalid_page_number"
    assert total(await site.admin.get("/posts")) == 24
    (await site.guest.get("/posts")).expect(401, "credential_required")


async def test_the_link_header_repeats_only_the_callers_query(site):
    reply, url = await site.sam.get("/posts?per_page=5&page=2"), f"{site.gateway.url}{API}/posts?per_page=5"
    assert reply.headers["Link"] == f'<{url}&page=1>; rel="prev", <{url}&page=3>; rel="next"'


async def test_a_filter_on_terms_only_narrows(site, direct):
    (await direct.post("/posts/103", {"department": [SALES, LEGAL], "tags": [5]})).expect(200)
    (await direct.post("/posts/104", {"tags": [5]})).expect(200)
    for query, expected in {
        f"department={LEGAL}": [103],
        f"department[]={SALES}&department[]={LEGAL}": PUBLISHED,
        f"department[terms]={SALES},{LEGAL}&department[operator]=AND": [103],
        f"department_exclude={LEGAL}": [id for id in PUBLISHED if id != 103],
        "categories=4&tax_relation=OR": PUBLISHED,
        "categories=1&tags=5&tax_relation=OR": [103],
        "categories_exclude=4&tags[terms]=5&tax_relation=OR": [103],
        "categories=1&tags=5": [],
    }.items():
        reply = await site.sam.get(f"/posts?per_page=50&{query}")
        assert (ids(reply), total(reply)) == (expected, len(expected)), query


async def test_no_parameter_cancels_a_rule_on_the_author_or_the_id(start, direct):
    (await direct.post("/posts/103", {"author": ANN})).expect(200)
    site = await start(
        posts={"read": {"filter": {"author": "$CURRENT_USER", "id": {"$in": [101, 102, 103, 105]}}}}
    )
    (await direct.post("/posts/105", {"sticky": True})).expect(200)
    for query, expected in {
        "include=&author=": [105, 101],
        f"author_exclude={SAM}": [],
        f"author_exclude={LEA}": [105, 101],
        f"author={ANN}": [],
        "exclude=101": [105],
        "include=101,103,105&orderby=include": [101, 105],
        "sticky=false": [101],
        "sticky=true": [105],
    }.items():
        assert ids(await site.sam.get(f"/posts?{query}")) == expected, query


async def test_a_caller_with_no_tenant_gets_no_rows(site, direct):
    """An empty list would be no filter, and an unset `dept` reads as 0, as the admin's does."""
    (await direct.post(f"/users/{SAM}", {"meta": {"dept": None}})).expect(200)
    assert (total(await site.sam.get("/posts")), total(await site.sam.get("/department"))) == (0, 0)
    assert ids(await site.sam.get("/users")) == [SAM]


async def test_a_rule_on_meta_is_tested_here(start):
    site = await start(collections={"posts": {"tenant": "meta.dept"}}, comments={}, posts=POSTS)
    reply = await site.sam.get("/posts?per_page=5&page=2&meta_key=dept&meta_value=3")
    assert (ids(reply), total(reply)) == (PUBLISHED[5:10], 12)
    assert await cost(site, "/posts") == 2


async def test_drafts_and_the_trash_show_to_those_who_may_update_them(start):
    site = await start(roles={"author": {"permissions": {"posts": {"read": True}}}})
    assert ids(await site.sam.get("/posts?status=draft,private,trash")) == [129, 127, 125]
    assert total(await site.sam.get("/posts?status=any")) == 14
    assert ids(await site.sam.get("/posts?include=125,101")) == [101]
    (await site.sam.get("/posts/125")).expect(200)
    (await site.sam.get("/posts/126")).expect(404)
    reader = await start(posts={"read": True})
    assert total(await reader.sam.get("/posts?status=any,trash")) == 12
    for id in (125, 127, 129):
        (await reader.sam.get(f"/posts/{id}")).expect(404)
    reviewer = await start(posts={"read": True, "read_versions": True})
    assert total(await reviewer.sam.get("/posts?status=any,trash")) == 15


async def test_a_short_page_does_not_end_a_scan(start, wordpress):
    """Ann's draft comes after a whole page of drafts that WordPress drops for her."""
    columns = "post_content, post_title, post_excerpt, to_ping, pinged, post_content_filtered, post_date"
    wordpress.sql(
        f"SET sql_mode = ''; INSERT wp_posts (ID, post_author, post_status, {columns}) SELECT seq, "
        f"IF(seq = 200, {ANN}, {LEA}), 'draft', '', 'x', '', '', '', '', '2024-02-01' FROM seq_200_to_320"
    )
    rule = {"filter": {"meta.subtitle": {"$ne": "x"}}}
    site = await start(collections={"posts": {}}, comments={}, posts={"read": rule, "update": True})
    reply = await site.ann.get("/posts?status=draft")
    assert (ids(reply), total(reply)) == ([200], 1)


async def test_search_needs_the_fields_that_it_matches(start, site):
    assert ids(await site.sam.get("/posts?search=Excerpt")) == [101]
    for hidden in ("content", "title.rendered", "excerpt"):
        (await (await start(posts=hiding(hidden))).sam.get("/posts?search=x")).expect(403, "query_denied")


@pytest.mark.parametrize(
    ("hidden", "query"),
    [
        ("title", "orderby=title"),
        ("title", "slug=sales-101"),
        ("date_gmt", "after=2024-01-05T00:00:00"),
        ("author", "author_exclude=9"),
        ("categories", "categories[terms]=4"),
        ("status", "status=any"),
    ],
)
async def test_a_filter_or_sort_on_a_hidden_field_is_refused(start, site, hidden, query):
    assert total(await site.sam.get(f"/posts?{query}"))
    (await (await start(posts=hiding(hidden))).sam.get(f"/posts?{query}")).expect(403, "query_denied")


async def test_the_search_route_finds_only_readable_rows(start, site):
    reply = await site.sam.get("/search?search=Body&per_page=5&_embed")
    assert (ids(reply), total(reply)) == (PUBLISHED[:5], 12)
    assert (reply.json[0]["title"], reply.json[0]["_embedded"]["self"][0]["id"]) == ("sales 123", 123)
    assert ids(await site.sam.get("/search?include=101,102")) == [101]
    assert ids(await site.sam.get("/search?type=term")) == [SALES]
    assert (ids(await site.guest.get("/search")), total(await site.admin.get("/search"))) == ([], 24)
    assert ids(await (await start(posts=hiding("content"))).sam.get("/search?search=Body")) == []
    assert "url" not in (await (await start(posts=hiding("slug"))).sam.get("/search")).json[0]


async def test_terms_tell_nothing_of_a_hidden_post(start):
    site = await start(collections={"categories": {}}, categories={"read": True})
    assert ids(await site.sam.get("/categories?post=101")) == [4]
    assert (
        ids(await site.sam.get("/categories?post=102"))
        == ids(await site.sam.get("/categories?post=999"))
        == []
    )
    assert ids(await site.sam.get("/department")) == [SALES]


async def test_comments_follow_their_post(site):
    # Ann may not read the comments of 123, which has a password, so WordPress refuses a list that names it.
    for user in (site.sam, site.ann):
        assert (ids(await user.get("/comments")), total(await user.get("/comments"))) == ([2], 1)
        assert ids(await user.get("/comments?post=102")) == []
        (await user.get("/comments/2")).expect(200)
        (await user.get("/comments/3")).expect(404)


async def test_only_a_moderator_searches_comments(start, site):
    """WordPress's search matches the author's email, which it shows to nobody else."""
    (await site.sam.get("/comments?search=reader@example")).expect(403, "action_denied")
    moderated = await start(comments={"read": True, "update": True})
    assert ids(await moderated.sam.get("/comments?search=reader@example")) == [2]
    hidden = await start(comments=hiding("author_email"))
    (await hidden.sam.get("/comments?search=reader@example")).expect(403, "query_denied")


async def test_a_custom_type_is_a_collection(start):
    site = await start(collections={"books": {"tenant": "department"}, "pages": {}}, books=POSTS, pages=POSTS)
    for collection in ("books", "pages"):
        made = (await site.sam.post(f"/{collection}", {"title": "New", "status": "publish"})).expect(201).json
        assert ids(await site.sam.get(f"/{collection}")) == [made["id"]]
    assert (ids(await site.lea.get("/books")), total(await site.lea.get("/pages"))) == ([], 1)


async def test_a_page_that_wordpress_can_filter_costs_one_request(start, site):
    for target in (
        "/posts",
        "/posts?_fields=title",
        "/posts?status=any&exclude=101",
        "/posts/101",
        "/department",
    ):
        assert await cost(site, target) == 1, target
    assert await cost(await start(posts={"read": OWN}), "/posts?categories=4") == 1


async def test_embedding_costs_one_look_up_for_each_collection_that_needs_one(start):
    site = await start(users={"read": True})
    assert await cost(site, "/posts?per_page=50&_embed=wp:term") == 1
    assert await cost(site, "/posts?per_page=50&_embed=author,wp:term") == 1  # His own document.
    assert await cost(site, "/posts?per_page=50&_embed=author,wp:term", "ann") == 2
    # A comment's rule crosses to its post, so both are looked up.
    assert await cost(site, "/posts?per_page=50&_embed") == 3
