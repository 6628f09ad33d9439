"""Requests and replies that a generator rarely comes upon, each with its exact answer."""

from contextlib import ExitStack
from decimal import Decimal
from functools import cache

import pytest
from multidict import CIMultiDict

from gateway.dialects import brackets
from gateway.dialects.payload.sessions import PayloadSessions
from gateway.messages import NO_BODY, Reply
from tests.fuzz.calls import Call, Static, on_the_wire
from tests.fuzz.rig import rig_for
from tests.fuzz.sites import SITES
from tests.fuzz.stub import Damage
from tests.fuzz.values import Edit

HALF = "\ud800"
AS_GET = [("X-HTTP-Method-Override", b"GET")]
FORWARDED, MALFORMED, TOO_LARGE = (200, None), (400, "malformed"), (413, "limit_exceeded")
BROKEN = (502, "upstream_broken")


@pytest.fixture(scope="module")
def ask():
    with ExitStack() as stack:
        rigs = cache(lambda name: stack.enter_context(rig_for(SITES[name])))

        def send(name, line, query=(), body=NO_BODY, headers=(), replies=None):
            """`replies` maps a path to the value that every reply holding it gets there."""
            rig, (method, path) = rigs(name), line.split()
            call = Call(method, tuple(path.split("/")[1:]), list(query), body)
            damage = Damage([Edit("set", path, value) for path, value in (replies or {}).items()])
            raw = on_the_wire(call, rig.authorization("editor"), Static(headers))
            return rig.send(raw, "editor", dict.fromkeys(range(50), damage))[:2]

        yield send


@pytest.mark.parametrize(("text", "answer"), [("en", FORWARDED), (HALF, MALFORMED)], ids=["whole", "half"])
def test_half_a_surrogate_pair_cannot_go_into_a_url(ask, text, answer):
    assert ask("payload", "POST /api/posts", body={"locale": text}, headers=AS_GET) == answer
    assert ask("payload", "POST /api/posts", body={"select": {text: True}}, headers=AS_GET) == answer


def test_a_stripped_key_may_be_half_a_surrogate_pair(ask):
    assert ask("payload", "PATCH /api/users/201", body={HALF: 1, "name": "A"}) == FORWARDED


def test_an_id_may_have_more_digits_than_python_prints(ask):
    body = {"categories": [Decimal("9" * 5000)]}
    assert ask("payload", "PATCH /api/posts/101", body=body) == (403, "relation_denied")


@pytest.mark.parametrize(("hops", "answer"), [(1, FORWARDED), (140, TOO_LARGE)])
def test_a_filter_cannot_cross_relations_without_end(ask, hops, answer):
    query = [(f"where[{'categories.posts.' * hops}title][equals]", "A")]
    assert ask("payload", "GET /api/posts", query) == answer
    query = [("filter", f"{'comments_via_post.post.' * hops}title='A'")]
    assert ask("pocketbase", "GET /api/collections/posts/records", query) == answer


@pytest.mark.parametrize(("depth", "answer"), [(4, FORWARDED), (900, MALFORMED)])
def test_a_shape_is_no_deeper_than_geojson(ask, depth, answer):
    where = '{"title": {"within": {"coordinates": ' + "[" * depth + "]" * depth + "}}}"
    assert ask("payload", "GET /api/posts", [("where", where)]) == answer


@pytest.mark.parametrize("name", ["author", "categories.posts", "cover"])
def test_join_options_for_a_relation_are_dropped(ask, name):
    assert ask("payload", "GET /api/posts", [(f"joins[{name}][limit]", "1")]) == FORWARDED


def test_a_token_that_is_not_text_names_no_owner(ask):
    line, headers = "POST /api/collections/users/request-email-change", [("Authorization", b"\x98")]
    assert ask("pocketbase", line, body={}, headers=headers) == (401, "credential_required")


@pytest.mark.parametrize(
    ("name", "line", "path", "value", "answer"),
    [
        ("payload", "GET /api/access", ("collections",), [{}], BROKEN),
        ("payload", "GET /api/access", ("collections", "posts", "fields", "title"), [True], FORWARDED),
        ("payload", "GET /api/media/file/a.png", ("docs", 0, "sizes"), [{}], FORWARDED),
        ("pocketbase", "GET /api/collections/posts/records", ("items", 0, "author"), [{}], BROKEN),
        ("strapi", "GET /api/posts", ("data", 0, "blocks", 0, "__component"), [1], BROKEN),
        ("strapi", "GET /api/posts", (0, "org", "documentId"), {"a": 1}, BROKEN),
        ("strapi", "GET /api/posts", (0, "id"), [1], BROKEN),
        ("strapi", "GET /api/posts", ("data", 0, "schema", "attributes", "seo", "component"), 1.5, BROKEN),
    ],
)
def test_a_value_of_the_wrong_type_in_a_reply(ask, name, line, path, value, answer):
    assert ask(name, line) == FORWARDED
    assert ask(name, line, replies={path: value}) == answer


@pytest.mark.parametrize("other", ["a,b=c", "a=b; $x=y", "", "payload-token-2=other"])
@pytest.mark.parametrize("attributes", ["", "; Path=/; HttpOnly", "; Partitioned"])
def test_a_token_is_found_among_any_cookies(other, attributes):
    headers = CIMultiDict([("Set-Cookie", other), ("Set-Cookie", f"payload-token=a.b.c{attributes}")])
    assert PayloadSessions(None, {}, "payload").issued_token(Reply(200, headers, {})) == "a.b.c"


def test_a_key_with_no_name_is_not_taken_for_an_index():
    assert brackets.parse([("[][a]", "1"), ("b[][a]", "2")]) == {"": {"a": "1"}, "b": [{"a": "2"}]}
