"""Guarantee 2 where databases disagree: on empty lists, empty texts, and rows that point nowhere."""

import pytest

from .compare import read_like_the_reference
from .operations import Count, Feature, List
from .policy import ANN, member

OWN = [{path: {"$exists": present}} for path in ("tags", "labels") for present in (True, False)]
ROWS = [{"links.label": {"$exists": present}} for present in (True, False)]
ACROSS = [
    {"author.name": {"$exists": True}},
    {"author.name": {"$exists": False}},
    {"author.org.name": "north"},
    {"author.org.name": {"$ne": "north"}},
    {"labels.name": {"$exists": True}},
    {"comments.body": {"$exists": True}},
    {"comments.body": {"$ne": "body 1"}},
]


@pytest.mark.parametrize("filter", [*OWN, *ROWS, *ACROSS], ids=str)
async def test_a_rule_lists_and_counts_the_same_rows_on_every_install(start, driver, filter):
    policy = member(articles={"read": {"filter": filter}})
    if (filter in ROWS and Feature.RULE_ROWS in driver.lacks) or (
        filter in ACROSS and Feature.RULE_ACROSS in driver.lacks
    ):
        with pytest.raises(Exception, match=driver.path("articles", *filter)):
            await start(policy)
        return
    client = await start(policy)
    if Feature.RULE_BACK in driver.lacks and next(iter(filter)).startswith("comments."):
        for query in (List("articles"), Count("articles")):
            assert (await client.ask(ANN, query)).status >= 400
        return
    await read_like_the_reference(client, ANN, List("articles"))
    await read_like_the_reference(client, ANN, Count("articles"))
