"""Which fields of which rows a scope grants. A row is tested here, and looked up only if that cannot tell."""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import and_, or_
from typing import NamedTuple, TypeAlias

from gateway.policy.bind.scopes import Part, ReadScope
from gateway.policy.facts import Facts, is_keyless
from gateway.policy.model.evaluate import Verdict
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.values import Row
from gateway.policy.query.operation import View
from gateway.policy.read.embedded import KeyOf

ByFields: TypeAlias = defaultdict[FieldSet | None, list[Row]]  # None: the row may not be read.


class Source(NamedTuple):
    """Where some rows came from, and so how to look them up."""

    view: View
    key_of: KeyOf
    is_top: bool = False
    is_filtered: bool = False  # The upstream has applied the scope, so one of its parts holds for each row.


def by_fields(rows: list[Row], scope: ReadScope, source: Source, facts: Facts) -> ByFields:
    """Groups the rows by what is readable of them. Optimistic while facts are pending."""
    by_verdicts: defaultdict[tuple[Verdict, ...], list[Row]] = defaultdict(list)
    columns = [map(test, rows) for test, _ in scope.tests]
    for row, verdicts in zip(rows, zip(*columns, strict=True) if columns else [()] * len(rows), strict=True):
        by_verdicts[verdicts].append(row)

    groups: ByFields = defaultdict(list)
    for verdicts, group in by_verdicts.items():
        certain, unknown = _granted(scope, verdicts)
        if not unknown:
            groups[certain] += group
            continue
        if certain is None and source.is_filtered:
            certain = reduce(and_, [part.fields for part in unknown])
        more: dict[int, FieldSet] = {}
        for part in unknown:
            asked = [row for row in group if certain is None or _adds_to(row, certain, certain | part.fields)]
            for row in _passing(asked, part, scope, source, facts):
                known = more.get(id(row), certain)
                more[id(row)] = part.fields if known is None else known | part.fields
        for row in group:
            groups[more.get(id(row), certain)].append(row)
    return groups


def judged_locally(row: Row, scope: ReadScope) -> tuple[FieldSet | None, list[Part]]:
    """The fields that are certain without a look-up, and the parts that could add to them."""
    return _granted(scope, [test(row) for test, _ in scope.tests])


def _granted(scope: ReadScope, verdicts: Iterable[Verdict]) -> tuple[FieldSet | None, list[Part]]:
    held, unknown = [], []
    for (_, part), verdict in zip(scope.tests, verdicts, strict=True):
        if verdict:
            held.append(part.fields)
        elif verdict is None:
            unknown.append(part)
    return reduce(or_, held) if held else None, unknown


def _passing(rows: list[Row], part: Part, scope: ReadScope, source: Source, facts: Facts) -> list[Row]:
    collection = scope.collection
    if rows and is_keyless(collection, source.view):
        whole = facts.row(collection, source.view, None)
        holds = facts.pending if whole is None else facts.test(part.rows, collection, whole, None)
        return [] if holds is False else rows
    keys = [source.key_of(row) for row in rows]
    failing = facts.failing(collection, source.view, keys, part.rows)
    return [row for row, key in zip(rows, keys, strict=True) if key not in failing]


def _adds_to(row: Row, fields: FieldSet, wider: FieldSet) -> bool:
    """Whether the wider set would show more of this row."""
    return wider != fields and any(
        fields.child(key) != wider.child(key)
        or fields.conditional.get(key) != wider.conditional.get(key)
        or fields.masks.get(key) != wider.masks.get(key)
        for key in row
    )
