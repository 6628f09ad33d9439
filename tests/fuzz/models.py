"""A tiny world of rows, conditions and field sets, and the plainest possible account of what they mean."""

import operator
from typing import NamedTuple

from hypothesis import strategies as st

from gateway.policy.model.conditions import (
    And,
    Constant,
    Op,
    Or,
    Predicate,
    all_of,
    any_of,
    exists,
    none_of,
    one_of,
)
from gateway.policy.model.fields import FieldSet, only
from tests.fuzz.values import either

_ORDER = {Op.GT: operator.gt, Op.GTE: operator.ge, Op.LT: operator.lt, Op.LTE: operator.le}
_OPERANDS = (1, 2, 1.5, True, "1", "x")
_COLUMN = (None, [], 0, 3, False, "y", *_OPERANDS, [1, 2], [0, 3], [1, "x"], [True, None])
ROWS = [{"a": a, "b": b} for a in _COLUMN for b in _COLUMN[::2]]

_columns = st.sampled_from([("a",), ("a",), ("b",)])
_lists = st.lists(st.sampled_from([None, *_OPERANDS]), max_size=3)
tests = st.one_of(
    st.builds(one_of, _columns, _lists),
    st.builds(none_of, _columns, _lists),
    st.builds(exists, _columns, st.booleans()),
    st.builds(Predicate, _columns, st.sampled_from([*_ORDER]), st.sampled_from([1, 1.5, 2])),
)


def _grouped(parts):
    members = st.lists(parts, min_size=2, max_size=3)
    return st.one_of(parts, members.map(all_of), members.map(any_of))


conditions = _grouped(_grouped(tests))


def passes(condition, row) -> bool:
    match condition:
        case Constant():
            return condition.value
        case And(parts):
            return all(passes(part, row) for part in parts)
        case Or(parts):
            return any(passes(part, row) for part in parts)
    held = row.get(condition.path[0])
    members = [member for member in (held if type(held) is list else [held]) if member is not None]
    return any(_member_passes(condition, member) for member in members) != condition.negated


def _member_passes(test, member):
    if test.op is Op.EXISTS:
        return True
    if test.op is Op.IN:
        return str(member) in map(str, test.value)  # An id is the same as a number and as text.
    return type(member) in (int, float) and _ORDER[test.op](member, test.value)


def matching(condition) -> set[int]:
    return {index for index, row in enumerate(ROWS) if passes(condition, row)}


class Spelled(NamedTuple):
    """A rule's `fields`. A gate opens where the object that holds its field has that value under `flag`."""

    include: list
    exclude: list
    when: list

    def compiled(self) -> FieldSet:
        fields = only(self.include).without(self.exclude)
        for path, flag in self.when:
            fields = fields.when(path, one_of(("flag",), [flag]))
        return fields

    def grants(self, path, flags) -> bool:
        """`flags` holds the flag of each object on the way, from the row down."""

        def covers(prefix):
            return path[: len(prefix)] == prefix

        closed = any(
            covers(conditional) and flags[len(conditional) - 1] != flag for conditional, flag in self.when
        )
        return any(map(covers, self.include)) and not any(map(covers, self.exclude)) and not closed


class Combined(NamedTuple):
    how: object  # `operator.or_` or `operator.and_`, which serve for sets and for verdicts.
    left: object
    right: object

    def compiled(self) -> FieldSet:
        return self.how(self.left.compiled(), self.right.compiled())

    def grants(self, path, flags) -> bool:
        return self.how(self.left.grants(path, flags), self.right.grants(path, flags))


_paths = st.lists(st.sampled_from("ab"), min_size=1, max_size=3).map(tuple)


def spellings(field_conditions: int):
    include = either(st.just([()]), st.lists(_paths, max_size=3))
    when = st.lists(st.tuples(_paths, st.sampled_from([1, 2])), max_size=field_conditions)
    return st.builds(Spelled, include, st.lists(_paths, max_size=2), when)


def expressions(field_conditions: int):
    found = spellings(field_conditions)
    for _ in range(2):
        found = found | st.builds(Combined, st.sampled_from([operator.or_, operator.and_]), found, found)
    return found
