"""Times, claim tests, masks, chosen ids and page sizes in explain, matrix, test and diff."""

import pytest
from jsonschema import Draft202012Validator

from gateway.config.json_schema import json_schema
from tests.dialects.payload.site import merged, parse
from tests.tools.support import run, run_json, write

ROUTES = parse("""
version: 1
timezone: Asia/Tokyo
upstream: { url: "http://127.0.0.1:1", dialect: payload }
auth: [{ jwt: { secret: 0123456789abcdef0123456789abcdef }, roles: roles }]
collections:
  notes: { client_ids: true, relations: { parent: notes } }
roles:
  support:
    max_page_size: 2
    permissions:
      notes:
        read:
          filter: { $CLAIM.plan: { $ne: free }, at: { $gte: $NOW(-24h) } }
          fields: { mask: { phone: { last: 4 } } }
        create: { set: { at: $NOW } }
        delete: { filter: { day: $TODAY } }
""")

SUITE = """
now: 2026-03-01T16:00:00Z
callers:
  pro: { user: 1, roles: support, claims: { plan: pro } }
stored:
  notes:
    - { id: 1, phone: "5551234", at: "2026-03-01 02:00", day: 2026-03-02, parent: 9 }
    - { id: 2, at: "2026-03-01 00:30", day: 2026-03-01 }
tests:
  - { name: a, caller: pro, request: GET /api/notes, expect: { rows: [1], values: { phone: "***1234" } } }
  - { name: b, caller: pro, request: GET /api/notes, now: 2026-03-01T12:00:00Z, expect: { rows: [1, 2] } }
  - { name: c, caller: { user: 1, roles: support }, request: GET /api/notes, expect: { rows: [] } }
  - { name: d, caller: pro, request: "GET /api/notes?sort=phone", expect: { reason: query_denied } }
  - { name: e, caller: pro, request: DELETE /api/notes/1, expect: { verdict: allow } }
  - name: f
    caller: pro
    request: DELETE /api/notes/1
    now: 2026-03-01T14:00:00Z
    expect: { reason: row_denied }
  - { name: g, caller: pro, request: POST /api/notes, body: { id: 3 }, expect: { written: { id: 3 } } }
  - { name: h, caller: pro, request: POST /api/notes, body: { id: 2 }, expect: { reason: id_taken } }
  - { name: orphan, caller: pro, request: POST /api/notes, body: { id: 9 }, expect: { reason: id_taken } }
"""


@pytest.fixture
def routes(tmp_path):
    return write(tmp_path / "routes.json", ROUTES)


def test_the_schema_takes_the_forms():
    assert list(Draft202012Validator(json_schema()).iter_errors(ROUTES)) == []


def test_policy_tests(routes, tmp_path):
    result = run("test", write(tmp_path / "a.yaml", SUITE), "-c", routes)
    assert "9 passed, 0 failed" in result.output, result.output
    result = run("test", write(tmp_path / "a.yaml", SUITE.replace("***1234", "5551234")), "-c", routes)
    assert 'expected phone to be "5551234", but row 1 shows "***1234"' in result.output


def test_matrix(routes):
    notes = run_json("matrix", "-c", routes)["notes"]
    assert notes["notes"] == ["a create may choose its id"]
    assert notes["roles"]["support"]["read"]["rules"][0]["grants"] == (
        'rows where the claim plan is not "free" and at is not before 24 hours ago; '
        "all fields; phone masked but for its last 4"
    )
    assert "some*, 2 a page" in run("matrix", "-c", routes).output


def test_explain(routes):
    asked = ("explain", "-c", routes, "--user", 1, "--role", "support", "--claim", "plan=pro")
    told = run_json(*asked, "GET", "/api/notes?limit=0")
    assert told["rules"][0]["rows"] == "rows where at is not before 24 hours ago"
    assert told["readable"][0]["fields"] == "all fields; phone masked but for its last 4"
    assert "at most 2 rows a page" in run(*asked, "GET", "/api/notes").output
    assert ["limit", "2"] in told["upstream"][0]["query"]


def read(text):
    return f"roles: {{ support: {{ permissions: {{ notes: {{ read: {text} }} }} }} }}"


@pytest.mark.parametrize(
    ("wider", "words"),
    [
        (read("{ filter: { at: { $gte: $NOW(-2d) } } }"), "not before 2 days ago"),
        (read("{ fields: { mask: { phone: { last: 6 } } } }"), "phone masked but for its last 6"),
        ("roles: { support: { max_page_size: 9 } }", "gets pages of up to 9 rows (before: up to 2 rows)"),
    ],
)
def test_diff_proves_both_directions(routes, tmp_path, wider, words):
    other = write(tmp_path / "other.json", merged(parse(routes.read_text()), parse(wider)))
    gains, losses = run_json("diff", routes, other), run_json("diff", other, routes)
    assert [(change["effect"], words in change["words"]) for change in gains["changes"]] == [("wider", True)]
    assert [change["effect"] for change in losses["changes"]] == ["narrower"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('{"mask": {"phone": {"last": 4}}}', '["*"]', "phone whole"),
        ('{"last": 4}', '{"first": 4}', "masked but for its first 4"),
        ('{"$ne": "free"}', '{"$exists": false}', "the claim plan has no value"),
        ('"max_page_size": 2, ', "", "pages of any size"),
        ("Asia/Tokyo", "UTC", "has changed"),
    ],
)
def test_diff_counts_as_wider(routes, tmp_path, old, new, words):
    found = run_json("diff", routes, write(tmp_path / "other.json", routes.read_text().replace(old, new)))
    assert any(words in change["words"] and change["effect"] != "narrower" for change in found["changes"])


def test_diff_names_client_ids(routes, tmp_path):
    off = write(tmp_path / "off.json", routes.read_text().replace('ids": true', 'ids": false'))
    assert [run_json("diff", *files)["widens"] for files in ((off, routes), (routes, off))] == [True, False]
