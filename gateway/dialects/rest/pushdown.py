"""Finds the part of a rule that the API's own filters can take over.

A filter that is sent matches at least the rows that its test does. Whatever it may match beyond them is left
for a scan to sort out.
"""

import re
from collections.abc import Iterator
from datetime import UTC, timedelta
from typing import Any, NamedTuple

from gateway.dialects.filters import literal
from gateway.dialects.rest.description import VALUES
from gateway.dialects.rest.resource import Resource
from gateway.messages import Pairs, encode_pairs
from gateway.policy.model.conditions import (
    ALL_ROWS,
    And,
    Condition,
    Op,
    Or,
    Predicate,
    Time,
    all_of,
    any_of,
    implies,
)
from gateway.policy.model.times import needs_instants
from gateway.policy.model.values import NUMBERS, Path, as_instant, as_integer

_REGEX_MARKS = re.compile(r"[\\^$.*+?()\[\]{}|/]")
_MAX_NUMBER = 2**53 - 1  # Past it, JavaScript prints another number.
_NO_SUCH_TEXT = "no-such-value-5f1c"
_ROOM_FOR_THE_REST = 400  # Bytes, for the path and the paging parameters.
_MAX_PAGING_PARAMS = 4
_ANY_ZONE = timedelta(days=2)


class Pushed(NamedTuple):
    test: Predicate
    pairs: Pairs
    exact: bool  # It matches no row that fails the test.
    contrary: str  # A value for the same parameter that no row which passes the test can match.


class RowFilter(NamedTuple):
    """Which rows of a collection are wanted."""

    filters: Pairs  # The caller's own, which mean what the API makes of them.
    rule: Condition  # Tests alone, which mean what the policy says.
    pushed: tuple[Pushed, ...] = ()

    @property
    def is_exact(self) -> bool:
        if self.rule is ALL_ROWS:
            return True
        return implies(all_of(each.test for each in self.pushed if each.exact), _merged(self.rule))

    @property
    def query(self) -> Pairs:
        """The rule's filters go first, where no parser's limit cuts them off."""
        pushed = [pair for each in self.pushed for pair in each.pairs if pair not in self.filters]
        return [*pushed, *self.filters]


def select(resource: Resource, rule: Condition, filters: Pairs, others: Pairs) -> RowFilter:
    """`others` are the request's further parameters, which take up room."""
    pushed: list[Pushed] = []
    query = [*filters, *others]
    for test in necessary(rule):
        for candidate in _spellings(resource, test):
            name = candidate.pairs[0][0]
            # Two filters of one name would be ORed, or one would be lost.
            same_name = [pair for pair in query if pair[0] == name]
            if same_name not in ([], candidate.pairs) or name in resource.passed_params:
                continue
            extended = query if same_name else [*query, *candidate.pairs]
            if _fits(resource, extended):
                pushed.append(candidate)
                query = extended
                break
    return RowFilter(filters, rule, tuple(pushed))


def is_sent(resource: Resource, condition: Condition) -> bool:
    return bool(select(resource, condition, [], resource.look_up_query).pushed)


def necessary(condition: Condition) -> list[Predicate]:
    """Positive comparisons that hold for every row which passes the condition."""
    match condition:
        case Predicate(op=op, negated=False) if op is not Op.EXISTS:
            return [condition]
        case And(parts):
            return [test for part in parts for test in necessary(part)]
        case Or(parts):
            first, *others = map(necessary, parts)
            common = []
            for test in first:
                alike = [[o for o in tests if o.path == test.path and o.op is Op.IN] for tests in others]
                if all(test in tests for tests in others):
                    common.append(test)
                elif test.op is Op.IN and all(alike):
                    common.append(_union([test, *(tests[0] for tests in alike)]))
            return common
    return []


def _union(tests: list[Predicate]) -> Predicate:
    operands = {repr(operand): operand for test in tests for operand in test.operands}
    return Predicate(tests[0].path, Op.IN, tuple(operands.values()))


def _merged(condition: Condition) -> Condition:
    """With "is 1 or is 2" as one test, which is how it is sent."""
    if isinstance(condition, And):
        return all_of(map(_merged, condition.parts))
    if not isinstance(condition, Or):
        return condition
    by_path: dict[Path, list[Predicate]] = {}
    rest = []
    for part in condition.parts:
        if isinstance(part, Predicate) and part.op is Op.IN and not part.negated:
            by_path.setdefault(part.path, []).append(part)
        else:
            rest.append(_merged(part))
    return any_of([*map(_union, by_path.values()), *rest])


