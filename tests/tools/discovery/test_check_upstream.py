"""`gateway check --upstream`: each example passes on its real upstream, and each slip in it is named."""

import aiohttp
import pytest
from aiohttp import web

from .support import check, command, edited, serving_handler


def assert_ok(checked):
    assert checked.result.exit_code == 0 and not checked.said("error"), checked.result.output


def assert_errors(checked, *expected):
    assert checked.result.exit_code == 1, checked.result.output
    for where, words in expected:
        assert checked.says("error", where, words), (where, checked.result.output)
    assert len(checked.said("error")) == len(expected), checked.result.output


async def test_payload_example(payload, tmp_path):
    checked = await check(payload.url, tmp_path, edited("payload"))
    assert_ok(checked)
    assert checked.says("not verified", "  posts:", "which fields posts requires")
    assert any("status" in request.url.query.get("where", "") for request in checked.requests)


async def test_a_value_that_no_row_has_is_pointed_out(payload, tmp_path):
    routes = edited("payload", ("filter: { status: published }", "filter: { title: publshed }"))
    checked = await check(payload.url, tmp_path, routes)
    assert_ok(checked)
    assert checked.says("not verified", "publshed", "no sampled row passes")


async def test_payload_slips(payload, tmp_path):
    routes = edited(
        "payload",
        ("exclude: [internalNotes, meta.privateNote,", "exclude: [internalNote, meta.privatNote,"),
        ("    drafts: true\n", ""),
        ("      layout.user: users\n", ""),
        (
            "    relations:\n      tenant: tenants\n",
            "    relations: # Short of one.\n      tenant: tenants\n",
        ),
        ("    relations: { tenant: tenants }\n", "    relations: { tenant: tenants }\n    joins: {}\n"),
        ("cover: media", "cover: tenants"),
        ("joins: { posts: posts.categories }", "shared: { tenant.slgu: a }"),
        ("write_only: [password]", "write_only: [password, unheardOf]"),
    )
    assert_errors(
        await check(payload.url, tmp_path, routes),
        ("internalNote,", "did you mean 'internalNotes'?"),
        ("meta.privatNote", "did you mean 'meta.privateNote'?"),
        ("  posts:", "add `drafts: true`"),
        ("cover: tenants", "points at media"),
        ("tenant.slgu", "tenants has no field 'slgu'; did you mean 'slug'?"),
        ("unheardOf", "users has no field 'unheardOf'"),
        ("joins: {}", "undeclared back-reference to posts"),
        ("Short of one", "posts.layout.user is an undeclared relation to users"),
    )


PAYLOAD = """
    version: 1
    upstream: { url: "${CMS_URL}", dialect: payload }
    collections:
      %s
    roles:
      reader: { permissions: { %s } }
"""


async def test_payload_answers_for_a_collection_with_no_rows(payload, tmp_path):
    rule = "inquiries: { read: { filter: { handled: true }, fields: { exclude: [message, mesage] } } }"
    checked = await check(payload.url, tmp_path, PAYLOAD % ("inquiries: {}", rule))
    assert_errors(checked, ("mesage", "inquiries has no field 'mesage'"))
    assert checked.says("not verified", "handled", "no rows to try it on")


async def test_a_misspelt_collection(payload, tmp_path):
    checked = await check(payload.url, tmp_path, PAYLOAD % ("inquiry: {}", "inquiry: { read: true }"))
    assert_errors(checked, ("inquiry: {}", "did you mean 'inquiries'?"))


async def test_a_filter_that_payload_rejects(payload, tmp_path):
    rule = "posts: { read: { filter: { publishedAt: { $gt: soon } } } }"
    checked = await check(payload.url, tmp_path, PAYLOAD % ("posts: { drafts: true }", rule))
    assert_errors(checked, ("soon", "the API rejects the filter on publishedAt"))


async def test_a_filter_that_never_reaches_payload(payload, tmp_path):
    """As behind a cache that leaves the query out of its key."""

    async def forgetful(request):
        query = {name: value for name, value in request.query.items() if name != "where"}
        url = payload.url + (request.path_qs if request.path.endswith("/count") else request.path)
        async with aiohttp.request("GET", url, params=query) as reply:
            return web.json_response(await reply.json(), status=reply.status)

    routes = PAYLOAD % ("tenants: {}", "tenants: { read: { filter: { slug: a } } }")
    assert_ok(await check(payload.url, tmp_path, routes, "--strict"))
    async with serving_handler(forgetful) as url:
        assert_errors(await check(url, tmp_path, routes), ("slug: a", "the API ignores the filter on slug"))


