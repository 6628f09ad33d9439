"""A filter in PocketBase's own terms: how it is printed, and whether one request can carry it.

Here a `NativeFilter` is one printed comparison, and a `Predicate` stands for the rows with some ids, or
for all others.
"""

from collections.abc import Iterable

from gateway.dialects.pocketbase.literals import quoted
from gateway.policy.model.conditions import And, Condition, Constant, NativeFilter, Op, Or, Predicate, leaves

MAX_BYTES = 3500
MAX_COMPARISONS = 200
_JOINS = "joins"


def clause(text: str, joins: bool = False) -> Condition:
    """`joins`: it may use a join, which PocketBase shares with every other clause of the query."""
    return NativeFilter((), _JOINS if joins else "", text)


def among(ids: Iterable[str], negated: bool = False) -> Condition:
    known = tuple(sorted(set(ids)))
    return Predicate(("id",), Op.IN, known, negated) if known else Constant(negated)


def both(parts: Iterable[Condition]) -> Condition:
    return grouped(True, parts)


def either(parts: Iterable[Condition]) -> Condition:
    return grouped(False, parts)


def grouped(is_and: bool, parts: Iterable[Condition]) -> Condition:
    """Flattens, folds constants away and merges sets of ids."""
    kept: dict[Condition, None] = {}
    neutral = Constant(is_and)
    ids: Condition = neutral
    for part in parts:
        for member in members(part, is_and):
            if isinstance(member, Constant | Predicate):
                ids = _merged(neutral, ids, member)
            else:
                kept[member] = None
    if ids is Constant(not is_and):
        return ids
    listed = (*kept, *([] if ids is neutral else [ids]))
    return neutral if not listed else listed[0] if len(listed) == 1 else (And if is_and else Or)(listed)


def members(filter: Condition, is_and: bool) -> tuple[Condition, ...]:
    return filter.parts if isinstance(filter, And if is_and else Or) else (filter,)


def _merged(neutral: Constant, left: Condition, right: Constant | Predicate) -> Condition:
    if isinstance(right, Constant):
        return left if right is neutral else right
    if not isinstance(left, Predicate):
        return right if left is neutral else left
    combine = all if neutral.value else any
    negated = combine((left.negated, right.negated))
    sides = [(set(side.value), side.negated) for side in (left, right)]
    passing = {
        key: combine((key in ids) != others for ids, others in sides) for key in left.value + right.value
    }
    return among((key for key, passes in passing.items() if passes != negated), negated)


def printed(filter: Condition, nested: bool = False) -> str:
    if isinstance(filter, Constant):
        return "1=1" if filter.value else "1=0"
    if isinstance(filter, NativeFilter):
        return str(filter.value)
    if isinstance(filter, Predicate):
        operator, is_and = "!=" if filter.negated else "=", filter.negated
        texts = [f"id{operator}{quoted(key)}" for key in filter.value]
    else:
        assert isinstance(filter, And | Or)
        is_and, texts = isinstance(filter, And), [printed(part, True) for part in filter.parts]
    text = ("&&" if is_and else "||").join(texts)
    return f"({text})" if nested and len(texts) > 1 else text


def comparisons(filter: Condition) -> int:
    return sum(len(leaf.value) if isinstance(leaf, Predicate) else 1 for leaf in leaves(filter)) or 1


def fits(filter: Condition) -> bool:
    return comparisons(filter) <= MAX_COMPARISONS and len(printed(filter).encode()) <= MAX_BYTES


def packed(is_and: bool, parts: Iterable[Condition], beside: Condition) -> list[Condition]:
    """The parts in as few groups as each fit `beside`. One that is too large by itself stays alone."""
    groups: list[list[Condition]] = []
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


def uses_joins(filter: Condition) -> bool:
    return any(isinstance(leaf, NativeFilter) and leaf.operator == _JOINS for leaf in leaves(filter))
