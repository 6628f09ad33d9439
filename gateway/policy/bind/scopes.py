"""The rows of one collection that a caller may read, and which fields on which of them."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from gateway.policy.facts import Facts
from gateway.policy.model.conditions import NO_ROWS, Condition, any_of, leaves, plain_tests
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import FieldSet, union_of
from gateway.policy.model.pooling import pooled
from gateway.policy.model.schema import Collection
from gateway.policy.model.simplify import simplified
from gateway.policy.model.values import Path, Row
from gateway.policy.query.operation import View

# Inherited rules and drafts repeat the same tests. Removing them takes quadratic time.
_FEW_TESTS = 3
_MAX_TO_SIMPLIFY = 60


class Part(NamedTuple):
    rows: Condition
    fields: FieldSet


class ReadScope:
    """Pairs of rows and the fields readable on them. Immutable: callers with equal rules share one."""

    __slots__ = ("any_fields", "collection", "has_masks", "parts", "rows", "tested_paths", "tests")

    def __init__(self, collection: Collection, parts: tuple[Part, ...]) -> None:
        self.collection = collection
        self.parts = parts  # No two have the same fields.
        self.rows = any_of(part.rows for part in parts)
        if _FEW_TESTS < sum(1 for _ in leaves(self.rows)) <= _MAX_TO_SIMPLIFY:
            self.rows = simplified(self.rows)
        reaching = [part for part in parts if part.rows is not NO_ROWS]
        self.any_fields = union_of(part.fields for part in reaching)
        self.has_masks = any(part.fields.has_masks for part in reaching)
        self.tests = [(compile_condition(part.rows, collection), part) for part in reaching]
        # What must be fetched to judge a row, whatever the caller selects.
        self.tested_paths = tuple(dict.fromkeys(tested_paths(parts)))

    def fields_on(self, row: Row, facts: Facts, stored: View | None) -> FieldSet | None:
        """What is readable on a whole row; None if nothing is. Optimistic while facts are pending."""
        granted = [
            part.fields
            for part in self.parts
            if facts.test(part.rows, self.collection, row, stored) is not False
        ]
        return union_of(granted) if granted else None


def tested_paths(parts: Iterable[Part]) -> Iterator[Path]:
    for part in parts:
        yield from (leaf.path for leaf in plain_tests(part.rows))
        # A `when` is tested on the object that holds its field.
        for path, condition in part.fields.field_conditions():
            yield from (path[:-1] + leaf.path for leaf in plain_tests(condition))


def read_scope(collection: Collection, parts: Iterable[Part]) -> ReadScope:
    """The scope of these parts. Those with the same fields are merged, so fewer tests run on a row."""
    rows_by_fields: dict[FieldSet, list[Condition]] = {}
    for rows, fields in parts:
        rows_by_fields.setdefault(fields, []).append(rows)
    merged = (Part(pooled(any_of(rows)), fields) for fields, rows in rows_by_fields.items())
    return _shared(collection, tuple(merged))


_shared = lru_cache(maxsize=4096)(ReadScope)
