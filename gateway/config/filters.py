"""From a filter as it is written to a condition."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from gateway.config.paths import field_path
from gateway.config.problems import Comparison, Location, Report, did_you_mean
from gateway.config.times import parse_time
from gateway.policy.model.conditions import (
    ALL_ROWS,
    CLAIM,
    CURRENT_ROLE,
    CURRENT_TENANT,
    CURRENT_USER,
    NO_ROWS,
    Can,
    Condition,
    FieldComparison,
    Leaf,
    Op,
    Predicate,
    Some,
    Time,
    Variable,
    all_of,
    any_of,
    exists,
    leaves,
    none_of,
    one_of,
    plain_tests,
    prefixed,
    some,
)
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.values import NUMBERS, Path, dotted, parse_path

VALUE_OPERATORS = {"$eq": one_of, "$ne": none_of, "$contains": one_of}
LIST_OPERATORS = {"$in": one_of, "$nin": none_of}
COMPARISONS = {"$gt": Op.GT, "$gte": Op.GTE, "$lt": Op.LT, "$lte": Op.LTE}
GROUPS = {"$and": all_of, "$or": any_of}
ROW_OPERATORS = ("$some", "$none")
CAN_ACTIONS = tuple(action.value for action in Action if action is not Action.CREATE)
MAX_NESTING = 20

_OPERATORS = (*VALUE_OPERATORS, *LIST_OPERATORS, *COMPARISONS, "$exists", *ROW_OPERATORS, "$can")
_VARIABLES = {f"${known.name}": known for known in (CURRENT_USER, CURRENT_ROLE, CURRENT_TENANT)}
_CLAIM = "$CLAIM."
_FIELD = "$FIELD."
_VARIABLE_START = re.compile(r"\$[A-Za-z_]")


def text_or_variable(text: str, at: Location, report: Report) -> str | Variable:
    if text.startswith("$$"):
        return text[1:]
    if text in _VARIABLES:
        return _VARIABLES[text]
    try:
        if time := parse_time(text):
            return time
    except ValueError as error:
        report.add(at, str(error))
        return text
    if text.startswith(_CLAIM) and all(claim := parse_path(text.removeprefix(_CLAIM))):
        return Variable("CLAIM", claim)
    if text.upper().startswith(_FIELD[:-1]):
        report.add(at, "another field is the whole value of a test, as in used: { $lt: $FIELD.cap }")
    elif _VARIABLE_START.match(text):
        hint = (
            did_you_mean(text, [*_VARIABLES, "$NOW", "$TODAY", f"{_CLAIM}path"])
            or "; write $$ for a literal $"
        )
        report.add(at, f"unknown variable {text!r}{hint}")
    return text


def is_scalar(value: Any) -> bool:
    return value is None or isinstance(value, str | int) or (type(value) in NUMBERS and math.isfinite(value))


def relation_objection(schema: Schema, collection: Collection, test: Predicate) -> str | None:
    """Why the test cannot be used on a relation with several targets, where an id is ambiguous; or None."""
    holder, path = resolve(schema, collection, test.path)
    hop = holder.hop(path)
    if hop is None or len(hop.targets) == 1:
        return None
    is_caller = test.op is Op.IN and all(operand == CURRENT_USER for operand in test.operands)
    if not hop.rest and (is_caller or test.op is Op.EXISTS):
        return None
    return (
        f"{dotted(hop.relation)!r} is a relation with several targets; "
        "a filter can only compare it with $CURRENT_USER or use $exists"
    )


@dataclass(frozen=True)
class FilterCompiler:
    """A part with a problem is reported and matches no rows."""

    report: Report
    unsupported_reason: Callable[[Predicate], str | None]
    paths: dict[Location, Path] = field(default_factory=dict)  # The fields and tests that it has compiled.
    comparisons: list[Comparison] = field(default_factory=list)
    # For `$some`, `$none`, `$can` and `$FIELD`, each with the holder.
    form_objection: Callable[[Leaf, Path], str | None] = lambda _form, _holder: None
    holder: Path = ()  # Inside `$some` and `$none`, the rows that paths start from.

    def compile(self, written: Any, at: Location, depth: int = 0) -> Condition:
        if not isinstance(written, dict):
            return self._refuse(at, "expected a filter, such as { status: published }")
        if not written:
            return self._refuse(at, "an empty filter would match every row; give a condition or remove it")
        if depth > MAX_NESTING:
            return self._refuse(at, f"the filter is nested more than {MAX_NESTING} deep")
        return all_of([self._entry(str(key), value, (*at, key), depth) for key, value in written.items()])

    def _entry(self, key: str, value: Any, at: Location, depth: int) -> Condition:
        if key in GROUPS:
            if not isinstance(value, list) or not value:
                return self._refuse(at, f"{key} takes a list of one or more filters")
            return GROUPS[key]([self.compile(part, (*at, n), depth + 1) for n, part in enumerate(value)])
        if key in _OPERATORS:
            return self._refuse(at, f"{key} belongs under a field, as in {{ field: {{ {key}: ... }} }}")
        if key.upper().startswith(CLAIM):
            return self._claim(key, value, at)
        if key in _VARIABLES or key.startswith(("$NOW", "$TODAY", _FIELD)):
            return self._refuse(at, f"{key} is a value, not a key; write it as in {{ field: {key} }}")
        if key.startswith("$") or (f"${key.lower()}" in GROUPS and isinstance(value, list)):
            self.report.unknown(at, "operator", key, GROUPS)
            return NO_ROWS
        path = field_path(key, at, self.report)
        if path is None:
            return NO_ROWS
        self.paths[at] = self.holder + path
        condition = self._field(path, value, at, depth)
        for leaf in leaves(condition):
            if cause := self._objection(leaf):
                self.report.add(at, cause)
        return condition

    def _claim(self, key: str, value: Any, at: Location) -> Condition:
        """A test of the caller, as in `$CLAIM.plan: pro`."""
        path = parse_path(key)
        if path[0] != CLAIM or len(path) == 1 or not all(path):
            name = re.sub(r"(?i)^.claims?|[][]", "", key).strip(".:_ ") or "name"
            return self._refuse(at, f"unknown key {key!r}; did you mean '{_CLAIM}{name}'?")
        condition = self._field(path, value, at, 0)
        for leaf in leaves(condition):
            if not isinstance(leaf, Predicate) or leaf.path != path:
                return self._refuse(at, f"{key} takes only values, and variables of the caller")
            if any(isinstance(operand, Time) for operand in leaf.operands):
                return self._refuse(at, f"{key} is settled once for a token, so it cannot follow the time")
        return condition

    def _objection(self, leaf: Leaf) -> str | None:
        if cause := self.form_objection(leaf, self.holder):
            return cause
        # The filter inside a `$some` has had its turn.
        own = replace(leaf, condition=ALL_ROWS) if isinstance(leaf, Some) else leaf
        return next(filter(None, map(self.unsupported_reason, plain_tests(prefixed(own, self.holder)))), None)

    def _field(self, path: Path, value: Any, at: Location, depth: int) -> Condition:
        if isinstance(value, list):
            return self._refuse(at, "a list is not a value; did you mean { $in: [...] }?")
        if not isinstance(value, dict):
            return self._test(path, "$eq", value, at)
        if not value:
            return self._refuse(at, "expected a value or at least one operator")
        return all_of(
            [
                self._some(path, name, operand, (*at, name), depth)
                if name in ROW_OPERATORS
                else self._test(path, str(name), operand, (*at, name))
                for name, operand in value.items()
            ]
        )

    def _some(self, path: Path, operator: str, value: Any, at: Location, depth: int) -> Condition:
        if not isinstance(value, dict) or not value or any(key in _OPERATORS for key in value):
            form = f"{{ {operator}: {{ user: $CURRENT_USER }} }}"
            return self._refuse(at, f"{operator} takes a filter on the fields of one row, as in {form}")
        if cause := self.form_objection(Some(path, ALL_ROWS), self.holder):
            return self._refuse(at, cause)
        inner = replace(self, holder=self.holder + path).compile(value, at, depth + 1)
        return some(path, inner, negated=operator == "$none")

    def _can(self, path: Path, action: Any, at: Location) -> Condition:
        if "$none" in at:
            return self._refuse(at, "$can cannot stand inside $none: one more role would take access away")
        if action not in CAN_ACTIONS:
            hint = did_you_mean(action, CAN_ACTIONS) if isinstance(action, str) and action != "create" else ""
            return self._refuse(at, f"$can takes one of: {', '.join(CAN_ACTIONS)}{hint}")
        return Can(path, action)

    def _other_field(self, path: Path, operator: str, text: str, at: Location) -> Condition:
        other = field_path(text.removeprefix(_FIELD), at, self.report)
        if other is None:
            return NO_ROWS
        self.paths[(*at, text)] = self.holder + other
        return FieldComparison(path, COMPARISONS.get(operator, Op.IN), other, operator in ("$ne", "$nin"))

    def _test(self, path: Path, operator: str, value: Any, at: Location) -> Condition:
        self.comparisons.append(Comparison(at, self.holder + path, operator, value))
        if operator == "$can":
            return self._can(path, value, at)
        takes_field = operator in (*VALUE_OPERATORS, *LIST_OPERATORS, *COMPARISONS)
        if takes_field and isinstance(value, str) and value.startswith(_FIELD):
            return self._other_field(path, operator, value, at)
        return self._value_test(path, operator, value, at)

    def _value_test(self, path: Path, operator: str, value: Any, at: Location) -> Condition:
        if operator in VALUE_OPERATORS:
            if not is_scalar(value):
                return self._refuse(at, f"{operator} takes one value; $in and $nin take a list")
            return VALUE_OPERATORS[operator](path, [self._operand(value, at)])
        if operator in LIST_OPERATORS:
            if isinstance(value, list) and all(map(is_scalar, value)):
                operands = [self._operand(member, (*at, index)) for index, member in enumerate(value)]
                return LIST_OPERATORS[operator](path, operands)
            if isinstance(variable := self._operand(value, at), Variable):
                return LIST_OPERATORS[operator](path, [variable])
            return self._refuse(at, f"{operator} takes a list of values, or a variable")
        if operator in COMPARISONS:
            if value is None or isinstance(value, bool) or not is_scalar(value):
                return self._refuse(at, f"{operator} takes a number, text or a variable")
            return Predicate(path, COMPARISONS[operator], self._operand(value, at))
        if operator == "$exists":
            if not isinstance(value, bool):
                return self._refuse(at, "$exists takes true or false")
            return exists(path, value)
        return self._refuse(at, f"unknown operator {operator!r}{_operator_hint(path, operator)}")

    def _operand(self, value: Any, at: Location) -> Any:
        return text_or_variable(value, at, self.report) if isinstance(value, str) else value

    def _refuse(self, at: Location, cause: str) -> Condition:
        self.report.add(at, cause)
        return NO_ROWS


def _operator_hint(path: Path, written: str) -> str:
    familiar = {"equals": "$eq", "not_equals": "$ne", "not_in": "$nin", "neq": "$ne"}
    familiar |= {"elemMatch": "$some", "any": "$some", "may": "$can"}
    bare = written.lstrip("$_")
    if bare in familiar or f"${bare}" in _OPERATORS:
        return f"; did you mean {familiar.get(bare, f'${bare}')!r}?"
    if bare in ("every", "all"):
        return "; write $none with the opposite test"
    if not written.startswith("$"):
        return f"; a nested field is a dotted path: did you mean {dotted((*path, written))!r}?"
    return did_you_mean(written, _OPERATORS) or f"; expected one of: {', '.join(_OPERATORS)}"
