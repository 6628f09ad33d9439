"""Puts conditions, field sets and rules into plain words, for the tools and the role editor."""

import json
from collections.abc import Iterable
from typing import Any

from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Can,
    Condition,
    Constant,
    FieldComparison,
    NativeFilter,
    Not,
    Op,
    Or,
    OtherTenant,
    Predicate,
    Reference,
    RelationMatch,
    Some,
    Time,
    Variable,
)
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet
from gateway.policy.model.masks import Mask
from gateway.policy.model.rules import Action, Rule
from gateway.policy.model.schema import MembershipSource
from gateway.policy.model.values import Path, as_instant, dotted

_VARIABLES = {
    "CURRENT_USER": "the caller",
    "CURRENT_ROLE": "the role's name",
    "CURRENT_TENANT": "the caller's tenant",
}
_UNITS = {"s": "second", "m": "minute", "h": "hour", "d": "day", "w": "week"}
_AMOUNTS = {Op.GT: "more than", Op.GTE: "at least", Op.LT: "less than", Op.LTE: "at most"}
_TIMES = {Op.GT: "after", Op.GTE: "not before", Op.LT: "before", Op.LTE: "not after"}


def listed(words: Iterable[str], last: str = "and") -> str:
    """`a`, `a and b`, `a, b and c`."""
    *most, final = list(words) or [""]
    return f"{', '.join(most)} {last} {final}" if most else final


def describe_value(value: Any) -> str:
    """Text is quoted and escaped, so that it cannot pass for the words around it."""
    if isinstance(value, Time):
        return _time(value)
    if isinstance(value, Variable):
        return _VARIABLES.get(value.name) or f"the claim {dotted(value.claim)}"
    if isinstance(value, Reference):
        return f"{value.collection} {describe_value(value.id)}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe_value, value))}]"
    if isinstance(value, dict):
        members = (f"{describe_value(key)}: {describe_value(member)}" for key, member in value.items())
        return f"{{{', '.join(members)}}}"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=not value.isprintable())
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def describe_path(path: Path) -> str:
    text = dotted(path)
    return text if text.isprintable() else json.dumps(text)


def describe_condition(condition: Condition) -> str:
    """A clause, such as `status is "draft" and (author is the caller or views is at least 10)`."""
    match condition:
        case Constant():
            return "always" if condition.value else "never"
        case And(parts) | Or(parts):
            return (" and " if isinstance(condition, And) else " or ").join(map(_member, parts))
        case Not(inner):
            return f"not ({describe_condition(inner)})"
        case RelationMatch(path, collection, inner):
            return f"{describe_path(path)} points at {collection} where ({describe_condition(inner)})"
        case NativeFilter(path, operator, value):
            return f"{describe_path(path)} {operator} {describe_value(value)}"
        case Some(path, inner, negated, target):
            rows = f"{'no' if negated else 'a'} row{f' of {target}' if target else ''}"
            where = "" if inner is ALL_ROWS else f" where ({describe_condition(inner)})"
            return f"{describe_path(path)} {'points at' if target else 'has'} {rows}{where}"
        case Can(path, action):
            return f"the caller may {action.replace('_', ' ')} a row that {describe_path(path)} points at"
        case FieldComparison(path, op, other, negated):
            how = "not " if negated else "" if op is Op.IN else f"{_AMOUNTS[op]} "
            return f"{describe_path(path)} is {how}the field {describe_path(other)}"
        case OtherTenant(path, _, negated):
            return f"{describe_path(path)} holds {'no other' if negated else 'another'} tenant"
    return _test(condition)


def describe_membership_source(source: MembershipSource) -> str:
    rows = "each row" if source.filter is ALL_ROWS else f"each row where {describe_condition(source.filter)}"
    role = f"the role in {describe_path(source.roles)}" if source.roles else f"the role {source.role}"
    return (
        f"{rows} gives its {describe_path(source.user)} {role}, in the tenant {describe_path(source.tenant)}"
    )


def describe_rows(condition: Condition) -> str:
    """`all rows`, `no rows` or `rows where ...`."""
    if condition is ALL_ROWS or condition is NO_ROWS:
        return "all rows" if condition is ALL_ROWS else "no rows"
    return f"rows where {describe_condition(condition)}"


