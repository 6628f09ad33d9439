"""Relations in layouts and rich text, declared by block type or only by path."""

from functools import partial

import pytest

from tests.dialects.payload.site import docs, rich_text
from tests.dialects.payload_site.content import (
    ACME_EDITOR,
    ACME_MEDIA,
    ACME_POST,
    BOLT_EDITOR,
    BOLT_MEDIA,
    BOLT_POST,
    block,
    in_list,
    mention,
    node,
    nodes,
    page,
    post,
    without_blocks,
    words,
)

WRONG = "blocks: { mediaBlock: { relations: { media: categories } } }"
LEXICAL_PATH = "collections: { posts: { relations: { content.root.children.fields.media: media } } }"


@pytest.fixture
def by_path(start_gateway, payload_site):
    return partial(without_blocks, start_gateway, payload_site)


@pytest.fixture(params=["by type", "by path", "by both"])
async def any_site(request, extend, by_path):
    if request.param == "by path":
        return await by_path()
    both = ["collections: { pages: { relations: { layout.media: media } } }"]
    return await extend(*(both if request.param == "by both" else ()))


def teaser(key):
    return {"blockType": "teaser", "media": key}


def picture(key):
    return {"blockType": "mediaBlock", "media": key}


class TestReads:
    async def test_each_block_type_is_pruned_as_its_own_target(self, site):
        reply = (await site.anonymous.get("/api/pages/1", depth=2)).expect(200)

        image, teased, *_ = reply.json["layout"]
        assert (image["media"]["filename"], teased["media"]["title"]) == ("acme.png", "acme post")
        assert nodes(teased["media"])[1]["fields"]["media"]["filename"] == "acme.png"
        assert "SECRET" not in reply.text

    async def test_a_hidden_row_stays_an_id(self, any_site, payload_site):
        await payload_site.update("posts", ACME_POST, {"slug": "hidden"})

        for _ in ("first seen", "remembered"):
            image, teased, *_ = (await any_site.anonymous.get("/api/pages/1", depth=1)).json["layout"]
            assert (image["media"]["filename"], teased["media"]) == ("acme.png", ACME_POST)

    async def test_no_selection_passes_a_post_off_as_media(self, by_path):
        site = await by_path()
        for query in (
            {"populate": {"posts": {"id": True}}},
            {"populate": {"posts": {"tenant": True}}},
            {"populate": {"posts": {"internalNotes": True}}},
            {"select": {"layout": {"teaser": {"blockType": False}}}},
            {"select": {"layout": {"teaser": {"media": True}}}},
            {"locale": "all"},
            {},
        ):
            for path in ("/api/pages/1", "/api/pages"):
                assert "SECRET" not in (await site.anonymous.get(path, depth=1, **query)).expect(200).text

    async def test_a_wrong_declaration_fails_closed_and_names_the_block(self, extend, caplog):
        reply = await (await extend(WRONG)).anonymous.get("/api/pages/1", depth=1)

        assert reply.json["layout"][0]["media"] == ACME_MEDIA
        assert "layout.media of the block mediaBlock" in str([vars(record) for record in caplog.records])

    async def test_a_right_path_in_rich_text_still_populates(self, by_path):
        reply = await (await by_path(LEXICAL_PATH)).anonymous.get("/api/posts/1", depth=1)

        assert nodes(reply.json)[1]["fields"]["media"]["filename"] == "acme.png"
        assert "SECRET" not in reply.text

    async def test_at_any_depth_in_every_locale_and_in_versions(self, site, payload_site):
        link = {"id": "l1", "link": {"reference": {"relationTo": "posts", "value": ACME_POST}}}
        content = post(in_list(mention(ACME_EDITOR)), block("cta", links=[link]))
        key = (await payload_site.create("posts", content | {"tenant": 1}))["id"]
        get = partial(site.acme_editor.get, depth=1)

        plain = (await get(f"/api/posts/{key}")).json["content"]
        localized = (await get(f"/api/posts/{key}", locale="all")).json["content"]["en"]
        [version] = docs(await get("/api/posts/versions", where={"parent": {"equals": key}}))

        for shown in (plain, localized, version["version"]["content"]):
            listed, cta = shown["root"]["children"]
            assert listed["children"][0]["children"][0]["fields"]["user"]["name"] == "acme editor"
            assert cta["fields"]["links"][0]["link"]["reference"]["value"]["title"] == "acme post"
            assert "SECRET" not in str(shown)
        guest = (await site.anonymous.get(f"/api/posts/{key}", depth=1)).json
        assert nodes(guest)[0]["children"][0]["children"][0]["fields"]["user"] == ACME_EDITOR

    async def test_a_verified_field_costs_no_further_request(self, site):
        query = {"depth": 1, "select": {"layout": {"mediaBlock": True}}}
        await site.anonymous.get("/api/pages/1", **query)

        with site.gateway.recording() as received:
            (await site.anonymous.get("/api/pages/1", **query)).expect(200)

        assert not [request for request in received if "/api/media" in request.url.path]


