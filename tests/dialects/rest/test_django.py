"""config/django-rest.yaml before a real Django REST framework."""

import logging

import pytest

from .site import CONFIG, PASSWORD, example, ids, token

SHARED_NOTES = [n for n in range(1, 31) if n % 3]


@pytest.fixture
async def gateway(start_gateway, django):
    return await start_gateway(CONFIG / "django-rest.yaml", django.url)


@pytest.fixture
async def member(start_gateway, django):
    """`await member(read_rule, notes=...)` gives a gateway and a client with that rule on notes."""

    async def start(rule=True, upstream=None, **notes):
        permissions = {"notes": {"read": rule}, "users": {"read": {"fields": ["username"]}}}
        routes = example(
            "django-rest", permissions=permissions, upstream=upstream, collections={"notes": notes}
        )
        gateway = await start_gateway(routes, django.url)
        return gateway, gateway.client(token("member"))

    return start


async def log_in(gateway, name):
    reply = await gateway.client().post("/api/login/", {"username": name, "password": PASSWORD})
    return gateway.client(headers={"Authorization": f"Token {reply.expect(200).json['token']}"})


async def test_a_login_answers_with_the_token_and_the_user_alone(gateway):
    reply = await gateway.client().post("/api/login/", data={"username": "bob", "password": PASSWORD})
    assert (list(reply.json), reply.json["user"]["username"]) == (["token", "user"], "bob")
    wrong = await gateway.client().post("/api/login/", {"username": "bob", "password": "wrong"})
    assert list(wrong.expect(400).json) == ["non_field_errors"]


async def test_the_upstream_says_who_is_calling(gateway):
    ann = await log_in(gateway, "ann")
    assert (await ann.get("/api/users/me/")).json["email"] == "ann@example.com"
    assert (await ann.get("/api/users/2/")).json == {"id": 2, "username": "bob"}
    (await ann.get("/api/users/3/")).expect(404)
    stranger = gateway.client(headers={"Authorization": "Token 0123abcd"})
    assert "detail" in (await stranger.get("/api/notes/")).expect(401, "credential_invalid").json


async def test_a_user_changes_their_password_and_not_their_role(gateway, django):
    bob = await log_in(gateway, "bob")
    assert (await bob.patch("/api/users/2/", {"password": "new", "role": "admin"})).stripped == ["role"]
    reply = await django.post("/api/login/", {"username": "bob", "password": "new"})
    assert reply.expect(200).json["user"]["role"] == "reader"


async def test_following_next_visits_each_readable_row_once(gateway):
    ann, seen, target = await log_in(gateway, "ann"), [], "/api/notes/?ordering=-id&page_size=10"
    while target:
        page = (await ann.get(target.removeprefix(gateway.url))).expect(200).json
        seen, target = seen + page["results"], page["next"]
        assert page["count"] == 25
        assert (page["previous"] is None) == (len(seen) == 10)
    assert ids(seen) == [n for n in range(30, 0, -1) if n % 2 or n % 3]
    assert all(("data" in note) == (note["owner"] == 1) for note in seen)
    (await ann.get("/api/notes/?page_size=10&page=4")).expect(404)


async def test_a_writer_creates_changes_and_deletes_their_own_notes(gateway, django):
    ann = await log_in(gateway, "ann")
    note = (await ann.post("/api/notes/", {"body": "New", "owner": 2})).expect(201).json
    assert (note["org"], note["owner"]) == (1, 1)
    assert (await ann.put(f"/api/notes/{note['id']}/", note | {"body": "Newer"})).expect(200).stripped == []
    assert (await django.get(f"/api/notes/{note['id']}/")).json["body"] == "Newer"
    (await ann.delete("/api/notes/2/")).expect(403, "row_denied")
    (await ann.delete(f"/api/notes/{note['id']}/")).expect(204)
    assert list((await ann.post("/api/notes/", {"private": "maybe"})).expect(400).json) == ["private"]


