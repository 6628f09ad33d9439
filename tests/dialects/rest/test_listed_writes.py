"""An entry of `routes` that covers a collection's own write: its body is judged, forms and files too."""

import json
from pathlib import Path

import aiohttp
import pytest
from click.testing import CliRunner

from gateway.cli import main

from .site import example, token

PAPERS = {"tenant": "org", "relations": {"org": "orgs", "owner": "users", "readers": "users"}}
WRITABLE = ["title", "pages", "public", "file", "readers"]
CHECK = {"public": False, "pages": {"$lte": 10}}
PERMISSIONS = {
    "users": {"read": {"fields": ["username"]}},
    "papers": {
        "read": True,
        "create": {"fields": WRITABLE, "check": CHECK, "set": {"owner": "$CURRENT_USER"}},
        "update": {"fields": WRITABLE, "check": CHECK},
    },
}
UPLOADS = [
    {"match": "POST /api/papers", "collection": "papers", "action": "create"},
    {"match": "* /api/papers/{id}", "collection": "papers", "action": "update"},
]
ROUTES = example("django-rest", permissions=PERMISSIONS, collections={"papers": PAPERS}, routes=UPLOADS)
FINE = [("title", "T"), ("pages", "3"), ("public", "false")]


def form(*parts):
    """Multipart if a value is bytes, else URL-encoded."""
    data = aiohttp.FormData(quote_fields=False)
    for name, value in parts:
        data.add_field(name, value, filename=f"{name}.txt" if type(value) is bytes else None)
    return data


@pytest.fixture
async def ann(start_gateway, django):
    return (await start_gateway(ROUTES, django.url)).client(token("member"))


async def papers(django):
    return (await django.get("/api/papers/")).json["results"]


@pytest.mark.parametrize(
    "files", [[], [("file", b"words"), ("scan", b"no")]], ids=["urlencoded", "multipart"]
)
async def test_a_form_gets_the_tenant_the_set_and_the_field_rules(ann, django, files):
    sent = form(*FINE, ("owner", "2"), ("state", "live"), ("readers", "1"), ("readers", "2"), *files)
    reply = (await ann.post("/api/papers/", data=sent)).expect(201)

    assert reply.stripped == ["owner", *(["scan"] if files else []), "state"]
    (row,) = await papers(django)
    assert [row[name] for name in ("org", "owner", "state", "scan")] == [1, 1, None, None]
    assert (row["pages"], row["readers"], bool(row["file"])) == (3, [1, 2], bool(files))


@pytest.mark.parametrize("file", [[], [("file", b"words")]], ids=["urlencoded", "multipart"])
async def test_a_form_outside_the_rules_stores_nothing(ann, django, file):
    for parts, reason in [
        ([*FINE, ("org", "2")], "check_failed"),
        ([*FINE, ("org", "1"), ("org", "2")], "malformed"),
        ([*FINE, ("org", b"2")], "malformed"),
        ([*FINE, ("Org", "2")], "malformed"),
        ([*FINE, ("org.id", "2")], "malformed"),
        ([*FINE, ("public", "true")], "malformed"),
        ([*FINE, ("readers", "3")], "relation_denied"),
        ([*FINE, ("_method", "DELETE")], "unsupported"),
        ([("pages", "11"), ("public", "false")], "check_failed"),
        ([("pages", "3"), ("public", "yes")], "check_failed"),
    ]:
        assert (await ann.post("/api/papers/", data=form(*parts, *file))).reason == reason, parts
    (await ann.post("/api/papers/", {"pages": 1, "public": False, "org": 2})).expect(403, "check_failed")
    (await ann.post("/api/papers/", [{"org": 2}])).expect(403, "unsupported")
    assert await papers(django) == []


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
async def test_a_form_updates_a_row_and_erases_nothing(ann, django, method):
    row = {"org": 1, "owner": 2, "state": "kept", "pages": 1}
    path = f"/api/papers/{(await django.post('/api/papers/', row)).json['id']}/"

    (await ann.request(method, path, data=form(*FINE, ("file", b"new")))).expect(200)
    moved = await ann.request(method, path, data=form(*FINE, ("org", "2")))

    assert moved.stripped == ["org"]
    (row,) = await papers(django)
    assert [row[name] for name in ("org", "owner", "state", "title")] == [1, 2, "kept", "T"]
    assert Path(row["file"]).name.startswith("file")
    (await ann.delete(path)).expect(403, "action_denied")


async def test_forms_need_the_route(start_gateway, django):
    client = (await start_gateway(ROUTES | {"routes": []}, django.url)).client(token("member"))
    (await client.post("/api/papers/", data=form(*FINE))).expect(403, "unsupported")


