"""Ways round the rules that the rows of a reply do not show."""

import pytest

from .site import example, ids, token


@pytest.fixture
def editor(start_gateway, json_server):
    async def start(**posts):
        gateway = await start_gateway(example("json-server", collections={"posts": posts}), json_server.url)
        return gateway.client(token("editor"))

    return start


async def test_a_failed_expansion_does_not_tell_that_a_hidden_row_exists(editor, json_server):
    client = await editor()
    for key, tenant in ((50, 2), (51, 1)):
        await json_server.post("/posts", {"id": key, "tenantId": tenant})
    (await json_server.get("/posts/50?_expand=user")).expect(500)
    hidden, missing = [await client.get(f"/posts/{key}?_expand=user") for key in (50, 99)]
    assert hidden.expect(404).body == missing.expect(404).body
    (await client.get("/posts/51?_expand=user")).expect(500, "upstream_error")


async def test_a_filter_does_not_tell_of_the_keys_in_hidden_rows(editor, json_server):
    client = await editor()
    await json_server.patch("/posts/1", {"meta": {"topic": "x"}})
    await json_server.patch("/posts/2", {"meta": {"merger": 1}})
    assert [(await client.get(f"/posts?meta.{key}=x")).json for key in ("merger", "other")] == [[], []]
    assert ids((await client.get("/posts?meta.topic=x")).json) == [1]
    assert ids((await client.get("/posts?meta.topic=x&meta.topic_like=y")).json) == []


async def test_an_undeclared_foreign_key_cannot_get_a_row_deleted(editor, json_server):
    client = await editor()
    (await client.patch("/posts/1", {"logId": 999})).expect(403, "relation_denied")
    (await client.post("/posts", {"logId": None})).expect(403, "relation_denied")
    (await json_server.delete("/logs/1")).expect(200)
    assert "logId" not in (await json_server.get("/posts/1")).expect(200).json

    await json_server.patch("/posts/1", {"externalId": "a"})
    (await client.put("/posts/1", (await client.get("/posts/1")).json)).expect(200)
    (await client.patch("/posts/1", {"externalId": "b"})).expect(403, "relation_denied")
    client = await editor(inline=["externalId"])
    assert (await client.patch("/posts/1", {"externalId": "b"})).json["externalId"] == "b"


async def test_a_nested_path_does_not_tell_the_value_of_a_hidden_field(start_gateway, django):
    async def reading(*rules):
        notes = {"path": "/v2/orgs/{org}/notes", "trailing_slash": False, "filterable": {}}
        permissions = {"notes": {"read": list(rules), "delete": True}}
        routes = example("django-rest", permissions=permissions, collections={"notes": notes})
        del routes["collections"]["notes"]["tenant"]
        return (await start_gateway(routes, django.url)).client(token("member"))

    client = await reading({"fields": ["body"]})
    for target in ("/v2/orgs/1/notes", "/v2/orgs/1/notes/1", "/v2/orgs/2/notes/1"):
        (await client.get(target)).expect(403, "query_denied")

    client = await reading({"fields": ["body"]}, {"filter": {"owner": "$CURRENT_USER"}})
    assert (await client.get("/v2/orgs/1/notes")).json["count"] == 15
    assert (await client.get("/v2/orgs/1/notes/1")).json["org"] == 1
    (await client.get("/v2/orgs/1/notes/2")).expect(404)
    (await client.delete("/v2/orgs/1/notes/2")).expect(404)
    (await django.get("/api/notes/2/")).expect(200)
