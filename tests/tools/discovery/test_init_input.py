"""What `gateway init` does with odd names, odd servers and bad options."""

import json

import pytest
from aiohttp import web

from gateway.config import load_settings
from gateway.tools.probe import reader
from tests.tools.support import write
from tests.upstreams.json_server.server import running_json_server

from .support import check, command, init, serving_handler

ODD_FIELDS = ["yes", "007", "<<", "a: b", "#x", "naïve", "-", "&a", "!t", "{x}", "null"]
UNUSABLE_FIELDS = ["a.b", "x\nroles: {a: {admin: true}}", "${HOME}", "*", "$and", "", "\x1b[2J", "k" * 2000]


async def test_names_stay_text(tmp_path):
    row = {"id": 1, **dict.fromkeys(ODD_FIELDS + UNUSABLE_FIELDS, "hush")}
    database = {"off": [row] * 3, "$HOME": [{"id": 1}], "${HOME}": [{"id": 1}], "a\u2028b": [{"id": 1}]}
    with running_json_server(tmp_path, database) as url:
        made = await init(url, tmp_path)
    assert made.result.exit_code == 0, made.result.output
    policy = load_settings(made.path, {"HOME": "expanded"}).policy
    assert not policy.roles and policy.collections.keys() == {"off", "$HOME"}
    assert {path[0] for path in policy.collections["off"].fields} == {"id", *ODD_FIELDS} - {"007"}
    assert "No rule can name '007', 'a.b'" in made.text
    assert all(line.isprintable() for line in (made.text + made.result.stderr).split("\n"))


async def test_an_existing_file_is_kept_unless_forced(json_server, tmp_path):
    path = write(tmp_path / "generated.yaml", "mine")
    kept = await init(json_server, tmp_path)
    assert (kept.result.exit_code, kept.requests, path.read_text()) == (2, [], "mine")
    assert "--force" in kept.result.stderr
    assert (await init(json_server, tmp_path, "--force")).routes["version"] == 1


async def test_standard_output_holds_the_file_alone(json_server, tmp_path):
    result = await command("init", "--url", json_server, "-o", "-")
    assert load_settings(write(tmp_path / "piped.yaml", result.stdout), {}).upstream.url == json_server


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("{}/?key=hush", [], "no query"),
        ("127.0.0.1", [], "Expected a URL"),
        ("{}", ["-H", "Bearer hush"], "'Name: value'"),
        ("{}", ["-H", "A: hush\r\nB: c"], "'Name: value'"),
        ("{}", ["--dialect", "payload"], "not recognised as payload"),
        ("http://root:hush@{host}", [], "belongs in --header"),
    ],
)
async def test_bad_input(json_server, url, options, words):
    url = url.format(json_server, host=json_server.removeprefix("http://"))
    result = await command("init", "--url", url, "-o", "-", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr and "hush" not in result.stderr


async def test_a_server_that_has_stopped():
    async def answer(request):
        return web.Response()

    async with serving_handler(answer) as url:
        pass
    result = await command("init", "--url", url, "-o", "-")
    assert result.exit_code == 2 and "cannot be reached" in result.stderr


async def test_neither_redirects_nor_links_lead_elsewhere(tmp_path):
    visits = []

    async def elsewhere(request):
        visits.append(request.path)
        return web.json_response([{"id": 1}])

    async with serving_handler(elsewhere) as other:

        async def redirect(request):
            raise web.HTTPFound(other + request.path)

        async def index(request):
            if request.path == "/v1/":
                return web.json_response({"notes": f"{other}/notes", "up": "/v1/..", "out": "/admin"})
            if request.path == "/v1/notes":
                return web.json_response({"next": f"{other}/notes?page=2", "results": [{"id": 1}]})
            raise web.HTTPNotFound

        async with serving_handler(redirect) as url:
            moved = await init(url, tmp_path, "-H", "Authorization: hush")
        async with serving_handler(index) as url:
            made = await init(url, tmp_path, suffix="/v1")
    assert moved.result.exit_code == 2 and "redirects" in moved.result.stderr
    assert made.routes["collections"].keys() == {"notes"}
    assert all(each.target.startswith("/v1/") and ".." not in each.target for each in made.requests)
    assert visits == []


async def test_requests_are_bounded(django, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_REQUESTS", 5)
    made = await init(django, tmp_path)
    assert (made.result.exit_code, len(made.requests), made.path.exists()) == (2, 5, False)
    assert "limit of 5 requests" in made.result.stderr


async def test_replies_are_bounded(json_server, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_REPLY_SIZE", 1000)
    made = await init(json_server, tmp_path, "--collection=posts", "--collection=logs")
    assert "too large" in made.text
    assert (
        made.routes["collections"]["posts"] == {} and "line" in made.routes["collections"]["logs"]["fields"]
    )


def reference(name):
    return {"$ref": f"#/components/schemas/{name}"}


def listing(name):
    page = {"properties": {"results": {"type": "array", "items": reference(name)}}}
    return {
        "get": {"responses": {"200": {"content": {"application/json": {"schema": page}}}}},
        "post": {"requestBody": {"content": {"application/json": {"schema": reference(name)}}}},
    }


NUMBER, TEXT = {"type": "integer"}, {"anyOf": [{"type": "string"}, {"type": "null"}]}
OPENAPI = {
    "openapi": "3.1.0",
    "servers": [{"url": "/api"}],
    "paths": {"/orgs/": listing("Org"), "/labels/": listing("Label"), "/labels/{id}/": {}},
    "components": {
        "schemas": {
            "Row": {"required": ["id"], "properties": {"id": {**NUMBER, "readOnly": True}}},
            "Org": {
                "allOf": [reference("Row"), reference("Org")],
                "properties": {"name": TEXT, "secret": TEXT},
            },
            "Label": {
                "allOf": [reference("Row")],
                "required": ["name"],
                "properties": {"org": NUMBER, "name": TEXT, "secret": {**TEXT, "writeOnly": True}},
            },
        }
    },
}


async def test_an_openapi_document_describes_a_collection_with_no_rows(django, tmp_path):
    document = write(tmp_path / "openapi.json", json.dumps(OPENAPI))
    made = await init(django, tmp_path, "--openapi", document)
    assert made.result.exit_code == 0, made.result.output
    labels = made.routes["collections"]["labels"]
    assert labels["fields"] == {
        **{"id": "number", "org": "relation", "secret": "text"},
        "name": {"type": "text", "required": True},
    }
    assert (labels["tenant"], labels["write_only"]) == ("org", ["secret"])

    routes = """
        version: 1
        upstream: { url: "${CMS_URL}", dialect: rest }
        collections: { labels: { path: /api/labels/, envelope: { list: results } } }
        roles:
          a:
            permissions:
              labels: { read: { fields: { exclude: [secrte] } }, create: { fields: [org] } }
    """
    checked = await check(django, tmp_path, routes, "--openapi", document)
    assert checked.says("error", "secrte", "did you mean 'secret'?")
    assert checked.says("error", "secrte", "labels requires 'name'")


async def test_a_served_openapi_document_is_found(tmp_path):
    async def api(request):
        if request.path == "/openapi.json":
            return web.json_response(OPENAPI)
        return web.json_response(
            {"detail": "Log in."}, status=401 if request.path.startswith("/api/") else 404
        )

    async with serving_handler(api) as url:
        made = await init(url, tmp_path)
    assert made.result.exit_code == 0, made.result.output
    assert made.routes["upstream"]["envelope"] == {"list": "results"}
    assert made.routes["collections"]["orgs"]["fields"].keys() == {"id", "name", "secret"}
    assert "OpenAPI" in made.text and "status 401" in made.text