async def test_a_browser_gets_json_and_not_the_browsable_page(member):
    _, client = await member()
    assert (await client.get("/api/notes/?format=api", headers={"Accept": "text/html"})).json["count"] == 30


@pytest.mark.parametrize("key", ["1.json", "01"])
async def test_only_the_stored_id_names_a_row(member, key):
    _, client = await member()
    assert (await client.get(f"/api/notes/{key}/")).status == 404
    (await client.get("/api/notes/1")).expect(200)


async def test_a_described_filter_costs_one_request_once_it_has_proved_itself(member):
    gateway, client = await member({"filter": {"owner": "$CURRENT_USER"}})
    await client.get("/api/notes/?body__icontains=note")  # A proof holds for one set of parameters.
    with gateway.recording() as seen:
        page = (await client.get("/api/notes/?page_size=4&page=2&body__icontains=NOTE")).json
    assert (ids(page["results"]), page["count"]) == ([9, 11, 13, 15], 15)
    assert page["next"] == f"{gateway.url}/api/notes/?body__icontains=NOTE&page=3&page_size=4"
    assert [(request.url.query["org"], request.url.query["owner"]) for request in seen] == [("1", "1")]


@pytest.mark.parametrize(
    ("filter", "total"),
    [({"private": False}, 20), ({"body": "note 01"}, 1), ({"id": {"$lte": 2}}, 2)],
    ids=str,
)
async def test_a_filter_that_the_upstream_ignores_never_inflates_the_total(member, caplog, filter, total):
    """The first row passes each of these, so the page alone shows nothing wrong."""
    filterable = {"org": ["eq"], "private": ["eq"], "body": ["eq"], "id": ["lte"]}
    _, client = await member({"filter": filter}, filterable=filterable)
    with caplog.at_level(logging.WARNING, "gateway.alarm"):
        for _ in range(2):
            page = (await client.get("/api/notes/?page_size=1")).json
            assert (ids(page["results"]), page["count"]) == ([1], total)
    assert f"ignores {next(iter(filter))}" in caplog.text


async def test_a_rules_value_that_the_upstream_rejects_is_not_shown(member):
    _, client = await member({"filter": {"owner": 999}})
    assert (await client.get("/api/notes/")).json == {
        "count": 0,
        "next": None,
        "previous": None,
        "results": [],
    }
    _, client = await member()
    assert list((await client.get("/api/notes/?owner=x")).expect(400).json) == ["owner"]


async def test_a_scan_reads_every_page_up_to_its_limit(member):
    paging = example("django-rest")["upstream"]["paging"] | {"max_size": 7}
    gateway, client = await member({"filter": {"private": False}}, {"paging": paging}, scan_rows=30)
    page = (await client.get("/api/notes/?page=3&page_size=7")).json
    assert (ids(page["results"]), page["count"], page["next"]) == (SHARED_NOTES[14:], 20, None)
    assert [request.url.query["page"] for request in gateway.upstream_requests] == list("12345")
    _, client = await member({"filter": {"private": False}}, scan_rows=29)
    assert "scan_rows (29)" in (await client.get("/api/notes/")).expect(413, "limit_exceeded").text


async def test_paging_that_is_described_wrongly_is_an_error_and_not_a_short_list(member):
    _, client = await member({"filter": {"private": False}}, paging={"page_param": "p", "size_param": ""})
    assert "`paging`" in (await client.get("/api/notes/")).expect(502).text


async def test_a_missing_trailing_slash_is_named(member):
    _, client = await member(trailing_slash=False)
    assert "trailing_slash" in (await client.get("/api/notes/")).expect(502).text


