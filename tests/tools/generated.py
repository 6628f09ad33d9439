"""Random policies, small edits to them, and rows and callers that tell them apart."""

from copy import deepcopy
from random import Random

from gateway.policy.model.caller import ANONYMOUS, Caller, Membership

ROLES = ("one", "two")
FIELDS = ("title", "level", "owner", "meta", "meta.note")
TESTS = [
    *({"level": {operator: bound}} for operator in ("$gt", "$gte", "$lte", "$ne") for bound in (1, 2)),
    *(
        {"title": test}
        for test in ("one", {"$in": ["one", "two"]}, {"$nin": ["one", "two"]}, "$CURRENT_ROLE")
    ),
    *({"title": test} for test in ({"$exists": True}, {"$exists": False}, {"$ne": "$CLAIM.title"})),
    *({"owner": test} for test in ("$CURRENT_USER", {"$ne": "$CURRENT_USER"}, {"$exists": False})),
    {"level": "$CURRENT_TENANT"},
]


def a_filter(random: Random) -> dict:
    if random.random() < 0.6:
        return random.choice(TESTS)
    return {random.choice(["$and", "$or"]): random.sample(TESTS, 2)}


def some_fields(random: Random) -> list | dict:
    return random.choice(
        [
            random.sample(FIELDS, random.randint(1, 4)),
            {"exclude": random.sample(FIELDS, random.randint(1, 2))},
            {"when": {random.choice(["meta", "level"]): a_filter(random)}},
        ]
    )


def a_rule(random: Random, action: str) -> dict:
    rule = {"filter": a_filter(random) if random.random() < 0.6 else {"level": {"$nin": []}}}
    for _ in range(random.randint(0, 2)):
        edit_rule(random, rule, action)
    return rule


def edit_rule(random: Random, rule: dict, action: str) -> None:
    choices = {"filter": lambda: a_filter(random)}
    if action != "delete":
        choices["fields"] = lambda: some_fields(random)
    if action in ("create", "update"):
        choices["check"] = lambda: random.choice([True, a_filter(random)])
        choices["set"] = lambda: random.choice([{"level": 1}, {"owner": "$CURRENT_USER"}])
    if action == "create":
        choices["blind"] = lambda: True
    key = random.choice(list(choices))
    if key in rule and len(rule) > 1 and random.random() < 0.5:
        del rule[key]
    elif key in ("filter", "check") and isinstance(rule.get(key), dict) and random.random() < 0.6:
        rule[key] = {random.choice(["$and", "$or"]): [rule[key], random.choice(TESTS)]}
    else:
        rule[key] = choices[key]()


def a_policy(random: Random) -> dict:
    def permissions() -> dict:
        actions = ["read", *random.sample(["create", "update", "delete", "read_versions"], 3)]
        return {"notes": {a: [a_rule(random, a) for _ in range(random.randint(1, 2))] for a in actions}}

    policy = {
        "version": 1,
        "upstream": {"url": "http://127.0.0.1:1", "dialect": "payload"},
        "collections": {"users": {"auth": True}, "notes": {"tenant": "org", "relations": {"owner": "users"}}},
        "roles": {name: {"permissions": permissions()} for name in ROLES},
    }
    for _ in range(random.randint(0, 3)):
        edit_switch(random, policy)
    return policy


def edit_switch(random: Random, policy: dict) -> None:
    notes, role = policy["collections"]["notes"], policy["roles"][random.choice(ROLES)]
    holder, key, value = random.choice(
        [
            *((role, flag, True) for flag in ("all_tenants", "authenticated")),
            (policy["roles"]["one"], "public", True),
            (policy["roles"]["two"], "admin", random.choice([True, "tenant"])),
            (policy["roles"]["two"], "inherits", ["one"]),
            (notes, "shared", random.choice(TESTS[:8])),
            (notes, "drafts", True),
            (notes, "one_per_tenant", True),
            (notes, "write_only", ["level"]),
            (notes, "on_forbidden_field", "reject"),
        ]
    )
    if holder.pop(key, None) is None:
        holder[key] = value


def an_edit_of(random: Random, policy: dict) -> dict:
    policy = deepcopy(policy)
    permissions = policy["roles"][random.choice(ROLES)]["permissions"]["notes"]
    action, roll = random.choice(list(permissions)), random.random()
    if roll < 0.25:
        edit_switch(random, policy)
    elif roll < 0.4:
        permissions[action].append(a_rule(random, action))
    else:
        edit_rule(random, random.choice(permissions[action]), action)
    return policy


def some_rows(random: Random) -> list[dict]:
    return [
        {
            "id": key,
            "org": [1, 1, 2, 3][key % 4],
            "title": random.choice(["one", "two", "other", None]),
            "level": random.choice([1, 2, 3, None]),
            "owner": random.choice([7, 8, None]),
            "meta": {"note": "kept", "more": "kept"},
            "_status": "draft" if key == 1 else "published",
        }
        for key in range(1, 9)
    ]


def a_user(**held) -> Caller:
    return Caller(7, "users", "test", **held)


CALLERS = [
    ANONYMOUS,
    a_user(roles=("one",), tenants=(1,), claims={"title": "one"}),
    a_user(roles=("two",), tenants=(1, 2)),
    a_user(memberships=(Membership(1, ("two",)), Membership(2, ("one",)))),
]
