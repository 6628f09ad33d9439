"""What a dialect finds in a request, and what the policy makes of it."""

from dataclasses import FrozenInstanceError, replace

import pytest

from gateway.policy.findings import (
    PossibleLink,
    PrivateField,
    PrivateSearch,
    UndeclaredLink,
    UnknownField,
    WrongPassword,
)
from gateway.policy.model.conditions import ALL_ROWS, leaves
from gateway.policy.query.findings import check_findings
from gateway.policy.query.operation import Kind, Query, Stage, View
from tests.policy.support import holding, load, outcome, plan, role, update

COLLECTIONS = {"notes": {"write_only": ["pin"]}, "pages": {"drafts": True}, "files": {"upload": True}}
POLICY = load(COLLECTIONS, dialect="strapi")


def may(name="notes", **actions):
    return holding(role(policy=POLICY, **{name: {"read": True, **actions}}), policy=POLICY)


ADMIN = holding(load(COLLECTIONS, "strapi", roles={"root": {"admin": True}}).roles["root"], policy=POLICY)


def judged(found, finding):
    return outcome(lambda: check_findings(replace(found, findings=(finding,))))


@pytest.mark.parametrize(
    ("rule", "finding", "answer"),
    [
        (True, UnknownField(("createdBy",)), "malformed"),
        ({"fields": ["title"]}, UnknownField(("createdBy",)), None),
        (True, PrivateField(("token",)), "field_denied"),
        (True, PrivateField(("pin",)), None),
        (True, UndeclaredLink(("owner",)), "relation_denied"),
    ],
)
def test_a_field_of_the_body(rule, finding, answer):
    assert judged(plan(may(update=rule), Kind.UPDATE, "notes"), finding) == answer


@pytest.mark.parametrize(
    ("permissions", "as_service", "answer"),
    [(may(), False, "query_denied"), (ADMIN, False, None), (ADMIN, True, "query_denied")],
)
def test_only_an_admins_own_credential_searches_private_fields(permissions, as_service, answer):
    assert judged(plan(permissions, Kind.LIST, "notes"), PrivateSearch("Strapi", as_service)) == answer


@pytest.mark.parametrize(
    ("permissions", "stage", "is_allowed"),
    [
        (may("pages"), Stage.DRAFT, False),
        (may("pages", read_versions=True), Stage.LIVE, False),
        (may("pages", read_versions=True), Stage.DRAFT, True),
        (ADMIN, Stage.LIVE, True),
    ],
)
def test_a_filter_on_drafts_needs_a_read_of_drafts(permissions, stage, is_allowed):
    parts = {"view": View(stage), "query": Query(draft_filter="hasPublishedVersion")}
    answer = outcome(lambda: plan(permissions, Kind.LIST, "pages", **parts).kind)
    assert answer == (Kind.LIST if is_allowed else "query_denied")


@pytest.mark.parametrize(
    ("rule", "body"), [(True, {}), ({"fields": {"exclude": ["name"]}}, {"name": "old.png"})]
)
def test_a_new_file_keeps_a_name_that_the_caller_may_not_write(rule, body):
    row = {"documentId": "f", "name": "old.png", "url": "/uploads/old.png"}
    write = update(may("files", update=rule), "files", row, {}, files=("url",))
    assert (write.body, write.files) == (body, ("url",))


@pytest.mark.parametrize(
    ("actions", "stored", "answer"),
    [
        ({"update": True}, {"ownerId": 2}, "relation_denied"),
        ({"update": True}, {"ownerId": 1}, None),
        ({"update": True}, {}, "relation_denied"),
        ({"update": True, "read": {"fields": ["title"]}}, {"ownerId": 1}, "relation_denied"),
        ({"update": {"fields": ["title"]}}, {"ownerId": 2}, None),
        ({"update": {"set": {"ownerId": 2}}}, {"ownerId": 2}, None),
    ],
)
def test_an_undeclared_foreign_key_may_only_be_sent_back_as_read(actions, stored, answer):
    found = plan(may(**actions), Kind.UPDATE, "notes", body={"ownerId": 1})
    assert judged(found, PossibleLink("ownerId", stored)) == answer


def test_a_wrong_old_password_refuses_even_an_admin():
    assert judged(plan(ADMIN, Kind.UPDATE, "notes"), WrongPassword("oldPassword")) == "field_denied"


def test_a_value_in_the_url_filters_only_where_its_field_is_readable():
    def planned(read, kind):
        return outcome(lambda: plan(may(read=read), kind, "notes", path_fields=(("folder",),)))

    partly = [{"fields": ["title"]}, {"filter": {"open": True}}]
    assert planned({"fields": ["title"]}, Kind.LIST) == "query_denied"
    assert planned(True, Kind.LIST).where is planned(True, Kind.GET).precondition is ALL_ROWS
    assert [leaf.path for leaf in leaves(planned(partly, Kind.LIST).where)] == [("open",)]
    assert [leaf.path for leaf in leaves(planned(partly, Kind.GET).precondition)] == [("open",)]


def test_a_plan_cannot_be_edited():
    with pytest.raises(FrozenInstanceError):
        plan(may(), Kind.LIST, "notes").where = ALL_ROWS
