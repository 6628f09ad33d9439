"""config/json-server.yaml before a real json-server, and that server's ways round a careless proxy."""

import json
import re

import pytest

from .site import CONFIG, DATABASE, ENV, OWN_POSTS, example, ids, token


@pytest.fixture
async def gateway(start_gateway, json_server):
    return await start_gateway(CONFIG / "json-server.yaml", json_server.url, ENV)


@pytest.fixture
def editor(gateway):
    return gateway.client(token("editor"))


def links(reply):
    return {relation: url for url, relation in re.findall(r'<(.*?)>; rel="(\w+)"', reply.headers["Link"])}


async def test_a_guest_an_editor_and_an_admin_see_different_posts(gateway, editor):
    public = (await gateway.client().get("/posts")).expect(200).json
    assert public == [{"id": n, "title": f"Post {n}"} for n in range(1, 21) if n % 3]
    own = await editor.get("/posts")
    assert ids(own.json) == OWN_POSTS
    assert "hush" not in own.text
    assert (await gateway.client(token("admin")).get("/posts")).json == DATABASE["posts"]


async def test_an_object_at_the_top_is_a_global(gateway, json_server):
    assert (await gateway.client().get("/profile")).json == {"name": "Blog"}
    (await gateway.client().patch("/profile", {"name": "Mine"})).expect(401)
    (await gateway.client(token("admin")).patch("/profile", {"name": "New"})).expect(200)
    assert (await json_server.get("/profile")).json == {"name": "New", "key": "hush-key"}


async def test_a_global_keeps_its_hidden_fields_through_a_put(start_gateway, json_server):
    named = {"fields": ["name"]}
    routes = example("json-server", permissions={"profile": {"read": named, "update": named}})
    member = (await start_gateway(routes, json_server.url)).client(token("member"))
    assert (await member.put("/profile", {"name": "New"})).json == {"name": "New"}
    assert (await json_server.get("/profile")).json == {"name": "New", "key": "hush-key"}


async def test_a_delete_answers_200_and_an_empty_object(editor, json_server):
    assert (await editor.delete("/posts/3")).expect(200).json == {}
    (await json_server.get("/posts/3")).expect(404)


@pytest.mark.parametrize(
    "target", ["/db", "/DB/", "/", "/POSTS", "/logs", "/posts/1/users", "/anything/1/users"]
)
async def test_only_described_paths_exist(gateway, target):
    (await gateway.client(token("admin")).get(target)).expect(404, "unknown_route")
    assert gateway.upstream_requests == []


@pytest.mark.parametrize("target", ["/x/1/posts%2F2", "/posts//2", "/posts/2%2Fcomments"])
async def test_an_ambiguous_path_is_refused(gateway, editor, target):
    (await editor.get(target)).expect(400, "malformed")
    assert gateway.upstream_requests == []


async def test_a_stack_trace_never_reaches_the_caller(editor, json_server):
    assert "node_modules" in (await json_server.get("/posts?title_like=(")).text
    assert "node_modules" not in (await editor.get("/posts?title_like=(")).expect(500).text
    (await editor.get("/posts?_sort=id&_sort=views")).expect(400, "malformed")


@pytest.mark.parametrize(
    "query",
    [
        "tenantId=2",
        "tenantId[]=2",
        "tenantId[0]=2",
        "tenantId%5B%5D=2",
        "tenantId_like=2",
        "tenantId_like[]=2",
    ],
)
async def test_a_repeated_key_does_not_widen_the_tenant(editor, query):
    nothing = (await editor.get(f"/posts?{query}&_page=1")).expect(200)
    assert (nothing.json, nothing.headers["X-Total-Count"]) == ([], "0")
    both = await editor.get(f"/posts?{query}&{query.replace('=2', '=1')}&_limit=3")
    assert (ids(both.json), both.headers["X-Total-Count"]) == ([1, 3, 5], "10")


@pytest.mark.parametrize(
    "query", ["[tenantId]=2", "[notes]=hush-1", "tags[x]=a", ".notes=x", "_sort=[notes]"]
)
async def test_brackets_cannot_disguise_a_field(gateway, editor, query):
    (await editor.get(f"/posts?{query}")).expect(400, "malformed")
    assert gateway.upstream_requests == []


