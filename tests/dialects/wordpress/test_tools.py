"""`init`, `check`, and the example in config/, on a live site."""

import json

from gateway.config import load_settings
from tests.runtime.support import until
from tests.support.client import Client
from tests.support.gateways import ROOT, write_routes
from tests.tools.discovery.support import check, command, init

from .site import API, LEGAL, PLAIN_PERMALINKS, POSTS, SALES, WRITES, hiding, ids, routes

EXAMPLE = ROOT / "config" / "wordpress.yaml"
BLOCK = "<!-- wp:latest-posts /-->"


async def test_init_writes_a_file_that_needs_only_roles(wordpress, tmp_path, start_gateway):
    written = await init(wordpress.url, tmp_path, suffix="/wp-json")
    assert written.result.exit_code == 0, written.result.output
    file = written.routes
    collections = file["collections"]
    assert file["upstream"]["dialect"] == "wordpress"
    assert collections.keys() == {
        "posts",
        "pages",
        "media",
        "books",
        "categories",
        "tags",
        "department",
        "users",
        "comments",
    }
    tenants = {name: collections[name].get("tenant") for name in ("department", "posts", "users", "comments")}
    assert tenants == {
        "department": "id",
        "posts": "department",
        "users": "meta.dept",
        "comments": "post.department",
    }
    assert "tenant" not in collections["pages"]
    assert collections["posts"]["fields"]["meta.contact.phone"] == "text"

    text = written.text + "\nroles:\n  editor: {permissions: {posts: {read: {fields: [title.rendered]}}}}\n"
    assert (await check(wordpress.url, tmp_path, text)).said("error") == []
    sam = Client((await start_gateway(text, wordpress.url)).url + API, wordpress.basic("sam"))
    assert ids(await sam.get("/posts?include=101,102")) == [101]


async def test_init_finds_a_site_with_plain_permalinks(wordpress, tmp_path):
    wordpress.sql(PLAIN_PERMALINKS)
    assert (await init(wordpress.url, tmp_path)).routes["upstream"]["permalinks"] == "plain"


async def test_check_reports_the_doors_that_go_round_the_api(wordpress, direct, tmp_path):
    headers = {"Content-Type": "text/plain", "Content-Disposition": "attachment; filename=a.txt"}
    (await direct.post("/media", data=b"text", headers=headers)).expect(201)
    outcome = await check(wordpress.url, tmp_path, json.dumps(routes(), indent=1))
    assert (outcome.result.exit_code, outcome.said("error")) == (0, [])
    for door in ("theme's pages", "feeds", "XML-RPC", "wp-admin", "admin-ajax.php", "/wp-content/uploads"):
        assert outcome.says("warning", '"url"', door), outcome.result.output


async def test_check_holds_fields_and_collections_against_the_site(wordpress, tmp_path):
    file = routes(collections={"post": {}}, posts=hiding("meta.budgte", "title.raw"))
    errors = (await check(wordpress.url, tmp_path, json.dumps(file, indent=1))).said("error")
    assert len(errors) == 2
    assert "did you mean 'meta.budget'" in "".join(errors)
    assert "no collection 'post'" in "".join(errors)


async def test_check_warns_where_rendering_reads_other_rows(site, start, tmp_path):
    def warnings(**changes):
        found = load_settings(write_routes(routes(**changes), tmp_path), {"CMS_URL": "http://cms"}).warnings
        return [each for each in found if "rendered" in each]

    assert "legal 124" in (await site.sam.post("/posts/101", {"content": BLOCK})).json["content"]["rendered"]
    assert len(warnings()) == 1
    proof = await command(
        "check", "-c", write_routes(routes(), tmp_path), "--isolation", env={"CMS_URL": "http://cms"}
    )
    assert "OPEN  rendering:editor.posts" in proof.output
    without = {"fields": {"exclude": ["content.raw"]}}
    closed = POSTS | {"create": without, "update": without}
    assert (await (await start(posts=closed)).sam.post("/posts/103", {"content": BLOCK})).stripped == [
        "content"
    ]
    assert warnings(posts=closed) == warnings(posts=hiding("content")) == []
    assert warnings(collections={"posts": {}, "comments": {}}, posts={"read": True, **WRITES}) == []


async def test_check_warns_where_a_link_names_a_hidden_post(start, tmp_path):
    def warnings(**changes):
        found = load_settings(write_routes(routes(**changes), tmp_path), {"CMS_URL": "http://cms"}).warnings
        return [each for each in found if "names its post" in each]

    async def is_told(**changes):
        return "sales-101" in (await (await start(**changes)).sam.get("/comments")).expect(200).text

    posts = {"read": {"filter": {"id": 103}}}
    assert await is_told(posts=posts)
    assert len(warnings(posts=posts)) == len(warnings(collections={"comments": {}})) == 1
    assert warnings() == []
    for rule in ({"fields": {"exclude": ["link"]}}, {"filter": {"post": {"$can": "read"}}}):
        assert warnings(posts=posts, comments={"read": rule}) == []
        assert not await is_told(posts=posts, comments={"read": rule})


async def test_the_example_passes_its_tests_and_fits_the_site(wordpress, tmp_path, start_gateway):
    result = await command("test", EXAMPLE.with_suffix(".tests.yaml"))
    assert result.exit_code == 0, result.output
    assert (await check(wordpress.url, tmp_path, EXAMPLE.read_text())).said("error") == []
    ann = Client((await start_gateway(EXAMPLE, wordpress.url)).url + API, wordpress.basic("ann"))
    made = (
        (await ann.post("/posts", {"title": "New", "categories": [4], "featured_media": 0})).expect(201).json
    )
    assert made["department"] == [SALES]
    (await ann.post(f"/posts/{made['id']}", {"status": "pending"})).expect(200)
    (await ann.post("/posts", {"title": "New", "department": [LEGAL]})).expect(403)
    assert (await ann.get("/posts/101?_embed")).json["_embedded"]["replies"][0][0]["author_name"] == "Reader"


async def test_shadow_mode_forwards_and_logs_what_it_would_deny(start, tmp_path):
    log = tmp_path / "decisions.log"
    site = await start(top={"mode": "shadow", "decision_log": str(log)})
    assert (await site.root("sam").get("/?rest_route=/wp/v2/posts/102")).json["meta"][
        "budget"
    ] == "secret-102"
    line = json.loads(await until(log.read_text))
    assert (line["verdict"], line["reason"]) == ("deny", "not_found")
