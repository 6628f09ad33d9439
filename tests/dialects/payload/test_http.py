"""Which routes exist, and what of Payload's HTTP behaviour a client still sees."""

import gzip
import json
import logging

import pytest

from tests.dialects.payload.site import ENV, EXAMPLE, JSON, titles
from tests.support.client import Client
from tests.support.gateways import gateway_process
from tests.upstreams.payload.cms import PASSWORD

ORIGIN = {"Origin": "https://app.example"}


@pytest.mark.parametrize(
    "route",
    [
        "GET /",
        "GET /admin",
        "GET /api/payload-locked-documents",
        "GET /api/payload-preferences",
        "GET /api/posts/1/anything",
        "PUT /api/posts/1",
        "GET /API/posts",
        "GET /api/Posts",
    ],
)
async def test_an_unknown_route_never_reaches_payload(site, route):
    (await site.root.request(*route.split())).expect(404, "unknown_route")

    assert site.gateway.upstream_requests == []


@pytest.mark.parametrize(
    "route",
    [
        "POST /api/graphql",
        "POST /api/users/first-register",
        "POST /api/users/1/api-key/reveal",
        "GET /api/media/paste-url",
        "GET /api/payload-jobs/run",
        "GET /api/payload-jobs/handle-schedules",
    ],
)
async def test_a_route_that_cannot_be_judged_is_refused(site, route):
    (await site.tara.request(*route.split())).expect(403, "unsupported")

    assert site.gateway.upstream_requests == []


async def test_such_a_route_passes_when_it_is_listed(extend):
    site = await extend("routes: [{ match: POST /api/graphql, allow: [admin] }]")

    (await site.tara.post("/api/graphql", {"query": "{}"})).expect(403)
    await site.root.post("/api/graphql", {"query": "{}"})

    assert [(request.target, json.loads(request.body)) for request in site.gateway.upstream_requests] == [
        ("/api/graphql", {"query": "{}"})
    ]


@pytest.mark.parametrize("path", ["/api/posts/COUNT", "/api/posts/Versions", "/api/users/ME", "/api/posts/"])
async def test_spellings_that_payload_routes_are_judged_as_the_plain_one(site, path):
    plain = await site.erin.get(path.lower().rstrip("/"))

    assert (await site.erin.get(path)).expect(200).json == plain.json


@pytest.mark.parametrize(
    "path",
    [
        "/api/health/../posts/7",
        "/api/health/%2e%2e/posts/7",
        "/api/health\\..\\posts/7",
        "/api/posts%2F7",
        "//api/posts/7",
    ],
)
async def test_a_path_cannot_lead_from_one_route_to_another(site, path):
    assert (await site.anonymous.get(path)).status in (400, 404)


async def test_unknown_parameters_are_dropped(site):
    (await site.vera.get("/api/categories?utm_source=mail&overrideAccess=true&showHiddenFields=true")).expect(
        200
    )

    sent = "".join(request.target + request.body.decode() for request in site.gateway.upstream_requests)
    assert not any(name in sent for name in ("utm_source", "overrideAccess", "showHiddenFields"))


async def test_a_refusal_has_payloads_shape_a_reason_and_a_request_id(site):
    first, second = [await site.nora.get("/api/posts") for _ in range(2)]

    assert first.expect(403, "action_denied").json["errors"][0]["message"]
    assert first.headers["Content-Type"].startswith("application/json")
    assert first.headers["X-Request-Id"] != second.headers["X-Request-Id"]


async def test_key_order_survives(site, payload, ids):
    direct = (await payload.direct.get(f"/api/posts/{ids.a_public}")).json

    pruned = (await site.vera.get(f"/api/posts/{ids.a_public}")).json

    assert list(pruned) == [name for name in direct if name != "internalNotes"]


async def test_text_and_numbers_survive_a_round_trip(site, payload, ids):
    extra = {"text": 'é "🙂" \\ \u2028 \ud83d', "numbers": [0.1, 1e21, 2**53 - 1, -1.5e-300, 1e20]}

    (await site.tara.patch(f"/api/posts/{ids.a_public}", {"extra": extra})).expect(200)

    assert (await payload.stored("posts", ids.a_public))["extra"] == extra
    assert (await site.vera.get(f"/api/posts/{ids.a_public}")).json["extra"] == extra


