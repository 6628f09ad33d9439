"""The records under a record's `expand`.

They sit beside the field that they belong to, so pruning does not reach them. An expansion is shown only if
its field is still there afterwards. A back-relation has no field, so it gets a stand-in for that time.
"""

from collections.abc import Iterator
from typing import Any

from gateway.dialects.pocketbase.conventions import EXPAND, back_relation
from gateway.errors import upstream_broken
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.read.reading import Embedded


def _expansions(row: Row) -> Row:
    expand = row.get(EXPAND, {})
    if type(expand) is not dict:
        raise upstream_broken("The upstream's `expand` is not an object.")
    return expand


def _listed(value: Any) -> list[Row]:
    listed = value if type(value) is list else [value]
    if any(type(record) is not dict for record in listed):
        raise upstream_broken("The upstream's `expand` holds something that is not a record.")
    return listed


def expanded_in(row: Row) -> list[tuple[str, Row]]:
    """The records directly inside, each with the name of its link."""
    if EXPAND not in row:
        return []
    return [(name, record) for name, value in _expansions(row).items() for record in _listed(value)]


def with_expanded(row: Row) -> Iterator[Row]:
    """The record and every record inside it."""
    yield row
    for _, record in expanded_in(row):
        yield from with_expanded(record)


def add_stand_ins(row: Row) -> None:
    for record in with_expanded(row):
        for name, value in _expansions(record).items():
            if back_relation(name) and name not in record:
                record[name] = _StandIn(each.get("id") for each in _listed(value))


class _StandIn(list[Any]):
    """Tells itself from a field whose own name looks like a back-relation's."""


def embedded(row: Row, fields: FieldSet, collection: Collection) -> Iterator[Embedded]:
    expand = _expansions(row)
    for name, value in expand.items():
        if not fields.touches((name,)):
            continue
        (target,) = collection.links.get((name,), (None,))
        for record in _listed(value):
            # A relation that is declared with the wrong target is as good as undeclared.
            is_declared = target and str(record.get("collectionName", target)).lower() == target.lower()
            yield Embedded(target if is_declared else None, record, expand, name, name)


def conceal(embedded: Embedded) -> None:
    """The relation's own field keeps the id."""
    embedded.value.clear()


def drop_unreadable(row: Row) -> None:
    """After pruning."""
    expand = _expansions(row)
    for name, value in list(expand.items()):
        kept = [record for record in _listed(value) if record] if name in row else []
        if type(row.get(name)) is _StandIn:
            del row[name]
            # That a record is listed here tells the value of its relation.
            kept = [record for record in kept if (back_relation(name) or ("", ""))[1] in record]
        if not kept:
            del expand[name]
        elif type(value) is list:
            value[:] = kept
        for record in kept:
            if EXPAND in record:
                drop_unreadable(record)
