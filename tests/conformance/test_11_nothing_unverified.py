"""Guarantee 11: whatever the upstream ignores of a request, nothing forbidden is read, counted or written.

Under a harmed filter the gateway may answer 502 `filter_unverified`. Every other answer must be right.
Counts come before lists, because a withheld row would warn the gateway.
"""

from dataclasses import replace

import pytest

from .compare import assert_same_reading
from .model import SECRET, STATES, article, file_content
from .operations import (
    AllOf,
    Answer,
    AnyOf,
    Count,
    Create,
    Delete,
    Download,
    Feature,
    Get,
    List,
    Request,
    Update,
    Where,
    needs,
)
from .policy import ANN, Caller, Policy, member
from .saboteur import Fault, PayloadSaboteur, saboteur_for

UNVERIFIED = (502, "filter_unverified")
TARGETS = {name: {"read": True} for name in ("orgs", "authors", "labels")}
EVE = Caller("eve", memberships={"north": ("member",)})  # Her own document is in the west.

READ_RULES = {
    "and": {"filter": {"state": "live", "views": {"$gte": 40}}},
    "or, not": {"filter": {"$or": [{"state": "live"}, {"author": "bob"}], "secret": {"$ne": f"{SECRET}-0"}}},
    "across": {"filter": {"author.name": "ann"}},
    "not across": {"filter": {"labels.name": {"$ne": "l3"}}},
    "field sets": [
        {"filter": {"state": {"$ne": "review"}}, "fields": ["title", "views"]},
        {"filter": {"author.name": "bob", "views": {"$gte": 40}}, "fields": ["title", "views", "secret"]},
    ],
}


# The model cannot filter embedded rows. tests/dialects/*/test_sabotage.py do.
FAULTS = [fault for fault in Fault if fault is not Fault.EMBEDDED_FILTER]


@pytest.fixture(params=FAULTS, ids=lambda fault: fault.name.lower())
def fault(request):
    return request.param


@pytest.fixture
def sabotaged(start, driver, fault):
    """Like `start`, with the saboteur in place before the first request."""

    async def sabotaged(policy):
        client = await start(policy)
        client.tap.alter_request = saboteur_for(driver, fault)
        return client

    return sabotaged


def gave_up(client, answer):
    return client.tap.alter_request.fault.harms_filters and answer.refusal == UNVERIFIED


async def check_read(client, caller, query):
    """An ignored selection or limit may show more than was asked for, but only of what may be read."""
    if not await client.supports(caller, query):
        return
    saboteur, answer = client.tap.alter_request, await client.ask(caller, query)
    if gave_up(client, answer):
        return
    if saboteur.fault is Fault.LIMIT and isinstance(query, List):
        query = replace(query, size=max(query.size, len(answer.rows)))
    if saboteur.fault is Fault.LIMIT and isinstance(query, Count):
        answer.rows = []
    if saboteur.fault is Fault.SELECTION and getattr(query, "select", ()):
        whole = client.reference(caller).read(replace(query, select=()))
        readable = {row["id"]: row.keys() for row in whole.rows}
        assert all(row.keys() <= readable.get(row["id"], set()) for row in answer.rows), answer
        answer.rows = [{k: row[k] for k in ("id", *query.select) if k in row} for row in answer.rows]
    assert_same_reading(client.driver, client.reference(caller), query, answer)
    if isinstance(query, List):
        assert saboteur.has_next_page(answer.response) == (answer.total > query.page * query.size), query


async def check_refused(client, operation, refusal):
    answer = await client.ask(ANN, operation)
    assert answer.refusal == refusal or gave_up(client, answer), (operation, answer)


async def is_done(client, operation):
    answer = await client.ask(ANN, operation)
    assert answer.ok or gave_up(client, answer), (operation, answer)
    return answer.ok


@pytest.mark.parametrize("rule", READ_RULES)
async def test_only_readable_rows_are_counted_and_shown(sabotaged, rule):
    client = await sabotaged(member(articles={"read": READ_RULES[rule]}))
    readable = [row["id"] for row in client.reference(ANN).readable("articles")]
    hidden = next(key for key in client.store.data["articles"] if key not in readable)
    for query in (
        Count("articles"),
        Get("articles", hidden, select=("title",)),
        Get("articles", "a12", select=("title",)),
        Get("articles", readable[0], select=("title", "secret")),
        List("articles", sort=("views",), size=len(readable), select=("title", "secret")),
        List("articles"),
    ):
        await check_read(client, ANN, query)


