"""An outcome as plain data, which `explain` prints as JSON or as text."""

from collections.abc import Iterator
from typing import Any

from gateway.errors import Refusal
from gateway.messages import NO_BODY, Form, UpstreamRequest
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.scopes import Part
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, any_of, implies
from gateway.policy.model.describe import (
    describe_condition,
    describe_fields,
    describe_referrers,
    describe_rows,
    describe_set,
    describe_value,
    listed,
)
from gateway.policy.model.fields import ALL_FIELDS, only, union_of
from gateway.policy.model.rules import Action
from gateway.policy.model.simplify import simplified
from gateway.policy.model.values import Path, Row, dotted
from gateway.policy.query.operation import Kind, Stage
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.write.merge import Merge
from gateway.routes import SUBSCRIBE
from gateway.tools.loading import PolicyFile
from gateway.tools.rehearsal import Outcome

_STAGES = {Stage.LIVE: "", Stage.DRAFT: " (newest draft)", Stage.HISTORY: " (versions)"}


def explanation(outcome: Outcome, file: PolicyFile) -> Row:
    plan, refusal, routed = outcome.plan, outcome.refusal, outcome.routed
    collection = routed.operation.collection if routed else None
    is_topic = outcome.attempt.method == SUBSCRIBE
    return {
        "verdict": outcome.verdict,
        "status": refusal.status if refusal else None,
        "reason": refusal.reason.code if refusal else None,
        "message": refusal.message if refusal else None,
        "depends_on": [] if refusal else _conditions(outcome),
        "request": f"{outcome.attempt.method} {outcome.attempt.target}",
        "operation": "topic" if is_topic else routed.operation.kind.name.lower() if routed else None,
        "collection": collection.name if collection else None,
        "action": plan.action.value if plan and plan.action else None,
        "shadow": collection.shadow if collection else file.settings.enforces_nothing,
        "caller": _caller(outcome.permissions) if outcome.permissions else None,
        "rules": _rules(outcome, file),
        "look_ups": list(dict.fromkeys(map(_look_up, outcome.upstream.look_ups))),
        "upstream": [_request(request) for request in outcome.upstream.requests],
        "upstream_asks_first": [_request(request) for request in outcome.upstream.questions],
        "stripped": _unwritable(plan) if plan and outcome.needs_rows else list(map(dotted, outcome.stripped)),
        "readable": _readable(outcome),
        "max_page_size": plan.max_page_size if plan else None,
        "rows": None
        if outcome.rows is None
        else [
            {"id": row.key, "pruned": list(map(dotted, row.pruned)), "row": row.shown} for row in outcome.rows
        ],
        "alarms": outcome.alarms,
        "caveats": list(_caveats(outcome, file)),
        "left_out": _left_out(outcome),
        **({"items": [_item(item, file) for item in outcome.items]} if outcome.items else {}),
        "not_evaluated": list(outcome.store.unevaluated) if outcome.rows is not None else [],
    }


def _item(outcome: Outcome, file: PolicyFile) -> Row:
    """Without what holds for the whole batch."""
    shared = ("caller", "depends_on", "look_ups", "upstream", "upstream_asks_first", "caveats")
    return {key: value for key, value in explanation(outcome, file).items() if key not in shared}


def _caveats(outcome: Outcome, file: PolicyFile) -> Iterator[str]:
    """Where the running gateway knows more than the routes file."""
    permissions, roles = outcome.permissions, file.settings.roles
    if permissions and permissions.caller.authenticated and not permissions.is_admin:
        if roles.store or roles.cms:
            yield "The role sources are not asked. A role from one of them may allow more."
        tables = dict.fromkeys(each.source.collection for each in roles.memberships)
        if unknown := [name for name in tables if name not in outcome.store.rows]:
            yield f"No rows of {listed(unknown)} are given (--rows). A seat there may allow more."
    if outcome.refusal:
        return
    if outcome.upstream.schema_requests and outcome.upstream.requests:
        yield "The request is built from the declared `fields`. The CMS's own schema may change or refuse it."
    if outcome.upstream.questions:
        yield "The gateway may still refuse the request once it has the upstream's answer."
    if (
        outcome.upstream.schema_requests
        and outcome.upstream.questions
        and outcome.plan
        and not outcome.plan.collection.fields
    ):
        yield f"To see the request, declare the `fields` of {outcome.plan.collection.name}, as `init` does."


def _caller(permissions: Permissions) -> Row:
    caller = permissions.caller
    return {
        "authenticated": caller.authenticated,
        "id": caller.id,
        "collection": caller.collection,
        "selected_tenant": permissions.selected,
        "roles": [
            {"name": held.role.name, "tenants": None if held.everywhere else list(held.tenants)}
            for held in permissions.bindings
        ],
    }


