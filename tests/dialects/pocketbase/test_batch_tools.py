"""A batch from the SDK, in the decision log, in shadow mode, with stored roles and in `explain`."""

import asyncio
import json

import pytest
from click.testing import CliRunner

from gateway.cli import main
from tests.runtime.support import until
from tests.support.gateways import ROOT
from tests.upstreams.npm import npm_install
from tests.upstreams.pocketbase.blog import ACME, BOB, BOBS, BOLT, DRAFT, FOREIGN, LIVE, VERA
from tests.upstreams.pocketbase.server import field, relation

from .batches import (
    BATCH,
    allow_batches,
    bodies,
    create,
    delete,
    failure,
    records,
    send,
    sent_batches,
    update,
    upsert,
    why,
)
from .site import EXAMPLE, POSTS, USERS, example, ids

APP = ROOT / "tests" / "upstreams" / "pocketbase_sdk"
COMMENTS, ROLES = records("comments"), records("roles")


@pytest.fixture
def start(start, pocketbase):
    allow_batches(pocketbase)
    return start


@pytest.fixture
def log(tmp_path):
    return tmp_path / "decisions.log"


async def lines_of(reply, log):
    """The items' lines, and last the batch's own."""

    def read():
        lines = map(json.loads, log.read_text().split("\n")[:-1])
        return [line for line in lines if line["request_id"] == reply.headers["X-Request-Id"]]

    await until(lambda: any(line["route"] == "batch" for line in read()))
    return read()


def verdicts(lines):
    return [
        (line.get("item"), line["mode"], line["route"], line["verdict"], line["reason"]) for line in lines
    ]


