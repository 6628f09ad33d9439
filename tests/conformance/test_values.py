"""Relative times, tests of the caller, masks, chosen ids and the largest page."""

import asyncio
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gateway.config import ConfigError

from . import test_properties
from .compare import read_like_the_reference
from .generate import STATES, seeds
from .generate_values import WithValues
from .model import SECRET, article
from .operations import Count, Create, Feature, Get, List, Replace, Update, Where
from .policy import ANN, Caller, Policy, member
from .saboteur import Fault, saboteur_for

MASKS = {
    "secret": {"last": 3},
    "views": {"text": "many"},
    "meta.secret": {"first": 2},
    "links.secret": {"last": 1},
}
MASKED = member(
    articles={"read": {"fields": {"mask": MASKS}}, "update": True, "create": True},
    comments={"read": True},
)


@pytest.mark.parametrize("seed", seeds(6))
async def test_generated_reads_equal_the_reference(start, driver, seed):
    generator = WithValues(f"values {seed}", driver.lacks)
    policy = generator.policy()
    print(json.dumps(policy.roles), policy.articles, policy.top)
    client = await start(policy)
    for caller in [generator.caller(policy) for _ in range(3)]:
        for query in [List("articles"), *(generator.query(client.reference(caller)) for _ in range(3))]:
            if (
                isinstance(query, List)
                and not query.sort
                and client.reference(caller).page_size(query.collection)
            ):
                query = (
                    replace(query, sort=("title",))
                    if query.collection == "articles"
                    else Count(query.collection)
                )
            await read_like_the_reference(client, caller, query)


@pytest.mark.parametrize("seed", seeds(4))
async def test_generated_updates_equal_the_reference(start, driver, store, seed, monkeypatch):
    monkeypatch.setattr(test_properties, "Generator", WithValues)
    await test_properties.test_updates_equal_the_reference(start, driver, store, f"values {seed}")


# Times


def stamp(instant):
    return instant.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "Pacific/Pago_Pago"])
async def test_times_are_relative_to_now_and_to_today_in_the_zone(start, store, zone):
    now = datetime.now(ZoneInfo(zone))
    midnight, hour = now.replace(hour=0, minute=0, second=0, microsecond=0), timedelta(hours=1)
    instants = [midnight - hour, midnight, midnight + 25 * hour, now - 3 * hour, now - hour]
    rows = [article(due=stamp(at), note=at.strftime("%Y-%m-%d %H:%M:%S")) for at in instants]
    rows += [article(note=str(now.date() + timedelta(days))) for days in (-1, 0, 1)]
    data = store.data | {
        "articles": store.data["articles"] | {store.add("articles", row): row for row in rows}
    }
    tests = [
        {"$gte": "$TODAY"},
        {"$gte": "$TODAY(-1d)", "$lt": "$TODAY"},
        {"$gt": "$NOW(-2h)", "$lte": "$TODAY(+1d)"},
        "$TODAY",
        {"$ne": "$TODAY"},
    ]
    filters = [{name: test} for name in ("due", "note") for test in tests]
    roles = {
        f"r{n}": {"permissions": {"articles": {"read": {"filter": each}}}} for n, each in enumerate(filters)
    }
    client = await start(Policy(roles, top={"timezone": zone}))
    for n, filter in enumerate(filters):
        caller = Caller("ann", (f"r{n}",), ("north",))
        expected = sorted(row["id"] for row in client.reference(caller, data).readable("articles"))
        answer = await client.ask(caller, List("articles"))
        assert expected, filter
        assert (sorted(answer.keys), answer.total) == (expected, len(expected)), filter


async def test_a_row_can_be_edited_for_a_while_and_not_be_given_longer(start, store):
    window = {"due": {"$gte": "$NOW(-15m)", "$lte": "$NOW"}}
    client = await start(member(articles={"read": True, "update": {"filter": window}}))
    now = datetime.now(UTC)
    fresh, stale = (store.add("articles", article(due=stamp(now - timedelta(minutes=n)))) for n in (5, 25))
    assert (await client.ask(ANN, Update("articles", fresh, {"title": "New"}))).ok
    assert (await client.ask(ANN, Update("articles", stale, {"title": "New"}))).refusal == (403, "row_denied")
    later = Update("articles", fresh, {"due": stamp(now + timedelta(days=1))})
    assert (await client.ask(ANN, later)).refusal == (403, "check_failed")
    assert [store.read("articles", key)["title"] for key in (fresh, stale)] == ["New", "Scratch"]


