"""config/jsonapi.yaml before a real djangorestframework-jsonapi."""

import asyncio
import json

import pytest

from tests.support.gateways import ROOT
from tests.upstreams.npm import npm_install

from .site import example, ids, token

MEDIA_TYPE = "application/vnd.api+json"
CLIENT = ROOT / "tests" / "upstreams" / "jsonapi_client"


@pytest.fixture
async def start(start_gateway, newsroom):
    async def start(role="writer", user=1, **changes):
        gateway = await start_gateway(example("jsonapi", **changes), newsroom.url)
        return gateway, gateway.client(token(role, user))

    return start


def write(client, method, target, data):
    body = json.dumps({"data": data}).encode()
    return client.request(method, f"/jsonapi/{target}", data=body, headers={"Content-Type": MEDIA_TYPE})


def labels(*keys):
    return [{"type": "Label", "id": str(key)} for key in keys]


def included(document):
    return sorted(f"{each['type']} {each['id']}" for each in document.get("included", ()))


@pytest.mark.parametrize(
    "target",
    [
        "articles?include=author.org,comments,labels&page[size]=2&page[number]=2",
        "articles/1?fields[Article]=title,author",
        "articles/1/author",
        "articles/1/labels",
    ],
)
async def test_an_admin_reads_what_the_server_sends(start, newsroom, target):
    gateway, admin = await start("admin")
    direct = json.loads((await newsroom.get(f"/jsonapi/{target}")).text.replace(newsroom.url, gateway.url))
    reply = await admin.get(f"/jsonapi/{target}")
    assert (reply.json, reply.headers["Content-Type"]) == (direct, MEDIA_TYPE)


async def test_included_resources_follow_their_own_rules(start):
    _, client = await start("reader", user=2)
    reply = await client.get("/jsonapi/articles?include=author.org,labels,comments")
    assert (ids(reply.json["data"]), reply.json["meta"]["pagination"]["count"]) == (["1", "3", "5"], 3)
    assert included(reply.json) == ["Author 1", "Comment 1", "Comment 2", "Label 1", "Org 1"]
    assert "hush" not in reply.text and "salary" not in reply.text
    comments = reply.json["data"][0]["relationships"]["comments"]
    assert (ids(comments["data"]), comments["meta"]) == (["1", "2"], {"count": 2})


async def test_what_only_a_hidden_field_leads_to_is_left_out(start):
    permissions = {"articles": {"read": {"fields": ["title"]}}, "authors": {"read": True}}
    _, client = await start("member", permissions=permissions)
    document = (await client.get("/jsonapi/articles/1?include=author")).json
    assert (list(document), list(document["data"])) == (["data"], ["type", "id", "attributes", "links"])
    for target in ("author", "relationships/author"):
        (await client.get(f"/jsonapi/articles/1/{target}")).expect(403, "query_denied")


async def test_sparse_fields_blind_no_rule_and_stay_in_links(start):
    _, client = await start("reader")
    query = "include=author&fields[Article]=title,secret&fields[Author]=name&page[size]=1"
    document = (await client.get(f"/jsonapi/articles?{query}")).json
    assert document["data"][0]["attributes"] == {"title": "T1"}
    assert document["included"] == [{"type": "Author", "id": "1", "attributes": {"name": "author 1"}}]
    following = (await client.get(document["links"]["next"].removeprefix(client.url))).json
    assert following["data"][0]["attributes"] == {"title": "T3"}


async def test_sorts_and_filters_are_judged(start):
    _, client = await start()
    assert ids((await client.get("/jsonapi/articles?sort=-title&filter[author]=1")).json["data"]) == [
        "5",
        "4",
        "1",
    ]
    refused = (await client.get("/jsonapi/articles?sort=secret")).expect(403)
    assert refused.headers["Content-Type"] == MEDIA_TYPE
    (error,) = refused.json["errors"]
    assert (error["status"], error["code"], "secret" in error["detail"]) == ("403", "query_denied", True)


async def test_relationship_routes_read_one_field(start):
    _, client = await start(user=2)
    get = lambda target: client.get(f"/jsonapi/articles/{target}")  # noqa: E731
    author = (await get("1/author?include=org")).json
    assert (author["data"]["attributes"], included(author)) == ({"name": "author 1"}, ["Org 1"])
    assert (await get("3/author")).json == {"data": None}
    assert ids((await get("1/labels")).json["data"]) == ["1"]
    assert ids((await get("1/relationships/comments?fields[Article]=title")).json["data"]) == ["1", "2"]
    assert (await get("1/relationships/author")).json["data"] == {"type": "Author", "id": "1"}
    for target in ("6/author", "6/relationships/labels", "1/title", "1/relationships/title"):
        (await get(target)).expect(404)


@pytest.mark.parametrize("role", ["writer", "admin"])
async def test_relationship_routes_add_remove_and_replace(start, newsroom, role):
    _, client = await start(role)
    for method, sent, stored in (("POST", [2], [1, 2, 3]), ("DELETE", [1], [2, 3]), ("PATCH", [1], [1])):
        reply = await write(client, method, "articles/1/relationships/labels", labels(*sent))
        assert reply.expect(200).json["data"] == labels(*stored)
        assert (await newsroom.get("/api/articles/1/")).json["labels"] == stored


