"""What a write stores. After each refusal the row is read from WordPress itself."""

import aiohttp
import pytest

from .site import ANN, LEGAL, POSTS, SALES, SAM, WRITES, hiding, ids, total

MEDIA = {"collections": {"media": {"tenant": "department"}}, "media": {"read": True, **WRITES}}
BYTES = {"Content-Type": "text/plain", "Content-Disposition": 'attachment; filename="plan.txt"'}


async def test_a_new_post_is_a_draft_in_the_callers_department(site, stored):
    reply = (await site.sam.post("/posts", {"title": "New", "meta": {"budget": "9"}})).expect(201)
    assert (reply.stripped, reply.json["title"]["raw"]) == (["meta.budget"], "New")
    assert reply.headers["Location"] == f"{site.sam.url}/posts/{reply.json['id']}"
    row = await stored(reply.json["id"])
    assert (row["status"], row["department"], row["author"], row["meta"]["budget"]) == (
        "draft",
        [SALES],
        SAM,
        "",
    )
    (await site.sam.post("/posts", {"title": "New", "department": [LEGAL]})).expect(403, "check_failed")


async def test_a_check_sees_what_wordpress_fills_in(start):
    rule = {"filter": {"author": "$CURRENT_USER", "status": "draft", "meta.dept": 0}}
    site = await start(posts={"read": True, "create": rule})
    (await site.sam.post("/posts", {"title": "New", "meta": {"subtitle": "x"}})).expect(201)
    (await site.sam.post("/posts", {"title": "New", "status": "publish"})).expect(403, "check_failed")
    site = await start(posts={"read": True, "create": {"check": {"categories": {"$ne": 1}}}})
    (await site.sam.post("/posts", {"title": "New"})).expect(403, "check_failed")
    (await site.sam.post("/posts", {"title": "New", "categories": [4]})).expect(201)


@pytest.mark.parametrize("context", ["view", "edit"])
async def test_saving_what_was_read_changes_nothing_else(start, stored, context):
    permission = hiding("meta.budget", "meta.contact.phone") | {"update": {"fields": ["title"]}}
    site = await start(posts=permission, top={"on_forbidden_field": "reject"})
    before, row = await stored(101), (await site.sam.get(f"/posts/101?context={context}&_embed")).json
    assert (await site.sam.put("/posts/101", row | {"title": "New"})).expect(200).stripped == []
    after = await stored(101)
    assert after["title"]["raw"] == "New"
    assert [after[name] for name in ("meta", "content")] == [before[name] for name in ("meta", "content")]


async def test_an_object_under_a_meta_key_keeps_its_hidden_part(start, stored, direct):
    """`review` shows only in the edit context."""
    (await direct.post("/posts/101", {"meta": {"review": {"note": "kept", "score": 1}}})).expect(200)
    site = await start(posts=hiding("meta.budget", "meta.contact.phone", "meta.review.note"))
    meta = {"contact": {"name": "New"}, "review": {"score": "2"}, "subtitle": None}
    reply = (await site.sam.post("/posts/101", {"meta": meta})).expect(200)
    assert "kept" not in reply.text
    for emptied in (None, []):
        (await site.sam.post("/posts/101", {"meta": {"contact": emptied}})).expect(403, "protected_value")
    for nothing in (None, {}, {"budget": None}):
        (await site.sam.post("/posts/101", {"meta": nothing})).expect(200)
    assert (await stored(101))["meta"] == {
        **{"dept": SALES, "budget": "secret-101", "subtitle": "", "labels": []},
        **{"contact": {"name": "New", "phone": "555-101"}, "review": {"note": "kept", "score": 2}},
    }


async def test_no_spelling_of_terms_leaves_the_department(site, stored):
    for terms in ([LEGAL], "2,3", ["3.0"], [], [999], 3):
        (await site.sam.post("/posts/101", {"department": terms})).expect(403, "check_failed")
    (await site.sam.post("/posts/101", {"department": ["2.0"], "tags": "5"})).expect(200)
    row = await stored(101)
    assert (row["department"], row["tags"]) == ([SALES], [5])


async def test_an_unknown_term_leaves_no_row_without_a_tenant(site, direct):
    (await direct.post(f"/users/{SAM}", {"meta": {"dept": 999}})).expect(200)
    (await site.sam.post("/posts", {"title": "Stray"})).expect(400, "malformed")
    assert total(await direct.get("/posts?status=any&search=Stray")) == 0


async def test_bad_meta_is_refused_before_the_row_is_saved(site, direct, stored):
    for meta in ({"dept": "x"}, {"contact": {"fax": "1"}}, {"labels": [1]}, "x"):
        for target in ("/posts", "/posts/101"):
            (await site.sam.post(target, {"title": "Half", "meta": meta})).expect(400, "malformed")
    assert total(await direct.get("/posts?status=any&search=Half")) == 0


