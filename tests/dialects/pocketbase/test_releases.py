"""Text and dates mean the same on every release, although their filters differ."""

import asyncio
import random
import subprocess
import sys

import pytest

from tests.upstreams.pocketbase.blog import ACME, ALICE, DRAFT, LIVE, fill
from tests.upstreams.pocketbase.install import NEWEST, install
from tests.upstreams.pocketbase.server import running_pocketbase
from tests.upstreams.process import HOST, free_port, serving

from . import test_rules
from .site import AUTH, EXAMPLE, POSTS, example, ids

OLD_SYNTAX = ("0.23.12", "0.36.9")
PIECES = [*"\\\\\\\"\"''%_nt\n\t ()é", "//", "||", "&&", "{:a}", "[[", '" || notes~"h']


@pytest.fixture(
    scope="module", params=[*(pytest.param(each, marks=pytest.mark.matrix) for each in OLD_SYNTAX), NEWEST]
)
def filled_pocketbase(request, tmp_path_factory):
    with running_pocketbase(tmp_path_factory.mktemp("pocketbase"), release=request.param) as server:
        fill(server)
    return server


def awkward_texts(count):
    chance = random.Random(0)
    drawn = ["".join(chance.choices(PIECES, k=chance.randint(1, 5))) for _ in range(count)]
    return list(dict.fromkeys(["a\\", "a\\\\", "a\\b", "a\\\\b", 'a\\"b', "a\\'b", "a\\nb", "a\nb", *drawn]))


def is_unspellable(server, text):
    return server.release in OLD_SYNTAX and text.endswith("\\")


def assert_malformed(reply):
    assert (reply.status, reply.headers.get("X-Gateway-Reason")) == (400, "malformed")


@pytest.mark.parametrize("quote", ['"', "'"])
async def test_a_backslash_does_not_turn_text_into_a_test_of_a_hidden_field(site, quote):
    for rest in ("", """ || title="||notes~'hush'//\"""", """ || title="||notes~'hush')//\""""):
        reply = await site.vera.get(POSTS, filter=f"title={quote}x\\\\{quote}{rest}")
        if site.server.release in OLD_SYNTAX:
            assert_malformed(reply)
        else:
            assert ids(reply) == []


async def test_a_callers_text_finds_what_it_finds_without_the_gateway(site, pocketbase):
    texts = awkward_texts(60)
    for text in texts:
        pocketbase.create("posts", tenant=ACME, author=ALICE, title=text)
    for number, text in enumerate(texts):
        quote, operator = "\"'"[number % 2], ("=", "~", "!=")[number % 3]
        body = text.replace("\\", "\\\\").replace(quote, f"\\{quote}")
        filter = f"(title {operator} {quote}{body}{quote} && author = '{ALICE}')"
        reply = await site.alice.get(POSTS, filter=filter, perPage=200)
        if is_unspellable(pocketbase, text):
            assert_malformed(reply)
        else:
            assert ids(reply) == ids(await pocketbase.direct.get(POSTS, filter=filter, perPage=200)), filter


@pytest.mark.parametrize("operator", ["$eq", "$ne"])
async def test_a_claim_matches_itself_alone_or_is_refused(start, pocketbase, operator):
    routes = example(read={"filter": {"title": {operator: "$CLAIM.name"}, "views": 0}})
    routes["auth"][0]["upstream"] = {"ttl": "0s"}
    site, texts = await start(routes), awkward_texts(60)
    made = {text: pocketbase.create("posts", tenant=ACME, title=text)["id"] for text in texts}
    for text in texts:
        pocketbase.update("users", ALICE, name=text)
        reply = await site.alice.get(POSTS, perPage=200)
        if is_unspellable(pocketbase, text):
            assert_malformed(reply)
            continue
        expected = sorted(id for title, id in made.items() if (title == text) is (operator == "$eq"))
        assert (ids(reply), reply.json["totalItems"]) == (expected, len(expected)), text


async def test_ids_and_file_names_stay_text(site):
    for name in ("x%5C", "x%5C%22%7C%7C1=1%29%2F%2F", "%22%7C%7Cid!=%22"):
        for path in (f"{POSTS}/{name}", f"/api/files/posts/{LIVE}/{name}", f"/api/files/posts/{name}/a.txt"):
            reply = await site.vera.get(path)
            assert reply.status in (400, 404) and "X-Gateway-Reason" in reply.headers, path


async def test_dates_in_text_fields_and_in_blank_date_fields(start, pocketbase):
    await test_rules.assert_matches(start, {"due": {"$lt": "$NOW"}}, [])
    await test_rules.test_blanks_dates_and_types(start, pocketbase)
    pocketbase.update("users", ALICE, name="2001-01-01T00:00:00Z")
    await test_rules.assert_matches(start, {"author.name": {"$lt": "$NOW"}}, [LIVE, DRAFT])


@pytest.mark.matrix
async def test_a_release_before_0_23_is_refused_with_its_cause(start_gateway, tmp_path):
    port = free_port()
    command = [install("0.22.27"), "serve", "--http", f"{HOST}:{port}", "--dir", tmp_path / "pb_data"]
    with serving(command, port=port, log=tmp_path / "pocketbase.log") as server:
        guest = (await start_gateway(EXAMPLE, server.url)).client()
        for reply in (
            await guest.get(POSTS),
            await guest.post(f"{AUTH}/auth-with-password", {"identity": "a"}),
        ):
            assert reply.status == 502 and "older than 0.23" in reply.json["message"]
        command = [sys.executable, "-m", "gateway", "check", "-c", EXAMPLE, "--upstream"]
        checked = await asyncio.to_thread(
            subprocess.run, command, env={"CMS_URL": server.url}, capture_output=True, text=True
        )
        assert checked.returncode != 0 and "older than 0.23" in checked.stdout + checked.stderr