async def test_the_sdk_works_unchanged(start, pocketbase):
    routes = example(read={"fields": {"exclude": ["notes"]}}, create=True, update=True, delete=True)
    routes["roles"]["editor"]["permissions"]["comments"] = {"read": True, "create": True}
    routes["collections"]["posts"]["client_ids"] = True
    site = await start(routes)
    npm_install(APP)
    arguments = (site.gateway.url, pocketbase.tokens["alice"], DRAFT, FOREIGN)
    node = await asyncio.create_subprocess_exec(
        "node", APP / "batch.mjs", *arguments, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await node.communicate()
    assert node.returncode == 0
    seen = json.loads(output)

    assert [result["status"] for result in seen["results"]] == [200, 200, 200, 200, 204]
    comment = seen["results"][1]["body"]
    assert (comment["text"], comment["expand"]["post"]["title"]) == ("First", "New")
    assert b"notes" not in output
    assert seen["error"]["data"]["requests"]["1"]["response"]["status"] == 404
    stored = pocketbase.stored("posts", "fromthesdk00000")
    assert (stored["title"], stored["tenant"], stored["views"], len(stored["contracts"])) == (
        "Newer",
        ACME,
        3,
        2,
    )


async def test_the_log_has_a_line_for_each_judged_item(start, log):
    site = await start(example() | {"decision_log": str(log)})

    lines = await lines_of(await send(site.alice, create(title="hush", status="review"), upsert(DRAFT)), log)
    assert verdicts(lines) == [
        (0, "enforce", "create", "allow", None),
        (1, "enforce", "update", "allow", None),
        (None, "enforce", "batch", "allow", None),
    ]
    assert (lines[0]["collection"], lines[0]["stripped"], lines[0]["rules"]) == (
        "posts",
        ["status"],
        ["editor.posts.create"],
    )

    lines = await lines_of(await send(site.alice, create(), update(BOBS, title="hush"), create()), log)
    assert verdicts(lines) == [
        (0, "enforce", "create", "allow", None),
        (1, "enforce", "update", "deny", "row_denied"),
        (None, "enforce", "batch", "deny", "row_denied"),
    ]
    assert {line["status"] for line in lines} == {400}
    assert "hush" not in log.read_text()
    assert "posts update" in CliRunner().invoke(main, ["report", str(log)]).output


async def test_in_shadow_mode_a_batch_passes_untouched_and_is_rehearsed(start, pocketbase, log):
    routes = example(read={"fields": {"exclude": ["notes"]}}, create=True, update=True)
    site = await start(routes | {"mode": "shadow", "decision_log": str(log)})
    body = json.dumps({"Requests": [update(DRAFT, title="x"), upsert(FOREIGN, title="x")]}, indent=1).encode()

    reply = await site.alice.post(BATCH, data=body, headers={"Content-Type": "application/json"})

    assert bodies(reply)[1]["notes"] == "hush foreign"
    assert [request.body for request in sent_batches(site.gateway)] == [body]
    assert verdicts(await lines_of(reply, log)) == [
        (0, "shadow", "update", "allow", None),
        (1, "shadow", "update", "deny", "not_found"),
        (None, "shadow", "batch", "deny", "not_found"),
    ]
    allowed = await send(site.alice, update(DRAFT, title="y"))
    assert bodies(allowed)[0]["notes"] == "hush draft"
    assert (await lines_of(allowed, log))[0]["hidden"] == ["posts.notes"]


async def test_a_token_that_a_batch_ends_in_shadow_mode_stays_ended(start, log):
    site = await start(example() | {"mode": "shadow", "decision_log": str(log)})
    (await site.bob.get("/_gateway/me")).expect(200)

    (await send(site.root, create(), upsert(BOB, USERS, role="viewer"))).expect(200)

    (await site.bob.get("/_gateway/me")).expect(401)


async def test_only_the_items_of_a_collection_in_shadow_mode_go_unchecked(start, pocketbase, log):
    routes = example() | {"decision_log": str(log)}
    routes["collections"]["posts"]["mode"] = "shadow"
    site = await start(routes)
    unchecked = update(FOREIGN, **{"views+": 1})

    reply = await send(site.alice, update("alice0000000000", USERS, name="Al", role="admin"), unchecked)

    assert (bodies(reply)[0]["role"], bodies(reply)[1]["views"]) == ("editor", 51)
    assert sorted(verdicts(await lines_of(reply, log))[:2]) == [
        (0, "enforce", "update", "allow", None),
        (1, "shadow", "update", "deny", "not_found"),
    ]
    assert failure(await send(site.alice, unchecked, create(COMMENTS, post=LIVE))) == (
        1,
        403,
        "action_denied",
    )
    assert (await site.alice.patch(unchecked["url"], unchecked["body"])).json["views"] == 52

    routes["upstream"]["headers"] = {"Authorization": pocketbase.superuser_token}
    site = await start(routes)
    (await send(site.alice, unchecked, create(COMMENTS))).expect(403, "unsupported")
    (await send(site.alice, unchecked)).expect(200)
    assert [each.headers["Authorization"] for each in sent_batches(site.gateway)] == [
        pocketbase.tokens["alice"]
    ]


async def test_cached_roles_are_voided_and_a_role_is_written_once(start, pocketbase):
    tenant = relation("tenant", pocketbase.call("GET", "collections/tenants")["id"])
    pocketbase.define(
        "roles",
        [field("name"), tenant, relation("users", "_pb_users_auth_", 9), field("permissions", "json")],
    )
    routes = example() | {"role_sources": [{"upstream": {"collection": "roles"}}]}
    routes["collections"]["roles"] = {"tenant": "tenant", "list_fields": ["users"]}
    site = await start(routes)
    role = {"name": "reader", "users": [VERA], "permissions": {"posts": {"read": True}}}
    assert DRAFT not in ids(await site.vera.get(POSTS))

    assert failure(await send(site.olga, create(ROLES, **role | {"tenant": BOLT})))[:2] == (0, 403)
    (made,) = bodies(await send(site.olga, create(ROLES, **role)))
    assert DRAFT in ids(await site.vera.get(POSTS))

    reply = await send(site.olga, update(made["id"], ROLES, name="x"), update(made["id"], ROLES, users=[]))
    assert failure(reply) == (1, 403, "unsupported") and "your rights" in why(reply)
    (await send(site.olga, update(LIVE, title="x"), delete(made["id"], ROLES))).expect(200)
    assert DRAFT not in ids(await site.vera.get(POSTS))


def explain(items, *words, rows=None, tmp_path=None):
    if rows:
        (tmp_path / "rows.json").write_text(json.dumps(rows))
        words += ("--rows", str(tmp_path / "rows.json"))
    caller = ["--role", "editor", "--tenant", "t", "--user", "u", "--body", json.dumps({"requests": items})]
    result = CliRunner().invoke(
        main, ["explain", "-c", str(EXAMPLE), *caller, *words, "POST", BATCH], catch_exceptions=False
    )
    return json.loads(result.output) if "--json" in words else result.output


def test_explain_judges_each_item_on_what_the_earlier_ones_leave(tmp_path):
    given = {
        "rows": {"posts": [{"id": "p", "tenant": "t", "author": "u", "status": "draft"}]},
        "tmp_path": tmp_path,
    }
    allowed = [create(title="New", status="review"), upsert("p", title="x"), delete("p")]
    refused = [update("p", status="review"), delete("p"), create()]

    told = explain(allowed, "--json", **given)
    assert (told["verdict"], told["operation"], told["stripped"]) == ("allow", "batch", ["requests.0.status"])
    assert [item["operation"] for item in told["items"]] == ["create", "update", "delete"]
    assert told["items"][1]["rows"][0]["row"]["title"] == "x"
    (request,) = told["upstream"]
    assert [item["method"] for item in request["body"]["requests"]] == ["POST", "PATCH", "DELETE"]

    told = explain(refused, "--json", **given)
    assert (told["verdict"], told["status"], told["reason"], told["upstream"]) == (
        "deny",
        400,
        "row_denied",
        [],
    )
    assert [(item["verdict"], item["status"]) for item in told["items"]] == [("allow", None), ("deny", 403)]
    text = explain(refused, **given)
    print(text, explain(allowed, **given))
    assert "Item 1" in text and f"DENY  DELETE {POSTS}/p" in text and "editor.posts.delete" in text


def test_explain_says_which_item_needs_its_row():
    for second in (update("p", title="x"), upsert("p")):
        told = explain([create(), second], "--json")
        assert told["verdict"] == "depends" and told["depends_on"][0].startswith("item 1: ")
