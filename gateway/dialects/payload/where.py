"""Payload's `where`: a caller's to a condition, and a condition of native terms back again."""

import re
from typing import Any

from gateway import jsonio
from gateway.dialects import brackets
from gateway.dialects.filters import FilterBudget
from gateway.errors import malformed
from gateway.messages import Pairs
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    NativeFilter,
    Or,
    all_of,
    any_of,
)
from gateway.policy.model.values import CONTAINERS, Path, dotted

_OPERATORS = frozenset(
    {
        *("equals", "not_equals", "in", "not_in", "all", "exists", "contains", "like", "not_like"),
        *("greater_than", "greater_than_equal", "less_than", "less_than_equal"),
        *("near", "within", "intersects"),
    }
)
_SEGMENT = re.compile(r"[\w-]+")
VERSION_RECORD = frozenset(
    {"id", "createdAt", "updatedAt", "latest", "autosave", "snapshot", "publishedLocale"}
)
_MAX_SHAPE_DEPTH = 5  # A MultiPolygon.
MAX_BRACKETS = 10  # Past this depth Payload may drop a condition in silence.
_MAX_GROUP = 400  # SQLite takes a flat group for a tree of that depth, and stops at 1,000.
_NOTHING = {"id": {"exists": False}}


def field_path(name: str, history: bool) -> tuple[Path, bool]:
    """The path within a row, or else (True) within the record around a version."""
    path = tuple(name.replace("__", ".").split("."))
    if not all(_SEGMENT.fullmatch(segment) for segment in path):
        raise malformed("A field name in the query holds a character that no field has.")
    if not history:
        return path, False
    if path == ("parent",):
        return ("id",), False
    if path[0] == "version" and len(path) > 1:
        return path[1:], False
    if len(path) == 1 and path[0] in VERSION_RECORD:
        return path, True
    raise malformed(f"Versions cannot be queried by {dotted(path)}; a field is spelled version.<field>.")


def parse_where(value: Any, budget: FilterBudget, history: bool = False) -> Condition:
    if type(value) is str:
        try:
            value = jsonio.loads(value.encode()) if value else None
        except ValueError:
            raise malformed("where is not valid JSON.") from None
    return ALL_ROWS if value is None or value == [] else _parse(value, budget, history, 0) or ALL_ROWS


def _parse(where: Any, budget: FilterBudget, history: bool, depth: int) -> Condition | None:
    """None for an object with no condition in it, which Payload skips."""
    if type(where) is not dict:
        raise malformed("where must be one object, given once.")
    parts: list[Condition] = []
    for key, value in where.items():
        if key.lower() in ("and", "or"):
            budget.enter(depth + 1)
            if type(value) is not list:
                raise malformed(f"{key.lower()} takes a list of conditions.")
            branches = [found for branch in value if (found := _parse(branch, budget, history, depth + 1))]
            if branches:
                parts.append(all_of(branches) if key.lower() == "and" else any_of(branches))
            continue
        path, envelope = field_path(key, history)
        if type(value) is not dict:
            raise malformed(f"The condition on {dotted(path)} has no operator.")
        for operator, operand in value.items():
            budget.spend()
            # Given no list, Payload skips the condition or fails, by release and database.
            if operand is not None or operator not in ("in", "not_in"):
                parts.append(_term(path, operator, operand, envelope))
    return all_of(parts) if parts else None


def _term(path: Path, operator: str, operand: Any, envelope: bool) -> Condition:
    if operator not in _OPERATORS:
        raise malformed(f"The condition on {dotted(path)} has an unknown operator.")
    if operator in ("within", "intersects"):
        plain = type(operand) is dict and set(operand) <= {"type", "coordinates"}
        if jsonio.depth_exceeds(operand, _MAX_SHAPE_DEPTH):
            raise malformed(f"The value for {dotted(path)} is nested deeper than any GeoJSON shape.")
    else:
        plain = all(map(_is_plain, operand)) if type(operand) is list else _is_plain(operand)
    if not plain:
        # Payload reads an object here as a filter on the related collection.
        raise malformed(f"The value for {dotted(path)} names fields; write them as a dotted path instead.")
    if operand == [] and operator in ("in", "not_in"):
        return NO_ROWS if operator == "in" else ALL_ROWS
    return NativeFilter(path, operator, operand, envelope=envelope)


def _is_plain(operand: Any) -> bool:
    if type(operand) is dict and set(operand) == {"relationTo", "value"}:
        return not any(type(part) in CONTAINERS for part in operand.values())
    return type(operand) not in CONTAINERS


def print_where(condition: Condition) -> dict[str, Any]:
    """Each object gets one key: of `and` and `or` side by side, Payload would apply only the last."""
    match condition:
        case And(parts) | Or(parts):
            word, members = "and" if isinstance(condition, And) else "or", list(map(print_where, parts))
            if len(members) > _MAX_GROUP:
                members = [{word: members[at : at + _MAX_GROUP]} for at in range(0, len(members), _MAX_GROUP)]
            return {word: members}
        case NativeFilter(path, operator, value):
            return {dotted(path): {operator: value}}
    if condition is NO_ROWS:
        return _NOTHING
    raise AssertionError("only a lowered condition that leaves rows out can be printed")


def in_brackets(key: str, lowered: Condition) -> Pairs:
    """The spelling that every release reads: `where[and][0][tenant][in]=1,2`."""
    return list(brackets.flatten(key, print_where(_as_text(lowered))))


def depth_of(pairs: Pairs) -> int:
    return max((name.count("[") for name, _ in pairs), default=0)


def _as_text(condition: Condition) -> Condition:
    """Brackets carry text alone. A list is one parameter where Payload's split on commas gives it back."""
    match condition:
        case And(parts) | Or(parts):
            return type(condition)(tuple(map(_as_text, parts)))
        case NativeFilter(path, "equals" | "not_equals" as operator, None):
            return NativeFilter(path, "exists", operator == "not_equals")
        case NativeFilter(path, operator, None):
            return NativeFilter(path, operator, "null")
        case NativeFilter(path, "in" | "not_in" as operator, list(values)):
            texts = [str(member) for member in values if type(member) in (str, int)]
            if len(texts) == len(values) and not any("," in text or not text for text in texts):
                return NativeFilter(path, operator, ",".join(texts))
            return NativeFilter(path, operator, ["null" if member is None else member for member in values])
    return condition