@pytest.mark.parametrize("paging", ["_page=1", "_page=9", "_limit=0"])
@pytest.mark.parametrize(
    "described", [{}, {"filterable": {"tenantId": ["eq"]}, "filtering": {"exact": True}}]
)
async def test_a_filter_on_a_field_that_no_row_has_finds_nothing(
    start_gateway, json_server, paging, described
):
    assert len((await json_server.get("/logs?tenantId=1")).json) == 3
    logs = {"logs": {"tenant": "tenantId", **described}}
    routes = example("json-server", permissions={"logs": {"read": True}}, collections=logs)
    reply = (
        await (await start_gateway(routes, json_server.url)).client(token("member")).get(f"/logs?{paging}")
    )
    assert (reply.json, reply.headers["X-Total-Count"]) == ([], "0")


async def test_padding_does_not_push_the_tenant_past_the_parsers_limit(gateway, editor):
    assert ids((await editor.get("/posts?" + "&" * 1100)).json) == OWN_POSTS
    assert gateway.upstream_requests[0].target.startswith("/posts?tenantId_like=")
    (await editor.get("/posts?" + "id=1&" * 1100)).expect(413, "limit_exceeded")


async def test_a_query_past_the_described_limits_is_refused(start_gateway, json_server):
    routes = example("json-server", upstream={"max_params": 10, "max_url": 600})
    viewer = (await start_gateway(routes, json_server.url)).client(token("viewer"))
    assert ids((await viewer.get("/posts?" + "id=1&id=2&" * 4)).json) == [1]
    assert "max_params" in (await viewer.get("/posts?" + "id=1&" * 11)).expect(414).text
    assert "max_url" in (await viewer.get("/posts?title=" + "x" * 600)).expect(414).text


@pytest.mark.parametrize(
    "target", ["/users?q=pw1", "/users?password_like=^hush", "/posts?notes.length=6", "/posts?_sort=notes"]
)
async def test_a_hidden_value_cannot_be_searched_for(editor, target):
    (await editor.get(target)).expect(403, "query_denied")


async def test_a_search_finds_only_readable_rows(editor):
    assert ids((await editor.get("/comments?q=C")).json) == [1]


async def test_a_row_by_id_obeys_the_filter_that_the_upstream_ignores(editor, json_server):
    for send in (editor.get, editor.delete):
        assert (await send("/posts/4?tenantId=1")).expect(404).json == {}
    for send in (editor.put, editor.patch):
        (await send("/posts/4?tenantId=1", {"title": "Mine"})).expect(404)
    assert (await json_server.get("/posts/4")).json == DATABASE["posts"][3]


@pytest.mark.parametrize("spelling", ["_embed=comments", "_embed[]=comments"])
async def test_embedded_rows_obey_their_own_rules(editor, spelling):
    one = (await editor.get(f"/posts/1?{spelling}&_expand=user")).json
    assert (ids(one["comments"]), one["user"]) == ([1], {"id": 1, "name": "u1", "tenantId": 1})
    assert (await editor.get(f"/posts?{spelling}&_expand=user&_limit=1")).json == [one]


async def test_an_unreadable_expanded_row_leaves_only_its_id(editor, json_server):
    await json_server.patch("/posts/1", {"userId": 2})
    post = (await editor.get("/posts/1?_expand=user")).json
    assert (post["userId"], "user" in post) == (2, False)


async def test_expanding_does_not_give_a_hidden_foreign_key_away(start_gateway, json_server):
    permissions = {"posts": {"read": {"fields": {"exclude": ["userId"]}}}, "tenants": {"read": True}}
    gateway = await start_gateway(example("json-server", permissions=permissions), json_server.url)
    post = (await gateway.client(token("member")).get("/posts/1?_expand=user&_expand=tenant")).json
    assert ("user" in post, post["tenant"]["name"]) == (False, "T1")


@pytest.mark.parametrize("query", ["_embed=users", "_embed=user", "_expand=log", "_expand=userId"])
async def test_undeclared_embedding_is_refused(editor, query):
    (await editor.get(f"/posts?{query}")).expect(403, "query_denied")


async def test_embedded_rows_that_are_sent_back_are_not_stored(editor, json_server):
    read = (await editor.get("/posts/1?_embed=comments&_expand=user")).json
    assert (await editor.put("/posts/1", read | {"title": "New"})).expect(200).stripped == []
    assert (await json_server.get("/posts/1")).json == DATABASE["posts"][0] | {"title": "New"}


async def test_a_nested_route_only_narrows(gateway, editor):
    assert ids((await editor.get("/posts/1/comments")).json) == [1]
    assert ids((await gateway.client(token("admin")).get("/posts/1/comments")).json) == [1, 2]
    assert (await editor.get("/tenants/2/posts?tenantId=1")).json == []
    page = await editor.get("/tenants/1/posts?_page=1&_limit=4")
    assert links(page)["next"] == f"{gateway.url}/tenants/1/posts?_page=2&_limit=4"


