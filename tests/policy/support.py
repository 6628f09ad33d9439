"""Runs the policy on rows in memory, with no server and no HTTP."""

import json
from pathlib import Path

from gateway.config import load_settings
from gateway.config.roles import compile_permissions
from gateway.errors import Refusal
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import Facts, Record, Stored
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.rules import Role
from gateway.policy.query.operation import Kind, Operation
from gateway.policy.query.planner import make_plan
from gateway.policy.write.create import CreateAuthorizer
from gateway.policy.write.delete import DeleteAuthorizer
from gateway.policy.write.update import UpdateAuthorizer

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
    return Permissions(policy, Caller(7, "users", "jwt", roles, tenants, memberships, claims or {}), selected)


def plan(permissions, kind, name, **parts):
    return make_plan(Operation(kind, permissions.policy.collections[name], **parts), permissions)


def judge(kind, plan):
    return kind(plan, Facts(plan.permissions.policy.collections), lambda value: ())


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


def create(permissions, name, body):
    found = judge(CreateAuthorizer, plan(permissions, Kind.CREATE, name, body=body))
    return settled(found, found.create)


def update(permissions, name, row, body, draft=None, **parts):
    found = judge(UpdateAuthorizer, plan(permissions, Kind.UPDATE, name, id="1", body=body, **parts))
    return settled(found, lambda: found.update(Stored(1, row, draft)), _states(row, draft))


def restore(permissions, name, row, version):
    found = judge(UpdateAuthorizer, plan(permissions, Kind.RESTORE, name, id="9"))
    decide = lambda: found.restore(Stored(1, row), Record(version, 9, 1))  # noqa: E731
    return settled(found, decide, _states(row, None, version))


def delete(permissions, name, row):
    found = judge(DeleteAuthorizer, plan(permissions, Kind.DELETE, name, id="1"))
    return settled(found, lambda: found.delete(Stored(1, row)))


def _states(live, draft, version=None):
    states = {"LIVE": Record(live, 1), "DRAFT": Record(draft or live, 1), "HISTORY": Record(version, 9, 1)}
    return lambda question: [states[question.view.stage.name]] if question.whole_rows else []