class TestWrites:
    async def test_a_link_is_checked_against_its_own_block_types_target(self, any_site, payload_site):
        # Media 3 is acme's and post 3 is bolt's; post 5 is acme's and there is no media 5.
        assert (await payload_site.upload("more.txt", b"x", {"tenant": 1}))["id"] == BOLT_POST
        own = (await payload_site.create("posts", post(words("x")) | {"tenant": 1}))["id"]
        before, editor = await payload_site.rows("pages"), any_site.acme_editor

        for foreign in (teaser(BOLT_POST), teaser({"id": BOLT_POST}), picture(BOLT_MEDIA)):
            (await editor.post("/api/pages", page(foreign))).expect(403, "relation_denied")
        assert await payload_site.rows("pages") == before

        made = (await editor.post("/api/pages", page(teaser(own), picture(3)))).expect(201).json["doc"]
        assert [each["media"] for each in (await payload_site.stored("pages", made["id"]))["layout"]] == [
            own,
            3,
        ]

    async def test_a_block_that_omits_its_type_has_the_stored_one(self, any_site, payload_site):
        await payload_site.upload("more.txt", b"x", {"tenant": 1})
        before = await payload_site.stored("pages", 1)

        for untyped in ({}, {"blockType": ""}, {"blockType": None}):
            layout = [{"id": before["layout"][1]["id"], "media": BOLT_POST, **untyped}]
            (await any_site.acme_editor.patch("/api/pages/1", {"layout": layout})).expect(
                403, "relation_denied"
            )

        assert (await payload_site.stored("pages", 1))["layout"][1] == before["layout"][1]

    async def test_a_blocks_type_on_a_group_does_not_change_its_target(self, site):
        # Post 2 is acme's own draft, and media 2 is bolt's.
        body = page() | {"hero": {"blockType": "teaser", "media": BOLT_MEDIA}}

        (await site.acme_editor.post("/api/pages", body)).expect(403, "relation_denied")

    @pytest.mark.parametrize("collection", ["pages", "posts"])
    async def test_what_was_read_can_be_saved(self, any_site, payload_site, collection):
        def content(row):
            return row.get("content") or [each.get("media") for each in row["layout"]]

        before = await payload_site.stored(collection, 1)
        read = (await any_site.acme_editor.get(f"/api/{collection}/1", depth=2)).json

        reply = (await any_site.acme_editor.patch(f"/api/{collection}/1", read)).expect(200)

        assert reply.stripped == []
        assert content(await payload_site.stored(collection, 1)) == content(before)

    async def test_rich_text_is_checked_at_any_depth_declared_or_not(self, any_site, payload_site):
        editor, before = any_site.acme_editor, await payload_site.rows("posts")

        for foreign in (
            block("mediaBlock", media=BOLT_MEDIA),
            block("mediaBlock", media=str(BOLT_MEDIA)),
            node("paragraph", mention(BOLT_EDITOR)),
            in_list(mention(BOLT_EDITOR)),
        ):
            (await editor.post("/api/posts", post(foreign))).expect(403, "relation_denied")
        assert await payload_site.rows("posts") == before

        own = post(
            block("mediaBlock", media=ACME_MEDIA), in_list(mention(ACME_EDITOR)), block("banner", style="2")
        )
        (await editor.post("/api/posts", own)).expect(201)

    async def test_a_shared_path_with_no_example_of_the_type_is_refused(self, by_path, payload_site):
        for key in (1, 3):
            await payload_site.update(
                "pages", key, {"layout": [picture(ACME_MEDIA if key == 1 else BOLT_MEDIA)]}
            )
        editor = (await by_path()).acme_editor

        reply = (await editor.post("/api/pages", page(teaser(ACME_POST)))).expect(403, "relation_denied")

        assert "media of the block teaser" in reply.text
        (await editor.post("/api/pages", page(picture(ACME_MEDIA)))).expect(201)

    async def test_made_up_block_types_cannot_multiply_the_look_ups(self, site):
        body = post(*(block(f"type{n}", id=f"b{n}", count=n) for n in range(500)))

        with site.gateway.recording() as received:
            (await site.acme_editor.post("/api/posts", body)).expect(413, "limit_exceeded")

        assert len(received) < 300


