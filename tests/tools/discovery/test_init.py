"""`gateway init` on each real upstream: it only reads, and what it writes loads, denies and then serves."""

import pytest

from tests.dialects.rest.site import PASSWORD, token
from tests.support.client import Client
from tests.upstreams.pocketbase.blog import LIVE

from .support import SECRET, check, command, init


def with_role(text, role, collection, fields):
    permissions = f"{{ {collection}: {{ read: {{ fields: {fields} }} }} }}"
    return f"{text}\nroles: {{ {role}: {{ permissions: {permissions} }} }}\n"


async def passes_check(outcome, env=None):
    assert outcome.result.exit_code == 0, outcome.result.output
    assert (await command("check", "-c", outcome.path, env=env)).exit_code == 0
    assert "roles" not in outcome.routes


async def test_payload(payload, tmp_path, start_gateway):
    credential = payload.token("root")
    made = await init(payload.url, tmp_path, "-H", f"Authorization: JWT {credential}")
    await passes_check(made)
    assert all(request.headers["Authorization"] == f"JWT {credential}" for request in made.requests)
    for value in (credential, "SECRET", "a_public", "@example.com", "Acme"):
        assert value not in made.text + made.result.output

    assert [provider["collection"] for provider in made.routes["auth"]] == ["users", "customers"]
    collections = made.routes["collections"]
    posts = collections["posts"]
    assert (posts["drafts"], posts["tenant"]) == (True, "tenant")
    assert posts["relations"] == {
        **{"tenant": "tenants", "author": "users", "layout.user": "users"},
        **{"categories": "categories", "cover": "media"},
    }
    assert {"meta.privateNote", "links.url", "summary"} <= posts["fields"].keys()
    assert collections["categories"]["joins"] == {"posts": "posts"}
    assert (
        collections["users"]["auth"] and collections["media"]["upload"] and collections["settings"]["global"]
    )
    assert "auth" not in collections["inquiries"]
    # It has no rows, and yet Payload's validator tells where its relations lead.
    assert collections["tickets"]["relations"] == {"assignee": "users", "customer": "customers"}
    assert "customer: customers  # guess" in made.text

    closed = await start_gateway(made.text, payload.url)
    (await closed.client().get("/api/posts")).expect(401)
    (await closed.client(credential).get("/api/posts")).expect(403)
    routes = with_role(made.text, "viewer", "posts", "[title]")
    gateway = await start_gateway(routes, payload.url)
    docs = (await gateway.client(payload.token("vera")).get("/api/posts")).expect(200).json["docs"]
    assert {doc["title"] for doc in docs} == {"a_public", "a_scheduled", "a_alices", "a_erins"}
    assert "SECRET" not in str(docs)
    assert (await check(payload.url, tmp_path, routes)).result.exit_code == 0


async def test_the_address_of_a_page_gets_advice(payload, tmp_path):
    refused = (await init(payload.url, tmp_path, suffix="/admin")).result
    assert refused.exit_code == 2
    assert "that of a page or of one collection, try http://127.0.0.1:" in refused.stderr


async def test_payload_keeps_the_keys_of_json_and_rich_text_out(payload, tmp_path):
    ids = payload.ids
    related = {"relationTo": "categories", "value": ids.a_news}
    await payload.update("posts", ids.a_public, {"extra": {"ann@private": 1}, "related": related})
    link = {"type": "relationship", "version": 2, "format": "", "relationTo": "users", "value": ids.root}
    body = {"root": {"type": "root", "version": 1, "format": "", "indent": 0, "children": [link]}}
    await payload.create("pages", {"title": "Page", "body": body, "hero": {"post": ids.a_public}})
    made = await init(payload.url, tmp_path, suffix="/api")
    await passes_check(made)
    assert all(request.url.path.startswith("/api/") for request in made.requests)
    posts, pages = (made.routes["collections"][name] for name in ("posts", "pages"))
    assert "ann@private" not in made.text
    assert posts["fields"]["extra"] == pages["fields"]["body"] == "json"
    assert not [path for path in [*pages["fields"], *pages["relations"]] if path.startswith("body.")]
    assert pages["relations"]["hero.post"] == "posts"
    assert "related: [categories]  # guess" in made.text


async def test_pocketbase_schema(pocketbase, tmp_path, start_gateway):
    credential = {"GATEWAY_UPSTREAM_HEADER": f"Authorization: {pocketbase.superuser_token}"}
    made = await init(pocketbase.url, tmp_path, env=credential)
    await passes_check(made)
    assert pocketbase.superuser_token not in made.text + made.result.output
    collections = made.routes["collections"]
    assert collections.keys() == {"users", "tenants", "posts", "comments", "inquiries"}
    assert collections["posts"]["joins"] == {"comments_via_post": "comments"}
    assert collections["posts"]["file_fields"] == ["cover", "contracts"]
    assert collections["comments"]["tenant"] == "post.tenant"
    assert collections["inquiries"]["fields"]["email"] == {"type": "text", "required": True}
    assert collections["inquiries"]["fields"]["id"] == "text"

    vera, records = pocketbase.tokens["vera"], "/api/collections/posts/records"
    (await (await start_gateway(made.text, pocketbase.url)).client(vera).get(records)).expect(403)
    routes = with_role(made.text, "viewer", "posts", "[title]")
    reply = (await (await start_gateway(routes, pocketbase.url)).client(vera).get(records)).expect(200)
    assert {item["title"] for item in reply.json["items"]} == {"live", "draft", "bobs", "bobsdraft"}
    assert "hush" not in reply.text
    assert (await check(pocketbase.url, tmp_path, routes, "--strict", env=credential)).result.exit_code == 0


