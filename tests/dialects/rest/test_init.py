"""`init` recognises each style, and `check --upstream` names the key that a description lacks."""

import json

from tests.tools.discovery.support import check, init

from .site import SECRET, example, ids, token
from .test_stock_django import AS_URLS, PAGING, routes

AUTH = f"auth: [{{ jwt: {{ secret: {SECRET} }}, roles: roles, tenant: tenant }}]\n"


async def serve(made, start_gateway, upstream, tmp_path, **permissions):
    assert made.result.exit_code == 0, made.result.output
    granted = ", ".join(f"{name}: {{ read: {rule} }}" for name, rule in permissions.items())
    text = f"{made.text}\n{AUTH}roles: {{ member: {{ permissions: {{ {granted} }} }} }}\n"
    checked = await check(upstream.url, tmp_path, text)
    assert checked.result.exit_code == 0, checked.result.output
    return (await start_gateway(text, upstream.url)).client(token("member"))


async def test_cursors_hyperlinks_and_files(newsroom, tmp_path, start_gateway):
    made = await init(newsroom.url, tmp_path, suffix="/stock")
    upstream, collections = made.routes["upstream"], made.routes["collections"]
    assert (upstream["paging"]["cursor_param"], upstream["envelope"]) == ("cursor", {"list": "results"})
    articles, files = collections["articles"], collections["files"]
    assert AS_URLS.items() <= articles.items()
    assert articles["relations"] == {"org": "orgs", "author": "authors", "labels": "labels"}
    assert (articles["joins"], articles["filterable"]["url"]) == (
        {"comments": "comments"},
        {"eq": "id", "in": "id__in"},
    )
    assert (files["upload"], files["file_fields"], files["file_path"]) == (True, ["file"], "/media/files")

    client = await serve(made, start_gateway, newsroom, tmp_path, articles="true", files="true")
    assert len((await client.get("/stock/articles/")).json["results"]) == 5
    assert [(await client.get(f"/media/files/f{n}.txt")).status for n in (1, 3)] == [200, 404]


async def test_jsonapi(newsroom, tmp_path, start_gateway):
    made = await init(newsroom.url, tmp_path, suffix="/jsonapi")
    articles = made.routes["collections"]["articles"]
    assert (made.routes["upstream"]["preset"], articles["type"], articles["tenant"]) == (
        "jsonapi",
        "Article",
        "org",
    )
    assert articles["relations"] == {"org": "orgs", "author": "authors", "labels": "labels"}
    assert (articles["joins"], articles["filterable"]["org"]) == ({"comments": "comments"}, ["eq", "in"])
    assert "hush" not in made.text

    client = await serve(made, start_gateway, newsroom, tmp_path, articles="{ fields: [title] }")
    assert ids((await client.get("/jsonapi/articles?sort=-title&page[size]=2")).json["data"]) == ["5", "4"]


async def test_other_cursors_updates_by_post_and_look_up_parameters(django, tmp_path):
    names = [part for name in ("tokens", "ordered", "posted") for part in ("--collection", name)]
    tokens, ordered, posted = (
        (await init(django.url, tmp_path, *names, suffix="/v3")).routes["collections"].values()
    )
    assert (tokens["paging"]["cursor_param"], tokens["paging"]["in_body"]) == (
        "cursor",
        {"next_cursor": "after"},
    )
    assert (ordered["paging"]["cursor_field"], "updates" in ordered) == ("body", False)
    assert (posted["updates"], posted["look_up_params"]) == ({"POST": "replace"}, {"context": "edit"})


async def test_check_names_the_missing_keys(newsroom, tmp_path):
    async def complaints(written):
        checked = await check(newsroom.url, tmp_path, json.dumps(written))
        return checked.result.exit_code, " ".join(checked.result.output.split())

    assert (await complaints(routes()))[0] == (await complaints(example("jsonapi")))[0] == 0
    paging = PAGING | {"cursor_param": "", "size_param": "page_size"}
    status, text = await complaints(routes({"id_field": "url", "paging": paging}))
    assert status == 1
    assert all(part in text for part in ("relations_as: url", "id_from: url", "turns its pages by cursor"))
    assert (
        "preset: jsonapi" in (await complaints(routes({"base_path": "/jsonapi", "trailing_slash": False})))[1]
    )
