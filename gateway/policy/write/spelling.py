"""Refuses what an upstream could read differently from the gateway."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC
from itertools import permutations
from typing import Any

from gateway.errors import malformed
from gateway.policy.model.conditions import (
    Condition,
    FieldComparison,
    Op,
    Predicate,
    Reference,
    Some,
    Time,
    leaves,
    plain_tests,
    prefixed,
)
from gateway.policy.model.evaluate import compile_field_condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.times import stores_instant
from gateway.policy.model.values import (
    CONTAINERS,
    NUMBERS,
    Path,
    Row,
    as_instant,
    as_integer,
    dotted,
    members,
)


def with_prefixes(paths: Iterable[Path]) -> set[Path]:
    return {path[:length] for path in paths for length in range(1, len(path) + 1)}


def check_keys(
    value: Any, watched: set[Path], all_locales: bool, fold: Callable[[str], str] | None, path: Path = ()
) -> None:
    """`watched` has every path that the policy names, with its prefixes.

    `fold` is the collection's `fold_key`.
    """
    if type(value) is list:
        for member in value:
            check_keys(member, watched, all_locales, fold, path)
    elif type(value) is dict:
        meant = {fold(known[-1]): known for known in watched if known[:-1] == path} if fold else {}
        for key, child in value.items():
            if (*path, key) in watched:
                check_keys(child, watched, all_locales, fold, (*path, key))
            elif path and "." in key and (*path, key.partition(".")[0]) in watched:
                raise malformed(f"Write {dotted(path)}.{key} as nested objects, not with a dotted key.")
            elif path and all_locales and _holds_watched(child, watched, path):
                raise malformed(f"Write {dotted(path)} one locale at a time.")
            elif fold and fold(key) in meant:
                raise malformed(f"Write {dotted(meant[fold(key)])} in exactly that letter case and spelling.")


def _holds_watched(value: Any, watched: set[Path], path: Path) -> bool:
    if type(value) is list:
        return any(_holds_watched(member, watched, path) for member in value)
    return type(value) is dict and any((*path, key.partition(".")[0]) in watched for key in value)


def is_doubtful(check: Condition, after: Row, before: Row | None, collection: Collection) -> bool:
    """Whether the upstream might coerce a newly written value into one that fails the check."""
    for test in (*plain_tests(check), *_with_other_field(check, after)):
        old = members(before, test.path)
        new = [value for value in members(after, test.path) if value not in old]
        if any(_doubtful(test, value) or _depends_on_zone(test, value, collection) for value in new):
            return True
    return False


def _with_other_field(check: Condition, after: Row, negated: bool = False) -> Iterator[Predicate]:
    """For `a: {$ne: $FIELD.b}`, that `a` differs from what `b` holds, and `b` from what `a` holds."""
    for leaf in leaves(check):
        if isinstance(leaf, Some) and leaf.target is None:
            yield from _with_other_field(prefixed(leaf.condition, leaf.path), after, negated != leaf.negated)
        elif isinstance(leaf, FieldComparison) and leaf.op is Op.IN and leaf.negated != negated:
            for path, other in permutations((leaf.path, leaf.other)):
                if values := members(after, other):
                    yield Predicate(path, Op.IN, tuple(values), negated=True)


def _depends_on_zone(test: Predicate, value: Any, collection: Collection) -> bool:
    """Whether a time with no zone passes in `timezone`, and would fail once the upstream has made it UTC."""
    conventions = collection.conventions
    if (
        conventions.zone is UTC
        or not stores_instant(collection, test.path)
        or not (in_utc := as_instant(value))
    ):
        return False
    passes = compile_field_condition(replace(test, path=("time",)), conventions, True)
    return bool(passes({"time": value})) and not passes({"time": in_utc.isoformat()})


def _doubtful(test: Predicate, value: Any) -> bool:
    if test.op is Op.EXISTS:
        return not test.negated and value == ""
    if not test.negated or isinstance(test.value[0], Reference):
        return False  # A value of another type passes no positive test.
    return type(value) in CONTAINERS or any(_might_become(value, operand) for operand in test.value)


def _might_become(value: Any, operand: Any) -> bool:
    if type(operand) is bool or type(value) is bool:
        return type(operand) is not type(value)
    if isinstance(operand, Time) or as_instant(operand):
        return as_instant(value) is None
    if type(operand) in NUMBERS or as_integer(operand) is not None:
        if type(value) is not str or as_integer(value) is not None:
            return False
        return type(operand) in NUMBERS or value.lstrip(" \t\r\n+-.")[:1].isdigit()
    if type(value) is str:  # Some upstreams trim text.
        return bool(value != operand and value.strip() == operand)
    return type(value) is not int
