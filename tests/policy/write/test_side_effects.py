"""What an upstream does beyond the values of a write needs the same rights as doing it by hand."""

import pytest

from gateway.policy.facts import Facts, Record
from gateway.policy.findings import Erasure, InverseWrite, LocaleUpdate, TakenLinks
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.query.operation import Kind, Stage, View
from gateway.policy.write.side_effects import SideEffectAuthorizer
from tests.policy.support import holding, load, outcome, plan, role

POLICY = load(
    {
        "posts": {"drafts": True, "relations": {"cover": "covers"}, "joins": {"comments": "comments"}},
        "comments": {"relations": {"post": "posts"}},
        "covers": {},
    },
    dialect="strapi",
)
COMMENTS = POLICY.collections["comments"]
POST = {"documentId": "p", "locale": "en", "publishedAt": "2026-01-01", "price": 1, "cover": "k"}
ROWS = {
    "posts": [POST],
    "comments": [{"documentId": key, "post": None, "state": key} for key in ("open", "locked")],
}


def judged(effect, posts=True, read=True, **others):
    """The reason for refusing an update of a post that has this effect, or None."""
    held = role(policy=POLICY, posts={"read": read, "update": posts}, **others)
    facts = Facts(POLICY.collections)
    authorizer = SideEffectAuthorizer(plan(holding(held, policy=POLICY), Kind.UPDATE, "posts"), facts)
    while True:
        answer = outcome(lambda: authorizer.check([effect]))
        if not facts.pending:
            return answer
        for question in facts.take_questions():
            passes = compile_condition(question.where, question.collection, True)
            rows = filter(passes, ROWS[question.collection.name])
            facts.answer(question, [Record(row, row["documentId"]) for row in rows])


@pytest.mark.parametrize(
    ("rule", "links", "answer"),
    [
        (True, ["new"], "protected_value"),
        ({"set": {"cover": "new"}}, ["new"], None),
        ({"set": {"cover": "new"}}, ["other"], "protected_value"),
        ({"set": {"cover": None}}, [], None),
        ({"set": {"cover": None}}, None, "protected_value"),
    ],
)
def test_only_a_forced_value_replaces_a_hidden_link(rule, links, answer):
    assert judged(Erasure(("cover",), links), rule) == answer


@pytest.mark.parametrize(
    ("comments", "keys", "answer"),
    [
        ({"update": {"fields": ["post"]}}, ["open", "locked"], None),
        ({"update": {"filter": {"state": "open"}}}, ["open"], None),
        ({"update": {"filter": {"state": "open"}}}, ["open", "locked"], "relation_denied"),
        ({"update": {"fields": ["state"]}}, ["open"], "relation_denied"),
        ({"update": {"check": {"post": None}}}, ["open"], "relation_denied"),
        ({"update": {"set": {"post": "p"}}}, ["open"], "relation_denied"),
        ({"update": True, "read": {"fields": ["state"]}}, ["open"], "relation_denied"),
        ({}, ["open"], "relation_denied"),
    ],
)
def test_an_inverse_side_is_an_update_of_the_targets_field(comments, keys, answer):
    effect = InverseWrite("comments", COMMENTS, "post", keys)
    assert judged(effect, comments={"read": True, **comments}) == answer


@pytest.mark.parametrize(("name", "target"), [("comments", None), ("cover", COMMENTS)])
def test_an_inverse_side_must_be_declared_as_a_join(name, target):
    effect = InverseWrite(name, target, "post", ["open"])
    assert judged(effect, comments={"read": True, "update": True}) == "relation_denied"


@pytest.mark.parametrize(
    ("locale", "key", "answer"), [("en", "k", None), ("fr", "k", "protected_value"), ("fr", "unused", None)]
)
def test_taking_a_link_is_an_update_of_the_row_that_holds_it(locale, key, answer):
    assert judged(TakenLinks("cover", [key]), {"filter": {"locale": locale}}) == answer


@pytest.mark.parametrize(
    ("rule", "stage", "change", "answer"),
    [
        (True, Stage.LIVE, {"price": 20}, None),
        ({"filter": {"locale": "fr"}}, Stage.DRAFT, {"price": 20}, "field_denied"),
        ({"filter": {"locale": "fr"}}, Stage.DRAFT, {"price": 1}, None),
        ({"check": {"price": {"$lte": 10}}}, Stage.DRAFT, {"price": 20}, "field_denied"),
        ({"check": {"price": {"$lte": 10}}}, Stage.DRAFT, {"price": 5}, None),
        ({"fields": ["price"]}, Stage.DRAFT, {"price": 5}, None),
        ({"fields": ["price"]}, Stage.LIVE, {"price": 5}, "field_denied"),
    ],
)
def test_another_locale_is_judged_as_a_row_of_its_own(rule, stage, change, answer):
    assert judged(LocaleUpdate(View(stage, locale="en"), POST, POST | change), rule) == answer


def test_read_gates_a_change_of_another_locale():
    effect = LocaleUpdate(View(Stage.DRAFT, locale="en"), POST, POST | {"price": 5})
    assert judged(effect, read={"filter": {"locale": "fr"}}) == "field_denied"
