"""Rows and relations that are URLs, uploads and downloads, on a real Django REST framework."""

import pytest

from tests.support.gateways import write_routes
from tests.tools.discovery.support import command

from .site import SECRET, token, upload

PAGING = {"cursor_param": "cursor", "default_size": 20, "in_body": {"next": "next", "previous": "previous"}}
AS_URLS = {"id_field": "url", "id_from": "url", "relations_as": "url"}
IN_ORG = {"tenant": "org", "relations": {"org": "orgs"}}
COLLECTIONS = {
    "orgs": {"tenant": "url"},
    "authors": IN_ORG,
    "labels": IN_ORG,
    "comments": {"tenant": "org", "relations": {"org": "orgs", "article": "articles"}},
    "articles": {
        "tenant": "org",
        "relations": {"org": "orgs", "author": "authors", "labels": "labels"},
        "joins": {"comments": "comments"},
        "filterable": {"org": ["eq"]},
    },
    "files": IN_ORG | {"upload": True, "file_fields": ["file"], "file_path": "/media/files"},
}
ALL = dict.fromkeys(["read", "create", "update", "delete"], True)


def routes(shape=AS_URLS, collections=COLLECTIONS, **permissions):
    upstream = {"url": "${CMS_URL}", "dialect": "rest", "base_path": "/stock", "trailing_slash": True}
    granted = {name: {"read": True} for name in collections} | permissions
    return {
        "version": 1,
        "upstream": upstream | {"envelope": {"list": "results"}, "paging": PAGING, **shape},
        "auth": [{"jwt": {"secret": SECRET}, "roles": "roles", "tenant": "tenant"}],
        "collections": collections,
        "roles": {"member": {"permissions": granted}, "admin": {"admin": True}},
    }


@pytest.fixture
async def member(start_gateway, newsroom):
    async def start(*described, **permissions):
        gateway = await start_gateway(routes(*described, **permissions), newsroom.url)
        return gateway.client(token("member"))

    return start


async def test_rules_compare_ids_and_callers_see_urls(member):
    client = await member(articles={"read": {"filter": {"author": {"$ne": 1}}}})
    assert [row["title"] for row in (await client.get("/stock/articles/")).json["results"]] == ["T2", "T3"]
    (await client.get("/stock/articles/1/")).expect(404)
    client = await member()
    row = (await client.get("/stock/articles/1/")).json
    assert (row["url"], row["org"]) == (f"{client.url}/stock/articles/1/", f"{client.url}/stock/orgs/1/")
    assert row["comments"] == [f"{client.url}/stock/comments/{n}/" for n in (1, 2)]


async def test_an_object_with_a_url_is_a_row_only_if_that_leads_into_the_api(member, newsroom):
    links = [{"url": url, "label": "x"} for url in ("https://example.com/a/b", "http://cms/stock/users/1/")]
    await newsroom.patch("/api/articles/1/", {"links": links, "meta": {"url": "/about", "summary": "x"}})
    client = await member(articles={"read": {"fields": {"exclude": ["meta.url"]}}})
    row = (await client.get("/stock/articles/1/")).json
    assert (row["links"], row["meta"]) == ([links[0], links[1]["url"]], {"summary": "x"})


async def test_a_write_takes_the_urls_that_the_gateway_has_handed_out(member, newsroom):
    client = await member(articles=ALL)
    made = (await client.post("/stock/articles/", {"author": f"{client.url}/stock/authors/2/"})).expect(201)
    assert made.headers["Location"] == made.json["url"] == f"{client.url}/stock/articles/7/"
    assert (await client.put("/stock/articles/7/", made.json | {"title": "New"})).expect(200).stripped == []
    for url, reason in (("authors/3/", "relation_denied"), ("labels/1/", "malformed")):
        assert (await client.patch("/stock/articles/7/", {"author": f"/stock/{url}"})).reason == reason
    (await client.post("/stock/articles/", {"org": f"{client.url}/stock/orgs/2/"})).expect(403)
    stored = (await newsroom.get("/api/articles/7/")).json
    assert (stored["org"], stored["author"], stored["title"]) == (1, 2, "New")


