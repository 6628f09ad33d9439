"""Makes one `$some` of many, since each costs a query and a rule has one for each of the caller's tenants."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.policy.model.conditions import (
    ALL_ROWS,
    Condition,
    Op,
    Or,
    Predicate,
    Some,
    all_of,
    any_of,
    conjuncts,
)

_FEW_PARTS = 8  # So few stay apart, where `implies` proves more about them.


def pooled(condition: Condition, with_values: bool = False) -> Condition:
    """The same rows: `a: {$some: {t: 1}} or a: {$some: {t: 2}}` gives `a: {$some: {t: {$in: [1, 2]}}}`."""
    if not isinstance(condition, Or) or len(condition.parts) <= _FEW_PARTS:
        return condition
    parts = list(condition.parts)
    kinds = {_kind(test): None for part in parts for test in conjuncts(part)}
    for kind in kinds:
        if isinstance(kind, Some) or (kind and with_values):
            parts = _pooled_on(kind, parts)
    return any_of(parts)


def _pooled_on(kind: Some | Predicate, parts: Sequence[Condition]) -> list[Condition]:
    """Joins the parts that differ only in one test of this kind."""
    kept: list[Condition] = []
    by_rest: dict[tuple[Condition, ...], list[Condition]] = {}
    for part in parts:
        tests = list(conjuncts(part))
        at = next((at for at, test in enumerate(tests) if _kind(test) == kind), None)
        if at is None:
            kept.append(part)
        else:
            test = tests.pop(at)
            by_rest.setdefault(tuple(tests), []).append(test)
    return [*kept, *(all_of([*rest, _either(kind, tests)]) for rest, tests in by_rest.items())]


def _either(kind: Some | Predicate, tests: Sequence[Condition]) -> Condition:
    if isinstance(kind, Some):
        inner = any_of(test.condition for test in tests if isinstance(test, Some))
        return replace(kind, condition=pooled(inner, with_values=True))
    values = (value for test in tests if isinstance(test, Predicate) for value in test.operands)
    return replace(kind, value=tuple(values))


def _kind(test: Condition) -> Some | Predicate | None:
    """The test without what it looks for, if any member that has that is enough."""
    if isinstance(test, Some) and not test.negated:
        return replace(test, condition=ALL_ROWS)
    if isinstance(test, Predicate) and test.op is Op.IN and not test.negated:
        return replace(test, value=())
    return None
