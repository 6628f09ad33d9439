"""A back-reference tells nothing of the field that points back, where that one is hidden."""

import pytest

from .compare import read_like_the_reference
from .drivers.drf import DrfDriver
from .operations import Feature, Get, List, Where
from .policy import ANN, member

BODY = {"fields": ["body"]}
# Of the comments on a1 in the north, c1 has this body and c2 has not.
PARTLY = [BODY, {"filter": {"body": "body 1"}, "fields": ["body", "article"]}]


def reading(comments):
    return member(articles={"read": True}, comments={"read": comments})


@pytest.mark.parametrize(("comments", "listed"), [(True, ["c1", "c2"]), (PARTLY, ["c1"]), (BODY, [])])
async def test_a_back_reference_lists_only_rows_whose_link_is_readable(start, driver, comments, listed):
    client = await start(reading(comments))
    if driver.lists_back_references:
        assert sorted((await client.ask(ANN, Get("articles", "a1"))).row["comments"]) == listed
    query = Get("articles", "a1", embed=("comments",))
    if await client.supports(ANN, query):
        answer = await read_like_the_reference(client, ANN, query)
        assert sorted(each["id"] for each in answer.row.get("comments", [])) == listed


async def test_a_filter_across_it_matches_only_those_rows(start, driver):
    first, second = (List("articles", Where("comments.body", "eq", f"body {n}")) for n in (1, 2))
    client = await start(reading(True))
    if Feature.RULE_BACK in driver.lacks:
        assert (await client.ask(ANN, second)).status >= 400
    elif not isinstance(driver, DrfDriver) and await client.supports(
        ANN, second
    ):  # Its filter set has no such filter.
        assert (await client.ask(ANN, second)).keys == ["a1"]
        partly = await start(reading(PARTLY))
        assert sorted((await partly.ask(ANN, first)).keys) == ["a1", "a2"]
        assert (await partly.ask(ANN, second)).keys == []
        assert (await (await start(reading(BODY))).ask(ANN, first)).refusal == (403, "query_denied")