async def test_a_nested_create_is_judged_with_its_parent(editor, json_server):
    (await editor.post("/tenants/2/posts", {"title": "New"})).expect(403)
    (await editor.post("/tenants/2/posts", {"title": "New", "tenantId": 1})).expect(400, "malformed")
    (await editor.post("/posts/2/comments", {"body": "New"})).expect(403, "relation_denied")
    assert (await json_server.get("/db")).json == DATABASE
    (await editor.post("/posts/3/comments", {"body": "New"})).expect(201)
    assert (await json_server.get("/comments/4")).json == {"id": 4, "body": "New", "postId": 3, "tenantId": 1}


async def test_links_lead_to_the_gateway_and_hold_no_injected_filter(gateway, editor):
    page = await editor.get("/posts?status=live&_page=2&_limit=2")
    numbers = {"first": 1, "prev": 1, "next": 3, "last": 4}
    assert links(page) == {
        r: f"{gateway.url}/posts?status=live&_page={n}&_limit=2" for r, n in numbers.items()
    }
    behind_tls = {"X-Forwarded-Host": "blog.example", "X-Forwarded-Proto": "https"}
    assert links(await editor.get("/posts?_page=1&_limit=2", headers=behind_tls))["next"].startswith(
        "https://blog.example/posts?"
    )


async def test_the_location_of_a_new_row_is_at_the_gateway(gateway, editor):
    reply = (await editor.post("/posts?_expand=user", {"id": 2, "title": "New"})).expect(201)
    assert (reply.headers["Location"], reply.stripped) == (f"{gateway.url}/posts/21", ["id"])


@pytest.mark.parametrize("target", ["/posts", "/posts/1"])
async def test_a_method_override_is_refused(gateway, editor, target):
    reply = await editor.post(target, {}, headers={"X-HTTP-Method-Override": "delete"})
    reply.expect(403, "unsupported")
    assert gateway.upstream_requests == []


async def test_jsonp_and_delay_are_dropped(gateway, editor):
    reply = await editor.get("/posts?callback=cb&_delay=60000&_=1")
    assert (ids(reply.json), reply.headers["Content-Type"]) == (OWN_POSTS, "application/json; charset=utf-8")
    assert list(gateway.upstream_requests[0].url.query) == ["tenantId_like"]


@pytest.mark.parametrize(
    ("headers", "data"),
    [
        ({"Content-Type": "text/plain"}, b'{"title": "New"}'),
        ({"Content-Type": "application/json"}, b""),
        ({"Content-Type": "application/json"}, b'[{"title": "New"}]'),
        ({"Content-Type": "application/json"}, b'{"tenantId.x": 2}'),
        ({"Content-Type": "application/json"}, b'{"userId": "1,2"}'),
        ({"Content-Type": "application/x-www-form-urlencoded"}, b"tenantId=2"),
        ({"Content-Type": "multipart/form-data; boundary=x"}, b"--x--\r\n"),
        ({"Content-Type": "application/json; charset=utf-16"}, '{"tenantId": 2}'.encode("utf-16")),
        ({"Content-Type": "application/json", "Content-Encoding": "gzip"}, b"\x1f\x8b"),
    ],
)
async def test_only_a_json_object_is_a_body(editor, json_server, headers, data):
    assert (await editor.put("/posts/1", data=data, headers=headers)).status in (400, 403)
    assert (await json_server.get("/posts/1")).json == DATABASE["posts"][0]


async def test_a_put_erases_only_what_the_caller_may_erase(editor, json_server):
    (await editor.put("/posts/1", {"title": "New"})).expect(200)
    kept = {"id": 1, "notes": "hush-1", "tenantId": 1, "userId": 1}
    assert (await json_server.get("/posts/1")).json == kept | {"title": "New"}


async def test_a_refused_delete_sets_off_no_cascade(editor, json_server):
    await json_server.post("/comments", {"id": 9, "postId": 99, "tenantId": 2})
    (await editor.delete("/posts/98")).expect(404)
    (await editor.delete("/posts/1")).expect(403, "still_referenced")
    assert ids((await json_server.get("/comments")).json) == [1, 2, 3, 9]


async def test_the_etag_follows_only_what_the_caller_sees(editor, json_server):
    known = {"If-None-Match": (await editor.get("/posts/1")).headers["ETag"]}
    await json_server.patch("/posts/1", {"notes": "changed"})
    (await editor.get("/posts/1", headers=known)).expect(304)
    await json_server.patch("/posts/1", {"title": "Changed"})
    (await editor.get("/posts/1", headers=known)).expect(200)


