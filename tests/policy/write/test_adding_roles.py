"""Adding a role never removes access, however many rules there are."""

import itertools
import random

import pytest

from gateway.errors import Refusal
from gateway.policy.facts import Facts
from gateway.policy.model.conditions import ALL_ROWS, NativeFilter, rewrite
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import NO_FIELDS
from gateway.policy.query.operation import Kind, Query
from gateway.policy.write import choice
from gateway.policy.write import create as create_module
from gateway.policy.write import update as update_module
from tests.policy.support import POLICY, create, holding, outcome, plan, restore, role, update

FIELDS = ("a", "b", "c", "meta.x", "meta.y")
TENANTS = ("north", "south")
READ = {"read": True, "read_versions": True}
SEEDS = range(120)


def writer(action, rules, name="notes", read=READ):
    return role(**{name: {**read, action: rules}})


def some_row(chance, name):
    value = lambda: chance.randrange(3)  # noqa: E731
    row = {"a": value(), "b": value(), "c": value(), "meta": {"x": value(), "y": value()}}
    if name == "tasks":
        row["org"] = chance.choice(["north", "north", "south", list(TENANTS)])
    if name == "pages":
        row["_status"] = chance.choice(["draft", "published"])
    return row


def some_test(chance, name):
    if name == "pages" and chance.random() < 0.2:
        return {"_status": chance.choice(["draft", "published"])}
    value = chance.randrange(3)
    test = {chance.choice(FIELDS): chance.choice([value, {"$ne": value}, {"$ne": value}])}
    return (
        {chance.choice(["$and", "$or"]): [test, some_test(chance, name)]} if chance.random() < 0.3 else test
    )


def some_rule(chance, name):
    own = {"tasks": {"org": TENANTS}, "pages": {"_status": ("draft", "published")}}.get(name, {})
    rule = {"fields": chance.sample([*FIELDS, *own], chance.randint(1, 4))}
    if chance.random() < 0.1:
        rule["fields"] = {"include": rule["fields"], "when": {"a": {"b": chance.randrange(3)}}}
    if chance.random() < 0.7:
        rule["check"] = some_test(chance, name)
    if chance.random() < 0.35:
        paths = chance.sample([*FIELDS, *own], chance.randint(1, 2))
        rule["set"] = {path: chance.choice(own.get(path, range(3))) for path in paths}
    return rule


def some_case(seed, action, count):
    """A write, as a function of the seats that the caller holds, and `count` seats."""
    chance = random.Random(f"{action}{seed}")
    name = chance.choice(["notes", "forms", "tasks", "pages"])
    read = READ
    if action == "create" and chance.random() < 0.4:
        read = {
            "read": [{"filter": some_test(chance, name), "fields": chance.sample(FIELDS, 3)} for _ in "ab"]
        }
    kind = "create" if action == "create" else "update"
    seats = [
        (chance.choice(TENANTS), writer(kind, some_rule(chance, name), name, read)) for _ in range(count)
    ]
    row, other = {"id": 1, **some_row(chance, name)}, some_row(chance, name)
    body = {key: value for key, value in other.items() if key == "org" or chance.random() < 0.8}
    if action == "update" and chance.random() < 0.15:
        body["meta"] = None
    draft = {**row, "c": 5, "_status": "draft"} if name == "pages" and chance.random() < 0.5 else None
    replaces = name == "notes" and chance.random() < 0.3

    def write(held):
        by_tenant = {tenant: [each for place, each in held if place == tenant] for tenant in TENANTS}
        permissions = holding(tenants=(), seats=by_tenant)
        if action == "create":
            return create(permissions, name, body)
        if action == "restore":
            return restore(permissions, name, row, {**row, **dict(list(body.items())[-2:])})
        return update(permissions, name, row, body, draft, replaces=replaces)

    return write, seats


def loss(write):
    return float("inf") if isinstance(write, str) else write.lost