async def test_a_rule_sets_a_relative_time(start, store):
    rule = {"set": {"due": "$NOW(+7d)"}, "check": {"due": {"$gt": "$TODAY(+5d)"}}}
    client = await start(
        replace(member(articles={"read": True, "update": rule}), top={"timezone": "Asia/Tokyo"})
    )
    key = store.add("articles", article())
    assert (await client.ask(ANN, Update("articles", key, {"title": "New"}))).ok
    ahead = datetime.fromisoformat(store.read("articles", key)["due"]) - datetime.now(UTC)
    assert round(ahead / timedelta(hours=1)) == 7 * 24


# Tests of the caller


async def test_a_claim_decides_whether_a_rule_applies(start, store):
    is_pro = {"$CLAIM.plan": "pro"}
    client = await start(
        member(
            articles={"read": {"filter": {"$or": [is_pro, {"state": "live"}]}}, "update": {"filter": is_pro}}
        )
    )
    key = store.add("articles", article(state="live"))
    for claims, may in (({}, False), ({"plan": "free"}, False), ({"plan": ["old", "pro"]}, True)):
        caller = replace(ANN, claims=claims)
        states = {row["state"] for row in (await client.ask(caller, List("articles"))).rows}
        assert states == (set(STATES) if may else {"live"})
        assert (await client.ask(caller, Update("articles", key, {"title": "New"}))).ok is may
        assert store.read("articles", key)["title"] == ("New" if may else "Scratch")
    assert not any("CLAIM" in request.target for request in client.tap.requests)


# Masks


async def test_a_masked_field_shows_in_part_in_every_reply(start, store):
    client = await start(MASKED)
    key = store.add("articles", article())
    comment = store.add("comments", {"org": "north", "article": key, "body": "b", "secret": "open"})
    answers = [
        await client.ask(ANN, each)
        for each in (Get("articles", key), Update("articles", key, {"title": "T"}))
    ]
    rows = [answer.row for answer in answers]
    if await client.supports(ANN, embed := Get("comments", comment, ("article",))):
        answers.append(await client.ask(ANN, embed))
        assert answers[-1].row["article"]["secret"] == "*****top"
    for row in rows:
        assert (row["secret"], row["views"], row["meta"]["secret"]) == ("*****top", "many", "hu*******")
        assert [link["secret"] for link in row["links"]] == ["********e", "********s"]
    answers.append(await client.ask(ANN, List("articles")))
    assert not any(SECRET.encode() in answer.response.body for answer in answers)


async def test_a_rule_that_grants_the_field_whole_wins_on_its_rows(start):
    reads = [{"fields": {"mask": {"secret": {"last": 1}}}}, {"filter": {"author": "$CURRENT_USER"}}]
    client = await start(member(articles={"read": reads}))
    answer = await read_like_the_reference(client, ANN, List("articles"))
    assert {row["secret"][:4] for row in answer.rows} == {SECRET, "****"}
    found = await read_like_the_reference(client, ANN, List("articles", Where("secret", "eq", f"{SECRET}-1")))
    assert sorted(found.keys) == ["a1", "a5"]


@pytest.mark.parametrize(
    "query",
    [
        List("articles", Where("secret", "eq", f"{SECRET}-1")),
        Count("articles", Where("views", "gte", 50)),
        List("articles", Where("meta.secret", "eq", "x")),
        List("articles", sort=("secret",)),
        List("articles", search=SECRET),
    ],
    ids=["filter", "count", "nested", "sort", "search"],
)
async def test_a_masked_field_cannot_be_queried(start, query):
    client = await start(MASKED)
    if await client.supports(ANN, query):
        assert (await client.ask(ANN, query)).refusal == (403, "query_denied")
    assert (await client.ask(ANN, List("articles", Where("state", "eq", "live"), ("title",)))).keys


@pytest.mark.parametrize("write", [Update, Replace])
async def test_sending_masked_values_back_changes_nothing(start, store, write):
    client = await start(replace(MASKED, articles={"on_forbidden_field": "reject"}))
    key = store.add("articles", article())
    seen = (await client.ask(ANN, Get("articles", key))).row
    save = write(
        "articles", key, {k: v for k, v in seen.items() if k not in ("id", "comments")} | {"title": "New"}
    )
    if await client.supports(ANN, save):
        answer = await client.ask(ANN, save)
        assert (answer.row["title"], answer.stripped) == ("New", [])
        assert store.read("articles", key) == article(title="New")


async def test_a_masked_field_is_not_written_and_a_right_guess_looks_like_a_wrong_one(start, store):
    client = await start(MASKED)
    key = store.add("articles", article())
    for value in (f"{SECRET}-top", "other", None):
        assert (await client.ask(ANN, Update("articles", key, {"secret": value}))).stripped == ["secret"]
    assert store.read("articles", key) == article()


# Chosen ids


def chosen(driver):
    return 4242 if isinstance(driver.missing_id, int) else driver.missing_id


def fails_on_chosen_ids(driver):
    """Without a custom `id` field, it gives the row another id and the rows of its lists the chosen one."""
    return driver.install.id == "payload-3.16.0"


