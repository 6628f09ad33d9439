"""A filter in PocketBase's own terms: how it is printed, and whether one request can carry it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from gateway.dialects.pocketbase.literals import quoted
from gateway.policy.model.conditions import And, Condition, Constant, NativeFilter, Or

MAX_BYTES = 3500
MAX_COMPARISONS = 200


@dataclass(frozen=True, slots=True)
class Clause:
    text: str  # One comparison.
    joins: bool = False  # It may use a join, which PocketBase shares with every other clause of the query.


@dataclass(frozen=True, slots=True)
class Ids:
    """The rows with these ids, or all others. Never empty."""

    ids: frozenset[str]
    negated: bool = False


@dataclass(frozen=True, slots=True)
class Group:
    is_and: bool
    parts: tuple[Filter, ...]


Filter: TypeAlias = bool | Clause | Ids | Group


def as_condition(filter: Filter) -> Condition:
    """The shared planner passes conditions about, so a filter travels as the value of a leaf."""
    return Constant(filter) if isinstance(filter, bool) else NativeFilter((), "", filter)


def as_filter(lowered: Condition, folds: bool = True) -> Filter:
    """The way back. The probe asks for no folding, which would answer a trial before PocketBase is asked."""
    if isinstance(lowered, And | Or):
        parts = tuple(as_filter(part, folds) for part in lowered.parts)
        return (grouped if folds else Group)(isinstance(lowered, And), parts)
    assert isinstance(lowered, Constant | NativeFilter)
    filter: Filter = lowered.value
    return filter


def among(ids: Iterable[str], negated: bool = False) -> Filter:
    known = frozenset(ids)
    return Ids(known, negated) if known else negated


def both(parts: Iterable[Filter]) -> Filter:
    return grouped(True, parts)


def either(parts: Iterable[Filter]) -> Filter:
    return grouped(False, parts)


def grouped(is_and: bool, parts: Iterable[Filter]) -> Filter:
    """Flattens, folds constants away and merges sets of ids."""
    kept: dict[Filter, None] = {}
    ids: Filter = is_and
    for part in parts:
        for member in members(part, is_and):
            if isinstance(member, bool | Ids):
                ids = _merged(is_and, ids, member)
            else:
                kept[member] = None
    if ids is (not is_and):
        return ids
    listed = [*kept, *([] if isinstance(ids, bool) else [ids])]
    return is_and if not listed else listed[0] if len(listed) == 1 else Group(is_and, tuple(listed))


def members(filter: Filter, is_and: bool) -> tuple[Filter, ...]:
    return filter.parts if isinstance(filter, Group) and filter.is_and is is_and else (filter,)


def _merged(is_and: bool, left: Filter, right: bool | Ids) -> Filter:
    if isinstance(right, bool):
        return left if right is is_and else right
    if not isinstance(left, Ids):
        return right if left is is_and else left
    negated = (left.negated and right.negated) if is_and else (left.negated or right.negated)
    combine = all if is_and else any
    passing = {
        key: combine((key in side.ids) != side.negated for side in (left, right))
        for key in left.ids | right.ids
    }
    return among((key for key, passes in passing.items() if passes != negated), negated)


def printed(filter: Filter, nested: bool = False) -> str:
    if isinstance(filter, bool):
        return "1=1" if filter else "1=0"
    if isinstance(filter, Clause):
        return filter.text
    if isinstance(filter, Ids):
        operator, is_and = "!=" if filter.negated else "=", filter.negated
        texts = [f"id{operator}{quoted(key)}" for key in sorted(filter.ids)]
    else:
        is_and, texts = filter.is_and, [printed(part, True) for part in filter.parts]
    text = ("&&" if is_and else "||").join(texts)
    return f"({text})" if nested and len(texts) > 1 else text


def comparisons(filter: Filter) -> int:
    if isinstance(filter, Group):
        return sum(map(comparisons, filter.parts))
    return len(filter.ids) if isinstance(filter, Ids) else 1


def fits(filter: Filter) -> bool:
    return comparisons(filter) <= MAX_COMPARISONS and len(printed(filter).encode()) <= MAX_BYTES


def packed(is_and: bool, parts: Iterable[Filter], beside: Filter) -> list[Filter]:
    """The parts in as few groups as each fit `beside`. One that is too large by itself stays alone."""
    groups: list[list[Filter]] = []
    most_bytes = MAX_BYTES - len(printed(beside, True).encode()) - 2
    most_comparisons = MAX_COMPARISONS - comparisons(beside)
    size = count = 0
    for part in parts:
        part_size, part_count = len(printed(part, True).encode()) + 2, comparisons(part)
        size, count = size + part_size, count + part_count
        if not groups or size > most_bytes or count > most_comparisons:
            groups.append([])
            size, count = part_size, part_count
        groups[-1].append(part)
    return [grouped(is_and, group) for group in groups]


def uses_joins(filter: Filter) -> bool:
    if isinstance(filter, Group):
        return any(map(uses_joins, filter.parts))
    return isinstance(filter, Clause) and filter.joins
