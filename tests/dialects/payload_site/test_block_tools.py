"""`init` and `check --upstream` on the site's blocks."""

from tests.dialects.payload.site import parse
from tests.dialects.payload_site.content import ACME_EDITOR, in_list, mention, post
from tests.tools.discovery.support import check, init
from tests.upstreams.payload_site.site import ROUTES


def credential(payload_site):
    return "-H", f"Authorization: JWT {payload_site.token('root')}"


async def test_init_declares_relations_by_block_type(payload_site, tmp_path):
    await payload_site.update("posts", 3, post(in_list(mention(ACME_EDITOR))))

    made = await init(payload_site.url, tmp_path, *credential(payload_site))

    pages, posts, search = (made.routes["collections"][name] for name in ("pages", "posts", "search"))
    assert pages["blocks"] == parse("""
        mediaBlock: { relations: { media: media } }
        teaser: { relations: { media: posts } }
        archive: { relations: { categories: categories } }
        formBlock: { relations: { form: forms } }
    """)
    assert posts["blocks"] == parse("""
        mediaBlock: { relations: { media: media } }
        mention: { relations: { user: users } }
    """)
    assert "layout.media" not in pages["relations"] and "disagree on layout.media" in made.text
    assert (pages["relations"]["layout.form"], search["relations"]["doc"]) == ("forms", ["posts"])
    checked = await check(payload_site.url, tmp_path, made.text, *credential(payload_site))
    assert checked.result.exit_code == 0, checked.result.output


async def test_check_reports_a_clash_a_wrong_target_and_a_missing_block(payload_site, tmp_path):
    routes = ROUTES.read_text()
    right = await check(payload_site.url, tmp_path, routes, *credential(payload_site))
    assert [line for line in right.said("error") if "block" in line or "layout" in line] == []

    for old, new in (
        ("      teaser: { relations: { media: posts } }\n", ""),
        ("      hero.media: media\n", "      hero.media: media\n      layout.media: media\n"),
        ("formBlock: { relations: { form: forms } }", "formBlock: { relations: { form: posts } }"),
        ("  mention: { relations: { user: users } }\n", ""),
    ):
        assert old in routes
        routes = routes.replace(old, new)
    wrong = await check(payload_site.url, tmp_path, routes, *credential(payload_site))

    assert wrong.says("error", "layout.media: media", "media of the block teaser in pages points at posts")
    assert wrong.says("error", "formBlock:", "points at forms")
    assert wrong.says(
        "error", "  posts:", "user of the block mention in posts is an undeclared relation to users"
    )
