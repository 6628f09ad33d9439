"""Shortens a bound condition. It matches the same rows afterwards."""

from gateway.policy.model.conditions import ALL_ROWS, And, Condition, Or, all_of, any_of, implies


def simplified(condition: Condition, known: Condition = ALL_ROWS) -> Condition:
    """Drops the tests that others imply: `a and (a or b)` gives `a`. `known` is taken to be true."""
    if implies(known, condition):
        return ALL_ROWS
    if isinstance(condition, And):
        parts = list(condition.parts)
        for index, part in enumerate(parts):
            parts[index] = simplified(part, all_of([known, *parts[:index], *parts[index + 1 :]]))
        return all_of(parts)
    if isinstance(condition, Or):
        kept: list[Condition] = []
        for part in (simplified(part, known) for part in condition.parts):
            if not implies(part, any_of(kept)):
                kept = [*(other for other in kept if not implies(other, part)), part]
        return any_of(kept)
    return condition