class TestAHiddenFieldInARichTextBlock:
    async def test_survives_edits_and_moves(self, site, payload_site):
        hello, image, banner, _ = nodes((await site.acme_editor.get("/api/posts/1", depth=0)).json)
        banner["fields"] |= {"style": "warning"}

        reply = await site.acme_editor.patch("/api/posts/1", {"content": rich_text(banner, hello, image)})

        assert "SECRET" not in reply.expect(200).text
        stored = nodes(await payload_site.stored("posts", 1))[0]["fields"]
        assert (stored["style"], stored["editorNote"]) == ("warning", "acme SECRET banner")

    async def test_is_not_dropped_overwritten_or_given_to_another_block(self, site, payload_site):
        before = await payload_site.stored("posts", 1)
        patch = partial(site.acme_editor.patch, "/api/posts/1")

        for other in (words("x"), block("banner", id="new"), block("cta", id="a3")):
            (await patch({"content": rich_text(other)})).expect(403, "protected_value")
        assert await payload_site.stored("posts", 1) == before

        reply = await patch({"content": rich_text(block("banner", id="a3", editorNote="Mine"))})
        assert reply.expect(200).stripped == ["content.root.children.fields.editorNote"]
        assert nodes(await payload_site.stored("posts", 1))[0]["fields"]["editorNote"] == "acme SECRET banner"

    async def test_survives_an_edit_of_the_paragraph_round_an_inline_block(self, extend, payload_site):
        site = await extend("""
            roles:
              public:
                permissions:
                  posts: { read: { fields: { exclude: [content.root.children.children.fields.user] } } }
        """)
        content = (await site.acme_editor.get("/api/posts/1", depth=0)).json["content"]
        text, inline = content["root"]["children"][0]["children"]
        assert "user" not in inline["fields"]
        text["text"] = "Goodbye "

        (await site.acme_editor.patch("/api/posts/1", {"content": content})).expect(200)

        text, inline = nodes(await payload_site.stored("posts", 1))[0]["children"]
        assert (text["text"], inline["fields"]["user"]) == ("Goodbye ", ACME_EDITOR)

    async def test_does_not_keep_a_draft_that_moved_it_from_being_published(self, site, payload_site):
        children = nodes((await site.acme_editor.get("/api/posts/1", depth=0)).json)
        moved = {"content": rich_text(node("paragraph", words("First")), *children)}
        (await site.acme_editor.patch("/api/posts/1", moved, draft=True)).expect(200)

        (await site.acme_editor.patch("/api/posts/1", {"_status": "published"})).expect(200)

        assert len(nodes(await payload_site.stored("posts", 1))) == len(children) + 1


