"""Live updates in `explain`, in policy tests and in the routes file."""

import json

import pytest
from click.testing import CliRunner

from gateway.cli import main
from tests.dialects.pocketbase.site import EXAMPLE, example
from tests.support.streams import topic

VIEWER = ("--role", "viewer", "--tenant", "acme", "--user", "vera")
POST = {"id": "p1", "tenant": "acme", "status": "published", "title": "Hello", "notes": "hush"}
GUESS = topic("posts/*", filter="notes != ''")


def gateway(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def explain(*arguments, routes=EXAMPLE):
    assert gateway("explain", "-c", routes, *VIEWER, *arguments).exit_code == 0
    return json.loads(gateway("explain", "-c", routes, "--json", *VIEWER, *arguments).stdout)


def saved(tmp_path, routes):
    (tmp_path / "routes.json").write_text(json.dumps(routes))
    return tmp_path / "routes.json"


def test_it_shows_what_a_change_to_a_row_would_tell():
    told = explain("SUBSCRIBE", "/posts/*", "--row", json.dumps(POST))

    assert (told["verdict"], told["operation"], told["rows"][0]["pruned"]) == ("allow", "topic", ["notes"])
    (request,) = told["upstream"]
    assert request["target"] == "/api/realtime" and request["body"]["subscriptions"][0].startswith("posts/*?")
    assert explain("SUBSCRIBE", "/posts/*", "--row", json.dumps(POST | {"status": "draft"}))["rows"] == []
    assert explain("SUBSCRIBE", "/posts/p2", "--row", json.dumps(POST))["rows"] == []
    assert explain("SUBSCRIBE", f"/{GUESS}")["reason"] == "query_denied"


def test_it_takes_the_sdks_own_requests():
    def subscribe(*topics):
        return explain(
            "POST", "/api/realtime", "--body", json.dumps({"clientId": "c", "subscriptions": topics})
        )

    allowed, refused = subscribe("posts/*", "comments/*", "@oauth2"), subscribe("posts/*", GUESS)

    assert (allowed["verdict"], len(allowed["upstream"][0]["body"]["subscriptions"])) == ("allow", 3)
    assert (
        [item["reason"] for item in refused["items"]] == [None, refused["reason"]] == [None, "query_denied"]
    )
    assert explain("GET", "/api/realtime")["verdict"] == "allow"


def test_a_policy_test_may_subscribe(tmp_path):
    caller = {"user": "vera", "roles": "viewer", "tenant": "acme"}
    case = {"name": "Live", "caller": caller, "request": "SUBSCRIBE /posts/*"}
    for expect, exit_code in (({"rows": ["p1"], "hidden": ["notes"]}, 0), ({"shown": ["notes"]}, 1)):
        cases = {"stored": {"posts": [POST]}, "tests": [case | {"expect": expect}]}
        (tmp_path / "tests.json").write_text(json.dumps(cases))
        result = gateway("test", "-c", EXAMPLE, tmp_path / "tests.json")
        assert result.exit_code == exit_code, result.output


def test_a_custom_topic_needs_its_entry(tmp_path):
    routes = saved(
        tmp_path, example() | {"routes": [{"match": "SUBSCRIBE /chat/{room}", "allow": ["viewer"]}]}
    )

    assert explain("SUBSCRIBE", "/chat/1", routes=routes)["verdict"] == "allow"
    assert explain("SUBSCRIBE", "/chat/1")["reason"] == "unsupported"


@pytest.mark.parametrize(
    ("route", "problem"),
    [
        ({"match": "SUBSCRIBE /Posts/{id}", "allow": "public"}, "is a collection's"),
        ({"match": "SUBSCRIBE /{any*}", "allow": "public"}, "must start with a fixed word"),
        ({"match": "SUBSCRIBE /chat/{id}", "collection": "posts", "action": "read"}, "`allow` alone"),
    ],
)
def test_an_entry_cannot_pass_a_collections_events(tmp_path, route, problem):
    assert problem in gateway("check", "-c", saved(tmp_path, example() | {"routes": [route]})).output


def test_another_dialect_says_that_it_has_no_events():
    assert (
        "sends no events"
        in explain("SUBSCRIBE", "/posts/*", routes=EXAMPLE.with_name("payload.yaml"))["message"]
    )
