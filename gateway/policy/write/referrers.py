"""Whether any row points at the rows to be deleted, for `unless_referenced_by`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from gateway.errors import over_limit
from gateway.policy.facts import Facts, LookUp
from gateway.policy.model.blocks import block_fields
from gateway.policy.model.conditions import Reference, one_of
from gateway.policy.model.schema import BLOCKS, Collection
from gateway.policy.model.values import Id, Path, Row, members
from gateway.policy.query.operation import ALL_LOCALES, View
from gateway.policy.write.block_links import links_in

MAX_SCANNED_ROWS = 2000
SAMPLE_ROWS = 20


def points_at(source: Collection, path: Path, view: View, target: str, keys: list[Id], facts: Facts) -> bool:
    """False while facts are pending. `path` is a relation's, or `blocks`, a block type and a path in it."""
    if path not in source.relations and path[0] == BLOCKS:
        rows = _rows(source, replace(view, locale=ALL_LOCALES), MAX_SCANNED_ROWS + 1, facts)
        fields = (each for row in rows for each in block_fields(row, source))
        holders = (each.holder for each in fields if each.place == (path[1], path[2:3]))
        if any(_holds(holder, path[2:], target, keys, source) for holder in holders):
            return True
        if len(rows) > MAX_SCANNED_ROWS:
            what = f"The number of {source.name} whose blocks must be searched"
            raise over_limit(what, "of the gateway", MAX_SCANNED_ROWS)
        return False

    conventions = source.conventions
    sample = _rows(source, view, SAMPLE_ROWS, facts) if conventions.block_type else []
    if facts.pending:
        return False
    shown = _stored_values(sample, path)
    # `[pages]` should mean a polymorphic relation, but it also loads on a plain one, and the filters differ.
    is_listed = conventions.block_type is not None and path in source.polymorphic
    is_in_doubt = is_listed and len(source.relations[path]) == 1 and not shown
    # A filter on SQL reaches only the first block type that has the field.
    is_in_block = any(each.path[0] == path[0] for row in sample for each in block_fields(row, source))
    if is_in_doubt or is_in_block:
        rows = _rows(source, replace(view, locale=ALL_LOCALES), MAX_SCANNED_ROWS, facts)
        if any(_holds(row, path, target, keys, source) for row in rows):
            return True
        if len(rows) < MAX_SCANNED_ROWS:
            return False
        shown = shown or _stored_values(_rows(source, view, MAX_SCANNED_ROWS, facts), path)
        if facts.pending:
            return False
    is_typed = len(source.relations[path]) > 1 or (
        any(type(value) is dict for value in shown) if shown else is_listed
    )
    pointing = one_of(path, [Reference(target, key) if is_typed else key for key in keys])
    if not source.is_global:
        return facts.any_row(source, view, pointing) is True
    row = facts.row(source, view, None)
    return row is not None and facts.test(pointing, source, row, None) is True


def _stored_values(rows: Sequence[Row], path: Path) -> list[Any]:
    return [value for row in rows for value in members(row, path) if value is not None]


def _rows(source: Collection, view: View, limit: int, facts: Facts) -> list[Row]:
    return [found.row for found in facts.rows(LookUp(source, view, limit=limit, is_scan=True)) or ()]


def _holds(value: Row, path: Path, target: str, keys: list[Id], source: Collection) -> bool:
    wanted, held = set(map(str, keys)), list(_values(value.get(path[0]), path[1:]))
    return any(
        name in (None, target) and str(key) in wanted for name, key in links_in(held, source.conventions)
    )


def _values(value: Any, path: Path) -> Iterator[Any]:
    """The values at a path, where any other key on the way may be a locale."""
    if not path:
        yield value
    elif type(value) is list:
        for member in value:
            yield from _values(member, path)
    elif type(value) is dict and path[0] in value:
        yield from _values(value[path[0]], path[1:])
    elif type(value) is dict:
        for child in value.values():
            yield from _values(child, path)