async def test_a_date_does_not_turn_future_into_publish(start, stored):
    site = await start(posts={"read": True, "update": {"check": {"status": {"$ne": "publish"}}}})
    # WordPress goes by `date` where both are sent.
    for dates in ({}, {"date": "2024-01-25T12:00:00", "date_gmt": "2999-01-01T00:00:00"}):
        (await site.sam.post("/posts/125", {"status": "future", **dates})).expect(400, "malformed")
    (await site.sam.post("/posts/125", {"status": "future", "date": "2999-01-01T00:00:00"})).expect(200)
    (await site.sam.post("/posts/125", {"date_gmt": "2020-01-01T00:00:00"})).expect(400, "malformed")
    assert (await stored(125))["status"] == "future"


async def test_a_check_holds_for_the_other_date_and_for_a_slug_that_would_be_cleaned(start, stored):
    check = {"date": {"$gte": "2024-01-01T00:00:00"}, "slug": {"$ne": "home"}}
    site = await start(posts={"read": True, "update": {"check": check}})
    (await site.sam.post("/posts/101", {"date": "2020-01-01T00:00:00"})).expect(403, "check_failed")
    for body in ({"date_gmt": "2020-01-01T00:00:00"}, {"slug": "HOME"}):
        (await site.sam.post("/posts/101", body)).expect(400, "malformed")
    (await site.sam.post("/posts/101", {"date": "2025-01-01T00:00:00", "slug": "away"})).expect(200)
    row = await stored(101)
    assert (row["date_gmt"], row["slug"]) == ("2025-01-01T00:00:00", "away")


async def test_a_key_that_wordpress_would_pass_over_is_named(site):
    reply = await site.sam.post("/posts/101", {"titel": "New", "meta": {"subtitel": "New"}, "link": "x"})
    assert reply.expect(200).stripped == ["meta.subtitel", "titel"]


async def test_with_drafts_only_a_publisher_changes_a_published_post(start, stored):
    posts = {"tenant": "department", "drafts": True}
    rule = {"fields": ["title"]}
    site = await start(collections={"posts": posts}, posts={"read": True, "create": rule, "update": rule})
    made = (await site.sam.post("/posts", {"title": "New", "status": "publish"})).expect(201)
    assert (made.stripped, made.json["status"]) == (["status"], "draft")
    (await site.sam.post("/posts/125", {"title": "New"})).expect(200)
    (await site.sam.post("/posts/101", {"title": "New"})).expect(403, "field_denied")
    (await site.sam.post("/posts/101/autosaves", {"title": "New"})).expect(200)
    assert (await stored(101))["title"]["raw"] == "sales 101"
    publisher = await start(collections={"posts": posts})
    assert (await publisher.sam.post("/posts/101", {"title": "New"})).json["status"] == "publish"


async def test_a_delete_is_pruned_in_both_shapes(site, direct, stored):
    trashed = (await site.sam.delete("/posts/101")).expect(200).json
    assert (trashed["status"], "budget" in trashed["meta"]) == ("trash", False)
    (await site.sam.delete("/posts/101")).expect(410)
    (await site.sam.post("/posts/101", {"status": "publish"})).expect(200)
    gone = (await site.sam.delete("/posts/101", {"force": True})).expect(200).json
    assert (gone["deleted"], gone["previous"]["id"], "budget" in gone["previous"]["meta"]) == (
        True,
        101,
        False,
    )
    (await direct.get("/posts/101")).expect(404)
    (await site.sam.delete("/posts/102?force=true")).expect(404)
    assert (await stored(102))["status"] == "publish"


async def test_an_autosave_is_an_update(start, stored):
    """On the caller's own draft, WordPress writes it to the post itself."""
    site = await start(posts=hiding("excerpt") | {"update": {"fields": ["title"]}, "read_versions": True})
    body = {"id": 125, "title": "Auto", "status": "publish"}
    assert (await site.sam.post("/posts/125/autosaves", body)).expect(200).stripped == ["status"]
    row = await stored(125)
    assert (row["title"]["raw"], row["status"]) == ("Auto", "draft")
    saved = (await site.sam.post("/posts/101/autosaves", {"title": "Auto"})).expect(200).json
    assert (saved["parent"], saved["title"]["raw"], "excerpt" in saved) == (101, "Auto", False)
    assert ids(await site.sam.get("/posts/101/autosaves")) == [saved["id"]]
    (await site.sam.post("/posts/126/autosaves", {"title": "Auto"})).expect(404)