def by_brute_force(judge, rules, change, attempt):
    accepted = []
    for size in range(len(rules), 0, -1):
        for subset in itertools.combinations(rules, size):
            write = outcome(lambda: attempt(subset))  # noqa: B023
            if not isinstance(write, str) and not write.failing:
                accepted.append(write)
    if not accepted:
        raise judge.check_failed()
    return min(
        accepted, key=lambda write: (judge.collection.reject_fields and bool(write.stripped), write.lost)
    )


@pytest.mark.parametrize("action", ["create", "update", "restore"])
def test_the_search_loses_as_little_as_trying_every_set_of_rules(action, monkeypatch):
    cases = [some_case(seed, action, 2 + seed % 6) for seed in SEEDS]
    found = [loss(write(seats)) for write, seats in cases]
    for module in (create_module, update_module):
        monkeypatch.setattr(module, "best_write", by_brute_force)
    expected = [loss(write(seats)) for write, seats in cases]
    assert {seed: (found[seed], expected[seed]) for seed in SEEDS if found[seed] != expected[seed]} == {}
    assert {0, float("inf")} <= set(found)


@pytest.mark.parametrize("action", ["create", "update", "restore"])
def test_one_more_role_never_refuses_a_write_or_loses_more_of_it(action):
    for seed in SEEDS[::3]:
        write, seats = some_case(seed, action, 16)
        losses = [loss(write(seats[:count])) for count in range(1, len(seats) + 1)]
        assert losses == sorted(losses, reverse=True), seed


@pytest.mark.parametrize("action", ["create", "update"])
def test_a_written_field_stays_written_unless_it_rules_out_another(action):
    """Here each rule tests only what it writes, so no two fields rule each other out."""
    for seed in SEEDS[::5]:
        chance, roles, written = random.Random(seed), [], set()
        row, body = {"id": 1, "a": 0, "b": 0, "c": 0}, {"a": 1, "b": 2, "c": 1}
        for _ in range(12):
            fields = chance.sample("abc", chance.randint(1, 2))
            roles.append(writer(action, {"fields": fields, "check": {fields[0]: chance.randrange(3)}}))
            permissions = holding(*roles)
            write = (
                create(permissions, "notes", body)
                if action == "create"
                else update(permissions, "notes", row, body)
            )
            now = set() if isinstance(write, str) else set(write.body)
            assert now >= written, seed
            written = now


def test_of_two_fields_that_rule_each_other_out_one_is_written_and_the_other_named():
    first = writer("update", {"fields": ["a"], "check": {"b": 0}})
    second = writer("update", {"fields": ["b"], "check": {"a": 0}})
    write = update(holding(first, second), "notes", {"id": 1, "a": 0, "b": 0}, {"a": 1, "b": 1})
    assert (len(write.body), len(write.stripped)) == (1, 1)


def test_a_rule_that_sets_the_tenant_still_creates_once_the_default_tenant_is_in_doubt():
    inbox, free = writer("create", {"set": {"org": "north"}}, "tasks"), writer("create", True, "tasks")
    assert create(holding(free, tenants=TENANTS), "tasks", {"a": 1}) == "tenant_required"
    for roles in ([inbox], [inbox, free]):
        assert create(holding(*roles, tenants=TENANTS), "tasks", {"a": 1}).body == {"a": 1, "org": "north"}


def test_a_set_inside_an_object_that_the_caller_erases_is_named_and_yields_to_a_free_rule():
    row, body = {"id": 1, "meta": {"x": 2, "y": 0}}, {"meta": None}
    forcing = writer("update", {"set": {"meta.y": 1}})
    write = update(holding(forcing), "notes", row, body)
    assert (write.body, write.stripped) == ({"meta": {"y": 1}}, {("meta",)})
    free = writer("update", {"check": {"meta.x": {"$ne": 2}}})
    assert update(holding(forcing, free), "notes", row, body).body == body


