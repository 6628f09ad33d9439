"""A form holds only text and files. This gives its values the types in which the rules test them."""

import re
from decimal import Decimal
from typing import Any

from gateway.errors import Refusal, malformed
from gateway.policy.model.schema import FieldInfo
from gateway.policy.model.values import NUMBERS, Row, as_integer
from gateway.policy.query.planner import AuthorizedPlan

_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,30})\.[0-9]{1,30}")
_FLAGS = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


def typed_form(plan: AuthorizedPlan, stored: Row) -> Row:
    """`{"private": "on"}` becomes `{"private": True}`. Refuses a value that could be read in two ways."""
    collection, tests = plan.collection, plan.write_tests
    forced = {path: value for rule in plan.rules for path, value in rule.set}
    body = {}
    for name, value in (plan.body or {}).items():
        info = collection.fields.get((name,), FieldInfo())
        own = [test for test in tests if test.path[0] == name]
        is_link = (name,) in collection.links or (name,) == collection.tenant
        compared = [test for test in own if test.operands or len(test.path) > 1]
        if name in plan.files and (is_link or compared):
            raise _ambiguous(name, "it is a file")
        if own and type(value) is list and not info.many:
            raise _ambiguous(name, "it is given as a list, and `fields` does not declare it `many`")
        if not is_link and name not in plan.files:
            examples = [operand for test in own for operand in test.operands]
            kind = _kind(info, [*examples, forced.get((name,)), stored.get(name)])
            value = _typed(value, kind)
            if compared and _looks_like_json(value):
                raise _ambiguous(name, "the API may read this text as JSON")
        body[name] = value
    return body


def _kind(info: FieldInfo, examples: list[Any]) -> str:
    if info.kind != "any":
        return info.kind
    first: Any = next((value for value in examples if value is not None), "")
    return "boolean" if type(first) is bool else "number" if type(first) in NUMBERS else "text"


def _typed(value: Any, kind: str) -> Any:
    if type(value) is list:
        return [_typed(member, kind) for member in value]
    if type(value) is not str or kind not in ("boolean", "number"):
        return value
    if kind == "boolean" and value.lower() in _FLAGS:
        return _FLAGS[value.lower()]
    if kind == "number" and (integer := as_integer(value)) is not None:
        return integer
    if kind == "number" and _DECIMAL.fullmatch(value):
        return float(value) if repr(float(value)) == value else Decimal(value)
    return None if value == "" else value


def _looks_like_json(value: Any) -> bool:
    if type(value) is list:
        return any(map(_looks_like_json, value))
    return type(value) is str and value.lstrip().startswith(("{", "[", '"'))


def _ambiguous(name: str, why: str) -> Refusal:
    return malformed(f"The form's value for {name} cannot be checked: {why}.")
