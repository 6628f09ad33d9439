"""Runs the policy on rows in memory, with no server and no HTTP."""

import json
from pathlib import Path

from gateway.config import load_settings
from gateway.config.roles import compile_permissions
from gateway.errors import Refusal
from gateway.policy.caller import Caller, Membership
from gateway.policy.facts import Facts, Found
from gateway.policy.grants import Grants
from gateway.policy.operation import Kind, Operation
from gateway.policy.plan import make_plan
from gateway.policy.rules import Role
from gateway.policy.writes.create import CreateJudge
from gateway.policy.writes.delete import DeleteJudge
from gateway.policy.writes.judge import Stored
from gateway.policy.writes.update import UpdateJudge

COLLECTIONS = {
    "users": {"auth": True},
    "customers": {"auth": True},
    "notes": {},
    "forms": {"on_forbidden_field": "reject"},
    "tasks": {"tenant": "org"},
    "pages": {"drafts": True},
    "posts": {"relations": {"author": "users"}, "joins": {"comments": "comments"}},
    "comments": {"relations": {"post": "posts"}},
}


def load(collections=COLLECTIONS, dialect="payload", **top):
    upstream = {"url": "http://127.0.0.1:1", "dialect": dialect}
    file = {"version": 1, "upstream": upstream, "collections": collections, **top}
    return load_settings(Path("routes.json"), {}, json.dumps(file).encode()).policy


POLICY = load()


def role(name="role", policy=POLICY, **permissions):
    return Role(name, compile_permissions(permissions, policy.collections, role=name))


def holding(*roles, policy=POLICY, tenants=("north",), seats=None, claims=None, selected=None):
    """The grants of user 7, who holds `roles` in `tenants`, and the roles of each seat in its own tenant."""
    memberships = tuple(Membership(tenant, tuple(held)) for tenant, held in (seats or {}).items())
    return Grants(policy, Caller(7, "users", "jwt", roles, tenants, memberships, claims or {}), selected)


def plan(grants, kind, name, **parts):
    return make_plan(Operation(kind, grants.policy.collections[name], **parts), grants)


def judge(kind, plan):
    return kind(plan, Facts(plan.grants.policy.collections), lambda value: ())


def settled(judge, decide, rows=lambda question: ()):
    """Runs a decision as the gateway does. `rows` answers each look-up."""
    while True:
        result = outcome(decide)
        if not judge.facts.pending:
            return result
        for question in judge.facts.take_questions():
            judge.facts.answer(question, rows(question))


def outcome(decide):
    """The result, or the refusal's reason code."""
    try:
        return decide()
    except Refusal as refusal:
        return refusal.reason.value[0]


def create(grants, name, body):
    found = judge(CreateJudge, plan(grants, Kind.CREATE, name, body=body))
    return settled(found, found.create)


def update(grants, name, row, body, draft=None, **parts):
    found = judge(UpdateJudge, plan(grants, Kind.UPDATE, name, id="1", body=body, **parts))
    return settled(found, lambda: found.update(Stored(1, row, draft)), _states(row, draft))


def restore(grants, name, row, version):
    found = judge(UpdateJudge, plan(grants, Kind.RESTORE, name, id="9"))
    decide = lambda: found.restore(Stored(1, row), Found(version, 9, 1))  # noqa: E731
    return settled(found, decide, _states(row, None, version))


def delete(grants, name, row):
    found = judge(DeleteJudge, plan(grants, Kind.DELETE, name, id="1"))
    return settled(found, lambda: found.delete(Stored(1, row)))


def _states(live, draft, version=None):
    states = {"LIVE": Found(live, 1), "DRAFT": Found(draft or live, 1), "HISTORY": Found(version, 9, 1)}
    return lambda question: [states[question.view.stage.name]] if question.whole_rows else []
