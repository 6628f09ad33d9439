"""`blocks`, at the top level and on a collection."""

from tests.dialects.payload.site import parse
from tests.tools.support import EXAMPLE, run, run_json, write

TEASER = "blocks: { teaser: { relations: { media: posts } } }"


def test_a_collections_own_entry_replaces_the_common_one(load):
    own = "{ blocks: { teaser: { relations: { item.page: pages } } } }"
    schema = load(f"{TEASER}\ncollections: {{ posts: {{}}, pages: {own} }}").policy.collections

    assert schema["posts"].blocks == {"teaser": {("media",): ("posts",)}}
    assert schema["pages"].blocks == {"teaser": {("item", "page"): ("pages",)}}


def test_an_unknown_target_is_named_once(problem):
    assert "did you mean 'posts'" in problem(TEASER.replace("posts", "post")).cause


def test_another_dialect_says_why_not(problem):
    upstream = "upstream: { url: 'http://127.0.0.1:1', dialect: strapi }"

    assert "declare these by path" in problem(f"{upstream}\n{TEASER}\ncollections: {{ posts: {{}} }}").cause


def test_the_tools_know_them(tmp_path):
    routes = parse(EXAMPLE.read_text()) | parse("blocks: { tag: { relations: { item: categories } } }")
    referrer = "posts.blocks.tag.item"
    routes["roles"]["editor"]["permissions"]["categories"]["delete"]["unless_referenced_by"] = [referrer]
    path = write(tmp_path / "new.json", routes)

    changes = run_json("diff", EXAMPLE, path)["changes"]

    assert "posts.blocks" in [change["subject"] for change in changes]
    assert run("matrix", "-c", path).exit_code == 0
