"""Attachments, duplicates and image edits do all that they say, or are refused."""

import json

import aiohttp
import pytest

from tests.dialects.payload.site import docs, rich_text

DECLARED = "collections: {form-submissions: {file_parts: {cv: submissionUploads}}}"
CROP = {
    "crop": {"x": 0, "y": 0, "width": 50, "height": 50, "unit": "%"},
    "widthInPixels": 100,
    "heightInPixels": 50,
}
FOCUS = {"focalPoint": {"x": 10, "y": 20}}


def submission(part="cv"):
    form = aiohttp.FormData()
    data = {"tenant": 1, "form": 1, "submissionData": [{"field": "email", "value": "a@example.test"}]}
    form.add_field("_payload", json.dumps(data))
    form.add_field(part, b"My life", filename="cv.txt", content_type="text/plain")
    return form


@pytest.mark.parametrize("who", ["anonymous", "root"])
async def test_an_attachment_passes_only_where_declared(extend, payload_site, who):
    client = getattr(await extend(DECLARED), who)

    for part in ("photo", "file"):
        refused = await client.post("/api/form-submissions", data=submission(part))
        assert "file_parts" in refused.expect(400, "malformed").text
    assert len(await payload_site.rows("form-submissions")) == 2

    (await client.post("/api/form-submissions", data=submission())).expect(201)
    (file,) = await payload_site.rows("attachments")
    assert (await payload_site.direct.get(file["url"])).body == b"My life"


async def test_an_attachment_needs_its_field(extend, payload_site):
    rule = "roles: {public: {permissions: {form-submissions: {create: {fields: [form, submissionData]}}}}}"
    site = await extend("collections: {form-submissions: {file_parts: {'*': submissionUploads}}}", rule)

    reply = await site.anonymous.post("/api/form-submissions", data=submission())

    assert reply.expect(201).stripped == ["submissionUploads"]
    assert await payload_site.rows("attachments") == []


async def test_a_duplicate_holds_every_locale_or_is_refused(site, payload_site):
    async def titles(reply):
        key = reply.expect(200).json["doc"]["id"]
        return (await payload_site.stored("posts", key, locale="all", draft=True))["title"]

    path, before = "/api/posts/1/duplicate", await payload_site.rows("posts", draft=True)
    for query in ({}, {"locale": "de"}, {"selectedLocales": ["de"]}, {"selectedLocales": ["de", "en"]}):
        (await site.acme_editor.post(path, {}, **query)).expect(403, "unsupported")
    assert await payload_site.rows("posts", draft=True) == before

    assert await titles(await site.acme_admin.post(path, {})) == {"en": "acme post", "de": "acme Beitrag"}
    chosen = await site.acme_editor.post(path, {}, locale="de", selectedLocales=["de"])
    assert await titles(chosen) == {"de": "acme Beitrag"}
    assert await titles(await site.acme_editor.post("/api/posts/2/duplicate", {})) == {
        "en": "acme SECRET draft"
    }


async def test_an_upload_is_duplicated_with_its_file_or_refused(site, payload_site):
    (await site.acme_editor.post("/api/media/1/duplicate", {})).expect(403, "unsupported")
    (await site.acme_admin.post("/api/media/1/duplicate", {"alt": "Other"})).expect(403, "unsupported")
    assert len(await payload_site.rows("media")) == 2

    copy = (await site.acme_admin.post("/api/media/1/duplicate", {})).expect(200).json["doc"]
    assert (await site.acme_admin.get(copy["url"])).expect(200).body.startswith(b"\x89PNG")


@pytest.mark.parametrize("who", ["acme_editor", "root"])
async def test_a_stored_image_is_cropped_and_refocused(site, payload_site, who):
    (await getattr(site, who).patch("/api/media/1", {}, uploadEdits=CROP | FOCUS)).expect(200)

    row = await payload_site.stored("media", 1)
    assert [row[name] for name in ("width", "height", "focalX", "focalY")] == [100, 50, 10, 20]
    assert (row["filename"], row["licenceNotes"]) == ("acme.png", "acme SECRET licence")


async def test_an_edit_needs_the_fields_that_it_changes(extend, payload_site):
    site = await extend("roles: {editor: {permissions: {media: {update: {fields: [alt, focalX, focalY]}}}}}")
    before = await payload_site.rows("media")

    (await site.acme_editor.patch("/api/media/1", {"alt": "x"}, uploadEdits=CROP)).expect(403, "field_denied")
    (await site.bolt_editor.patch("/api/media/1", {}, uploadEdits=FOCUS)).expect(404)
    in_bulk = await site.acme_editor.patch("/api/media", {}, uploadEdits=FOCUS, where={"id": {"equals": 1}})
    in_bulk.expect(403, "unsupported")
    assert await payload_site.rows("media") == before

    (await site.acme_editor.patch("/api/media/1", {}, uploadEdits=FOCUS)).expect(200)
    assert (await payload_site.stored("media", 1))["focalX"] == 10


@pytest.mark.parametrize("locales", ["[en, de]", "[]"])
async def test_a_query_may_name_a_locale(extend, caplog, locales):
    viewer = (await extend(f"upstream: {{locales: {locales}}}")).acme_viewer

    async def found(**query):
        return [doc["id"] for doc in docs(await viewer.get("/api/posts", **query))]

    assert await found(where={"title.de": {"equals": "acme Beitrag"}}) == [1]
    assert await found(where={"title.en": {"equals": "acme Beitrag"}}) == []
    assert await found(where={"meta.title.de": {"equals": "Meta de"}}, sort="-title.de") == [1]
    assert await found(where={"categories.title.en": {"equals": "News"}}) == [1]
    (await viewer.get("/api/posts", where={"title.xx": {"equals": "a"}})).expect(400)
    assert [record for record in caplog.records if record.name == "gateway.alarm"] == []


async def test_a_locale_is_no_way_round_a_rule(extend):
    hidden = "roles: {public: {permissions: {posts: {read: {fields: {exclude: [title, meta.title]}}}}}}"
    guest = (await extend(hidden)).anonymous

    for path in ("title.de", "meta.title.de", "meta.de.title"):
        (await guest.get("/api/posts", where={path: {"like": "a"}})).expect(403, "query_denied")
        (await guest.get("/api/posts", sort=path)).expect(403, "query_denied")


async def test_node_state_in_rich_text_survives(site, payload_site):
    node = {"type": "text", "version": 1, "text": "Hi", "$": {"color": "red"}}
    text = rich_text({"type": "paragraph", "version": 1, "children": [node]})
    page = {"title": "T", "hero": {"richText": text}, "layout": [{"blockType": "cta", "richText": text}]}

    key = (await site.acme_editor.post("/api/pages", page)).expect(201).json["doc"]["id"]

    stored = await payload_site.stored("pages", key, draft=True)
    assert stored["hero"]["richText"] == stored["layout"][0]["richText"] == text
