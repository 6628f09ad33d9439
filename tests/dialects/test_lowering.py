"""The shared planner, look-ups and probe, on an SQL-like upstream whose dialect is as short as one can be."""

import itertools
from dataclasses import replace

import pytest
from multidict import CIMultiDict

from gateway.dialects.filters import PagedFilters
from gateway.dialects.lowering import Lowering
from gateway.dialects.pages import LookUpFailed, Page
from gateway.dialects.probe import FilterRoute
from gateway.errors import Reason, Refusal
from gateway.limits import Limits
from gateway.messages import Reply
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import (
    And,
    Constant,
    Or,
    RelationMatch,
    all_of,
    any_of,
    exists,
    leaves,
    none_of,
    one_of,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection

POSTS, AUTHORS = Collection("posts", relations={("author",): ("authors",)}), Collection("authors")
ROWS = {
    "authors": [{"id": 1, "meta": {"level": 1}, "tags": ["a"]}, {"id": 2, "meta": {"level": 2}, "tags": []}],
    "posts": [
        {"id": 1, "org": 1, "author": 1, "tags": ["a", "b"], "meta": {"level": 1}},
        {"id": 2, "org": 1, "author": 2, "tags": ["a"], "meta": {"level": 2}},
        {"id": 3, "org": 1, "author": None, "tags": [], "meta": {}},
        *({"id": key, "org": 2, "author": 1, "tags": ["a", "b"], "meta": {"level": 1}} for key in (4, 5, 6)),
    ],
}
ORG_1, TAG_A, TAG_B = one_of(("org",), [1]), one_of(("tags",), ["a"]), one_of(("tags",), ["b"])
LEVEL_1 = one_of(("meta", "level"), [1])


class Upstream:
    """Joins `tags` once for a whole query, gives two rows a page, and cannot look into `meta`."""

    def __init__(self, max_rows=100, status=200, ignores=lambda test: False):
        self.limits, self.status, self.ignores = replace(Limits(), id_query_rows=max_rows), status, ignores
        self.filters = []

    def select(self, collection, filter):
        assert not any(leaf.path[0] == "meta" for leaf in leaves(filter))
        self.filters.append(filter)
        return [
            row
            for row in ROWS[collection.name]
            if any(self._passes(collection, filter, {**row, "tags": tag}) for tag in row["tags"] or [None])
        ]

    def _passes(self, collection, filter, row):
        if isinstance(filter, And | Or):
            verdicts = [self._passes(collection, part, row) for part in filter.parts]
            return all(verdicts) if isinstance(filter, And) else any(verdicts)
        if isinstance(filter, Constant):
            return filter.value
        return self.ignores(filter) or compile_condition(filter, collection, True)(row)


class Route(FilterRoute):
    def __init__(self, collection, view, upstream):
        super().__init__(collection, view, upstream.limits)
        self.upstream = upstream

    async def fetch_page(self, filter, fields, cursor, wanted):
        if self.upstream.status != 200:
            raise LookUpFailed(self.collection.name, Reply(self.upstream.status, CIMultiDict(), {}))
        rows, end = self.upstream.select(self.collection, filter), cursor + 2
        return Page([Record(row, row["id"]) for row in rows[cursor:end]], end if end < len(rows) else None)


class SqlLowering(Lowering):
    shares_joins = True

    def __init__(self, upstream):
        super().__init__({"posts": POSTS, "authors": AUTHORS})
        self.upstream = upstream

    def route(self, collection, view):
        return Route(collection, view, self.upstream)

    async def can_say(self, collection, test):
        return "meta" not in test.path

    async def joins_list(self, collection, test):
        return test.path == ("tags",)


class SqlFilters(PagedFilters):
    max_keys = 2

    def lowering(self, channel):
        return SqlLowering(channel)


async def found(upstream, **asked):
    return [record.key for record in await SqlFilters().find(LookUp(POSTS, **asked), upstream)]


@pytest.mark.parametrize(
    ("where", "keys"),
    [
        (all_of([ORG_1, TAG_A, TAG_B]), [1]),
        (all_of([ORG_1, none_of(("tags",), ["b"])]), [2, 3]),
        (all_of([ORG_1, LEVEL_1]), [1]),
        (one_of(("author", "meta", "level"), [2]), [2]),
        (none_of(("author", "meta", "level"), [1]), [2, 3]),
        (RelationMatch(("author",), "authors", exists(("tags",), False)), [2]),
    ],
    ids=["two tests on a list", "no member", "unsayable", "unsayable hop", "negated hop", "a caller's hop"],
)
async def test_what_the_upstream_would_misread_gives_way_to_ids(where, keys):
    assert await found(Upstream(), where=where) == keys


async def test_every_mix_of_tests_finds_what_the_policy_does():
    tests = [ORG_1, TAG_A, TAG_B, LEVEL_1, none_of(("tags",), ["b"]), exists(("tags",), False)]
    for first, second, third in itertools.product(tests, repeat=3):
        for where in (all_of([first, second, third]), all_of([any_of([first, second]), third])):
            passes = compile_condition(where, POSTS, True)
            assert await found(Upstream(), where=where) == [row["id"] for row in ROWS["posts"] if passes(row)]


async def test_a_filter_that_the_upstream_can_say_costs_no_query_of_its_own():
    upstream, where = Upstream(), all_of([ORG_1, TAG_A])
    assert await found(upstream, where=where) == [1, 2]
    assert upstream.filters == [where]


@pytest.mark.parametrize("test", [none_of(("tags",), ["b"]), LEVEL_1], ids=["ids", "tested here"])
async def test_rows_outside_the_rules_do_not_count_towards_the_limit(test):
    assert await found(Upstream(max_rows=3), where=all_of([test, ORG_1]))
    with pytest.raises(Refusal, match="id_query_rows"):
        await found(Upstream(max_rows=3), where=test)


async def test_a_look_up_turns_pages_and_splits_its_keys():
    assert await found(Upstream()) == [1, 2, 3, 4, 5, 6]
    assert await found(Upstream(), limit=3) == [1, 2, 3]
    upstream = Upstream()
    assert await found(upstream, keys=(1, 3, 5, 7, 9)) == [1, 3, 5]
    assert [filter.value for filter in upstream.filters] == [(1, 3), (5, 7), (9,)]


@pytest.mark.parametrize(("status", "reason"), [(403, Reason.UPSTREAM_DENIED), (500, Reason.UPSTREAM_BROKEN)])
async def test_a_failed_look_up_is_no_empty_one(status, reason):
    with pytest.raises(Refusal) as raised:
        await found(Upstream(status=status))
    assert raised.value.reason is reason


async def probe(upstream):
    filters = SqlFilters()
    return await filters.probe.confirm(
        filters.filter_route(POSTS, LookUp(POSTS).view, False, upstream), [("org",)]
    )


async def test_the_probe_needs_nothing_but_pages():
    assert await probe(Upstream()) is True
    assert await probe(Upstream(status=403)) is False
    with pytest.raises(Refusal, match="does not obey a filter on org"):
        await probe(Upstream(ignores=lambda test: test.path == ("org",)))
    with pytest.raises(Refusal, match=r"does not obey the operator \$nin"):
        await probe(Upstream(ignores=lambda test: test.negated and bool(test.operands)))
