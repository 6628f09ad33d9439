"""`check --isolation` against a real PocketBase: role documents, and the examples that it prints."""

import asyncio
import re

import pytest

from tests.tools.isolation.support import check, collection, open_ways, role, routes
from tests.upstreams.pocketbase.server import OPEN, PASSWORD, field, relation, running_pocketbase


@pytest.fixture(scope="module")
def cms(tmp_path_factory):
    with running_pocketbase(tmp_path_factory.mktemp("isolation")) as server:
        org = relation("org", server.define("orgs", [field("name")]))
        server.alter("users", org, field("role"), authAlert={"enabled": False}, **OPEN)
        posts = server.define("posts", [org, relation("author", "_pb_users_auth_"), field("open", "bool")])
        server.define("comments", [relation("post", posts), field("text")])
        server.define("plans", [field("name")])
        users = relation("users", "_pb_users_auth_", 9)
        server.define("roles", [field("name"), field("tenant"), users, field("permissions", "json")])
        yield server


COMMENTS = collection("comments: { relations: { post: posts } }")


def test_the_role_documents_of_the_cms_are_read_with_upstream(cms, tmp_path):
    source = "role_sources: [{ upstream: { collection: roles, headers: { Authorization: '${CMS_KEY}' } } }]"
    path = routes(tmp_path, f"upstream: {{ url: '{cms.url}' }}", COMMENTS, source)
    options, env = (
        ("--upstream", "-H", f"Authorization: {cms.superuser_token}"),
        {"CMS_KEY": cms.superuser_token},
    )
    permissions = {"comments": {"read": True}}
    cms.create("roles", name="Local", tenant="acme", permissions=permissions)
    assert open_ways(path, env=env) == {"unread:upstream"}
    assert open_ways(path, *options, env=env) == set()
    cms.create("roles", name="Moderator", permissions=permissions)
    assert open_ways(path, *options, env=env) == {"untenanted:-/Moderator.comments.read"}


async def test_each_printed_example_reaches_the_other_tenant(cms, tmp_path, start_gateway):
    home, other = (cms.create("orgs", name=name)["id"] for name in "AB")
    cms.create(
        "users", email="a@example.com", password=PASSWORD, passwordConfirm=PASSWORD, role="r", org=home
    )
    post = cms.create("posts", org=other, open=True)["id"]
    comment = cms.create("comments", post=post)["id"]
    rules = role("posts: { read: true }, comments: { read: true, delete: true }")
    shared = collection("posts: { shared: { open: true } }")
    path = routes(tmp_path, "upstream: { url: '${CMS_URL}' }", COMMENTS, shared, rules)
    examples = re.findall(r"Example: (\w+) (\S+)", (await asyncio.to_thread(check, path)).stdout)
    assert [method for method, _ in examples] == ["GET", "GET", "DELETE"]

    gateway = await start_gateway(path, cms.url)
    client = gateway.client(headers={"Authorization": cms.login("a@example.com")})
    for (_, target), key in zip(examples[:2], (post, comment), strict=True):
        assert key in (await client.get(target)).expect(200).text
    (await client.delete(examples[2][1].replace("/1", f"/{comment}"))).expect(204)
    assert cms.rows("comments") == []
