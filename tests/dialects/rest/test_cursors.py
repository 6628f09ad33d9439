"""Paging by cursor, and links that would never end."""

from base64 import urlsafe_b64decode
from urllib.parse import parse_qs, urlsplit

import pytest

from .site import example, ids, token

NO_NUMBERS = {"page_param": "", "past_end": "empty", "in_body": {"total": ""}}
CURSORS = NO_NUMBERS | {"cursor_param": "cursor"}
TOKENS = CURSORS | {
    "size_param": "",
    "default_size": 7,
    "in_body": {"total": "", "next": "", "previous": "", "next_cursor": "after"},
}
OPEN = {"filter": {"private": False}}  # The API cannot filter by it.
OPEN_NOTES = [n for n in range(1, 31) if n % 3]


@pytest.fixture
async def notes(start_gateway, django):
    async def start(rule=True, paging=CURSORS, path="/v3/ordered", upstream=None, **described):
        collections = {"notes": {"path": path, "paging": paging, **described}}
        routes = example("django-rest", collections=collections, upstream=upstream)
        routes["roles"]["member"] = {"permissions": {"notes": {"read": rule}}}
        gateway = await start_gateway(routes, django.url)
        return gateway, gateway.client(token("member"))

    return start


async def follow(client, url, way="next"):
    pages = []
    while url and len(pages) < 20:
        pages.append((await client.get(url.removeprefix(client.url))).expect(200).json)
        url = pages[-1][way]
    return pages


@pytest.mark.parametrize(("rule", "expected"), [(True, list(range(1, 31))), (OPEN, OPEN_NOTES)])
async def test_full_pages_lead_to_the_end_and_back(notes, rule, expected):
    gateway, client = await notes(rule)
    pages = await follow(client, "/v3/ordered/?page_size=8")
    chunks = [expected[at : at + 8] for at in range(0, len(expected), 8)]
    assert [ids(page["results"]) for page in pages] == chunks
    assert pages[0]["next"].startswith(f"{gateway.url}/v3/ordered/?") and "org" not in pages[0]["next"]
    back = await follow(client, pages[-1]["previous"], "previous")
    assert [ids(page["results"]) for page in back] == chunks[-2::-1]


async def test_a_page_that_the_api_can_filter_costs_one_request(notes):
    gateway, client = await notes()
    first = (await client.get("/v3/ordered/?page_size=8")).json
    with gateway.recording() as seen:
        await client.get(first["next"].removeprefix(gateway.url))
    assert [sorted(request.url.query) for request in seen] == [["cursor", "org", "page_size"]]


async def test_a_scan_follows_the_apis_cursors_up_to_its_limit(notes):
    gateway, client = await notes(OPEN, CURSORS | {"max_size": 7})
    assert ids((await client.get("/v3/ordered/?page_size=3")).json["results"]) == [1, 2, 4]
    assert len(gateway.upstream_requests) == 5
    _, client = await notes(OPEN, scan_rows=29)
    (await client.get("/v3/ordered/")).expect(413, "limit_exceeded")


async def test_a_scans_cursor_tells_nothing_of_hidden_rows_and_outlives_its_page(notes, django):
    gateway, client = await notes(OPEN)
    url = (await client.get("/v3/ordered/?page_size=2")).json["next"].removeprefix(gateway.url)
    (cursor,) = parse_qs(urlsplit(url).query)["cursor"]
    assert urlsafe_b64decode(cursor.partition(".")[2] + "==") == b'["next","2","4"]'
    for key, expected in ((2, [4, 5]), (5, [4, 7])):
        await django.delete(f"/api/notes/{key}/")
        assert ids((await client.get(url)).json["results"]) == expected
    await django.delete("/api/notes/4/")
    for target in (url, "/v3/ordered/?cursor=gateway.%C3%A9", "/v3/ordered/?cursor=cD1ub3RlKzAz"):
        (await client.get(target)).expect(400, "malformed")


@pytest.mark.parametrize(("rule", "expected"), [(True, list(range(1, 31))), (OPEN, OPEN_NOTES)])
async def test_a_bare_cursor(notes, rule, expected):
    _, client = await notes(rule, TOKENS, "/v3/tokens")
    pages = [(await client.get("/v3/tokens/")).json]
    while pages[-1].get("after"):
        pages.append((await client.get("/v3/tokens/", cursor=pages[-1]["after"])).expect(200).json)
    assert [key for page in pages for key in ids(page["results"])] == expected
    _, client = await notes(OPEN, TOKENS | {"cursor_param": "wrong"}, "/v3/tokens")
    assert "do not turn" in (await client.get("/v3/tokens/")).expect(502).text


async def test_a_cursor_does_not_spell_out_a_hidden_field(notes):
    _, client = await notes({"fields": {"exclude": ["body"]}}, CURSORS | {"cursor_field": "body"})
    (await client.get("/v3/ordered/")).expect(403, "query_denied")
    assert len(await follow(client, "/v3/ordered/?ordering=id")) == 2


@pytest.mark.parametrize("upstream", [{}, {"params": ["cursor"]}])
@pytest.mark.parametrize(("role", "rule"), [("admin", True), ("member", True), ("member", OPEN)])
async def test_a_next_link_that_would_loop_is_an_error(notes, upstream, role, rule):
    gateway, _ = await notes(rule, NO_NUMBERS, upstream=upstream)
    client = gateway.client(token(role))
    assert "cursor_param" in (await client.get("/v3/ordered/?page_size=5")).expect(502).text
    assert (await client.get("/v3/ordered/?page_size=100")).expect(200).json["next"] is None