async def create_with_id(client, id, caller=ANN, **values):
    """The driver has no key for a row that is not stored yet."""
    client.driver.ids["articles"]["chosen"] = id
    try:
        request = client.driver.request(Create("articles", article(**values) | {"id": "chosen"}))
    finally:
        del client.driver.ids["articles"]["chosen"]
    return await client.send(caller, request)


@pytest.fixture
async def choosing(start, driver):
    roles = member(
        articles={"read": True, "create": True}, authors={"read": True}, labels={"read": True}
    ).roles
    policy = Policy(roles | {"root": {"admin": True}}, {"client_ids": True})
    if Feature.CLIENT_IDS not in driver.lacks:
        return await start(policy)
    with pytest.raises(ConfigError, match="makes every id itself"):
        await start(policy)
    return None


async def test_a_create_gets_the_id_that_it_chooses_or_is_told_otherwise(choosing, driver, store):
    if choosing:
        response = await create_with_id(choosing, chosen(driver))
        if fails_on_chosen_ids(driver):
            assert (response.status, response.headers.get("X-Gateway-Reason")) == (500, None)
            assert not store.added("articles")
            return
        assert response.status < 300, response
        (key,) = store.added("articles")
        is_kept = driver.id("articles", key) == chosen(driver)
        assert is_kept is driver.keeps_chosen_ids
        assert response.headers.get("X-Gateway-Stripped") == (None if is_kept else driver.id_field)


async def test_a_chosen_id_never_overwrites_a_row(choosing, driver, store):
    for key in ("a1", "a9") if choosing else ():  # The caller cannot read the second.
        id = driver.id("articles", key)
        for spelling in [id, *([str(id), f"0{id}"] if isinstance(id, int) else [id.upper()])]:
            response = await create_with_id(choosing, spelling)
            assert (response.status, response.headers["X-Gateway-Reason"]) == (409, "id_taken")
        assert (await create_with_id(choosing, "a/b")).status == 400
        assert not choosing.tap.writes


async def test_a_full_admins_chosen_id_overwrites_no_row_either(choosing, driver):
    if choosing:
        root = Caller("eve", ("root",))
        response = await create_with_id(choosing, driver.id("articles", "a1"), root)
        assert (response.status, response.headers["X-Gateway-Reason"]) == (409, "id_taken")
        assert not choosing.tap.writes
        response = await create_with_id(choosing, chosen(driver), root)
        assert response.status == 500 if fails_on_chosen_ids(driver) else response.status < 300


async def test_of_two_creates_with_one_id_only_one_gets_it(choosing, driver, store):
    if choosing and driver.keeps_chosen_ids:
        responses = await asyncio.gather(*(create_with_id(choosing, chosen(driver)) for _ in range(4)))
        assert sorted(response.status for response in responses)[1:] == [409] * 3
        assert len(store.added("articles")) == len(choosing.tap.writes) == 1


# The largest page


async def test_the_largest_page_of_the_roles_that_grant_the_read_counts(start, driver):
    reads = {"permissions": {"articles": {"read": True}}}
    roles = {
        "small": reads | {"max_page_size": 2},
        "large": reads | {"max_page_size": 3},
        "free": reads,
        "heir": {"inherits": ["free"], "max_page_size": 4},
        "paid": {"permissions": {"articles": {"read": {"filter": {"$CLAIM.plan": "pro"}}}}},
        "other": {"permissions": {"labels": {"read": True}}},
    }
    client = await start(Policy(roles))
    for held, size in {
        "small": 2,
        "small other paid": 2,
        "small large": 3,
        "heir": 4,
        "small free": 8,
    }.items():
        caller = Caller("ann", tuple(held.split()), ("north",))
        pages = [
            await read_like_the_reference(client, caller, List("articles", sort=("title",), page=page))
            for page in range(1, 3 if size < 8 else 2)
        ]
        assert [(len(page.rows), page.total) for page in pages] == [(size, 8)] * len(pages)
        assert len((await client.ask(caller, List("articles", size=1))).rows) == 1
        bare = driver.request(List("articles"))
        response = await client.send(caller, replace(bare, target=bare.target.partition("?")[0]))
        assert 0 < response.body.count(b'"title"') <= size


async def test_a_page_that_the_upstream_makes_too_long_is_not_passed_on(start, driver):
    client = await start(
        Policy({"member": {"max_page_size": 2, "permissions": {"articles": {"read": True}}}})
    )
    assert len((await client.ask(ANN, List("articles"))).rows) == 2
    client.tap.alter_request = saboteur_for(driver, Fault.LIMIT)
    answer = await client.ask(ANN, List("articles"))
    # A dialect that scans cuts the page itself.
    assert answer.refusal == (502, "upstream_broken") or len(answer.rows) == 2