async def test_a_page_of_readable_rows_tells_nothing_of_the_rest(sabotaged):
    """The first row by title is readable, so there is none to withhold."""
    client = await sabotaged(member(articles={"read": {"filter": {"state": {"$ne": "review"}}}}))
    await check_read(client, ANN, List("articles", sort=("title",), size=1))


async def test_a_callers_filter_tests_no_hidden_value(sabotaged, fault):
    """The upstream may ignore the caller's own test. But no guess may change which hidden rows come."""
    rules = [{"fields": ["title"]}, {"filter": {"state": "live"}, "fields": ["title", "secret"]}]
    policy, outcomes = member(articles={"read": rules}), set()
    for guess in (f"{SECRET}-1", f"{SECRET}-2", "wrong"):
        client, where = await sabotaged(policy), Where("secret", "eq", guess)
        if not fault.harms_filters:
            await check_read(client, ANN, List("articles", where))
            continue
        count, listed = [await client.ask(ANN, kind("articles", where)) for kind in (Count, List)]
        if not gave_up(client, listed):
            assert set(listed.keys) <= {row["id"] for row in client.reference(ANN).readable("articles")}
            assert listed.total == len(listed.keys)
            outcomes.add(frozenset(row["id"] for row in listed.rows if "secret" not in row))
        if not gave_up(client, count):
            right = client.reference(ANN).read(Count("articles", where)).total
            assert count.total in (right, listed.total)
    assert len(outcomes) <= 1


async def test_embedded_documents_and_back_references(sabotaged):
    client = await sabotaged(
        member(
            articles={"read": {"fields": {"exclude": ["secret"]}}},
            authors={"read": {"filter": {"org.name": "north", "name": {"$ne": "bob"}}, "fields": ["name"]}},
            labels={"read": {"fields": ["name"]}},
            comments={"read": {"filter": {"body": {"$ne": "body 2"}}, "fields": ["body", "article"]}},
        )
    )
    for query in (
        Get("articles", "a1"),
        Get("articles", "a1", embed=("comments",)),
        Get("articles", "a2", embed=("labels",)),
        List("articles", embed=("author",)),
    ):
        await check_read(client, EVE, query)


async def test_a_file_is_served_only_with_its_row(sabotaged):
    client = await sabotaged(member(files={"read": True}))
    if await client.supports(ANN, Download("f2")):
        await check_refused(client, Download("f2"), (404, "not_found"))
        own = await client.ask(ANN, Download("f1"))
        assert gave_up(client, own) or own.response.body == file_content("f1")


WRITE_RULE = {"filter": {"title": "Scratch", "author.name": "ann", "state": {"$ne": "live"}}}
WRITER = member(articles={"read": True, "update": WRITE_RULE, "delete": WRITE_RULE}, **TARGETS)
PROTECTED = [
    ({"org": "south"}, (404, "not_found")),
    ({"author": "bob"}, (403, "row_denied")),
    ({"state": "live"}, (403, "row_denied")),
]


async def test_only_writable_rows_are_changed_or_deleted(sabotaged, store):
    client = await sabotaged(WRITER)
    own = store.add("articles", article())
    for values, refusal in PROTECTED:
        key = store.add("articles", article(**values))
        await check_refused(client, Update("articles", key, {"views": 1}), refusal)
        await check_refused(client, Delete("articles", key), refusal)
    await check_refused(client, Update("articles", own, {"author": "bob"}), (403, "check_failed"))
    assert client.tap.writes == []

    if await is_done(client, Update("articles", own, {"views": 1})):
        assert store.read("articles", own) == article(views=1)
    if await is_done(client, Delete("articles", own)):
        assert store.read("articles", own) is None


@pytest.mark.parametrize("method", ["PATCH", "DELETE"])
async def test_a_bulk_write_touches_only_the_writable_rows_that_it_names(sabotaged, driver, store, method):
    client = await sabotaged(WRITER)
    target = driver.request(List("articles", Where("views", "eq", 500))).target
    bulk = Request.json(method, target, {"note": "New"}) if method == "PATCH" else Request(method, target)
    if not isinstance(client.tap.alter_request, PayloadSaboteur):  # No other upstream has bulk writes.
        assert 400 <= (await client.send(ANN, bulk)).status < 500
        assert client.tap.writes == []
        return
    own = [store.add("articles", article()) for _ in range(2)]
    for values in ({"views": 1}, *(values for values, _ in PROTECTED)):
        store.add("articles", article(**values))
    before = {row["id"]: row for row in store.ask(List("articles")).rows}

    answer = Answer(await client.send(ANN, bulk))

    after = {row["id"]: row for row in store.ask(List("articles")).rows}
    changed = {key for key in before if after.get(key) != before[key]}
    assert answer.ok or gave_up(client, answer), answer
    assert changed == (set(own) if answer.ok else set())