def _fits(resource: Resource, query: Pairs) -> bool:
    api = resource.api
    return (
        len(query) + _MAX_PAGING_PARAMS <= api.max_params
        and len(encode_pairs(query)) + _ROOM_FOR_THE_REST <= api.max_url
    )


def _spellings(resource: Resource, test: Predicate) -> Iterator[Pushed]:
    if test.op is not Op.IN:
        yield from _range(resource, test)
        return
    texts = [text for operand in test.operands if (text := _as_text(operand))]
    if len(texts) < len(test.operands):
        return
    filtering, declared = resource.style.filtering, resource.params_by_filter
    integers = all(as_integer(text) is not None for text in texts)
    is_flag = type(test.value[0]) is bool
    contrary = str(not test.value[0]).lower() if is_flag else str(_MAX_NUMBER) if integers else _NO_SUCH_TEXT
    exact = filtering.exact and not (is_flag and len(texts) > 1)

    if (name := declared.get((test.path, "eq"))) and (len(texts) == 1 or filtering.repeat):
        yield Pushed(test, [(name, text) for text in texts], exact, contrary)
    if (name := declared.get((test.path, "in"))) and not any(filtering.value_separator in t for t in texts):
        yield Pushed(test, [(name, filtering.value_separator.join(texts))], exact, contrary)
    if filtering.member_regex and _is_plain_field(resource, test.path):
        # A pattern may ignore case and match inside a text. Neither can happen to an integer id.
        holds_ids = test.path == resource.id_path or _is_foreign_key(resource, test.path)
        pattern = filtering.member_regex.replace(
            VALUES, "|".join(_REGEX_MARKS.sub(r"\\\g<0>", t) for t in texts)
        )
        pairs = [(resource.param(test.path, "regex"), pattern)]
        yield Pushed(test, pairs, holds_ids and integers, filtering.member_regex.replace(VALUES, contrary))


def _range(resource: Resource, test: Predicate) -> Iterator[Pushed]:
    """Text is left out, since each database has an order of its own for it."""
    name, bound = resource.params_by_filter.get((test.path, test.op.value)), literal(test.value)
    upwards, exact = test.op in (Op.GT, Op.GTE), resource.style.filtering.exact
    if name and (instant := as_instant(bound)):
        zone = resource.collection.conventions.zone
        is_date = isinstance(test.value, Time) and test.value.is_date
        if needs_instants(test, zone) and (is_date or zone is not UTC or not exact):
            # The API may compare text, or read it in another zone. The gateway drops what is too much.
            margin = _ANY_ZONE if 1 < instant.year < 9999 else timedelta()
            instant, exact = instant - margin if upwards else instant + margin, False
        text = instant.astimezone(UTC).isoformat().replace("+00:00", "Z")
        yield Pushed(test, [(name, text)], exact, f"{9000 if upwards else 1000}-01-01T00:00:00Z")
    elif name and type(bound) in NUMBERS and abs(bound) < _MAX_NUMBER:
        yield Pushed(test, [(name, str(bound))], exact, str(_MAX_NUMBER if upwards else -_MAX_NUMBER))


def _as_text(operand: Any) -> str | None:
    """None for a value that has other spellings, or that an API might trim or take for null."""
    if type(operand) is bool:
        return str(operand).lower()
    if type(operand) is int:
        return str(operand) if abs(operand) < _MAX_NUMBER else None
    if type(operand) is str and operand == operand.strip() and operand.isprintable():
        return None if as_instant(operand) or operand.lower() == "null" else operand
    return None


def _is_plain_field(resource: Resource, path: Path) -> bool:
    """A longer path may cross a list, where the API would find nothing."""
    if len(path) > 1 or path in resource.collection.joins or not path[0].isidentifier():
        return False
    return resource.style.filtering.any_field or (path, "regex") in resource.params_by_filter


def _is_foreign_key(resource: Resource, path: Path) -> bool:
    before, marker, after = resource.style.embedding.foreign_key.partition("{name}")
    is_named_so = bool(marker) and path[0].startswith(before) and path[0].endswith(after)
    return is_named_so and path in resource.collection.relations
