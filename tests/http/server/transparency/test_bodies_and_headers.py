"""Media types, validators, caching and counts."""

import json

import pytest
from aiohttp import web

from .support import PUBLIC, SHOWN, ids, provider, reading, sign

TYPES = ["application/merge-patch+json", "application/vnd.api+json", "application/ld+json"]
DATE = "Fri, 25 Dec 2026 01:00:00 GMT"
FOR_CDNS = ("Surrogate-Control", "Edge-Control", "CDN-Cache-Control", "X-LiteSpeed-Cache-Control")
SHARED = {"Cache-Control": "public, s-maxage=600", **dict.fromkeys(FOR_CDNS, "max-age=600")}


@pytest.fixture
async def editor(gateway_with):
    return (await gateway_with()).client(sign())


def typed(body, content_type):
    return {"data": json.dumps(body), "headers": {"Content-Type": content_type}}


@pytest.mark.parametrize("content_type", TYPES)
async def test_a_json_object_is_judged_and_keeps_its_type(editor, notes, content_type):
    reply = await editor.patch("/notes/1", **typed({"title": "b", "cost": 0}, content_type))

    assert (reply.expect(200).json, reply.stripped) == (SHOWN | {"title": "b"}, ["cost"])
    assert (notes.writes[0].content_type, notes.rows["1"]["cost"]) == (content_type, 5)


async def test_a_create_or_replacement_goes_in_the_type_that_the_api_is_known_to_read(editor, notes):
    (await editor.put("/notes/1", **typed(SHOWN, "application/ld+json"))).expect(200)
    (await editor.post("/notes", **typed({"title": "b"}, "application/ld+json"))).expect(201)

    assert [request.content_type for request in notes.writes] == ["application/json"] * 2


async def test_a_body_that_could_mean_other_fields_is_refused(editor, notes):
    copy = {"op": "copy", "from": "/cost", "path": "/title"}
    for body, content_type in [
        ([copy], "application/json-patch+json"),
        (copy, "application/json-patch+json"),
        ([copy], "application/merge-patch+json"),
        ({"data": {"attributes": {"cost": 0}}}, "application/vnd.api+json"),
        ({"@context": {"title": "cost"}, "title": 0}, "application/ld+json"),
        ({"title": "b"}, "text/plain"),
    ]:
        (await editor.patch("/notes/1", **typed(body, content_type))).expect(400, "malformed")
    assert notes.writes == []


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
async def test_the_tag_that_a_client_was_given_lets_it_write(gateway_with, notes, mode):
    collections = {"notes": {"mode": mode}, "others": {}}
    editor = (await gateway_with({"collections": collections})).client(sign())
    notes.headers = {"ETag": '"v1"', "Last-Modified": DATE}
    read = await editor.get("/notes/1")
    assert read.headers["Last-Modified"] == DATE
    assert "Last-Modified" not in (await editor.get("/notes")).headers

    written = await editor.patch("/notes/1", {"title": "b"}, headers={"If-Match": read.headers["ETag"]})
    notes.headers = {"ETag": '"v2"'}
    (await editor.delete("/notes/1", headers={"If-Match": written.expect(200).headers["ETag"]})).expect(204)

    assert [request.headers["If-Match"] for request in notes.writes] == ['"v1"', '"v2"']


async def test_only_a_change_that_the_caller_can_see_fails_the_condition(editor, notes):
    notes.headers = {"ETag": '"v1"'}
    known = {"If-Match": (await editor.get("/notes/1")).headers["ETag"]}

    notes.rows["1"]["cost"], notes.headers = 9, {"ETag": '"v2"'}
    (await editor.patch("/notes/1", {"title": "b"}, headers=known)).expect(200)
    (await editor.patch("/notes/1", {"title": "c"}, headers=known)).expect(412, "precondition_failed")
    (await editor.delete("/notes/1", headers=known)).expect(412, "precondition_failed")
    (await editor.patch("/notes/2", {"title": "c"}, headers=known)).expect(404, "not_found")

    assert [request.headers["If-Match"] for request in notes.writes] == ['"v2"']