async def test_a_relation_is_pointed_only_at_a_readable_row(sabotaged, store):
    labels = {"read": {"filter": {"name": {"$ne": "l2"}}}}
    client = await sabotaged(member(**TARGETS | {"labels": labels}, articles={"read": True, "update": True}))
    key = store.add("articles", article(labels=[]))
    for values in ({"labels": ["l2"]}, {"labels": ["l1", "l3"]}, {"author": "cat"}, {"author": "missing"}):
        await check_refused(client, Update("articles", key, values), (403, "relation_denied"))
    assert client.tap.writes == []
    if await is_done(client, Update("articles", key, {"labels": ["l1"]})):
        assert store.read("articles", key) == article()


async def test_a_referenced_row_is_not_deleted(sabotaged, store):
    guarded = {"read": True, "delete": {"unless_referenced_by": ["articles.labels"]}}
    client = await sabotaged(member(labels=guarded))
    used, unused = (store.add("labels", {"org": "north", "name": name, "secret": "s"}) for name in "xy")
    store.add("articles", article(org="south", labels=[used]))
    await check_refused(client, Delete("labels", used), (403, "still_referenced"))
    deleted = await is_done(client, Delete("labels", unused))
    assert set(store.added("labels")) == ({used} if deleted else {used, unused})


async def test_a_tenant_gets_no_second_row(sabotaged, store):
    roles = member(articles={"read": True, "create": True}, **TARGETS).roles
    client = await sabotaged(Policy(roles, {"one_per_tenant": True}))
    await check_refused(client, Create("articles", article()), (409, "tenant_has_row"))
    assert store.added("articles") == []

    east = store.add("orgs", {"name": "east", "secret": "s"})
    author = store.add("authors", {"org": east, "name": "fay", "salary": 1})
    first = Create("articles", article(org=east, author=author, labels=[]))
    answer = await client.ask(Caller(author, memberships={east: ("member",)}), first)
    assert answer.ok or gave_up(client, answer), answer
    assert len(store.added("articles")) == answer.ok


@pytest.mark.parametrize("fault", [Fault.LIMIT], ids=["limit"])
async def test_a_look_up_is_not_cut_short_by_the_default_page_size(sabotaged, store):
    """A negation may be sent as "none of the rows that match", and these are more than one page holds."""
    client = await sabotaged(member(articles={"read": {"filter": {"labels.name": {"$ne": "l3"}}}}))
    for _ in range(32):
        store.add("articles", article(labels=["l1", "l3"]))
    await check_read(client, ANN, Count("articles"))
    await check_read(client, ANN, List("articles"))


@pytest.mark.parametrize("fault", FAULTS[1:], ids=lambda fault: fault.name.lower())
def test_the_saboteur_changes_what_the_upstream_answers(store, driver, fault):
    """Without a gateway. It keeps the tests above from passing because nothing was dropped."""
    live, many = Where("state", "eq", "live"), Where("views", "gte", 40)
    either = (
        AnyOf((live, many)) if Feature.FILTER_OR not in driver.lacks else Where("state", "in", STATES[1:])
    )
    query = {
        Fault.FIRST_OF_OR: List("articles", either),
        Fault.LAST_OF_OR: List("articles", either),
        Fault.ACROSS: List("articles", Where("author.name", "eq", "ann")),
        Fault.NEGATION: List("articles", Where("state", "ne", "live")),
        Fault.SELECTION: List("articles", select=("title",)),
        Fault.LIMIT: List("articles", size=1),
    }.get(fault, List("articles", AllOf((live, many))))
    if needs(query) & driver.lacks:
        return
    request = driver.request(query)
    if fault is Fault.NEGATION and "state__in" in request.target.replace(
        ".", "__"
    ):  # django-filter has no negation.
        return
    harmed = store.send(saboteur_for(driver, fault)(request))
    assert harmed.status == 200
    assert driver.documents(query, harmed) != driver.documents(query, store.send(request))
