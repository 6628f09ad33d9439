"""Bodies, relations, components and dynamic zones."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from tests.dialects.strapi.site import DRAFT, names, titles
from tests.upstreams.strapi.cms import upload_form

pytestmark = pytest.mark.slow


ARTICLES = """
    collections:
      articles: {tenant: org, relations: {org: orgs}, joins: {comments: comments}}
      comments: {tenant: org, relations: {org: orgs, article: articles}}
    roles:
      editor:
        permissions:
          articles: {read: true, update: true}
          comments: {read: true, update: {filter: {body: open}}}
"""


@pytest.fixture
def edit(site, ids):
    return lambda data, **query: site.erin.put(f"/api/posts/{ids.launch}", {"data": data}, **query)


@pytest.fixture
def draft(strapi, ids):
    return lambda: strapi.stored("posts", ids.launch, populate="labels,owner,seo,blocks.label,cover", **DRAFT)


async def test_a_put_is_checked_although_strapi_ignores_its_filter(site, strapi, ids):
    change, unmet = {"data": {"title": "Taken"}}, {"filters": {"title": "no such"}}
    (await site.paul.put(f"/api/posts/{ids.foreign}", change, **unmet)).expect(404)
    assert (await strapi.stored("posts", ids.foreign))["title"] == "Foreign"
    (await strapi.direct.put(f"/api/posts/{ids.foreign}", change, **unmet)).expect(200)


async def test_a_body_in_any_other_form_writes_nothing(site, strapi, ids):
    text = json.dumps({"data": {"title": "New"}}).encode()
    (await site.paul.post("/api/posts", {"data": [{"title": "New"}]})).expect(400, "malformed")
    (await site.paul.post("/api/posts", data={"data[title]": "New"})).expect(403, "unsupported")
    (await site.paul.post("/api/posts", data=upload_form("a.txt", b"a", data="{}"))).expect(
        403, "unsupported"
    )
    (await site.paul.post("/api/posts", data=text, headers={"Content-Type": "text/plain"})).expect(400)
    zipped = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    (await site.paul.post("/api/posts", data=gzip.compress(text), headers=zipped)).expect(400)
    assert len(await strapi.rows("posts", **DRAFT)) == 4
    (await site.paul.post("/api/posts", data=text, headers={"Content-Type": "application/json"})).expect(201)


async def test_a_private_field_is_written_only_if_it_is_listed(extend, site, strapi, ids):
    change = {"data": {"hidden": "mine"}}
    (await site.paul.put(f"/api/posts/{ids.memo}", change)).expect(403, "field_denied")
    listed = await extend("collections: {posts: {write_only: [hidden]}}")
    (await listed.paul.put(f"/api/posts/{ids.memo}", change)).expect(200)
    assert titles(await strapi.direct.get("/api/posts", _q="mine")) == ["Memo"]


async def test_json_in_a_string_is_judged_as_json(extend, strapi, ids):
    rule = "{read: true, update: {check: {extra.pinned: {$exists: false}}}}"
    site = await extend(f"roles: {{publisher: {{permissions: {{posts: {rule}}}}}}}")
    target = f"/api/posts/{ids.memo}"
    (await site.paul.put(target, {"data": {"extra": '{"pinned": true}'}})).expect(403, "check_failed")
    (await site.paul.put(target, {"data": {"extra": '{"other": 1}'}})).expect(200)
    assert (await strapi.stored("posts", ids.memo))["extra"] == {"other": 1}


async def test_json_in_a_string_counts_towards_the_limit_on_values(extend, strapi, ids):
    site, target = await extend("limits: {json_values: 50}"), f"/api/posts/{ids.memo}"
    (await site.paul.put(target, {"data": {"extra": json.dumps([0] * 10)}})).expect(200)
    refused = await site.paul.put(target, {"data": {"extra": json.dumps(json.dumps([0] * 60))}})
    assert "json_values" in refused.expect(413, "limit_exceeded").text
    assert (await strapi.stored("posts", ids.memo))["extra"] == [0] * 10


SPELLINGS = {
    "documentId": lambda key, number: key,
    "number": lambda key, number: number,
    "number as text": lambda key, number: str(number),
    "{id}": lambda key, number: {"id": number},
    "{documentId}": lambda key, number: {"documentId": key},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
async def test_every_spelling_of_a_link_is_judged(edit, draft, ids, numbers, strapi, spelling):
    other = (await strapi.direct.post("/api/labels", {"data": {"org": ids.bolt}})).json["data"]
    hidden = SPELLINGS[spelling](other["documentId"], other["id"])
    misc = SPELLINGS[spelling](ids.misc, numbers.misc)
    for value in (hidden, [hidden], {"set": [hidden]}, {"connect": [hidden]}, {"connect": hidden}):
        (await edit({"labels": value})).expect(403, "relation_denied")
    assert names((await draft())["labels"]) == ["news", "rival", "tech"]
    for value, result in (
        ({"connect": [misc]}, ["news", "rival", "tech", "misc"]),
        ({"disconnect": [misc]}, ["news", "rival", "tech"]),
        ({"set": [misc]}, ["rival", "misc"]),
        (None, ["rival"]),
        ([misc], ["rival", "misc"]),
    ):
        (await edit({"labels": value})).expect(200)
        assert names((await draft())["labels"]) == result


async def test_positions_are_kept(edit, draft, ids):
    for position, result in (
        ({"start": True}, ["misc", "news", "rival", "tech"]),
        ({"before": ids.tech}, ["news", "rival", "misc", "tech"]),
        ({"after": ids.tech}, ["news", "rival", "tech", "misc"]),
    ):
        (await edit({"labels": {"connect": [{"documentId": ids.misc, "position": position}]}})).expect(200)
        assert names((await draft())["labels"]) == result
    (
        await edit({"labels": {"connect": [{"documentId": ids.misc, "position": {"after": ids.rival}}]}})
    ).expect(400)


async def test_a_hidden_link_cannot_be_disconnected_or_counted_out(edit, draft, ids, numbers):
    (await edit({"labels": {"disconnect": [ids.rival, numbers.rival, ids.news]}})).expect(200)
    assert names((await draft())["labels"]) == ["rival", "tech"]
    for number in (numbers.rival, 99999):
        (await edit({"labels": [number]})).expect(403, "relation_denied")


@pytest.mark.parametrize(
    "value", [True, {}, {"create": [{"name": "x"}]}, [[1]], {"connect": [{"name": "x"}]}]
)
async def test_an_unknown_spelling_is_refused(edit, value):
    (await edit({"labels": value})).expect(400, "malformed")


async def test_a_hidden_to_one_link_survives(site, strapi, ids):
    await strapi.update("posts", ids.memo, {"owner": ids.bob}, **DRAFT)
    target = f"/api/posts/{ids.memo}"
    (await site.paul.put(target, {"data": {"owner": None, "title": "Kept"}})).expect(200)
    (await site.paul.put(target, {"data": {"owner": ids.erin}})).expect(403, "protected_value")
    assert (await strapi.stored("posts", ids.memo, populate="owner"))["owner"]["username"] == "bob"
    (await site.paul.put(f"/api/posts/{ids.idea}", {"data": {"owner": ids.vera}})).expect(200)


async def test_saving_what_was_read_changes_nothing_else(extend, draft, ids):
    site = await extend("on_forbidden_field: reject")
    target, before = f"/api/posts/{ids.launch}", await draft()
    read = (await site.erin.get(target, populate="org,labels,owner,seo,blocks.label,cover", **DRAFT)).json[
        "data"
    ]
    (await site.erin.put(target, {"data": read | {"title": "Saved"}})).expect(200)
    after = await draft()
    assert after == before | {"title": "Saved", "updatedAt": after["updatedAt"]}


async def test_a_component_without_its_id_keeps_protected_and_private_values(edit, draft, strapi):
    assert (await edit({"seo": {"label": "new", "note": "mine"}})).expect(200).stripped == ["seo.note"]
    (await edit({"seo": None})).expect(403, "protected_value")
    seo = (await draft())["seo"]
    assert (seo["label"], seo["note"]) == ("new", "hush-seo")
    with closing(sqlite3.connect(strapi.directory / "data.db")) as database:
        assert database.execute("SELECT token FROM components_seo WHERE id = ?", [seo["id"]]).fetchall() == [
            ("hush-token",)
        ]


async def test_a_dynamic_zone_keeps_protected_values_although_its_ids_repeat(edit, draft):
    quote, picture = (
        {key: block[key] for key in ("id", "__component")} for block in (await draft())["blocks"]
    )
    assert quote["id"] == picture["id"]
    (await edit({"blocks": [picture | {"caption": "New"}, quote]})).expect(200)
    for blocks in ([quote], [picture, {"__component": "shared.quote", "words": "Hello"}], []):
        (await edit({"blocks": blocks})).expect(403, "protected_value")
    first, second = (await draft())["blocks"]
    assert (first["caption"], first["note"], second["note"]) == ("New", "hush-picture", "hush-quote")
    assert second["label"]["name"] == "news"


async def test_a_link_inside_a_dynamic_zone_is_judged_and_kept(site, strapi, ids):
    def quote(label):
        return {"__component": "shared.quote", "label": label}

    target = f"/api/posts/{ids.memo}"
    (await site.paul.put(target, {"data": {"blocks": [quote(ids.rival)]}})).expect(403, "relation_denied")
    (await site.paul.put(target, {"data": {"blocks": [quote({"connect": [ids.news]})]}})).expect(200)
    await strapi.update("posts", ids.memo, {"blocks": [quote(ids.rival)]})
    (await site.paul.put(target, {"data": {"blocks": []}})).expect(403, "protected_value")
    read = (await site.paul.get(target, populate="blocks.label", **DRAFT)).json["data"]["blocks"]
    assert read[0]["label"] is None
    (await site.paul.put(target, {"data": {"blocks": read}})).expect(200)
    assert (await strapi.stored("posts", ids.memo, populate="blocks.label"))["blocks"][0]["label"][
        "name"
    ] == "rival"


async def test_the_inverse_side_needs_the_right_on_the_row_and_on_its_present_owner(extend, strapi, ids):
    site = await extend(ARTICLES)
    mine, sibling, theirs = [
        await strapi.create("articles", {"org": org}) for org in (ids.acme, ids.acme, ids.bolt)
    ]

    async def comment(body, article, org=ids.acme):
        return await strapi.create("comments", {"body": body, "article": article, "org": org})

    async def put(comments):
        return await site.erin.put(f"/api/articles/{mine}", {"data": {"comments": comments}})

    hidden = await comment("open", mine, ids.bolt)
    locked, taken, free = (
        await comment("locked", None),
        await comment("open", theirs),
        await comment("open", sibling),
    )
    (await put({"connect": [locked]})).expect(403, "relation_denied")
    (await put({"connect": [taken]})).expect(403, "protected_value")
    (await put([free])).expect(200)
    stored = await strapi.stored("articles", mine, populate="comments")
    assert {each["documentId"] for each in stored["comments"]} == {hidden, free}


async def test_a_deleted_tenant_is_cleaned_up(extend, strapi, ids, numbers):
    site = await extend("tenancy: {cleanup: true}")
    (await site.root.delete(f"/api/orgs/{ids.acme}")).expect(204)
    assert titles(await strapi.direct.get("/api/posts", **DRAFT)) == ["Foreign"]
    assert names(await strapi.rows("labels")) == ["rival"]
    assert (await strapi.direct.get(f"/api/users/{numbers.erin}", populate="org")).json["org"] is None
