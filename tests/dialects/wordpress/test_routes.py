"""Every way to name a route, a method, a row and a parameter."""

import pytest

from tests.support.client import Client

from .site import API, LEGAL, PLAIN_PERMALINKS, PUBLISHED, SALES, ids, total

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


async def test_every_spelling_of_a_route_is_judged_alike(site):
    sam = site.root("sam")
    for target in (
        "/wp-json/wp/v2/posts/{}",
        "/wp-json/WP/V2/POSTS/0{}/",
        "/index.php/wp-json/wp/v2/posts/{}",
        "/wp-%6Ason/wp/v2/posts/{}",
        "/?rest_route=/wp/v2/posts/{}",
        "/index.php?rest.route=/wp/v2/posts/{}/",
        "/sales-101/?rest%5Broute=/wp/v2/posts/{}",
        "/wp-json/wp/v2/posts/103?rest_route=/wp/v2/posts/{}",
    ):
        own = (await sam.get(target.format(101))).expect(200).json
        assert (own["id"], "budget" in own["meta"]) == (101, False), target
        (await sam.get(target.format(102))).expect(404, "not_found")
    for tail in ("%0A", "%5C"):
        (await sam.get(f"/?rest_route=/wp/v2/posts/102{tail}")).expect(400, "malformed")
    for target in ("/", "/feed/", "/xmlrpc.php", "/WP-JSON/wp/v2/posts", f"{API}/settings", f"{API}/pages"):
        (await sam.get(target)).expect(404, "unknown_route")


async def test_a_route_that_is_passed_on_opens_no_other(start, stored):
    listed = [{"match": f"* {path}", "allow": "authenticated"} for path in ("/legal-102", f"{API}/settings")]
    sam = (await start(top={"routes": listed})).root("sam")
    (await sam.get(f"{API}/settings")).expect(403)
    assert "legal 102" in (await sam.post("/legal-102/", data="x=1", headers=FORM)).expect(200).text
    for path in ("/legal-102/", f"{API}/settings"):
        (await sam.get(f"{path}?rest.route=/wp/v2/posts/126")).expect(404, "not_found")
        for name in ("rest_route", "rest.route"):
            reply = await sam.post(path, data=f"{name}=/wp/v2/posts/126&title=Taken", headers=FORM)
            assert "variable mismatch" in reply.expect(400).text
    assert (await stored(126))["title"]["raw"] == "legal 126"


async def test_a_site_with_plain_permalinks_is_asked_by_rest_route(start, wordpress):
    wordpress.sql(PLAIN_PERMALINKS)
    site = await start(upstream={"permalinks": "plain"})
    reply = await site.root("sam").get("/?rest_route=/wp/v2/posts&_embed&per_page=1")
    assert (ids(reply), total(reply)) == ([123], 12)
    assert reply.json[0]["_embedded"]["author"][0]["name"] == "sam"
    assert reply.json[0]["_links"]["replies"][0]["href"] == f"{site.gateway.url}{API}/comments?post=123"
    item = {"path": "/wp/v2/posts/101", "body": {"title": "New"}}
    batch = await site.root("sam").post("/?rest_route=/batch/v1", {"requests": [item]})
    assert batch.json["responses"][0]["body"]["title"]["raw"] == "New"


async def test_post_put_and_patch_are_one_partial_update(site, stored):
    for method in ("POST", "PUT", "PATCH"):
        (await site.sam.request(method, "/posts/101", {"title": method})).expect(200)
        row = await stored(101)
        assert (row["title"]["raw"], row["excerpt"]["raw"]) == (method, "Excerpt 101")
        (await site.sam.request(method, "/posts/102", {"title": method})).expect(404)
    assert (await stored(102))["title"]["raw"] == "legal 102"


async def test_an_override_is_judged_as_the_method_that_it_names(start, stored):
    site = await start(posts={"read": True, "update": True})
    override = {"X-HTTP-Method-Override": "DELETE"}
    (await site.sam.post("/posts/101", headers=override)).expect(403, "action_denied")
    (await site.sam.post("/posts/101?.method=delete")).expect(403, "action_denied")
    (await site.sam.post("/posts/101?_method=put", {"title": "New"}, headers=override)).expect(200)
    assert total(await site.sam.post("/posts?_method=GET")) == 12
    (await site.sam.get("/posts/101?_method=put&title=x")).expect(403, "unsupported")
    (await site.sam.get("/posts/101", headers=override)).expect(403, "unsupported")
    for name in ("X_HTTP_Method_Override", "X.HTTP-Method_Override"):
        (await site.sam.get("/posts/101", headers={name: "DELETE"})).expect(200)
    row = await stored(101)
    assert (row["status"], row["title"]["raw"]) == ("publish", "New")


