"""Guarantee 11: a value that a field's type cannot hold matches no row, and text stays text."""

from dataclasses import replace
from urllib.parse import quote

import pytest

from .model import AWKWARD, article
from .operations import Count, Create, Delete, Feature, Get, List, Update
from .policy import ANN, Caller, Policy, member

NORTH = 8  # Articles.
NO_IDS = [
    "org_abc123",
    "null",
    "undefined",
    "twelve chars",
    "99999999999",
    "1,2",
    "1e0",
    " 1",
    "a\\",
    1.5,
    True,
]
IMPOSSIBLE = {
    "id": NO_IDS,
    "author": NO_IDS,
    "labels": NO_IDS,
    "views": ["abc", "null", "35abc", "0x23", "3.5e1", " ", "35,70", True, False],
    "due": ["abc", "null", "January 2, 2001 UTC", "2001-13-45", "2001-01-02T00:00:00.0001Z", 0, True],
    "featured": ["abc", "null", "true", "FALSE", 1, 0, 2],
    "tags": ["purple", "null", "red,green", "RED", 1, True],
    "note": ["NULL", "a", "nul\0", True, 1.5],
    "author.salary": ["abc", "null", "1000abc", True],
    "author.org": NO_IDS,
}


def claiming(value):
    return Caller("ann", memberships=ANN.memberships, claims={"v": value})


def reading(filter):
    return member(articles={"read": {"filter": filter}})


def near_misses(driver, collection, key):
    """What an upstream might convert to this id."""
    id = driver.id(collection, key)
    return [text for text in (f"{id}abc", f"0{id}", f"{id},{id}", str(id).upper()) if text != str(id)]


def is_unspellable(driver, answer, value):
    """PocketBase has no way to write a NUL, and before 0.39.9 none to end a text in a backslash."""
    awkward = any(text in str(value) for text in ("\0", "\\"))
    return awkward and driver.name.startswith("pocketbase") and answer.refusal == (400, "malformed")


async def total(client, caller, operation, expected):
    answer = await client.ask(caller, operation)
    return expected if is_unspellable(client.driver, answer, caller.claims) else answer.total


@pytest.mark.parametrize("path", IMPOSSIBLE)
async def test_an_impossible_claim_equals_nothing_and_differs_from_everything(start, driver, path):
    if "." in path and Feature.RULE_ACROSS in driver.lacks:
        return await assert_refused_at_load(start, path)
    values = IMPOSSIBLE[path] + (near_misses(driver, "authors", "ann") if path == "author" else [])
    wrong = []
    for operator, expected in (("$in", 0), ("$nin", NORTH)):
        client = await start(reading({path: {operator: "$CLAIM.v"}}))
        for value in [*values, values[:2]]:
            found = await total(client, claiming(value), Count("articles"), expected)
            wrong += [(operator, value, found)] * (found != expected)
        assert len((await client.ask(claiming(values[0]), List("articles"))).keys) == expected
        assert (await client.ask(claiming(values[0]), Get("articles", "a7"))).ok is bool(expected)
    assert not wrong


async def assert_refused_at_load(start, path):
    with pytest.raises(Exception, match=path):
        await start(reading({path: "x"}))


async def test_possible_values_beside_impossible_ones_still_match(start, driver):
    for path, value, expected in (
        ("author", driver.id("authors", "bob"), 2 + (Feature.NULL_RELATION in driver.lacks)),
        ("views", 35, 1),
        ("due", "2001-01-02T02:00:00+02:00", 1),
        ("featured", True, 4),
        ("tags", "blue", 3),
    ):
        caller = claiming(["abc", value, "null", "1999-01-01T00:00:00Z"])
        for operator, count in (("$in", expected), ("$nin", NORTH - expected)):
            client = await start(reading({path: {operator: "$CLAIM.v"}}))
            assert (await client.ask(caller, Count("articles"))).total == count, (path, operator)