async def test_a_relationship_route_is_no_way_round(start, newsroom):
    _, client = await start()
    await newsroom.patch("/api/articles/1/", {"labels": [1]})
    before = (await newsroom.get("/api/articles/")).json
    for method, target, data, reason in [
        ("POST", "1/relationships/labels", labels(3), "relation_denied"),
        ("POST", "2/relationships/labels", labels(2), "row_denied"),
        ("DELETE", "6/relationships/labels", labels(1), "not_found"),
        ("PATCH", "1/relationships/org", {"type": "Org", "id": "2"}, "check_failed"),
        ("PATCH", "1/relationships/comments", [], "unsupported"),
        ("POST", "1/relationships/author", [{"type": "Author", "id": "2"}], "malformed"),
        ("POST", "1/relationships/labels", [{"type": "Org", "id": "2"}], "malformed"),
        ("PATCH", "1", {"type": "Article", "id": "2"}, "malformed"),
        ("PATCH", "1", {"type": "Article", "id": "1", "attributes": {"_jsonapi": {}}}, "malformed"),
        ("PATCH", "1", {"type": "Article", "id": "1", "attributes": {"se-cret": "x"}}, "malformed"),
    ]:
        assert (await write(client, method, f"articles/{target}", data)).reason == reason, (method, target)
    assert (await newsroom.get("/api/articles/")).json == before


async def test_saving_what_was_read_changes_nothing(start, newsroom):
    _, client = await start(on_forbidden_field="reject")
    before, read = (
        (await newsroom.get("/api/articles/1/")).json,
        (await client.get("/jsonapi/articles/1")).json,
    )
    assert (await write(client, "PATCH", "articles/1", read["data"])).expect(200).stripped == []
    assert (await newsroom.get("/api/articles/1/")).json == before


async def test_an_undeclared_relationship_fails_closed(start, newsroom):
    bare = {"articles": {"relations": {"org": "orgs"}, "joins": {}}}
    _, client = await start(
        "member", permissions={"articles": {"read": True, "update": True}}, collections=bare
    )
    shown = (await client.get("/jsonapi/articles/1")).json["data"]["relationships"]
    assert (shown["comments"]["data"], shown["comments"]["meta"]) == ([], {"count": 0})
    foreign, row = {"type": "Author", "id": "3"}, {"type": "Article", "id": "1"}
    for change in (
        {"relationships": {"author": {"data": foreign}}},
        {"attributes": {"author": foreign}},
        {"relationships": {"labels": shown["labels"]}},
    ):
        (await write(client, "PATCH", "articles/1", row | change)).expect(403, "relation_denied")
    (await write(client, "PATCH", "articles/1", row | {"relationships": {"author": shown["author"]}})).expect(
        200
    )
    stored = (await newsroom.get("/api/articles/1/")).json
    assert (stored["author"], stored["labels"]) == (1, [1, 3])


async def test_a_wrong_type_is_named(start):
    _, client = await start(collections={"authors": {"type": "people"}})
    assert "'Author'" in (await client.get("/jsonapi/articles/1")).expect(502).text


@pytest.mark.parametrize(
    ("include", "authors", "asked"),
    [
        ("comments", True, ["articles"]),
        ("comments,author.org,labels", True, ["articles"]),
        ("author&fields[Article]=author", True, ["articles"]),
        ("author", True, ["articles", "comments"]),  # Bare identifiers cannot be tested.
        ("comments,author", {"filter": {"org.name": "north"}}, ["articles", "authors", "orgs"]),
    ],
)
async def test_what_a_page_costs(start, include, authors, asked):
    permissions = {name: {"read": True} for name in ("orgs", "labels", "comments", "articles")}
    gateway, client = await start("member", permissions=permissions | {"authors": {"read": authors}})
    await client.get(f"/jsonapi/articles?include={include}")  # The filters prove themselves.
    for size in (3, 5):
        with gateway.recording() as seen:
            (await client.get(f"/jsonapi/articles?include={include}&page[size]={size}")).expect(200)
        assert sorted(request.url.path.split("/")[2] for request in seen) == asked


async def test_the_kitsu_client_works_unchanged(start, newsroom):
    gateway, _ = await start()
    npm_install(CLIENT)
    node = await asyncio.create_subprocess_exec(
        "node",
        CLIENT / "session.mjs",
        f"{gateway.url}/jsonapi",
        token("writer"),
        stdout=asyncio.subprocess.PIPE,
    )
    output, _ = await node.communicate()
    assert node.returncode == 0
    assert json.loads(output) == {
        "page": [["T5", "author 1"], ["T4", "author 1"]],
        "count": 5,
        "author": "author 2",
        "changed": "Newer",
        "foreign": [403, "relation_denied"],
        "hidden": [404, "not_found"],
    }
    stored = (await newsroom.get("/api/articles/7/")).json
    assert [stored[name] for name in ("org", "author", "labels", "title", "secret")] == [
        1,
        1,
        [2],
        "Newer",
        None,
    ]
    (await newsroom.get("/api/articles/4/")).expect(404)