async def test_a_wildcard_leaves_no_spelling_unjudged(start_gateway, json_server):
    route = {"match": "* /{rest*}", "collection": "posts", "action": "create"}
    editor = (await start_gateway(example("json-server", routes=[route]), json_server.url)).client(
        token("editor")
    )
    before = (await json_server.get("/db")).json

    for path in ("/posts", "/POSTS", "/posts.json", "/users/1/posts"):
        (await editor.post(path, {"tenantId": 2})).expect(403, "check_failed")
        (await editor.post(path, data={"tenantId": "2"})).expect(403, "check_failed")
    (await editor.post("/users", {"name": "x"})).expect(403, "action_denied")
    (await editor.put("/posts/2", {"title": "x"})).expect(404)
    (await editor.patch("/Posts/2", {"title": "x"})).expect(404)
    (await editor.delete("/posts/2")).expect(404)
    (await editor.patch("/posts", {"title": "x"})).expect(403, "unsupported")
    (await editor.put("/posts/1", data=form(("file", b"x")))).expect(403, "unsupported")
    assert (await json_server.get("/db")).json == before

    reply = (await editor.post("/posts", data={"title": "Form", "notes": "x"})).expect(201)
    assert reply.stripped == ["notes"]
    stored = (await json_server.get(f"/posts/{reply.json['id']}")).json
    assert stored == {"id": reply.json["id"], "title": "Form", "tenantId": 1, "userId": "1"}


async def test_the_routes_allow_and_params_still_count(start_gateway, json_server):
    route = {"match": "POST /posts", "collection": "posts", "action": "create", "params": ["notify"]}
    gateway = await start_gateway(example("json-server", routes=[route]), json_server.url)
    (await gateway.client(token("editor")).post("/posts?notify=1", {"title": "x"})).expect(201)
    assert gateway.upstream_requests[-1].target == "/posts?notify=1"

    closed = await start_gateway(
        example("json-server", routes=[route | {"allow": ["admin"]}]), json_server.url
    )
    (await closed.client(token("editor")).post("/posts", {"title": "x"})).expect(403, "action_denied")


@pytest.mark.parametrize(("org", "verdict"), [(1, "allow"), (2, "deny")])
def test_explain_agrees(tmp_path, org, verdict):
    (path := tmp_path / "routes.json").write_text(json.dumps(ROUTES))
    body = json.dumps({"org": org, "pages": 1, "public": False})
    caller = ["--role", "member", "--tenant", "1", "--user", "1"]
    arguments = ["explain", "-c", str(path), *caller, "--body", body, "--json", "POST", "/api/papers/"]
    answer = json.loads(CliRunner().invoke(main, arguments).output)
    assert (answer["verdict"], answer["rules"][0]["rule"]) == (verdict, "routes[0]")


@pytest.mark.parametrize("role", ["editor", "admin"])
async def test_what_a_write_leaves_out_is_named(start_gateway, json_server, role):
    client = (await start_gateway(example("json-server"), json_server.url)).client(token(role))
    read = (await client.get("/posts/1?_expand=user&_embed=comments")).json

    assert (await client.put("/posts/1", read)).expect(200).stripped == []
    changed = await client.patch("/posts/1?notify=1", {"user": {"id": 2}, "comments": [{"body": "new"}]})
    assert changed.expect(200).stripped == ["comments", "notify", "user"]
    assert (await client.delete("/posts/3", {"cascade": True})).expect(200).stripped == ["cascade"]


async def test_an_operator_is_never_forwarded_and_json_stays_data(start_gateway, json_server):
    editor = (await start_gateway(example("json-server"), json_server.url)).client(token("editor"))
    schema = {"$ref": "#/a", "a.b": 1}

    (await editor.patch("/posts/1", {"views": {"$inc": 1}})).expect(400, "malformed")
    reply = await editor.patch("/posts/1", {"$set": {"notes": "x"}, "schema": schema})

    assert reply.expect(200).stripped == ["%24set"]
    stored = (await json_server.get("/posts/1")).json
    assert ("$set" in stored, stored["views"], stored["schema"]) == (False, 1, schema)


@pytest.mark.parametrize("match", ["PATCH /posts/{id}", "PATCH /posts/{rest*}", f"PATCH /posts/{'a' * 24}"])
async def test_a_row_whose_id_is_a_word_of_the_route_is_judged(start_gateway, json_server, match):
    key = "posts" if "{" in match else "a" * 24
    row = (await json_server.get("/posts/1")).json | {"id": key}
    assert (await json_server.post("/posts", row)).json["id"] == key
    route = {"match": match, "collection": "posts", "action": "update" if "{id}" in match else "create"}
    gateway = await start_gateway(example("json-server", routes=[route]), json_server.url)
    editor = gateway.client(token("editor"))

    (await editor.patch(f"/posts/{key}", {"tenantId": 2})).expect(403, "check_failed")
    reply = await editor.patch(f"/posts/{key}", {"notes": "x", "title": "New"})

    assert reply.expect(200).stripped == ["notes"]
    assert (await json_server.get(f"/posts/{key}")).json == row | {"title": "New"}


async def test_a_word_in_place_of_the_id_is_a_custom_endpoint(start_gateway, json_server):
    route = {"match": "PUT /posts/reorder", "collection": "posts", "action": "create"}
    gateway = await start_gateway(example("json-server", routes=[route]), json_server.url)

    await gateway.client(token("editor")).put("/posts/reorder", [3, 1])

    assert [(sent.method, sent.target) for sent in gateway.upstream_requests] == [("PUT", "/posts/reorder")]
