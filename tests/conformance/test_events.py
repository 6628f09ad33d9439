"""Generated policies, callers and topics: the events equal the reference's view of each change."""

import pytest
from yarl import URL

from tests.support.streams import open_stream, topic

from .conftest import PARAMS
from .generate import Generator, seeds
from .operations import Delete, Get, List, Update
from .policy import headers_for, routes_file
from .reference import Reference
from .store import comparable

WITH_EVENTS = [param for param in PARAMS if param.values[0].driver == "pocketbase"]
SIGN_IN = "@oauth2"  # Its one event marks the end of what a stream has heard.


def topic_for(driver, query):
    options = URL(driver.request(query).target).query
    names = {"filter", "expand", "fields"} & options.keys()
    return topic(f"{query.collection}/*", **{name: options[name] for name in sorted(names)})


def any_list(generator, reference):
    while isinstance(query := generator.query(reference), Get) or query.collection == "authors":
        pass
    return List(
        query.collection, query.filter, size=100, **{k: getattr(query, k, ()) for k in ("embed", "select")}
    )


def changes(generator, store, collection):
    """Creates, updates and deletes one row. Yields each action with the data that the row is judged in."""
    model = store.data[collection][generator.pick(store.data[collection])]
    key = store.add(collection, model)

    def data():
        return store.data | {collection: store.data[collection] | {key: store.read(collection, key)}}

    yield "create", key, data()
    values = (
        generator.changes(model) if collection == "articles" else {"article": generator.pick(["a1", "a9"])}
    )
    assert store.ask(Update(collection, key, values)).ok
    yield "update", key, (last := data())
    assert store.ask(Delete(collection, key)).ok
    yield "delete", key, last


@pytest.mark.parametrize("seeded", WITH_EVENTS, indirect=True)
@pytest.mark.parametrize("seed", seeds(8))
async def test_events_equal_the_reference(start_gateway, driver, store, seed):
    generator = Generator(f"events {seed}", driver.lacks)
    policy = generator.policy()
    gateway = await start_gateway(routes_file(driver, policy), store.url)
    for caller in [generator.caller(policy) for _ in range(3)]:
        client, reference = (
            gateway.client(headers=headers_for(driver, caller)),
            Reference(store.data, policy, caller),
        )
        async with open_stream(gateway.url) as stream:
            queries = {}
            for query in [
                List("articles"),
                List("comments"),
                *(any_list(generator, reference) for _ in range(4)),
            ]:
                reply, expected = (
                    await stream.subscribe(client, topic_for(driver, query)),
                    reference.read(query),
                )
                if not (reply.reason == "query_denied" and expected.may_refuse):
                    assert reply.status == (204 if expected.status == 200 else expected.status), (
                        caller,
                        query,
                    )
                if reply.status == 204:
                    queries[topic_for(driver, query)] = query
            if not queries:
                continue
            (await stream.subscribe(client, SIGN_IN, *queries)).expect(204)
            for collection in ("articles", "articles", "comments"):
                for action, key, data in changes(generator, store, collection):
                    events = await heard_so_far(stream, client, queries)
                    assert {event.data["action"] for event in events} <= {action}
                    for name, query in queries.items():
                        heard = [event.record for event in events if event.topic == name]
                        assert_same(driver, Reference(data, policy, caller), query, (action, key), heard)


async def heard_so_far(stream, client, topics):
    """A busy PocketBase lets an event overtake an earlier one, so the end is marked twice."""
    events = []
    for _ in range(2):
        await client.get("/api/oauth2-redirect", state=stream.id, code="end")
        events += await stream.until(lambda event: event and event.topic == SIGN_IN)
        (await stream.subscribe(client, SIGN_IN, *topics)).expect(204)
    return events


class AfterDelete(Reference):
    """The deleted row keeps its last state, but is no longer among its article's comments."""

    def __init__(self, before, deleted):
        super().__init__(before.data, before.policy, before.caller)
        self.deleted = deleted

    def row(self, collection, key):
        row = super().row(collection, key)
        if collection == "articles":
            row["comments"] = [each for each in row["comments"] if each != self.deleted]
        return row


def assert_same(driver, reference, query, change, records):
    action, key = change
    expected = [row for row in reference.read(query, query.embed).rows if row["id"] == key]
    if action == "delete" and expected:
        expected = [
            row for row in AfterDelete(reference, key).read(query, query.embed).rows if row["id"] == key
        ]
    heard = [driver.row(query.collection, record) for record in records]
    if action == "delete" and query.filter and not heard:
        return  # Whether it passed the caller's own filter may no longer be known.
    heard, expected = (
        [comparable(driver, query.collection, row, query.embed) for row in each] for each in (heard, expected)
    )
    assert heard == expected, f"\n{reference.policy.roles}\n{reference.caller}\n{query}\n{change}"
