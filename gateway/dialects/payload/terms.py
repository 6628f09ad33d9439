"""One test of a rule as Payload's own terms."""

from collections.abc import Iterable

from gateway.dialects.filters import literal
from gateway.policy.model.conditions import (
    NO_ROWS,
    Condition,
    NativeFilter,
    Op,
    Predicate,
    Reference,
    all_of,
    any_of,
)
from gateway.policy.model.values import Id, Path

ORDER_OPERATORS = {
    Op.GT: "greater_than",
    Op.GTE: "greater_than_equal",
    Op.LT: "less_than",
    Op.LTE: "less_than_equal",
}


def native(test: Predicate) -> Condition:
    path = test.path
    if test.op is Op.EXISTS:
        return NativeFilter(path, "exists", not test.negated)
    if test.op is not Op.IN:
        return NativeFilter(path, ORDER_OPERATORS[test.op], literal(test.value))
    if isinstance(test.value[0], Reference):
        return _references(path, test.value)
    values = [literal(operand) for operand in test.value]
    if test.negated:
        # Whether a negation takes in null depends on the field's type.
        differs = all_of(NativeFilter(path, "not_equals", value) for value in values)
        return any_of([differs, NativeFilter(path, "exists", False)])
    if len(values) == 1 or any(type(value) is bool for value in values):
        return any_of(NativeFilter(path, "equals", value) for value in values)
    return NativeFilter(path, "in", values)


def among(path: Path, ids: Iterable[Id | None]) -> Condition:
    listed = list(ids)
    return NativeFilter(path, "in", listed) if listed else NO_ROWS


def _references(path: Path, references: tuple[Reference, ...]) -> Condition:
    if len(references) == 1:
        return NativeFilter(
            path, "equals", {"relationTo": references[0].collection, "value": references[0].id}
        )
    ids = [reference.id for reference in references]
    return all_of(
        [
            NativeFilter((*path, "relationTo"), "equals", references[0].collection),
            NativeFilter((*path, "value"), "in", ids),
        ]
    )
