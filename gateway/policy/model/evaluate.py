"""Tests a row against a condition: yes, no, or None for unknown."""

import operator
import re
from collections.abc import Callable, Iterable
from datetime import tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Any, TypeAlias

from gateway.policy.model.conditions import (
    And,
    Condition,
    Constant,
    FieldComparison,
    Op,
    Or,
    Predicate,
    Reference,
    RowForm,
    Some,
    Time,
)
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.times import instant_of
from gateway.policy.model.values import (
    CONTAINERS,
    NUMBERS,
    UNKNOWN,
    Id,
    Path,
    Row,
    as_instant,
    as_integer,
    as_list,
    id_key,
    id_of,
    is_empty,
    is_year_or_month,
    members,
)

Verdict: TypeAlias = bool | None
RowTest: TypeAlias = Callable[[Row], Verdict]
ValueTest: TypeAlias = Callable[[Any], Verdict]

_ORDER = {Op.GT: operator.gt, Op.GTE: operator.ge, Op.LT: operator.lt, Op.LTE: operator.le}
_ABSENT = object()
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")
PLAIN = frozenset({int, str})


@lru_cache(maxsize=4096)
def compile_condition(condition: Condition, collection: Collection, complete: bool = False) -> RowTest:
    """In a `complete` row a missing key is null; otherwise it may just not have been selected.

    A path that leaves the collection is unknown here: an embedded document may be a draft or a selection.
    """

    def compile_test(test: Predicate | RowForm) -> RowTest:
        if collection.crossing(test.path):
            return _unknown
        return compile_leaf(test, collection.conventions, complete)

    return compile_groups(condition, compile_test)


@lru_cache(maxsize=4096)
def compile_field_condition(condition: Condition, conventions: Conventions, complete: bool) -> RowTest:
    """For a `when` condition, which is tested on the object that holds a field."""
    return compile_groups(condition, lambda test: compile_leaf(test, conventions, complete))


def compile_groups(condition: Condition, compile_test: Callable[[Predicate | RowForm], RowTest]) -> RowTest:
    """Evaluates the groups of a condition, given a way to evaluate its tests."""
    match condition:
        case Constant():
            constant = bool(condition.value)
            return lambda row: constant
        case And(parts) | Or(parts):
            tests = [compile_groups(part, compile_test) for part in parts]
            return _group(tests, decisive=isinstance(condition, Or))
        case Predicate() | Some() | FieldComparison():
            return compile_test(condition)
    return _unknown


def compile_leaf(
    test: Predicate | RowForm,
    conventions: Conventions,
    complete: bool,
    over_link: Callable[[Some], RowTest] = lambda _: _unknown,
) -> RowTest:
    """`over_link` tests the rows of another collection."""
    if isinstance(test, Predicate):
        return _field_test(test, conventions, complete)
    if isinstance(test, FieldComparison):
        return _comparison_test(test, conventions, complete)
    if test.target is not None:
        return over_link(test)
    passes = compile_groups(test.condition, lambda leaf: compile_leaf(leaf, conventions, complete, over_link))

    def array_test(row: Row) -> Verdict:
        arrays = _values_at(row, test.path, conventions, complete)
        rows = [each for array in arrays for each in (array if type(array) is list else [_ABSENT])]
        found = any_true(passes(each) if type(each) is dict else None for each in rows if each is not None)
        return None if found is None else found != test.negated

    return array_test