async def test_the_query_is_written_as_fields_and_judged_so(site, stored):
    (await site.sam.post("/posts/101?title=query&excerpt=query", {"title": "body", "excerpt": None})).expect(
        200
    )
    assert (await site.sam.post("/posts/101?meta[budget]=0", {"slug": "new"})).stripped == ["meta.budget"]
    (await site.sam.post(f"/posts/101?department={LEGAL}", {"department": None})).expect(403, "check_failed")
    (await site.sam.post("/posts/101", data="meta[subtitle]=form&sticky=1", headers=FORM)).expect(200)
    row = await stored(101)
    assert (row["title"]["raw"], row["excerpt"]["raw"], row["slug"]) == ("body", "query", "new")
    assert (row["meta"]["budget"], row["meta"]["subtitle"]) == ("secret-101", "form")
    assert (row["department"], row["sticky"]) == ([SALES], True)


async def test_a_json_body_on_a_get_does_not_replace_the_filter(site):
    assert ids(await site.sam.get("/posts?per_page=50", {"department": [LEGAL]})) == PUBLISHED


async def test_an_id_parameter_names_no_other_row(site, stored):
    for reply in (
        await site.sam.get("/posts/101?id=102"),
        await site.sam.post("/posts/101", {"id": 102, "title": "Taken"}),
        await site.sam.post("/posts/101/autosaves?id=126", {"title": "Taken"}),
        await site.sam.post("/posts", {"id": 102, "title": "Taken"}),
        await site.sam.delete("/posts/101", {"id": 102}),
    ):
        reply.expect(400, "malformed")
    assert (await site.sam.post("/posts/101", {"id": 101, "title": "New"})).expect(200).stripped == []
    assert (await stored(102))["title"]["raw"] == "legal 102"


async def test_pairs_past_the_thousandth_lose_no_filter(site):
    padding = "&".join(f"x{n}=1" for n in range(1100))
    assert ids(await site.sam.get(f"/posts?{padding}&per_page=50")) == PUBLISHED


async def test_a_long_list_of_ids_goes_in_a_body(site):
    many = ",".join(map(str, range(100, 2500)))
    with site.gateway.recording() as sent:
        assert ids(await site.sam.get(f"/posts?include={many}&per_page=50")) == PUBLISHED
    assert max(len(request.target) for request in sent) < 8000


async def test_a_dropped_parameter_is_named(site):
    reply = await site.sam.get("/posts?meta_key=budget&per.page=1&_locale=user")
    assert (len(ids(reply)), reply.headers["X-Gateway-Ignored"]) == (10, "meta_key, per.page")


@pytest.mark.parametrize(
    "target",
    [
        f"{API}/posts?_envelope",
        f"{API}/posts?_jsonp=f",
        f"{API}/block-renderer/core/latest-posts?context=edit",
        "/wp-json/oembed/1.0/embed?url=/legal-102/",
        f"{API}/users/me/application-passwords",
    ],
)
async def test_what_cannot_be_judged_is_refused(site, target):
    (await site.root("sam").get(target)).expect(403, "unsupported")


async def test_the_index_lists_the_routes_that_are_served(site):
    index = (await site.root("guest").get("/wp-json/")).expect(200).json
    assert index["name"] == "Departments"
    assert {"/wp/v2/posts", "/wp/v2/search", "/batch/v1"} <= index["routes"].keys()
    assert not {"/wp/v2/pages", "/wp/v2/settings", "/oembed/1.0/proxy"} & index["routes"].keys()
    assert (await site.guest.get("/types/post")).json["rest_base"] == "posts"


async def test_options_shows_no_schema_and_keeps_cors(site):
    for target in (f"{API}/posts", "/?rest_route=/wp/v2/posts"):
        reply = await site.root("guest").options(target, headers={"Origin": "https://app.example"})
        assert (reply.json, reply.headers["Access-Control-Allow-Origin"]) == ({}, "https://app.example")


async def test_a_hidden_row_is_wordpresss_own_missing_one(start, wordpress):
    site = await start(users={"read": True})
    direct = Client(wordpress.url + API, wordpress.basic("ann"))
    # To Ann, WordPress itself answers 403 for the draft 126.
    for collection, hidden in (
        ("posts", 102),
        ("posts", 126),
        ("department", 3),
        ("comments", 3),
        ("users", 3),
    ):
        reply = (await site.ann.get(f"/{collection}/{hidden}")).expect(404, "not_found")
        assert reply.json == (await direct.get(f"/{collection}/999")).json