@pytest.mark.parametrize("declared", [{}, {"relations": {"org": "orgs"}}], ids=["undeclared", "declared"])
async def test_a_url_that_is_not_described_passes_no_rule(member, newsroom, declared):
    described = {"id_field": "url", "id_from": "url"}, {"orgs": {}, "labels": declared}
    rule = {"filter": {"org": {"$ne": 2}}}
    client = await member(*described, labels={"read": rule})
    for target in ("/stock/labels/", "/stock/labels/3/"):
        assert "relations_as" in (await client.get(target)).expect(502).text
    client = await member(*described, labels={"read": True, "update": rule, "delete": rule})
    (await client.patch("/stock/labels/3/", {"name": "New"})).expect(502)
    (await client.delete("/stock/labels/3/")).expect(502)
    assert (await newsroom.get("/api/labels/3/")).json["name"] == "label 3"
    (await client.get("/stock/labels/3/")).expect(200)  # No read rule tests it.


async def test_an_upload_is_judged_field_by_field(member, newsroom):
    client = await member(files={"read": True, "create": True, "update": {"fields": ["name"]}})
    (await client.post("/stock/files/", data=upload(("org", f"{client.url}/stock/orgs/2/")))).expect(403)
    made = (await client.post("/stock/files/", data=upload(name="é (1).txt"))).expect(201).json
    changed = await client.patch("/stock/files/4/", data=upload(("name", "New"), name="other.txt"))
    assert changed.expect(200).stripped == ["file"]
    stored = (await newsroom.get("/stock/files/")).json["results"][3:]
    assert [(row["org"][-8:], row["name"]) for row in stored] == [("/orgs/1/", "New")]
    assert (await client.get(made["file"].removeprefix(client.url))).text == "é (1).txt"


async def test_a_form_that_replaces_a_row_changes_no_hidden_values_type(member, newsroom):
    hiding = {"read": {"fields": {"exclude": ["tags", "secret"]}}, "update": True}
    client = await member(AS_URLS | {"forms": True}, articles=hiding)
    (await client.put("/stock/articles/1/", data={"title": "One"})).expect(200)
    (await newsroom.patch("/api/articles/1/", {"tags": "12"})).expect(200)
    (await client.put("/stock/articles/1/", data={"title": "Two"})).expect(403, "protected_value")
    (await client.patch("/stock/articles/1/", data={"note": "N"})).expect(200)
    stored = (await newsroom.get("/api/articles/1/")).json
    assert [stored[name] for name in ("title", "note", "tags", "secret")] == ["One", "N", "12", "hush1"]


async def test_a_file_is_served_only_if_a_readable_field_names_it(member, newsroom):
    client = await member()
    assert (await client.get("/media/files/f1.txt")).expect(200).text == "f1.txt"
    (await newsroom.get("/media/files/f3.txt")).expect(200)
    for target in ("f3.txt", "missing.txt", "f1.txt/f3.txt", "F1.txt", "%2566%2531.txt"):
        (await client.get(f"/media/files/{target}")).expect(404, "not_found")
    (await client.with_headers({"Authorization": ""}).get("/media/files/f1.txt")).expect(401)
    client = await member(files={"read": [{"fields": ["name"]}, {"filter": {"name": "file 2"}}]})
    (await client.get("/media/files/f1.txt")).expect(404)
    (await client.get("/media/files/f2.txt")).expect(200)


async def test_naming_another_rows_file_does_not_open_it(start_gateway, json_server):
    """This API stores any text in the field."""
    posts = {"tenant": "tenantId", "upload": True, "file_fields": ["cover"], "file_path": "/media"}
    written = routes(collections={"posts": posts}, posts=ALL)
    written["upstream"] = {"url": "${CMS_URL}", "dialect": "rest", "preset": "json-server"}
    gateway = await start_gateway(written, json_server.url)
    client, own = gateway.client(token("member")), f"{gateway.upstream_url}/media/own.png"
    await json_server.patch("/posts/1", {"cover": own})
    for name in ("other.png", f"{gateway.url}/media/other.png"):
        (await client.patch("/posts/1", {"cover": name})).expect(403, "field_denied")
        (await client.post("/posts", {"cover": name})).expect(403, "field_denied")
    assert (await client.put("/posts/1", (await client.get("/posts/1")).json)).expect(200).stripped == []
    assert (await json_server.get("/posts/1")).json["cover"] == own
    assert (await client.patch("/posts/1", {"cover": None})).json["cover"] is None


async def test_check_warns_of_a_route_that_serves_every_file(tmp_path):
    written = routes() | {"routes": [{"match": "GET /media/{rest*}", "allow": "authenticated"}]}
    env = {"CMS_URL": "http://127.0.0.1:8000"}
    result = await command("check", "-c", write_routes(written, tmp_path), env=env)
    assert "serves every file of files" in " ".join(result.output.split())
