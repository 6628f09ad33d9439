"""Who may change which seat. User 7 writes, and holds the role in the first column in the tenant north."""

import pytest

from gateway.policy.query.operation import View
from gateway.policy.write.authorizer import Write
from tests.policy.support import create, holding, load, restore, update

FIELDS = {"fields": ["user", "role", "state", "until", "space"]}
SOURCE = {"collection": "members", "user": "user", "tenant": "space", "roles": "role"}
MINE = {"filter": {"author": "$CURRENT_USER"}}
POLICY = load(
    {
        "users": {"auth": True, "joins": {"seats": "members.user"}, "self": {"update": True}},
        "spaces": {"tenant": "id", "relations": {"owner": "users"}},
        "members": {"tenant": "space", "relations": {"user": "users"}},
        "tasks": {"tenant": "space"},
        "audit": {},
    },
    auth=[{"jwt": {"secret": "s" * 32}, "collection": "users", "roles": "roles"}],
    role_sources=[
        {"memberships": SOURCE | {"filter": {"state": "active", "until": {"$gt": "$NOW"}}}},
        {"memberships": {"collection": "spaces", "user": "owner", "tenant": "id", "role": "owner"}},
    ],
    routes=[{"match": "POST /export", "allow": ["exporter"]}],
    roles={
        "user": {"authenticated": True, "permissions": {"users": {"read": True}, "spaces": {"create": True}}},
        "author": {"permissions": {"tasks": {"read": True, "update": MINE}}},
        "editor": {"permissions": {"tasks": {"read": True, "update": True}}},
        "by_claim": {"permissions": {"tasks": {"read": True, "update": {"filter": {"team": "$CLAIM.team"}}}}},
        "lead": {
            "permissions": {
                "tasks": {"read": True, "update": MINE},
                "members": {"read": True, "create": FIELDS, "update": FIELDS},
            }
        },
        "applicant": {
            "permissions": {"members": {"read": True, "create": FIELDS | {"set": {"state": "asked"}}}}
        },
        "auditor": {"permissions": {"audit": {"read": True}}},
        "hr": {"permissions": {"users": {"read": True, "update": {"fields": ["roles"]}}}},
        "exporter": {},
        "admin": {"admin": "tenant"},
        "owner": {"inherits": ["admin"], "permissions": {"spaces": {"delete": True}}},
    },
)
LATER = "2999-01-01T00:00:00.000Z"


def seat(user, role, **values):
    return {"user": user, "space": "north", "role": role, "state": "active", "until": LATER} | values


def holder(role):
    return holding(policy=POLICY, tenants=(), seats={"north": [role]})


def verdict(outcome):
    return "allowed" if isinstance(outcome, Write) else outcome


@pytest.mark.parametrize(
    ("held", "row", "expected"),
    [
        ("lead", seat(8, "author"), "allowed"),
        ("lead", seat(8, "editor"), "check_failed"),
        ("lead", seat(8, "by_claim"), "check_failed"),
        ("lead", seat(8, "editor", state="invited"), "check_failed"),
        ("lead", seat(None, "editor"), "check_failed"),
        ("lead", seat(8, ["author", "admin"]), "check_failed"),
        ("lead", seat(8, [["admin"]]), "check_failed"),
        ("lead", {"user": 8, "space": "north"}, "check_failed"),
        ("admin", {"user": 8, "space": "north"}, "allowed"),
        ("admin", seat(8, "editor"), "allowed"),
        ("admin", seat(8, "lead"), "allowed"),
        ("admin", seat(7, "editor"), "check_failed"),
        ("admin", seat(8, "auditor"), "check_failed"),
        ("admin", seat(8, "hr"), "check_failed"),
        ("admin", seat(8, "exporter"), "check_failed"),
        ("admin", seat(8, "owner"), "check_failed"),
        ("owner", seat(8, "owner"), "allowed"),
        ("applicant", seat(7, "editor"), "allowed"),
    ],
)
def test_a_new_seat(held, row, expected):
    assert verdict(create(holder(held), "members", row)) == expected


@pytest.mark.parametrize(
    ("held", "row", "change", "expected"),
    [
        ("lead", seat(7, "lead"), {"role": "author"}, "allowed"),
        ("lead", seat(7, "lead"), {"state": "left"}, "allowed"),
        ("lead", seat(7, "lead"), {"role": "editor"}, "check_failed"),
        ("lead", seat(7, "lead"), {"until": "3999-01-01T00:00:00.000Z"}, "check_failed"),
        ("lead", seat(7, "lead"), {"until": "1/1/3999"}, "check_failed"),
        ("lead", seat(7, "author", state="off"), {"state": "active"}, "check_failed"),
        ("lead", seat(7, "author", state="off"), {"state": " active"}, "check_failed"),
        ("lead", seat(7, "author", state="off"), {"role": "lead"}, "check_failed"),
        ("lead", seat(8, "author", state="off"), {"state": "active"}, "allowed"),
        ("lead", seat(8, "editor", state="off"), {"state": "active"}, "check_failed"),
        ("lead", seat(8, "editor"), {"state": "off"}, "allowed"),
        (
            "lead",
            {"user": 8, "space": "north", "state": "active", "until": LATER},
            {"user": 9},
            "check_failed",
        ),
        ("lead", seat(None, "author"), {"role": "editor"}, "check_failed"),
        ("admin", seat(8, "owner"), {"note": "hello"}, "allowed"),
        ("admin", seat(7, "admin", deletedAt=LATER), {"deletedAt": None}, "check_failed"),
        ("admin", seat(8, "editor", deletedAt=LATER), {"deletedAt": None}, "allowed"),
    ],
)
def test_a_changed_seat(held, row, change, expected):
    parts = {"view": View(trash=True)} if "deletedAt" in row else {}
    assert verdict(update(holder(held), "members", {"id": 1, **row}, change, **parts)) == expected


@pytest.mark.parametrize(("user", "expected"), [(7, "check_failed"), (8, "allowed")])
def test_restoring_a_version_is_judged_alike(user, expected):
    row, version = {"id": 1, **seat(user, "author")}, seat(user, "admin")
    assert verdict(restore(holder("admin"), "members", row, version)) == expected


def test_the_far_side_of_the_relation_moves_no_seat():
    admin, user = holder("admin"), {"id": 7, "seats": [1]}
    assert verdict(update(admin, "users", user, {"seats": [1]})) == "allowed"
    assert verdict(update(admin, "users", user, {"seats": [1, 2]})) == "relation_denied"


@pytest.mark.parametrize(
    ("held", "owner", "expected"),
    [("admin", 7, "check_failed"), ("admin", None, "check_failed"), ("owner", 9, "allowed")],
)
def test_only_an_owner_replaces_one(held, owner, expected):
    assert verdict(update(holder(held), "spaces", {"id": "north", "owner": 8}, {"owner": owner})) == expected


@pytest.mark.parametrize(("owner", "expected"), [(7, "allowed"), (8, "check_failed"), (None, "check_failed")])
def test_a_new_tenant_is_its_creators(owner, expected):
    assert verdict(create(holding(policy=POLICY, tenants=()), "spaces", {"owner": owner})) == expected