def _rules(outcome: Outcome, file: PolicyFile) -> list[Row]:
    plan, route = outcome.plan, outcome.routed.route if outcome.routed else None
    rules: list[Row] = []
    if route:
        allow = route.allow if isinstance(route.allow, str | None) else listed(route.allow, "or")
        says = {"allow": allow or "whoever has the action"}
        rules.append({"rule": route.origin.label, "at": file.place(route.origin), "applied": None, **says})
    if plan is None or plan.action is None:
        return rules
    for rule in plan.rules:
        applied = rule.origin in outcome.allowed_by if outcome.allowed_by else None
        heading = {"rule": rule.origin.label, "at": file.place(rule.origin), "applied": applied}
        rules.append(heading | _described(rule, plan.action))
    return rules


def _described(rule: BoundRule, action: Action) -> dict[str, str]:
    says = {"rows": describe_rows(rule.rows)}
    if action not in (Action.DELETE, Action.UNLOCK):
        says["fields"] = describe_fields(rule.fields)
    if action in (Action.CREATE, Action.UPDATE) and rule.check is not ALL_ROWS:
        says["check"] = describe_condition(rule.check)
    if rule.set:
        says["set"] = describe_set(rule.set)
    if rule.unless_referenced_by:
        says["unless"] = f"{describe_referrers(rule.unless_referenced_by)} points at the row"
    return says


def _conditions(outcome: Outcome) -> list[str]:
    """What must be true of the rows that were not given, for the request to be allowed."""
    if outcome.needs_rows and outcome.items:
        at = len(outcome.items) - 1
        return [
            *(f"item {at}: {text}" for text in _conditions(outcome.items[at])),
            "any later item passes too",
        ]
    conditions, plan = list(outcome.store.assumptions), outcome.plan
    if not outcome.needs_rows or plan is None:
        return conditions
    name = outcome.upstream.look_ups[-1].collection.name
    if name != plan.collection.name or plan.action in (None, Action.CREATE):
        return [*conditions, f"what is stored in {name} passes the rules below"]
    assert plan.scope is not None
    if plan.scope.rows is not ALL_ROWS:
        conditions.append(f"the caller can read the row: {describe_condition(simplified(plan.scope.rows))}")
    if plan.action is not Action.READ:
        conditions.append("a rule below matches the stored row")
    if plan.action is Action.UPDATE and plan.kind is not Kind.CUSTOM:
        conditions.append("the result passes that rule's check, and erases no protected value")
    return conditions or ["the row exists"]


def _unwritable(plan: AuthorizedPlan) -> list[str]:
    """The body's fields that no rule grants on any row."""
    if plan.action is not Action.UPDATE or not plan.body:
        return []
    conventions = plan.collection.conventions
    exempt: list[Path] = [(name,) for name in (*conventions.self_updating, conventions.trash_field) if name]
    if plan.collection.memberships and any(rule.tenant_admin for rule in plan.rules):
        exempt.append(plan.collection.memberships[0])
    known = plan.permissions.written_scope(plan.collection).any_fields | only(plan.collection.unreadable)
    writable = union_of(rule.fields for rule in plan.rules) & known
    exempt += [path for rule in plan.rules for path, _ in rule.set]
    exempt += [path for path, _ in writable.field_conditions()]
    merge = Merge(conventions, ())
    try:
        merge.row(plan.body, None, writable | only(exempt), ALL_FIELDS, replaces=False)
    except Refusal:
        return []  # Whether the body is malformed may itself depend on the row.
    return sorted(map(dotted, merge.stripped))


def _readable(outcome: Outcome) -> list[Row]:
    plan = outcome.plan
    if plan is None or plan.scope is None or plan.action is None or plan.kind is Kind.FILE:
        return []
    parts = [part for part in plan.scope.parts if part.rows is not NO_ROWS]

    def adds_nothing(part: Part) -> bool:
        richer = (
            other for other in parts if other is not part and other.fields | part.fields == other.fields
        )
        return implies(part.rows, any_of(other.rows for other in richer))

    for part in list(parts):
        if adds_nothing(part):
            parts.remove(part)
    return [
        {"rows": describe_rows(simplified(part.rows)), "fields": describe_fields(part.fields)}
        for part in parts
    ]


def _left_out(outcome: Outcome) -> list[Any]:
    plan = outcome.plan
    if plan is None or outcome.rows is None or plan.kind not in (Kind.LIST, Kind.COUNT):
        return []
    shown = {row.key for row in outcome.rows}
    return [
        found.key for found in outcome.store.in_view(plan.collection, plan.view) if found.key not in shown
    ]


def _look_up(look_up: LookUp) -> str:
    words = look_up.collection.name
    if look_up.keys and not look_up.collection.is_global:
        words += f" {listed(map(describe_value, look_up.keys))}"
    words += _STAGES[look_up.view.stage]
    return (
        words
        if look_up.where is ALL_ROWS
        else f"{words} where {describe_condition(simplified(look_up.where))}"
    )


def _request(request: UpstreamRequest) -> Row:
    body = request.body
    return {
        "method": request.method,
        "target": request.target,
        "query": [list(pair) for pair in request.query],
        "body": None
        if body is NO_BODY
        else [list(p) for p in body.fields]
        if isinstance(body, Form)
        else body,
    }
