"""Each driver, and the reference, proved on the bare upstream."""

import pytest

from .compare import assert_same_reading
from .generate import Generator, seeds
from .model import article, file_content
from .operations import Delete, Download, Feature, Get, Replace, Update, needs
from .policy import Caller, Policy
from .reference import Reference

MAY_JOIN_A_LIST = {Feature.FILTER_LIST, Feature.FILTER_ROWS, Feature.FILTER_ACROSS}


def test_the_upstream_holds_the_seeded_rows(store):
    for collection, rows in store.data.items():
        for key, row in rows.items():
            expected = row | {"tags": sorted(row["tags"])} if "tags" in row else row
            assert store.read(collection, key) == expected


@pytest.mark.parametrize("seed", seeds(3))
def test_the_upstream_answers_as_the_reference_answers_an_admin(store, driver, seed):
    generator = Generator(f"bare {seed}", driver.lacks)
    reference = Reference(store.data, Policy({"admin": {"admin": True}}), Caller("ann", ("admin",)))
    for _ in range(20):
        query = generator.query(reference)
        answer = store.ask(query)
        if Feature.EXACT_TOTALS in driver.lacks and needs(query) & MAY_JOIN_A_LIST:
            assert answer.total >= reference.read(query).total  # The gateway's totals are exact even so.
            answer.total = reference.read(query).total
        assert_same_reading(driver, reference, query, answer)


def test_a_row_is_created_changed_and_deleted(store, driver):
    key = store.add("articles", article())
    changes = {"title": "New", "author": "bob", "labels": ["l2"], "tags": [], "links": []}
    assert store.ask(Update("articles", key, changes)).row["title"] == "New"
    assert store.read("articles", key) == article(**changes)
    if Feature.REPLACE not in driver.lacks:
        assert store.ask(Replace("articles", key, article())).ok
        assert store.read("articles", key) == article()
    assert store.ask(Delete("articles", key)).ok
    assert store.read("articles", key) is None


def test_a_missing_row_is_an_error_in_the_upstreams_shape(store, driver):
    answer = store.ask(Get("articles", "missing"))
    assert answer.status == 404
    assert driver.is_error(answer.response)


def test_files_are_held_unless_the_driver_lacks_them(store, driver):
    assert ("files" in store.data) == (Feature.FILES not in driver.lacks)
    for key in store.data.get("files", ()):
        assert store.ask(Download(key)).response.body == file_content(key)
