"""What goes upstream of a write, what is stripped, and what is refused."""

import pytest

from tests.policy.support import create, delete, holding, restore, role, update

ROW = {"id": 1, "title": "old", "owner": 7, "state": "open", "meta": {"note": "n", "secret": "s"}}
TITLE, MINE = {"fields": ["title"]}, {"filter": {"owner": "$CURRENT_USER"}}


def may(name="notes", read=True, **actions):
    return holding(role(**{name: {"read": read, **actions}}))


def verdict(write):
    return write if isinstance(write, str) else (write.body, sorted(map(".".join, write.stripped)))


@pytest.mark.parametrize(
    ("rules", "body", "answer"),
    [
        (TITLE, {"title": "new", "state": "done"}, ({"title": "new"}, ["state"])),
        (TITLE, {"title": "new", "state": "open"}, ({"title": "new"}, [])),
        (MINE, {"owner": 8}, "check_failed"),
        (MINE | {"check": True}, {"owner": 8}, ({"owner": 8}, [])),
        ({"filter": {"owner": 8}}, {"title": "new"}, "row_denied"),
        ({"set": {"state": "review"}}, {"state": "done"}, ({"state": "review"}, ["state"])),
        ([{"set": {"state": "review"}}, {"fields": ["state"]}], {"state": "done"}, ({"state": "done"}, [])),
        ([{"set": {"state": "review"}}, TITLE], {"title": "a"}, ({"title": "a", "state": "review"}, [])),
        ([{"set": {"state": "a"}}, {"set": {"state": "b"}}], {}, ({"state": "a"}, [])),
        ({"fields": ["meta.note"]}, {"meta": {"note": "m"}}, ({"meta": {"note": "m", "secret": "s"}}, [])),
        ({"fields": ["meta.note"]}, {"meta": None}, "protected_value"),
    ],
)
def test_an_update(rules, body, answer):
    assert verdict(update(may(update=rules), "notes", ROW, body)) == answer


def test_read_gates_writes():
    assert verdict(update(may(read=TITLE, update=True), "notes", ROW, {"state": "a"})) == ({}, ["state"])
    assert update(may(read={"filter": {"owner": 8}}, update=True), "notes", ROW, {}) == "not_found"
    assert create(may(read=MINE, create=True), "notes", {"owner": 8}) == "check_failed"
    assert create(may(read=MINE, create={"blind": True}), "notes", {"owner": 8}).blind


def test_reject_mode_refuses_what_would_be_stripped():
    permissions = may("forms", update=TITLE)
    assert update(permissions, "forms", ROW, {"title": "new", "state": "done"}) == "field_denied"
    assert verdict(update(permissions, "forms", ROW, ROW | {"title": "new"})) == ({"title": "new"}, [])


def test_a_row_stays_in_the_callers_tenants():
    permissions = may("tasks", create=True, update=True)
    assert create(permissions, "tasks", {"title": "a"}).body == {"title": "a", "org": "north"}
    assert create(permissions, "tasks", {"org": "south"}) == "check_failed"
    assert update(permissions, "tasks", {"id": 1, "org": "north"}, {"org": "south"}) == "check_failed"
    assert update(permissions, "tasks", {"id": 1, "org": ["north", "south"]}, {"title": "a"}) == "row_denied"


def test_without_the_right_to_publish_a_write_is_a_draft():
    row = {"id": 1, "title": "old", "_status": "published"}
    assert update(may("pages", update=TITLE), "pages", row, {"title": "new"}).as_draft
    assert not update(may("pages", update=True), "pages", row, {"title": "new"}).as_draft


def test_a_restore_is_an_update_of_every_field_that_differs():
    permissions = may(update=TITLE, read_versions=True)
    assert restore(permissions, "notes", ROW, ROW | {"title": "older"}).after["title"] == "older"
    assert restore(permissions, "notes", ROW, ROW | {"state": "new"}) == "field_denied"


def test_a_delete():
    assert delete(may(delete=MINE), "notes", ROW).after == ROW
    assert delete(may(delete=MINE), "notes", ROW | {"owner": 8}) == "row_denied"