async def test_pocketbase_records(pocketbase, tmp_path):
    refused = await init(pocketbase.url, tmp_path)
    assert refused.result.exit_code == 2 and not refused.path.exists()
    assert "superuser" in refused.result.stderr and "--collection" in refused.result.stderr

    made = await init(
        pocketbase.url, tmp_path, *(f"--collection={n}" for n in ("posts", "users", "tenants", "nope"))
    )
    await passes_check(made)
    posts = made.routes["collections"]["posts"]
    assert posts["relations"] == {"tenant": "tenants", "author": "users", "editors": "users"}
    assert made.routes["collections"]["users"]["auth"]
    assert "no collection 'nope'" in made.result.stderr
    assert not [value for value in ("hush", "flower", LIVE) if value in made.text]


async def test_json_server(json_server, tmp_path, start_gateway):
    made = await init(json_server, tmp_path)
    await passes_check(made)
    assert "hush" not in made.text
    collections = made.routes["collections"]
    assert made.routes["upstream"]["preset"] == "json-server"
    assert collections["posts"]["tenant"] == "tenantId" and collections["profile"]["global"]
    assert collections["users"]["write_only"] == ["password"]

    (await (await start_gateway(made.text, json_server)).client().get("/posts")).expect(401)
    # The examples in its comments are the provider and the role.
    routes = made.text
    for start in ("auth:", "  ", "roles:"):
        routes = routes.replace(f"\n# {start}", f"\n{start}")
    gateway = await start_gateway(routes, json_server, {"JWT_SECRET": SECRET})
    reply = await gateway.client(token("viewer")).get("/posts", _expand="user")
    assert reply.expect(200).json == [{"id": n, "title": f"Post {n}"} for n in range(1, 21, 2)]
    assert (await check(json_server, tmp_path, routes, "--strict")).result.exit_code == 0


@pytest.mark.parametrize("suffix", ["", "/api/"])
async def test_django(django, tmp_path, start_gateway, suffix):
    made = await init(django, tmp_path, suffix=suffix)
    await passes_check(made)
    assert "hush" not in made.text and "ann" not in made.text.split()
    upstream, notes = made.routes["upstream"], made.routes["collections"]["notes"]
    assert (upstream["base_path"], upstream["trailing_slash"]) == ("/api", True)
    assert {"page_param": "page", "default_size": 20, "past_end": "not_found"}.items() <= upstream[
        "paging"
    ].items()
    assert notes["filterable"] == {name: ["eq", "in"] for name in ("id", "org", "owner")}

    routes = with_role(made.text, "reader", "notes", "[body]")
    gateway = await start_gateway(routes, django)
    login = await gateway.client().post("/api/login/", {"username": "bob", "password": PASSWORD})
    bob = Client(gateway.url, {"Authorization": f"Token {login.expect(200).json['token']}"})
    page = (await bob.get("/api/notes/", page=2)).expect(200).json
    assert (page["count"], [row["id"] for row in page["results"]]) == (30, list(range(21, 31)))
    assert page["results"][0].keys() == {"id", "body", "updated"}
    (await bob.get("/api/orgs/")).expect(403)
    assert (await check(django, tmp_path, routes, "--strict")).result.exit_code == 0


async def test_named_collections_with_envelopes_and_offsets(django, tmp_path, start_gateway):
    made = await init(django, tmp_path, "--collection", "wrapped", suffix="/v2")
    await passes_check(made)
    upstream = made.routes["upstream"]
    assert upstream["envelope"] == {"list": "data", "item": "data"}
    assert upstream["paging"] == {
        **{"size_param": "limit", "offset_param": "offset", "default_size": 3, "max_size": 4},
        "in_body": {"total": "meta.total", "next": "meta.next"},
    }
    role = (
        "roles: { all: { public: true, permissions: { wrapped: { read: { filter: { private: true } } } } } }"
    )
    reply = await (await start_gateway(made.text + role, django)).client().get("/v2/wrapped", offset=1)
    assert [row["id"] for row in reply.expect(200).json["data"]] == [6, 9, 12]


@pytest.mark.slow
async def test_strapi(strapi, tmp_path, start_gateway):
    refused = await init(strapi.url, tmp_path)
    assert refused.result.exit_code == 2 and "API token" in refused.result.stderr

    made, env = await init(strapi.url, tmp_path, "-H", f"Authorization: Bearer {strapi.api_token}"), {}
    assert "Set STRAPI_TOKEN" in made.result.stderr and strapi.api_token not in made.text
    env["STRAPI_TOKEN"] = strapi.api_token
    await passes_check(made, env)
    collections = made.routes["collections"]
    assert (
        collections["posts"]["drafts"] and collections["setting"]["global"] and collections["files"]["upload"]
    )
    assert collections["posts"]["relations"]["blocks.image"] == "files"
    assert collections["articles"]["joins"] == {"comments": "comments"}
    assert collections["orgs"]["tenant"] == "documentId"

    routes = with_role(made.text, "editor", "posts", "[title]")
    gateway = await start_gateway(routes, strapi.url, env)
    editor = gateway.client(strapi.tokens["erin"])
    rows = (await editor.get("/api/posts")).expect(200).json["data"]
    assert 0 < len(rows) < len(await strapi.rows("posts"))
    assert all("title" in row and "internalNotes" not in row for row in rows)
    (await editor.get("/api/labels")).expect(403)
    assert (await check(strapi.url, tmp_path, routes, "--strict", env=env)).result.exit_code == 0