def any_true(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    return True if True in found else None if None in found else False


def linked_ids(row: Row, path: Path, target: str, conventions: Conventions) -> list[Id | None]:
    """The ids of the target's rows that a relation holds. None stands for a value that is no id."""
    found = []
    for value in members(row, path):
        if conventions.polymorphic and type(value) is dict and conventions.id_field not in value:
            name, value = (value.get(key) for key in conventions.polymorphic)
            if type(name) is str and name != target:
                continue
        if value != "":
            found.append(id_of(value, conventions.id_field))
    return found


def _unknown(row: Row) -> Verdict:
    return None


def _values_at(value: Any, path: Path, conventions: Conventions, complete: bool) -> list[Any]:
    """Without nulls, and with _ABSENT for each place where the value is not known."""
    if value is None or (conventions.blank_is_null and value == ""):
        return []
    if not path:
        return [_ABSENT if value is UNKNOWN else value]
    if type(value) is list:
        return [found for each in value for found in _values_at(each, path, conventions, complete)]
    if type(value) is not dict or not (complete or path[0] in value):
        return [_ABSENT]
    return _values_at(value.get(path[0]), path[1:], conventions, complete)


def _comparison_test(test: FieldComparison, conventions: Conventions, complete: bool) -> RowTest:
    def scalars(row: Row, path: Path) -> list[Any]:
        held = _values_at(row, path, conventions, complete)
        values = [each for value in held for each in as_list(value) if each is not None]
        return [id_of(v, conventions.id_field) or _ABSENT if type(v) in CONTAINERS else v for v in values]

    def comparison_test(row: Row) -> Verdict:
        values, others = scalars(row, test.path), scalars(row, test.other)
        if _ABSENT in values or _ABSENT in others:
            return None
        if test.op is Op.IN:
            is_equal = any(
                map(_membership_test(tuple(others), conventions.id_field, conventions.zone), values)
            )
            return bool(others) and is_equal != test.negated
        bounds = [
            _order_test(Predicate(test.path, test.op, _as_number(other)), conventions.zone)
            for other in others
        ]
        return any(in_order(_as_number(value)) for in_order in bounds for value in values)

    return comparison_test


def _as_number(value: Any) -> Any:
    """Decimals and large integers often come as text, by which "10" would be less than "9"."""
    return Decimal(value) if type(value) is str and _DECIMAL.fullmatch(value) else value


def _group(tests: list[RowTest], decisive: bool) -> RowTest:
    def group(row: Row) -> Verdict:
        verdict: Verdict = not decisive
        for test in tests:
            found = test(row)
            if found is decisive:
                return decisive
            if found is None:
                verdict = None
        return verdict

    return group


def _field_test(test: Predicate, conventions: Conventions, complete: bool) -> RowTest:
    passes = _value_test(test, conventions, complete)
    missing: Verdict = False if complete else None
    path, negated, blank_is_null = test.path, test.negated, conventions.blank_is_null

    def any_member(value: Any, rest: Path) -> Verdict:
        if value is None or (blank_is_null and value == ""):
            return False
        if type(value) is list:
            verdict: Verdict = False
            for member in value:
                found = any_member(member, rest)
                if found:
                    return True
                if found is None:
                    verdict = None
            return verdict
        if not rest:
            return None if value is UNKNOWN else passes(value)
        # A scalar with path left over may be the id of a relation that nobody declared.
        if type(value) is not dict:
            return None
        below = value.get(rest[0], _ABSENT)
        return missing if below is _ABSENT else any_member(below, rest[1:])

    first, rest_of_path, id_field = path[0], path[1:], conventions.id_field
    is_simple = len(path) == 1 and _has_plain_operands(test)
    is_one_down = len(path) == 2 and _has_plain_operands(test)
    accepted = _accepted(test.value) if is_simple or is_one_down else frozenset()

    def field_test(row: Row) -> Verdict:
        value = row.get(first, _ABSENT)
        if is_simple:
            key = value.get(id_field) if type(value) is dict else value
            if type(key) in PLAIN and (key or key is value):
                return (key in accepted) is not negated
        elif is_one_down and type(value) is list:  # As with a user's memberships.
            for member in value:
                key = member.get(path[1]) if type(member) is dict else None
                key = key.get(id_field) if type(key) is dict else key
                if type(key) in PLAIN and key in accepted:
                    return not negated
        found = missing if value is _ABSENT else any_member(value, rest_of_path)
        return (not found) if negated and found is not None else found

    return field_test


def _value_test(test: Predicate, conventions: Conventions, complete: bool) -> ValueTest:
    """The test for a single value that is neither null nor a list."""
    id_field = conventions.id_field
    if test.op is Op.EXISTS:

        def present(value: Any) -> Verdict:
            if type(value) is not dict or id_field in value:
                return True
            return not is_empty(value) if complete else None

        return present
    if test.op is not Op.IN:
        return _order_test(test, conventions.zone)
    if isinstance(test.value[0], Reference):
        return _reference_test(test.value, conventions)
    return _membership_test(test.value, id_field, conventions.zone)


def _accepted(operands: tuple[Any, ...]) -> frozenset[Any]:
    """Each id both as a number and as text."""
    accepted = {operand for operand in operands if type(operand) is not bool}
    accepted |= {key for operand in accepted if (key := id_key(operand)) is not None}
    accepted |= {n for text in accepted if type(text) is str and (n := as_integer(text)) is not None}
    return frozenset(accepted)


def _has_plain_operands(test: Predicate) -> bool:
    """Whether a set look-up alone judges an integer or a text."""
    return test.op is Op.IN and all(
        type(operand) in PLAIN and operand != "" and not as_instant(operand) for operand in test.value
    )


def _membership_test(operands: tuple[Any, ...], id_field: str, zone: tzinfo) -> ValueTest:
    flags = {operand for operand in operands if type(operand) is bool}
    accepted = _accepted(operands)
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


def _order_test(test: Predicate, zone: tzinfo) -> ValueTest:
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
