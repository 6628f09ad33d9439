"""Tests one value, which is neither null nor a list: yes, no, or None for unknown."""

import operator
from collections.abc import Callable
from datetime import tzinfo
from typing import Any, TypeAlias

from gateway.policy.model.conditions import (
    Op,
    Predicate,
    Reference,
    Time,
)
from gateway.policy.model.schema import Conventions
from gateway.policy.model.times import instant_of
from gateway.policy.model.values import (
    NUMBERS,
    as_instant,
    as_integer,
    id_key,
    id_of,
    is_empty,
    is_year_or_month,
)

Verdict: TypeAlias = bool | None
ValueTest: TypeAlias = Callable[[Any], Verdict]

_ORDER = {Op.GT: operator.gt, Op.GTE: operator.ge, Op.LT: operator.lt, Op.LTE: operator.le}
PLAIN = frozenset({int, str})


def value_test(test: Predicate, conventions: Conventions, complete: bool) -> ValueTest:
    """The test for a single value that is neither null nor a list."""
    id_field = conventions.id_field
    if test.op is Op.EXISTS:

        def present(value: Any) -> Verdict:
            if type(value) is not dict or id_field in value:
                return True
            return not is_empty(value) if complete else None

        return present
    if test.op is not Op.IN:
        return order_test(test, conventions.zone)
    if isinstance(test.value[0], Reference):
        return _reference_test(test.value, conventions)
    return membership_test(test.value, id_field, conventions.zone)


def accepted_ids(operands: tuple[Any, ...]) -> frozenset[Any]:
    """Each id both as a number and as text."""
    accepted = {operand for operand in operands if type(operand) is not bool}
    accepted |= {key for operand in accepted if (key := id_key(operand)) is not None}
    accepted |= {n for text in accepted if type(text) is str and (n := as_integer(text)) is not None}
    return frozenset(accepted)


def has_plain_operands(test: Predicate) -> bool:
    """Whether a set look-up alone judges an integer or a text."""
    return test.op is Op.IN and all(
        type(operand) in PLAIN and operand != "" and not as_instant(operand) for operand in test.value
    )


def membership_test(operands: tuple[Any, ...], id_field: str, zone: tzinfo) -> ValueTest:
    flags = {operand for operand in operands if type(operand) is bool}
    accepted = accepted_ids(operands)
    instants = {instant for operand in operands if (instant := as_instant(operand, zone))}
    times = [operand for operand in operands if isinstance(operand, Time)]

    def member_of(value: Any) -> Verdict:
        kind = type(value)
        if kind is dict:
            value = id_of(value, id_field)
            if value is None:
                return None  # One value for each locale, or an object where the rule expects none.
        elif kind is bool:
            return value in flags
        if value in accepted:
            return True
        return bool(instants or times) and as_instant(value, zone) in {*instants, *map(instant_of, times)}

    return member_of


def _reference_test(operands: tuple[Reference, ...], conventions: Conventions) -> ValueTest:
    accepted = {(operand.collection, str(operand.id)) for operand in operands}

    def points_at(value: Any) -> Verdict:
        if type(value) is not dict or conventions.polymorphic is None:
            return None
        collection, target = (value.get(key) for key in conventions.polymorphic)
        if type(collection) is not str:
            return None
        return (collection, id_key(target, conventions.id_field)) in accepted

    return points_at


def order_test(test: Predicate, zone: tzinfo) -> ValueTest:
    compare, bound = _ORDER[test.op], test.value
    fixed_instant, is_time = as_instant(bound, zone), isinstance(bound, Time)
    number = bound if type(bound) in NUMBERS else as_integer(bound) if type(bound) is str else None

    is_date_prefix = is_year_or_month(bound)

    def in_order(value: Any) -> Verdict:
        if type(value) is dict:
            return None
        if fixed_instant or is_time:
            instant = as_instant(value, zone)
            return instant is not None and bool(compare(instant, fixed_instant or instant_of(bound)))
        if type(value) in NUMBERS:
            return number is not None and bool(compare(value, number))
        if not is_date_prefix and as_instant(value) and value.endswith("Z"):
            return False  # No stored date is before or after a text such as `abc`.
        return type(value) is str and type(bound) is str and bool(compare(value, bound))

    return in_order