class TestUnlessReferencedBy:
    def rule(self, collection, *referrers):
        delete = f"{{ delete: {{ unless_referenced_by: [{', '.join(referrers)}] }} }}"
        return f"roles: {{ editor: {{ permissions: {{ {collection}: {delete} }} }} }}"

    async def test_finds_a_block_in_any_locale_and_draft(self, extend, payload_site):
        site = await extend(
            self.rule("media", "posts.blocks.mediaBlock.media", "pages.blocks.mediaBlock.media")
        )
        free, used = [
            (await payload_site.upload(name, b"x", {"tenant": 1}))["id"] for name in ("a.txt", "b.txt")
        ]
        await payload_site.update("posts", 2, post(block("mediaBlock", media=used)), locale="de", draft=True)
        await payload_site.update("pages", 4, {"layout": [teaser(free)]})  # A post with the same id.

        (await site.acme_editor.delete(f"/api/media/{used}")).expect(403, "still_referenced")
        (await site.acme_editor.delete(f"/api/media/{free}")).expect(200)

    async def test_a_path_reaches_every_block_type(self, by_path, payload_site):
        path = "collections: { pages: { relations: { layout.media: posts } } }"
        site = await by_path(path, self.rule("posts", "pages.layout.media"))
        used, free = [
            (await payload_site.create("posts", post(words("x")) | {"tenant": 1}))["id"] for _ in "ab"
        ]
        await payload_site.update("pages", 2, {"layout": [teaser(used)]})

        (await site.acme_editor.delete(f"/api/posts/{used}")).expect(403, "still_referenced")
        (await site.acme_editor.delete(f"/api/posts/{free}")).expect(200)

    async def test_a_polymorphic_relation_with_one_target(self, extend):
        site = await extend(self.rule("posts", "search.doc", "pages.blocks.archive.selectedDocs"))

        reply = (await site.acme_editor.delete("/api/posts/1")).expect(403, "still_referenced")

        assert "search.doc, pages.blocks.archive.selectedDocs" in reply.text
        (await site.acme_editor.delete("/api/posts/2")).expect(200)


class TestQueries:
    async def test_ids_can_be_tested_and_a_path_can_be_crossed(self, site):
        for where in ({"layout.media": {"equals": ACME_MEDIA}}, {"layout.form.id": {"equals": 1}}):
            assert [each["id"] for each in docs(await site.anonymous.get("/api/pages", where=where))] == [1]
        crossing = {"layout.form.title": {"equals": "Contact"}}
        assert len(docs(await site.anonymous.get("/api/pages", where=crossing))) == 2

    async def test_a_relation_that_depends_on_the_type_cannot_be_crossed(self, site, by_path):
        hidden = {"layout.media.licenceNotes": {"like": "SECRET"}}
        for client, query in (
            (site.anonymous, {"where": hidden}),
            (site.anonymous, {"sort": "layout.media.alt"}),
            ((await by_path()).anonymous, {"sort": "layout.media.alt"}),
        ):
            reply = (await client.get("/api/pages", **query)).expect(403, "query_denied")
            assert "blocks of layout" in reply.text

    @pytest.mark.parametrize(
        "piece",
        [
            "collections: { search: { relations: { doc: posts } } }",
            "collections: { search: { relations: { doc: [posts] } } }",
            "roles: { public: { permissions: { posts: { read: { fields: [title] } } } } }",
        ],
        ids=["plain", "list", "few fields of the target"],
    )
    async def test_a_polymorphic_relation_with_one_target(self, extend, piece):
        get = partial((await extend(piece)).anonymous.get, "/api/search")

        [found] = docs(await get(where={"doc.value": {"equals": ACME_POST}}))

        assert found["title"] == "acme post"
        assert len(docs(await get(where={"doc.relationTo": {"equals": "posts"}}))) == 2