@pytest.mark.parametrize("as_superuser", [True, False])
async def test_pocketbase(pocketbase, tmp_path, as_superuser):
    options = ["-H", f"Authorization: {pocketbase.superuser_token}"] * as_superuser
    example = await check(pocketbase.url, tmp_path, edited("pocketbase"), *options)
    assert_ok(example)
    assert example.says("warning", "  users:", "posts_via_editors")
    assert (
        await check(pocketbase.url, tmp_path, edited("pocketbase"), "--strict", *options)
    ).result.exit_code == 1

    routes = edited(
        "pocketbase",
        ("[notes, contracts, meta.private]", "[note, contracts, meta.privat]"),
        ("roles: role", "roles: rol"),
        ("tenant: post.tenant", "tenant: post.tennant"),
        ("author: users, editors: users }", "author: users } # Short of one."),
        ("joins: { comments_via_post:", "joins: { comments_via_posts:"),
        ("file_fields: [avatar]", "file_fields: [avtar]"),
        ("set: { author:", "set: { auther:"),
    )
    checked = await check(pocketbase.url, tmp_path, routes, *options)
    assert_errors(
        checked,
        ("[note,", "did you mean 'notes'?"),
        ("meta.privat", "did you mean 'meta.private'?"),
        ("roles: rol", "did you mean 'role'?"),
        ("post.tennant", "did you mean 'tenant'?"),
        ("Short of one", "posts.editors is an undeclared relation to users"),
        ("comments_via_posts", "did you mean 'comments_via_post'?"),
        ("avtar", "did you mean 'avatar'?"),
        ("auther", "did you mean 'author'?"),
    )
    assert "hush" not in checked.result.output


async def test_a_required_field_and_a_new_one(pocketbase, tmp_path):
    routes = """
        version: 1
        upstream: { url: "${CMS_URL}", dialect: pocketbase, headers: { Authorization: "${KEY}" } }
        collections:
          inquiries: {}
          tenants: { fields: [id] }
        roles:
          short: { permissions: { inquiries: { create: { blind: true, fields: [message] } } } }
          whole: { permissions: { inquiries: { create: { blind: true, fields: [message, email] } } } }
    """
    checked = await check(pocketbase.url, tmp_path, routes, env={"KEY": pocketbase.superuser_token})
    assert_errors(checked, ("short:", "inquiries requires 'email', which 'short' cannot write"))
    assert checked.says("warning", "tenants:", "tenants also has name")


async def test_json_server(json_server, tmp_path):
    assert_ok(await check(json_server, tmp_path, edited("json-server")))
    routes = edited(
        "json-server",
        ("exclude: [notes]", "exclude: [note, embargo]"),
        ("filter: { status: live }", "filter: { state: live }"),
        ("postId: posts, post: posts }", "postId: posts, post: posts }\n  coments: {}"),
    )
    checked = await check(json_server, tmp_path, routes)
    assert_errors(
        checked,
        ("[note,", "did you mean 'notes'?"),
        ("state: live", "did you mean 'status'?"),
        ("coments", "the API has no collection 'coments'"),
    )
    assert checked.says("warning", "embargo", "no sampled row of posts has 'embargo'")


async def test_django(django, tmp_path):
    assert_ok(await check(django, tmp_path, edited("django-rest"), "--strict"))
    routes = edited(
        "django-rest",
        ("body: [icontains] }", "body: [icontains], private: [eq], updated: { eq: org__in } }"),
        ("org: [eq, in], owner: [eq, in]", "org: [eq], owner: [eq, in]"),
        ("sortable: [id, body,", "sortable: [id, bdy,"),
        ("    tenant: id\n", "    tenant: id\n    envelope: { list: data }\n"),
    )
    assert_errors(
        await check(django, tmp_path, routes),
        ("private: [eq]", "the API ignores the filter 'private'"),
        ("private: [eq]", "the API rejects the filter 'org__in'"),
        ("bdy", "did you mean 'body'?"),
        ("  orgs:", "does not fit"),
    )


async def test_the_wrong_dialect(django, tmp_path):
    checked = await check(django, tmp_path, edited("payload"))
    assert checked.result.exit_code == 2 and "dialect payload" in checked.result.stderr


async def test_live_options_need_the_flag(tmp_path):
    result = await command("check", "-c", tmp_path / "routes.yaml", "--header", "X-Key: 1")
    assert result.exit_code == 2 and "--upstream" in result.stderr


@pytest.mark.slow
async def test_strapi(strapi, tmp_path):
    env = {"STRAPI_TOKEN": strapi.api_token}
    assert_ok(await check(strapi.url, tmp_path, edited("strapi"), "--strict", env=env))
    routes = edited(
        "strapi",
        ("    drafts: true ", "    mode: enforce "),
        ("[internalNotes, seo.note, blocks.note]", "[internalNotes, seo.notes, blocks.note]"),
        ("    relations: { pinned: posts }", "    relations: {} # None."),
        ("users: { read: { fields: [username] } }", "users: { read: { fields: [username] }, create: true }"),
    )
    assert_errors(
        await check(strapi.url, tmp_path, routes, env=env),
        ("  posts:", "add `drafts: true`"),
        ("seo.notes", "did you mean 'seo.note'?"),
        ("# None.", "setting.pinned is an undeclared relation to posts"),
        ("[username] }, create", "users requires 'email'"),
    )