@pytest.mark.parametrize("path", ["views", "due", "featured"])
async def test_nothing_is_before_or_after_an_impossible_claim(start, path):
    client = await start(reading({"$or": [{path: {"$lt": "$CLAIM.v"}}, {path: {"$gte": "$CLAIM.v"}}]}))
    for value in ("abc", "null", "!"):
        assert (await client.ask(claiming(value), Count("articles"))).total == 0
        assert (await client.ask(claiming(value), Get("articles", "a1"))).status == 404


async def test_an_impossible_tenant_has_no_rows(start, driver, store):
    homeless = store.add("articles", article(org=None)) if Feature.NULL_RELATION not in driver.lacks else "a1"
    client = await start(Policy({"member": {"admin": "tenant"}}))
    for tenant in [*filter(lambda value: type(value) is str, NO_IDS), *near_misses(driver, "orgs", "north")]:
        caller = Caller("ann", ("member",), claims={"orgs": [tenant]})
        for collection in ("articles", "orgs"):
            assert await total(client, caller, Count(collection), 0) == 0, tenant
    caller = Caller("ann", ("member",), claims={"orgs": ["org_abc123"]})
    assert (await client.ask(caller, List("articles"))).keys == []
    for operation in (Get, lambda *row: Update(*row, {"title": "Taken"}), Delete):
        assert (await client.ask(caller, operation("articles", homeless))).status == 404
    assert not client.tap.writes
    both = Caller("ann", ("member",), claims={"orgs": ["org_abc123", driver.id("orgs", "north")]})
    assert (await client.ask(both, Count("articles"))).total == NORTH


async def test_an_impossible_user_owns_no_rows(start):
    client = await start(reading({"author": "$CURRENT_USER"}))
    stranger = Caller("ann", memberships=ANN.memberships, claims={"uid": "auth0|123"})
    assert (await client.ask(stranger, Count("articles"))).total == 0
    assert (await client.ask(ANN, Count("articles"))).total == 4


async def test_an_impossible_id_names_no_row(start, driver):
    client = await start(member(articles={"read": True, "delete": True}))
    known = str(driver.id("articles", "a1"))
    for id in ["org_abc123", "null", "99999999999", *near_misses(driver, "articles", "a1")[::2]]:
        request = driver.request(Delete("articles", "a1"))
        head, _, tail = request.target.rpartition(f"/{known}")
        request = replace(request, target=f"{head}/{quote(id, safe='')}{tail}")
        assert (await client.send(ANN, request)).status == 404, id
    assert not client.tap.writes


async def test_awkward_text_in_a_claim_matches_itself_alone(start, store):
    texts = [*AWKWARD, 'a\\"b', "a\\'b", "a\\\\b", "a\\nb", "a\nb", "%", "_", "a", "true", "[a]", "$null"]
    keys = {text: store.add("articles", article(title=text)) for text in texts}
    for operator in ("$in", "$nin"):
        client = await start(reading({"title": {operator: "$CLAIM.v"}, "views": 500}))
        for text in texts:
            for claim in (text, [text, "another"]):
                count = 1 if operator == "$in" else len(keys) - 1
                assert (await client.ask(claiming(claim), Count("articles"))).total == count, (
                    operator,
                    claim,
                )


async def test_an_impossible_tenant_stores_no_row_in_another_or_in_none(start, driver):
    client = await start(Policy({"member": {"admin": "tenant"}}))
    for tenant in ["null", *near_misses(driver, "orgs", "north")]:
        if driver.name == "json_server" and not tenant.isdigit() and tenant != "null":
            continue  # It has no schema, and stores any other text as it is.
        caller = Caller("ann", ("member",), claims={"orgs": [tenant]})
        assert not (await client.ask(caller, Create("labels", {"name": "Stray"}))).ok, tenant
    assert (await client.ask(ANN, Count("labels"))).total == 2
    assert (await client.ask(ANN, Create("labels", {"name": "Ours"}))).ok
