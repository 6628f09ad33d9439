"""Proves that a condition or a field set is no wider than another, for every caller. False is unproven."""

from collections.abc import Iterator
from dataclasses import replace

from gateway.policy.model.conditions import (
    ALL_ROWS,
    CURRENT_ROLE,
    NO_ROWS,
    Condition,
    Leaf,
    Op,
    Predicate,
    Some,
    Variable,
    all_of,
    exists,
    implies,
    plain_tests,
    rewrite,
    rewrite_tests,
)
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, union_of
from gateway.policy.model.values import Path


def for_role(condition: Condition, role: str | None) -> Condition:
    """The condition with the role's name in place of `$CURRENT_ROLE`, so that roles can be compared."""

    def named(leaf: Leaf) -> Condition:
        if role is None or not isinstance(leaf, Predicate) or CURRENT_ROLE not in leaf.operands:
            return leaf
        operands = tuple(role if operand == CURRENT_ROLE else operand for operand in leaf.operands)
        return replace(leaf, value=operands if leaf.op is Op.IN else operands[0])

    return rewrite_tests(condition, named)


def within(narrow: Condition, wide: Condition) -> bool:
    return implies(_with_variables_required(narrow), _with_variables_required(wide))


def _with_variables_required(condition: Condition) -> Condition:
    """`$ne: $CLAIM.x` is false for a caller without the claim, even on a row that has no value."""

    def required(leaf: Leaf) -> Condition:
        if isinstance(leaf, Some) and not leaf.negated:
            return replace(leaf, condition=_with_variables_required(leaf.condition))
        if not isinstance(leaf, Predicate | Some) or not leaf.negated:
            return leaf
        is_claim = isinstance(leaf, Predicate) and leaf.is_of_caller and leaf.op is Op.IN
        operands = ((operand, test.path) for test in plain_tests(leaf) for operand in test.operands)
        needed = [(repr(operand), *path) for operand, path in operands if isinstance(operand, Variable)]
        return all_of([leaf, exists(leaf.path) if is_claim else ALL_ROWS, *map(exists, needed)])

    return rewrite(condition, required)


def beyond(narrow: FieldSet, wide: FieldSet, path: Path = ()) -> Iterator[tuple[Path, bool]]:
    """The paths that `narrow` may grant and `wide` may not, each with whether that is certain.

    A path that ends in `*` stands for the keys that neither set names.
    """
    if narrow is NO_FIELDS or wide is ALL_FIELDS:
        return
    if wide is NO_FIELDS and narrow.rest and path:
        yield path, True
        return
    if narrow.rest and not wide.rest:
        yield (*path, "*"), True
    for key, mask in sorted(narrow.masks.items()):
        theirs = wide.masks.get(key)
        if wide.child(key) is not ALL_FIELDS and (
            theirs is None or (mask.text is None and mask | theirs != theirs)
        ):
            yield (*path, key), True
    for key in sorted({*narrow.named, *narrow.conditional, *wide.named, *wide.conditional}):
        field_conditions = wide.conditional.get(key, ())
        for condition, fields in ((ALL_ROWS, narrow.child(key)), *narrow.conditional.get(key, ())):
            opened = union_of(
                [
                    wide.child(key),
                    *(
                        more
                        for field_condition, more in field_conditions
                        if within(condition, field_condition)
                    ),
                ]
            )
            is_plain = not field_conditions or condition is ALL_ROWS
            for found, certain in beyond(fields, opened, (*path, key)) if condition is not NO_ROWS else ():
                yield found, certain and is_plain
