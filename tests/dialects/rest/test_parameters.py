"""Updates by POST, fixed parameters for look-ups, and parameters that the gateway drops."""

import pytest

from .site import example, token

OPEN = {"filter": {"private": False}}
POSTED = {"path": "/v3/posted", "updates": {"POST": "merge"}, "look_up_params": {"context": "edit"}}


@pytest.fixture
async def member(start_gateway, django):
    async def start(actions, upstream=None, **notes):
        routes = example(
            "django-rest", permissions={"notes": actions}, collections={"notes": notes}, upstream=upstream
        )
        gateway = await start_gateway(routes, django.url)
        return gateway, gateway.client(token("member"))

    return start


async def test_a_post_to_a_row_is_judged_as_an_update(member, django):
    _, client = await member({"read": True, "update": {"fields": ["body"]}}, **POSTED, forms=True)
    reply = await client.post("/v3/posted/1/", {"body": "New", "data": None})
    assert reply.expect(200).stripped == ["data"]
    (await client.post("/v3/posted/2/", data={"body": "Form"})).expect(200)
    (await client.post("/v3/posted/31/", {"body": "New"})).expect(404)
    (await client.post("/v3/posted/", {"body": "New"})).expect(403, "action_denied")
    (await client.post("/v3/posted/1/", {"_method": "DELETE"})).expect(403, "unsupported")
    (await client.patch("/v3/posted/1/", {"body": "Other"})).expect(404, "unknown_route")
    stored = [(await django.get(f"/api/notes/{key}/")).json for key in (1, 2, 31)]
    assert [row["body"] for row in stored] == ["New", "Form", "note 31"]
    assert stored[0]["data"] == {"k": "hush"}


async def test_a_post_that_replaces_carries_hidden_values(member):
    hiding = {"read": {"fields": {"exclude": ["data"]}}, "update": True}
    gateway, client = await member(hiding, **POSTED | {"updates": {"POST": "replace"}})
    (await client.post("/v3/posted/1/", {"body": "New"})).expect(200)
    assert b'"data":{"k":"hush"}' in gateway.upstream_requests[-1].body


async def test_look_ups_see_what_a_plain_read_omits(member, django):
    gateway, client = await member({"read": True, "update": OPEN}, **POSTED)
    (await client.post("/v3/posted/3/", {"body": "New"})).expect(403, "row_denied")
    (await client.post("/v3/posted/1/", {"body": "New"})).expect(200)
    assert "private" not in (await client.get("/v3/posted/1/?context=edit")).json
    assert [request.url.query_string for request in gateway.upstream_requests] == [
        *["context=edit"] * 2,
        "",
        "",
    ]
    assert (await django.get("/api/notes/3/")).json["body"] == "note 03"


async def test_without_them_a_missing_field_passes_no_write_rule(member, django):
    rule = {"filter": {"private": {"$ne": True}}}
    _, client = await member({"read": True, "delete": rule}, **POSTED | {"look_up_params": {}})
    assert "private" in (await client.delete("/v3/posted/3/")).expect(502).text
    (await django.get("/api/notes/3/")).expect(200)
    _, client = await member({"read": True, "delete": rule}, **POSTED)
    assert [(await client.delete(f"/v3/posted/{key}/")).status for key in (1, 3)] == [204, 403]


async def test_a_dropped_parameter_is_named(member):
    _, client = await member({"read": True}, {"drop_params": ["_"], "params": ["lang"]})
    reply = await client.get("/api/notes/?private=true&owner=1&a%2Cb=1&page_size=2&_=1&lang=de")
    assert (reply.json["count"], reply.headers["X-Gateway-Ignored"]) == (15, "a%2Cb, private")
    assert (await client.get("/api/notes/1/?owner=2")).headers["X-Gateway-Ignored"] == "owner"
    assert "X-Gateway-Ignored" not in (await client.get("/api/notes/?owner=1&ordering=id")).headers


async def test_a_key_refuses_it(member):
    gateway, client = await member({"read": True}, {"unknown_params": "reject"})
    assert "private" in (await client.get("/api/notes/?private=true")).expect(400, "malformed").text
    assert not gateway.upstream_requests
    assert (await client.get("/api/notes/?owner=1&page=1")).json["count"] == 15


async def test_a_sort_is_judged_as_the_field_that_it_stands_for(member):
    _, client = await member(
        {"read": {"fields": {"exclude": ["data.k"]}}}, sortable={"data.k": "body", "id": "id"}
    )
    (await client.get("/api/notes/?ordering=-body")).expect(403, "query_denied")
    assert (await client.get("/api/notes/?ordering=-id")).json["results"][0]["id"] == 30
