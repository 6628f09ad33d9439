"""Tests a row against a condition: yes, no, or None for unknown."""

import re
from collections.abc import Callable, Iterable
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
    OtherTenant,
    Predicate,
    RowForm,
    Some,
)
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.value_tests import (
    PLAIN,
    accepted_ids,
    has_plain_operands,
    membership_test,
    order_test,
    value_test,
)
from gateway.policy.model.value_tests import Verdict as Verdict
from gateway.policy.model.values import (
    CONTAINERS,
    UNKNOWN,
    Id,
    Path,
    Row,
    as_list,
    id_of,
    members,
)

RowTest: TypeAlias = Callable[[Row], Verdict]

_ABSENT = object()
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")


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
        case Predicate() | Some() | FieldComparison() | OtherTenant():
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
    if isinstance(test, OtherTenant):
        return _other_tenant_test(test, conventions, complete)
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


def _scalars(row: Row, path: Path, conventions: Conventions, complete: bool) -> list[Any]:
    held = _values_at(row, path, conventions, complete)
    values = [each for value in held for each in as_list(value) if each is not None]
    return [id_of(v, conventions.id_field) or _ABSENT if type(v) in CONTAINERS else v for v in values]


def _other_tenant_test(test: OtherTenant, conventions: Conventions, complete: bool) -> RowTest:
    known = frozenset(map(str, test.tenants))

    def other_tenant_test(row: Row) -> Verdict:
        values = _scalars(row, test.path, conventions, complete)
        found = any_true(None if value is _ABSENT else str(value) not in known for value in values)
        return None if found is None else found != test.negated

    return other_tenant_test


def _comparison_test(test: FieldComparison, conventions: Conventions, complete: bool) -> RowTest:
    def comparison_test(row: Row) -> Verdict:
        values, others = (_scalars(row, path, conventions, complete) for path in (test.path, test.other))
        if _ABSENT in values or _ABSENT in others:
            return None
        if test.op is Op.IN:
            is_equal = any(
                map(membership_test(tuple(others), conventions.id_field, conventions.zone), values)
            )
            return bool(others) and is_equal != test.negated
        bounds = [
            order_test(Predicate(test.path, test.op, _as_number(other)), conventions.zone) for other in others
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
    passes = value_test(test, conventions, complete)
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
    is_simple = len(path) == 1 and has_plain_operands(test)
    is_one_down = len(path) == 2 and has_plain_operands(test)
    accepted = accepted_ids(test.value) if is_simple or is_one_down else frozenset()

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
