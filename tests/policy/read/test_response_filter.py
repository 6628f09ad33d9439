"""What a caller sees of documents, with no reply round them."""

import pytest

from gateway.dialects.payload.layout import PayloadLayout
from gateway.dialects.payload.state import State
from gateway.policy.facts import Facts, Record
from gateway.policy.query.operation import Kind
from gateway.policy.read.reading import ResponseFilter
from tests.policy.support import POLICY, holding, plan, role

READER = holding(
    role(
        posts={"read": {"fields": {"exclude": ["notes"]}}},
        users={"read": {"filter": {"listed": True}, "fields": ["name"]}},
        comments={"read": {"filter": {"approved": True}}},
    )
)
ANN = {"id": 3, "name": "Ann", "listed": True, "email": "ann@example.com"}
BOB = {"id": 4, "name": "Bob", "listed": False}
PASSING = {1, 3}  # The ids that a look-up finds.


def prune(rows):
    """Edits the rows. Returns the ids asked about in each round, and the collections that were searched."""
    planned = plan(READER, Kind.LIST, "posts", native=State())
    embedding = PayloadLayout(POLICY.collections, frozenset(), "http://cms").embedding(planned, rows)
    facts, asked, searched, find = Facts(POLICY.collections), [], [], embedding.find
    embedding.find = lambda rows, visit: searched.append(visit.collection.name) or find(rows, visit)
    response_filter = ResponseFilter(planned, facts, embedding)
    while True:
        redactions = response_filter.judge([Record(row, row["id"]) for row in rows], False, {})
        if not facts.pending:
            response_filter.apply(redactions)
            return asked, searched
        for question in facts.take_questions():
            asked.append(question.keys)
            facts.answer(question, [Record({}, key) for key in question.keys if key in PASSING])


def link(document):
    return {"relationTo": "users", "value": document}


def page(*members):
    return {"docs": list(members), "hasNextPage": False, "totalDocs": len(members)}


@pytest.mark.parametrize(
    ("held", "shown"),
    [
        ({"title": "Hello", "notes": "secret"}, {"title": "Hello"}),
        ({"author": {**ANN}}, {"author": {"id": 3, "name": "Ann"}}),
        ({"author": {**BOB}}, {"author": 4}),
        ({"author": {"en": {**BOB}, "de": [{**BOB}, 5]}}, {"author": {"en": 4, "de": [4, 5]}}),
        ({"body": {"children": [link({**BOB})]}}, {"body": {"children": [link(4)]}}),
        ({"comments": page(1, 2, 3)}, {"comments": page(1, 3)}),
        ({"comments": page({"id": 9, "approved": False}, 1)}, {"comments": page(1)}),
        ({"comments": page(link({**BOB}), 1)}, {"comments": page(1)}),
        ({"comments": page(1) | {"hasNextPage": True, "totalDocs": 40}}, {"comments": page(1)}),
        ({"undeclared": page(1, 2)}, {"undeclared": page()}),
        # A writer can give a node of rich text the keys of a join's page.
        ({"body": page() | {"children": [link({**BOB})]}}, {"body": page() | {"children": [link(4)]}}),
        ({"body": page() | link({**BOB})}, {"body": page() | link(4)}),
    ],
)
def test_what_shows_of_a_post(held, shown):
    row = {"id": 1, **held}

    prune([row])

    assert row == {"id": 1, **shown}


def test_a_page_is_searched_once_and_each_id_is_asked_about_once():
    rows = [{"id": key, "author": {**ANN}, "comments": page(1, 2)} for key in range(5)]

    assert prune(rows) == ([(1, 2)], ["posts", "users"])
    assert [row["comments"] for row in rows] == [page(1)] * 5