def describe_fields(fields: FieldSet) -> str:
    """Such as `all fields except notes; links.url only where label is not "internal"`."""
    if fields is ALL_FIELDS or fields is NO_FIELDS:
        return "all fields" if fields is ALL_FIELDS else "no fields"
    masks = dict(fields.masked())
    included = [*fields.included(), *masks]
    words = "all fields" if fields.rest else f"only {listed(map(describe_path, dict.fromkeys(included)))}"
    if excluded := listed(describe_path(path) for path in fields.excluded() if path not in masks):
        words += f" except {excluded}" if fields.rest else f", without {excluded}"
    words += "".join(f"; {describe_path(path)} {describe_mask(mask)}" for path, mask in masks.items())
    field_conditions: dict[Path, list[Condition]] = {}
    for path, condition in fields.field_conditions():
        field_conditions.setdefault(path, []).append(condition)
    for path, conditions in sorted(field_conditions.items()):
        either = conditions[0] if len(conditions) == 1 else Or(tuple(conditions))
        extent = "whole" if path in masks else "only" if fields.at(path) is NO_FIELDS else "more of it"
        words += f"; {describe_path(path)} {extent} where {describe_condition(either)}"
    return words


def describe_mask(mask: Mask) -> str:
    if mask.text is not None:
        return f"masked as {describe_value(mask.text)}"
    ends = [f"{end} {count}" for end, count in (("first", mask.first), ("last", mask.last)) if count]
    return f"masked but for its {listed(ends)}" if ends else "masked"


def describe_set(forced: Iterable[tuple[Path, Any]]) -> str:
    return listed(f"{describe_path(path)} to {describe_value(value)}" for path, value in forced)


def describe_referrers(referrers: Iterable[tuple[str, Path]]) -> str:
    return listed((f"{name}.{describe_path(path)}" for name, path in referrers), "or")


def describe_rule(rule: Rule, action: Action) -> str:
    """Everything that the rule says, in clauses that semicolons keep apart."""
    is_create = action is Action.CREATE
    clauses = [describe_rows(rule.check if is_create and rule.check is not None else rule.filter)]
    if action not in (Action.DELETE, Action.UNLOCK):
        clauses.append(describe_fields(rule.fields))
    if not is_create and rule.check is not None and rule.check != rule.filter:
        anything = rule.check is ALL_ROWS
        clauses.append("any result" if anything else f"afterwards {describe_condition(rule.check)}")
    if rule.set:
        clauses.append(f"sets {describe_set(rule.set)}")
    if rule.blind:
        clauses.append("without reading the result")
    if rule.unless_referenced_by:
        clauses.append(f"unless {describe_referrers(rule.unless_referenced_by)} points at the row")
    return "; ".join(clauses)


def _member(condition: Condition) -> str:
    words = describe_condition(condition)
    return f"({words})" if isinstance(condition, And | Or) else words


def _test(test: Predicate) -> str:
    name = f"the claim {describe_path(test.path[1:])}" if test.is_of_caller else describe_path(test.path)
    if test.op is Op.EXISTS:
        return f"{name} has {'no' if test.negated else 'a'} value"
    values = [describe_value(operand) for operand in test.operands]
    if test.op is not Op.IN:
        is_time = isinstance(test.value, Time) or as_instant(test.value) is not None
        return f"{name} is {(_TIMES if is_time else _AMOUNTS)[test.op]} {values[0]}"
    if len(values) == 1:
        return f"{name} is {'not ' if test.negated else ''}{values[0]}"
    return f"{name} is {'none' if test.negated else 'one'} of [{', '.join(values)}]"


def _time(time: Time) -> str:
    """Such as `now`, `24 hours ago` or `7 days from today`."""
    start = time.name.lower()
    if not time.shift:
        return start
    count = int(time.shift[1:-1])
    span = f"{count} {_UNITS[time.shift[-1]]}{'s' * (count != 1)}"
    if time.shift[0] == "+":
        return f"{span} from {start}"
    return f"{span} before today" if time.is_date else f"{span} ago"