async def test_replies_are_private_and_do_not_name_the_upstream(site):
    reply = await site.vera.get("/api/posts")

    assert "private" in reply.headers["Cache-Control"]
    assert site.gateway.upstream_url.removeprefix("http://") not in reply.text + str(reply.headers)


async def test_the_callers_credential_and_language_go_upstream(site):
    await site.vera.get("/api/categories", depth=0, headers={"Accept-Language": "de"})

    (own,) = (
        each
        for each in site.gateway.upstream_requests
        if "pagination" not in each.url.query and "depth" in each.url.query
    )
    assert own.headers["Accept-Language"] == "de"
    assert {request.headers["Authorization"] for request in site.gateway.upstream_requests} == {
        site.vera.headers["Authorization"]
    }


async def test_a_compressed_body_is_judged_or_refused(site, payload, ids):
    body = gzip.compress(json.dumps({"tenant": ids.b}).encode())

    reply = await site.tara.patch(
        f"/api/posts/{ids.a_public}", data=body, headers=JSON | {"Content-Encoding": "gzip"}
    )

    assert reply.status in (400, 403)
    assert (await payload.stored("posts", ids.a_public))["tenant"] == ids.a


async def test_head_tells_nothing_of_a_hidden_row(site, ids):
    hidden, missing = (
        await site.vera.head(f"/api/posts/{ids.b_public}"),
        await site.vera.head("/api/posts/999"),
    )

    assert hidden.expect(404).headers.get("Content-Length") == missing.expect(404).headers.get(
        "Content-Length"
    )


class TestCors:
    async def test_a_preflight_needs_no_credential(self, site, payload):
        headers = ORIGIN | {"Access-Control-Request-Method": "PATCH"}
        direct = await payload.direct.options("/api/categories/1", headers=headers)

        reply = (await site.anonymous.options("/api/categories/1", headers=headers)).expect(direct.status)

        for name in ("Origin", "Methods", "Credentials"):
            assert (
                reply.headers[f"Access-Control-Allow-{name}"]
                == direct.headers[f"Access-Control-Allow-{name}"]
            )

    async def test_payload_decides_which_origins_read_a_reply(self, site):
        listed = await site.vera.get("/api/posts", headers=ORIGIN)
        other = await site.vera.get("/api/posts", headers={"Origin": "https://other.example"})

        assert listed.headers["Access-Control-Allow-Origin"] == ORIGIN["Origin"]
        assert "Access-Control-Allow-Origin" not in other.headers

    async def test_a_browser_can_read_a_refusal(self, extend, ids):
        site = await extend("origins: [https://app.example]")

        for path in ("/api/posts?sort=internalNotes", f"/api/posts/{ids.b_public}"):
            reply = await site.vera.get(path, headers=ORIGIN)
            assert reply.headers.get("Access-Control-Allow-Origin") == ORIGIN["Origin"], reply


async def test_no_secret_or_field_value_reaches_the_log(site, payload, ids, caplog):
    with caplog.at_level(logging.DEBUG):
        await site.anonymous.post("/api/users/login", {"email": "vera@example.com", "password": PASSWORD})
        await site.vera.get("/api/posts", where={"internalNotes": {"equals": "SECRET"}})
        await site.erin.patch(f"/api/posts/{ids.a_erins}", {"title": "SECRET", "status": "published"})

    logged = str([vars(record) for record in caplog.records])
    assert not any(secret in logged for secret in (PASSWORD, "SECRET", payload.token("vera")))


async def test_gateway_serve_enforces_the_shipped_routes_file(payload, tmp_path):
    with gateway_process(EXAMPLE, tmp_path, ENV | {"CMS_URL": payload.url}) as server:
        reply = await Client(server.url).get("/api/posts")

    assert titles(reply) == {"a_public", "b_public"}
    assert server.process.returncode == 0
    assert "Traceback" not in server.output()
