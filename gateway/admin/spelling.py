"""From compiled rules back to the routes file's format, so that a file role can be drawn and copied."""

from collections.abc import Iterator
from typing import Any

from gateway.policy.model.conditions import (
    ALL_ROWS,
    And,
    Can,
    Condition,
    Constant,
    FieldComparison,
    Op,
    Or,
    Predicate,
    Some,
    Time,
    Variable,
)
from gateway.policy.model.fields import ALL_FIELDS
from gateway.policy.model.masks import Mask
from gateway.policy.model.rules import Action, Role, Rule
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import dotted


def spell_role(role: Role, schema: Schema) -> dict[str, Any]:
    """With the rules that it inherits."""
    spelled = {name: dict(_actions(role, each)) for name, each in schema.items() if not each.excluded}
    return {name: actions for name, actions in spelled.items() if actions}


def _actions(role: Role, collection: Collection) -> Iterator[tuple[str, Any]]:
    for action in Action:
        held = [
            rule
            for each in role.lineage
            for rule in each.permissions.get(collection.name, {}).get(action, ())
        ]
        rules = [_rule(rule, collection) for rule in held]
        if {} in rules or _as_admin(role, collection, action):
            yield action.value, True
        elif rules:
            yield action.value, rules[0] if len(rules) == 1 else rules


def _as_admin(role: Role, collection: Collection, action: Action) -> bool:
    if (action is Action.UNLOCK and not collection.auth) or (
        action is Action.READ_VERSIONS and not collection.has_drafts
    ):
        return False
    is_lifecycle = collection.is_tenant_itself and action in (Action.CREATE, Action.DELETE)
    in_tenant = any(each.admin for each in role.lineage) and collection.tenant is not None
    return role.is_full_admin or (in_tenant and not is_lifecycle)


def _rule(rule: Rule, collection: Collection) -> dict[str, Any]:
    spelled: dict[str, Any] = {}
    if rule.filter is not ALL_ROWS:
        spelled["filter"] = _filter(rule.filter, collection)
    if rule.fields is not ALL_FIELDS or rule.named:
        spelled["fields"] = _fields(rule, collection)
    if rule.check is not None:
        spelled["check"] = rule.check is ALL_ROWS or _filter(rule.check, collection)
    if rule.set:
        spelled["set"] = {dotted(path): _value(value) for path, value in rule.set}
    if rule.blind:
        spelled["blind"] = True
    if rule.unless_referenced_by:
        spelled["unless_referenced_by"] = [
            f"{name}.{dotted(path)}" for name, path in rule.unless_referenced_by
        ]
    return spelled


def _fields(rule: Rule, collection: Collection) -> Any:
    fields = rule.fields
    # `when` grants its own path. Naming it as well would grant an identity field.
    field_conditions = dict(fields.field_conditions())
    masks = dict(fields.masked())
    named = [path for path in rule.named if fields.touches(path)]
    include = [
        dotted(path) or "*"
        for path in dict.fromkeys([*named, *fields.included()])
        if path in named or path not in field_conditions
    ]
    rest = {
        "exclude": [dotted(path) for path in fields.excluded() if path not in masks],
        "mask": {dotted(path): _mask(mask) for path, mask in masks.items()},
        "when": {
            dotted(path): _filter(field_condition, collection)
            for path, field_condition in field_conditions.items()
        },
    }
    rest = {key: value for key, value in rest.items() if value}
    return include if not rest else rest if include == ["*"] else {"include": include, **rest}


def _mask(mask: Mask) -> dict[str, Any]:
    if mask.text is not None:
        return {"text": mask.text}
    return {"first": mask.first} if mask.first else {"last": mask.last}


def _filter(condition: Condition, collection: Collection) -> dict[str, Any]:
    match condition:
        case Constant():
            return {collection.conventions.id_field: {"$nin" if condition.value else "$in": []}}
        case And(parts) | Or(parts):
            return {"$and" if isinstance(condition, And) else "$or": [_filter(p, collection) for p in parts]}
        case Some(path, inner, negated):
            return {dotted(path): {"$none" if negated else "$some": _filter(inner, collection)}}
        case Can(path, action):
            return {dotted(path): {"$can": action}}
        case FieldComparison(path, op, other, negated):
            operator = "$ne" if negated else "$eq" if op is Op.IN else f"${op.value}"
            return {dotted(path): {operator: f"$FIELD.{dotted(other)}"}}
    assert isinstance(condition, Predicate)  # A rule holds nothing else.
    return {dotted(condition.path): _test(condition)}


def _test(test: Predicate) -> Any:
    values = [_value(operand) for operand in test.operands]
    if test.op is Op.EXISTS:
        return {"$exists": not test.negated}
    if test.op is not Op.IN:
        return {f"${test.op.value}": values[0]}
    if len(values) == 1:
        return {"$ne": values[0]} if test.negated else values[0]
    return {"$nin" if test.negated else "$in": values}


def _value(value: Any) -> Any:
    if isinstance(value, Time) and value.shift:
        return f"${value.name}({value.shift})"
    if isinstance(value, Variable):
        return "$" + dotted((value.name, *value.claim))
    if isinstance(value, list):
        return [_value(member) for member in value]
    if isinstance(value, dict):
        return {key: _value(member) for key, member in value.items()}
    return f"${value}" if isinstance(value, str) and value.startswith("$") else value