async def test_no_guess_at_the_upstreams_tag_is_tried_for_a_caller_with_hidden_fields(gateway_with, notes):
    gateway = await gateway_with(
        {"roles": {"owner": {"permissions": {"notes": {"read": True, "update": True}}}}}
    )
    editor, owner = gateway.client(sign()), gateway.client(sign(roles=["editor", "owner"]))
    guess = {"If-Match": 'W/"2f-hashOfCost5"'}

    (await editor.get("/notes/1", headers=guess)).expect(200)
    (await editor.patch("/notes/1", {"title": "b"}, headers=guess)).expect(412, "precondition_failed")
    (await editor.delete("/notes/1", headers=guess)).expect(412, "precondition_failed")
    assert not [request for request in notes.requests if "If-Match" in request.headers]

    allowed = [(owner, guess["If-Match"]), (editor, "*"), (editor, '"3"')]
    for client, tag in allowed:
        (await client.patch("/notes/1", {"title": "b"}, headers={"If-Match": tag})).expect(200)
    assert [request.headers["If-Match"] for request in notes.writes] == [tag for _, tag in allowed]


async def test_only_a_guests_answer_may_be_shared(gateway_with, notes):
    cookie = {"upstream": {"auth_cookie": "token"}}
    gateway = await gateway_with(PUBLIC, cookie, provider(token_header="X-Token"))
    notes.headers = SHARED

    headers = (await gateway.client().get("/notes")).expect(200).headers
    assert {name: headers[name] for name in SHARED} == SHARED
    assert headers["Vary"] == "Authorization, Cookie, X-Token"
    for sent in (
        {"Authorization": f"Bearer {sign()}"},
        {"Authorization": "Basic c2l0ZQ=="},
        {"Cookie": f"token={sign()}"},
        {"Cookie": "token=stale"},
        {"X-Token": sign()},
    ):
        headers = (await gateway.client().get("/notes", headers=sent)).expect(200).headers
        assert {name: headers[name] for name in SHARED if name in headers} == {"Cache-Control": "private"}
    notes.headers = SHARED | {"Set-Cookie": "visitor=1"}
    assert (await gateway.client().get("/notes")).headers["Cache-Control"] == "private"


@pytest.mark.parametrize("filterable", [{}, {"org": ["eq"]}], ids=["scanned", "filtered upstream"])
async def test_content_range_counts_readable_rows(gateway_with, notes, filterable):
    rows = [{"id": key, "org": 1 if key % 2 else 2} for key in range(1, 8)]

    def page(request):
        query = request.query
        found = [row for row in rows if query.get("org", str(row["org"])) == str(row["org"])]
        start = int(query.get("offset", 0))
        cut = found[start : start + min(3, int(query.get("limit", 20)))]
        span = f"{start}-{start + len(cut) - 1}" if cut else "*"
        return web.json_response(cut, headers={"Content-Range": f"notes {span}/{len(found)}"})

    notes.instead = page
    paging = {"offset_param": "offset", "size_param": "limit", "default_size": 20}
    described = {"paging": paging | {"in_headers": {"total": "Content-Range"}}, "filterable": filterable}
    editor = (await gateway_with({"collections": {"notes": described}})).client(sign())

    for offset, keys, span in [(0, [1, 3], "0-1"), (3, [7], "3-3"), (9, [], "*")]:
        reply = await editor.get("/notes", offset=offset, limit=2)
        assert (ids(reply), reply.headers["Content-Range"]) == (keys, f"notes {span}/4")


async def test_an_undescribed_content_range_is_dropped(gateway_with, notes):
    notes.headers = {"Content-Range": "notes 0-1/2"}
    editor = (await gateway_with(reading({"title": "a"}))).client(sign())
    assert "Content-Range" not in (await editor.get("/notes")).expect(200).headers


async def test_a_deletes_body_passes_under_routes(gateway_with, notes):
    listed = {"match": "DELETE /notes/{id}", "collection": "notes", "action": "delete"}
    editor = (await gateway_with({"routes": [listed]})).client(sign())

    (await editor.delete("/notes/2", {"reason": "duplicate"})).expect(404)
    assert (await editor.delete("/notes/1", {"reason": "duplicate"})).expect(204).stripped == []

    assert [await request.json() for request in notes.writes] == [{"reason": "duplicate"}]