async def test_an_upload_gets_its_terms_in_either_form(start, stored, direct):
    site = await start(**MEDIA)
    form = aiohttp.FormData({"title": "By form"})
    form.add_field("file", b"in a form", filename="plan.txt")
    replies = [
        await site.sam.post("/media", data=form),
        await site.sam.post("/media?title=By%20bytes", data=b"bare bytes", headers=BYTES),
    ]
    for reply, title, content in zip(
        replies, ("By form", "By bytes"), (b"in a form", b"bare bytes"), strict=True
    ):
        made = reply.expect(201).json
        assert (made["department"], made["title"]["raw"]) == ([SALES], title)
        assert reply.headers["X-WP-Upload-Attachment-ID"] == str(made["id"])
        assert (await stored(made["id"], "media"))["department"] == [SALES]
        path = made["source_url"].removeprefix(site.server.url)
        assert (await site.root("sam").get(path)).expect(200).body == content
        (await site.root("lea").get(path)).expect(404)
        (await site.root("guest").get(path)).expect(401)
    (await site.sam.post(f"/media?department={LEGAL}", data=b"some text", headers=BYTES)).expect(
        403, "check_failed"
    )
    (await site.sam.post("/media", data=b"x", headers={"Content-Type": "text/plain"})).expect(
        400, "malformed"
    )
    assert (total(await direct.get("/media")), total(await site.lea.get("/media"))) == (2, 0)


async def test_hiding_a_files_address_hides_its_name_everywhere(start):
    site = await start(**MEDIA | {"media": hiding("source_url")})
    assert "plan" not in (await site.sam.post("/media", data=b"some text", headers=BYTES)).expect(201).text
    assert "plan" not in (await site.sam.get("/media?context=edit")).expect(200).text


async def test_a_comment_stays_on_the_departments_posts(start, stored):
    site = await start(comments={"read": True, "create": True, "update": True})
    (await site.sam.post("/comments", {"post": 101, "content": "Hello"})).expect(201)
    (await site.sam.post("/comments", {"post": 102, "content": "Hello"})).expect(403)
    (await site.sam.post("/comments/2", {"post": 102})).expect(403)
    (await site.sam.post("/comments/2", {"status": "trash"})).expect(403, "unsupported")
    (await site.sam.post("/comments/2", {"status": "0"})).expect(200)
    row = await stored(2, "comments")
    assert (row["post"], row["status"]) == (101, "hold")
    assert ids(await site.sam.get("/comments?status=hold")) == [2]
    assert ids(await (await start()).sam.get("/comments?status=hold")) == []


async def test_a_user_cannot_change_their_own_department(start, stored):
    users = {"auth": True, "tenant": "meta.dept", "self": {"update": True}}
    site = await start(collections={"users": users})
    for target in ("/users/me", f"/users/{ANN}"):
        reply = await site.ann.post(
            target, {"first_name": target, "meta": {"dept": LEGAL}, "roles": ["editor"]}
        )
        assert (reply.expect(200).stripped, reply.json["first_name"]) == (["meta.dept", "roles"], target)
    row = await stored(ANN, "users")
    assert (row["meta"]["dept"], row["roles"]) == (SALES, ["author"])
    assert (await (await start()).ann.post("/users/me", {"email": "a@b.test"})).stripped == ["email"]


async def test_a_batch_is_judged_item_by_item(site, stored):
    def batch(*items):
        return site.root("sam").post("/wp-json/batch/v1", {"requests": items})

    update = {"method": "PUT", "path": "/wp/v2/posts/101?excerpt=New", "body": {"meta": {"budget": "0"}}}
    create = {"path": "/wp/v2/posts", "body": {"title": "New"}}
    for refused, status in (
        ({"path": "/wp/v2/posts/102", "body": {"title": "Taken"}}, 404),
        ({"path": "/wp/v2/posts/103?id=102", "body": {"title": "Taken"}}, 400),
        ({"path": f"/wp/v2/posts/103?department={LEGAL}"}, 403),
        ({"method": "GET", "path": "/wp/v2/posts/102"}, 403),
    ):
        reply = (await batch(update, refused, create)).expect(207).json
        assert reply["failed"] == "validation"
        assert [each and each["status"] for each in reply["responses"]] == [None, status, None]
    assert ((await stored(101))["excerpt"]["raw"], (await stored(102))["title"]["raw"]) == (
        "Excerpt 101",
        "legal 102",
    )

    reply = (await batch(update, create, {"method": "DELETE", "path": "/wp/v2/posts/103?force=1"})).expect(
        207
    )
    updated, made, gone = reply.json["responses"]
    assert (updated["body"]["excerpt"]["raw"], made["status"], made["body"]["department"]) == (
        "New",
        201,
        [SALES],
    )
    assert (gone["body"]["deleted"], "secret-" in reply.text) == (True, False)
    assert reply.stripped == ["requests.0.meta.budget"]
    assert (await stored(101))["meta"]["budget"] == "secret-101"


async def test_a_write_by_id_costs_two_requests(start):
    site = await start(posts=POSTS)
    (await site.sam.post("/posts/101", {"title": "New"})).expect(200)
    with site.gateway.recording() as sent:
        (await site.sam.post("/posts/103", {"title": "New"})).expect(200)
    assert len(sent) == 2