async def test_only_listed_filters_and_sorts_go_upstream(member):
    gateway, client = await member({"fields": {"exclude": ["data", "body"]}})
    assert (await client.get("/api/notes/?data__icontains=x&owner__username=ann")).json["count"] == 30
    assert not [request for request in gateway.upstream_requests if "__" in request.target]
    for query in ("body__icontains=1", "ordering=body", "ordering=owner__email", "search=x"):
        (await client.get(f"/api/notes/?{query}")).expect(403, "query_denied")
    (await client.get("/api/notes/?ordering=id,%20body")).expect(400, "malformed")


async def test_ids_that_do_not_fit_one_url_are_looked_up_in_parts(start_gateway, django):
    labels = [(await django.post("/api/labels/", {"org": 1 + n % 2})).json["id"] for n in range(12)]
    collections = {
        "labels": {"tenant": "org", "filterable": {"id": ["in"]}, "scan_rows": 6},
        "articles": {"relations": {"labels": "labels"}},
    }
    permissions = {"labels": {"read": True}, "articles": {"read": True, "create": True}}
    routes = example(
        "django-rest", permissions=permissions, collections=collections, upstream={"max_url": 422}
    )
    client = (await start_gateway(routes, django.url)).client(token("member"))
    (await client.post("/api/articles/", {"labels": labels})).expect(403, "relation_denied")
    (await client.post("/api/articles/", {"labels": labels[::2]})).expect(201)


async def test_integers_beyond_64_bits_come_back_exactly(gateway, django):
    ann, data = await log_in(gateway, "ann"), {"up": 2**100 + 1, "down": -(2**64) - 1}
    assert (await ann.patch("/api/notes/1/", {"data": data})).json["data"] == data
    assert (await django.get("/api/notes/1/")).json["data"] == data
    assert (await ann.get("/api/notes/")).json["results"][0]["data"] == data


async def test_a_custom_route_is_checked_and_pruned(start_gateway, django):
    pin = {"match": "POST /api/notes/{id}/pin", "collection": "notes", "action": "read"}
    routes = example("django-rest", routes=[pin])
    reader = (await start_gateway(routes, django.url)).client(token("reader"))
    assert "data" not in (await reader.post("/api/notes/1/pin/")).expect(200).json
    (await reader.post("/api/notes/3/pin/")).expect(404)


async def test_a_logout_ends_the_token_at_once(gateway):
    ann = await log_in(gateway, "ann")
    (await ann.get("/api/notes/")).expect(200)
    assert (await ann.post("/api/logout/")).expect(200).json == {"detail": "Logged out."}
    (await ann.get("/api/notes/")).expect(401)


async def test_a_service_credential_loads_the_users_row(start_gateway, django):
    service = (await django.post("/api/login/", {"username": "cat", "password": PASSWORD})).json["token"]
    provider = {"upstream": {"headers": {"Authorization": f"Token {service}"}}, "collection": "users"}
    auth = [provider | {"user": "id", "roles": "role", "tenant": "org"}]
    gateway = await start_gateway(
        example("django-rest", auth=auth, upstream={"auth_schemes": ["Token"]}), django.url
    )
    assert (await (await log_in(gateway, "bob")).get("/api/notes/")).json["count"] == 20
    asked = [
        request.target
        for request in gateway.upstream_requests
        if service in request.headers.get("Authorization", "")
    ]
    assert asked == ["/api/users/2/"]


async def test_a_field_cannot_be_written_in_another_letter_case(gateway):
    ann = await log_in(gateway, "ann")
    (await ann.patch("/api/notes/1/", {"Org": 2})).expect(400, "malformed")
    (await ann.patch("/api/notes/1/", {"org": 1})).expect(200)


async def test_cleanup_deletes_a_tenants_rows_and_keeps_its_users(start_gateway, django):
    gateway = await start_gateway(example("django-rest", tenancy={"cleanup": True}), django.url)
    (await gateway.client(token("admin")).delete("/api/orgs/2/")).expect(204)
    assert (await django.get("/api/users/3/")).json["org"] is None
    assert (await django.get("/api/notes/")).json["count"] == 30
