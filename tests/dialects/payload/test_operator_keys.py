"""A database may read a body's key as an instruction. No such key goes upstream, but JSON stays data."""

import pytest

from tests.dialects.payload.site import ENV, EXAMPLE, Site, by_id, merged, parse, rich_text
from tests.upstreams.payload.seed import seeded_payload

pytestmark = pytest.mark.matrix

ROLES = """
roles:
  writer:
    permissions:
      posts:
        read: true
        create: { fields: { exclude: [views] } }
        update: { fields: { exclude: [views, meta.privateNote] } }
      settings: { read: true, update: { fields: { exclude: [internalNotes] } } }
  counter:
    permissions:
      posts: { read: true, update: true }
  public:
    permissions:
      users: { create: { blind: true } }
"""
OPERATORS = {
    "$max": {"views": 99},
    "$inc": {"views": 99},
    "$set": {"views": 99},
    "$unset": {"views": ""},
    "$rename": {"subtitle": "views"},
    "$push": {"tags": "news"},
    "$max.views": 99,
    "views[0]": 99,
    " views": 99,
}


@pytest.fixture(scope="module")
def payload(tmp_path_factory):
    with seeded_payload(tmp_path_factory.mktemp("mongodb"), database="mongodb") as payload:
        yield payload


@pytest.fixture
async def site(payload, start_gateway):
    routes = merged(parse(EXAMPLE.read_text()), parse(ROLES))
    return Site(await start_gateway(routes, payload.url, ENV), payload)


@pytest.fixture
async def post(payload, ids):
    row = {"tenant": ids.a, "title": "T", "subtitle": "S", "views": 1, "_status": "published"}
    return (await payload.create("posts", row))["id"]


def writes_of(client, post):
    return [
        lambda body: client.patch(f"/api/posts/{post}", body),
        lambda body: client.patch("/api/posts", body, where=by_id(post)),
        lambda body: client.post("/api/posts", {"title": "New", **body}),
        lambda body: client.post(f"/api/posts/{post}/duplicate", body),
    ]


async def test_an_operator_is_stripped_from_every_write(site, payload, ids, post):
    writer = site.holding("writer", tenant=ids.a)
    account = {"email": "new@example.test", "password": "a long phrase"}
    others = [
        lambda body: writer.post("/api/globals/settings", body),
        lambda body: site.anonymous.post("/api/users", account | body),
    ]
    for write in (*writes_of(writer, post), *others):
        with site.gateway.recording() as sent:
            reply = await write(OPERATORS)
        assert (reply.status in (200, 201), len(reply.stripped)) == (True, len(OPERATORS) - 1), reply
        assert not [request for request in sent if b"$" in request.body or b"99}" in request.body]
    stored = await payload.stored("posts", post)
    assert (stored["views"], stored["subtitle"], stored["tags"]) == (1, "S", [])


async def test_payload_itself_obeys_an_operator(payload):
    post = (await payload.create("posts", {"title": "No views"}))["id"]
    assert (await payload.update("posts", post, {"$max": {"views": 99}}))["views"] == 99


@pytest.mark.parametrize(
    "body",
    [
        {"views": {"$inc": 5}},
        {"views.$inc": 5},
        {"links": {"$push": {"label": "x"}}},
        {"tags": {"$push": "news"}},
        {"meta": {"$set": {"privateNote": "x"}}},
        {"seo": {"a.b": "x"}},
        {"links": [{"label": "x", "$unset": {"url": ""}}]},
        {"layout": [{"blockType": "quote", "text": {"$ref": "x"}}]},
    ],
    ids=str,
)
async def test_a_nested_operator_is_refused(site, payload, ids, post, body):
    before = await payload.rows("posts", draft=True)
    for write in writes_of(site.holding("writer", "counter", tenant=ids.a), post):
        (await write(body)).expect(400, "malformed")
    assert await payload.rows("posts", draft=True) == before


async def test_a_global_takes_no_operator_as_a_value(site, ids):
    reply = await site.holding("writer", tenant=ids.a).post(
        "/api/globals/settings", {"siteName": {"$set": 1}}
    )
    reply.expect(400, "malformed")


async def test_keys_in_a_json_field_are_data(site, payload, ids, post):
    text = rich_text({"type": "text", "text": "Hi", "$": {"color": "red"}})
    extra = {"$ref": "#/a", "$set": {"views": 9}, "a.b": [{"$inc": 1}], "text": text}

    reply = await site.holding("writer", tenant=ids.a).patch(f"/api/posts/{post}", {"extra": extra})

    assert reply.expect(200).stripped == []
    stored = await payload.stored("posts", post)
    assert (stored["extra"], stored["views"]) == (extra, 1)