@pytest.mark.parametrize(
    "query",
    [
        "",
        "_page=1",
        "_page=2&_limit=3",
        "_page=0&_limit=30",
        "_page=9",
        "_page=1&_limit=0",
        "_limit=0",
        "_limit=4&_start=2",
        "_start=3",
        "_start=2&_end=5",
        "_end=2",
        "_start=5&_end=2",
        "_sort=status,views&_order=asc,DESC&_page=2&_limit=4",
        "views_gte=4&id_ne=5&_page=1&_limit=2",
    ],
)
async def test_a_scanned_page_is_the_one_that_the_upstream_would_cut(start_gateway, json_server, query):
    """The rule needs a scan, and the upstream can say the same with `status=live`."""
    routes = example("json-server")
    routes["roles"]["public"]["permissions"]["posts"]["read"] = {"filter": {"status": {"$ne": "draft"}}}
    gateway = await start_gateway(routes, json_server.url)
    through, direct = (
        await gateway.client().get(f"/posts?{query}"),
        await json_server.get(f"/posts?status=live&{query}"),
    )
    assert through.json == direct.json
    assert through.headers.get("X-Total-Count") == direct.headers.get("X-Total-Count")
    expected = direct.headers.get("Link", "").replace(
        f"{json_server.url}/posts?status=live&", f"{gateway.url}/posts?"
    )
    assert through.headers.get("Link", "").replace("%2C", ",") == expected


async def test_a_scan_stops_at_its_limit(start_gateway, json_server):
    gateway = await start_gateway(example("json-server", upstream={"scan_rows": 5}), json_server.url)
    refused = (await gateway.client().get("/posts?_page=1")).expect(413, "limit_exceeded")
    assert "scan_rows (5)" in refused.json["message"]
    assert ids((await gateway.client().get("/posts?id_lte=7")).json) == [1, 2, 4, 5, 7]
    # The tenant's filter needs no scan.
    assert ids((await gateway.client(token("viewer")).get("/posts")).json) == OWN_POSTS


async def test_a_rule_keeps_its_meaning_where_the_upstream_compares_text(start_gateway, json_server):
    values = {1: "live", 3: "LIVE", 5: ["x", "live"], 7: "x,live", 9: {"id": "live"}, 11: None, 13: "lively"}
    for key, value in values.items():
        await json_server.patch(f"/posts/{key}", {"stage": value})
    routes = example("json-server", permissions={"posts": {"read": {"filter": {"stage": "live"}}}})
    reply = (
        await (await start_gateway(routes, json_server.url)).client(token("member")).get("/posts?_limit=9")
    )
    assert (ids(reply.json), reply.headers["X-Total-Count"]) == ([1, 5, 9], "3")


async def test_a_row_of_several_tenants_is_listed_in_each(editor, json_server):
    await json_server.patch("/posts/2", {"tenantId": [2, 1]})
    assert ids((await editor.get("/posts?_limit=3")).json) == [1, 2, 3]


@pytest.mark.parametrize(
    ("filter", "expected"),
    [
        ({"comments.body": "c2"}, [1]),
        ({"comments": {"$exists": False}}, OWN_POSTS[1:]),
        ({"comments": 3}, []),
    ],
)
async def test_a_rule_may_test_a_back_reference(start_gateway, json_server, filter, expected):
    routes = example("json-server", permissions={"posts": {"read": {"filter": filter}}})
    member = (await start_gateway(routes, json_server.url)).client(token("member"))
    assert ids((await member.get("/posts")).json) == expected
    assert (await member.get("/posts/1")).status == (200 if 1 in expected else 404)


async def test_a_passed_parameter_reaches_every_request_of_a_list(start_gateway, json_server):
    gateway = await start_gateway(example("json-server", upstream={"params": ["lang"]}), json_server.url)
    page = (await gateway.client().get("/posts?lang=en&_page=1")).expect(200)
    assert [request.url.query.getall("lang") for request in gateway.upstream_requests] == [["en"]]
    assert links(page)["next"] == f"{gateway.url}/posts?lang=en&_page=2"


async def test_numbers_go_upstream_exactly(gateway, editor):
    body = b'{"views":123456789012345678901234567890,"score":0.12345678901234567890123456789}'
    (await editor.patch("/posts/1", data=body, headers={"Content-Type": "application/json"})).expect(200)
    assert json.loads(gateway.upstream_requests[-1].body, parse_float=str) == json.loads(
        body, parse_float=str
    )
