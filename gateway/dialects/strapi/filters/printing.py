"""Filters in Strapi's own terms, and their spelling.

Here a `NativeFilter` is one operator on one column, and a `RelationMatch` is one SQL join: its path is the
attribute, and its `collection` names the caller's bracket that it came from, if any.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from gateway.dialects.strapi.api import MAX_ELEMENTS
from gateway.dialects.strapi.conventions import ROW_ID
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    NativeFilter,
    Or,
    RelationMatch,
    all_of,
    any_of,
    leaves,
)

IS_ROW = NativeFilter((ROW_ID,), "$notNull", True)
# Inside a join, this holds where nothing is linked.
IS_NO_ROW = NativeFilter((ROW_ID,), "$null", True)
_SHORTEST_RANGE = 4


def joined(names: Sequence[str], condition: Condition, bracket: str = "") -> Condition:
    if condition is NO_ROWS:
        return NO_ROWS
    for name in reversed(names):
        condition = RelationMatch((name,), bracket, IS_ROW if condition is ALL_ROWS else condition)
    return condition


def among(column: str, values: Sequence[Any], negated: bool = False) -> Condition:
    """Strapi ignores a list that is too long, so a long one goes in pieces."""
    if len(values) == 1:
        return NativeFilter((column,), "$ne" if negated else "$eq", values[0])
    pieces = (tuple(values[at : at + MAX_ELEMENTS]) for at in range(0, len(values), MAX_ELEMENTS))
    terms = [NativeFilter((column,), "$notIn" if negated else "$in", piece) for piece in pieces]
    return all_of(terms) if negated else any_of(terms)


def rows_among(ids: Iterable[int], negated: bool = False) -> Condition:
    """Runs of ids become ranges, because a URL holds only a few hundred values."""
    runs: list[list[int]] = []
    for number in sorted(set(ids)):
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    singles = among(ROW_ID, [n for run in runs if len(run) < _SHORTEST_RANGE for n in run], negated)
    ranges = [
        NativeFilter((ROW_ID,), "$between", (run[0], run[-1])) for run in runs if len(run) >= _SHORTEST_RANGE
    ]
    return all_of([singles, *map(opposite, ranges)]) if negated else any_of([singles, *ranges])


def opposite(term: NativeFilter) -> NativeFilter:
    """As SQL has it: a null passes neither a comparison nor its opposite."""
    if term.operator in ("$null", "$notNull"):
        return replace(term, operator="$null" if term.operator == "$notNull" else "$notNull")
    return NativeFilter(term.path, "$not", (term.operator, term.value))


def grouped(parts: Iterable[Condition], is_and: bool) -> Condition:
    """Shares a join among alternatives, and among the terms of one bracket."""
    combine: Callable[[Iterable[Condition]], Condition] = all_of if is_and else any_of
    group = combine(parts)
    if not isinstance(group, And if is_and else Or):
        return group
    kept: dict[Any, Condition] = {}
    for position, part in enumerate(group.parts):
        if not isinstance(part, RelationMatch) or (is_and and not part.collection):
            kept[position] = part
            continue
        key = (part.path, part.collection)
        if isinstance(earlier := kept.get(key), RelationMatch):
            part = replace(part, condition=grouped([earlier.condition, part.condition], is_and))
        kept[key] = part
    return combine(kept.values())


def joins_in(condition: Condition) -> int:
    return sum(1 + joins_in(leaf.condition) for leaf in leaves(condition) if isinstance(leaf, RelationMatch))


def brackets_in(condition: Condition) -> int:
    def depth(value: Any) -> int:
        children = value.values() if type(value) is dict else value if type(value) in (list, tuple) else ()
        return max((1 + depth(child) for child in children), default=0)

    return depth(spelled(condition))


def spelled(condition: Condition) -> dict[str, Any]:
    """Each object has one key, because Strapi lets the joins of sibling keys overwrite one another."""
    match condition:
        case And(parts) | Or(parts):
            word = "$and" if isinstance(condition, And) else "$or"
            members = [spelled(part) for part in parts]
            while len(members) > MAX_ELEMENTS:
                starts = range(0, len(members), MAX_ELEMENTS)
                members = [{word: members[at : at + MAX_ELEMENTS]} for at in starts]
            return {word: members}
        case RelationMatch((name,), _, inner):
            return {name: spelled(inner)}
        case NativeFilter((name,), "$not", (operator, value)):
            return {name: {"$not": {operator: value}}}
        case NativeFilter((name,), operator, value):
            return {name: {operator: value}}
    assert condition is NO_ROWS or condition is ALL_ROWS
    return spelled(IS_NO_ROW if condition is NO_ROWS else IS_ROW)


def filters_parameter(condition: Condition) -> dict[str, Any]:
    return {} if condition is ALL_ROWS else {"filters": spelled(condition)}