MANY = {
    "checks that fail": (lambda n: {"fields": ["title"], "check": {"kind": f"k{n}"}}, 98),
    "a field each, half of them refused": (lambda n: {"fields": [f"f{n}"], "check": {f"f{n}": n % 2}}, 49),
    "checks on a field that others write": (lambda n: {"fields": [f"f{n}"], "check": {"title": "old"}}, 1),
    "sets that conflict": (lambda n: {"fields": [f"f{n}"], "set": {"kind": f"k{n}"}}, 97),
    "sets that cannot yield": (lambda n: {"fields": ["title"], "set": {f"f{n}": 2}}, 98),
    "sets that agree with the caller": (lambda n: {"fields": [], "set": {f"f{n}": 1, "kind": n % 2}}, 49),
}


@pytest.mark.parametrize("shape", MANY)
@pytest.mark.parametrize("action", ["create", "update"])
def test_a_hundred_rules_take_few_attempts(action, shape, monkeypatch):
    rule, lost = MANY[shape]
    attempts, attempt = [], choice._outcome
    monkeypatch.setattr(choice, "_outcome", lambda *args: attempts.append(1) or attempt(*args))
    permissions = holding(
        writer(action, [{"fields": ["title"]}, {"fields": ["body"]}, *map(rule, range(98))])
    )
    body = {"title": "new", "body": "new", **{f"f{n}": 1 for n in range(98)}}
    if action == "create":
        write = create(permissions, "notes", body)
        lost = 98 if "others write" in shape else lost  # A new row has no old title.
    else:
        write = update(permissions, "notes", {"id": 1, "title": "old"}, body)
    assert (write.lost, write.body["body"]) == (lost, "new")
    assert len(attempts) < 400


def test_past_the_limit_on_attempts_a_write_still_goes_through(monkeypatch):
    monkeypatch.setattr(choice, "MAX_ATTEMPTS", 40)
    pairs = [{"fields": [f"f{n}"], "check": {f"f{n ^ 1}": 0}} for n in range(30)]
    row = {"id": 1, **{f"f{n}": 0 for n in range(30)}}
    write = update(holding(writer("update", pairs)), "notes", row, {f"f{n}": 1 for n in range(30)})
    assert len(write.body) == 15
    assert not any(f"f{n}" in write.body and f"f{n + 1}" in write.body for n in range(0, 30, 2))


def test_one_more_role_never_hides_a_row_or_a_field_or_refuses_a_filter():
    notes = POLICY.collections["notes"]

    def matches(permissions, path, rows):
        try:
            where = plan(permissions, Kind.LIST, "notes", query=Query(NativeFilter(path, "any", None))).where
        except Refusal:
            return None
        test = compile_condition(_without_terms(where), notes)
        return {position for position, row in enumerate(rows) if test(row)}

    for seed in SEEDS[::5]:
        chance, roles = random.Random(seed), []
        rows = [some_row(chance, "notes") for _ in range(8)]
        shown, found = [NO_FIELDS] * len(rows), dict.fromkeys("abc")
        for _ in range(9):
            rule = {"filter": some_test(chance, "notes"), "fields": chance.sample(FIELDS, 2)}
            roles.append(role(notes={"read": rule}))
            permissions, facts = holding(*roles), Facts(POLICY.collections)
            now = [permissions.scope(notes).fields_on(row, facts, None) or NO_FIELDS for row in rows]
            assert [old | new for old, new in zip(shown, now, strict=True)] == now, seed
            shown = now
            for name, before in found.items():
                found[name] = matches(permissions, (name,), rows)
                assert before is None or found[name] >= before, seed
                assert (found[name] or set()) == {n for n, each in enumerate(now) if each.grants((name,))}


def _without_terms(where):
    return rewrite(where, lambda leaf: ALL_ROWS if isinstance(leaf, NativeFilter) else leaf)
