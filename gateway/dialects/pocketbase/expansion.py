"""The records under a record's `expand`.

They sit beside the field that they belong to, so field rules do not reach them. An expansion is shown only
if its field is still there after pruning. A back-relation has no field, so it gets a stand-in for that time.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gateway.dialects.pocketbase.conventions import EXPAND, back_relation
from gateway.errors import upstream_broken
from gateway.policy.model.values import Path, Row, objects_under
from gateway.policy.read.embedded import Embedding, Leaves, Link, Visit


class _StandIn(list[Any]):
    """The ids in a back-relation. The type tells it from a real field with a name such as `a_via_b`."""


class Expansions(Embedding):
    def __init__(
        self, rows: list[Row], hidden_in: Callable[[Row], Iterable[str]], hides_fields: bool
    ) -> None:
        self.hides_fields = hides_fields
        self._hidden_in = hidden_in
        self._holders = [record for record in with_expanded(rows) if EXPAND in record]
        names = set().union(*[record[EXPAND] for record in self._holders])
        self._inverses = {name: back[1] for name in names if (back := back_relation(name))}
        for name in self._inverses:
            for record in self._holders:
                if name in record[EXPAND] and name not in record:
                    record[name] = _StandIn(each.get("id") for each in _listed(record[EXPAND][name]))

    def find(self, rows: list[Row], visit: Visit) -> None:
        expands = [row[EXPAND] for row in rows if EXPAND in row]
        for name in sorted(filter(visit.fields.may_grant, set().union(*expands))):
            (target,) = visit.collection.links.get((name,), (None,))
            records = objects_under(expands, name)
            # A relation that is declared with the wrong target is as good as undeclared.
            strangers = [
                each
                for each in records
                if each.get("collectionName", target) != target and _is_stranger(each, target)
            ]
            if strangers:
                visit.add(Link(None, (name,), name, Leaves.NOTHING), expands, strangers)
                records = [each for each in records if not _is_stranger(each, target)]
            visit.add(Link(target, (name,), name, Leaves.NOTHING), expands, records)

    def restore(self) -> None:
        for record in self._holders:
            expand = record.get(EXPAND, {})
            for name in [name for name in expand if name not in record or not expand[name]]:
                del expand[name]
            for name in self._inverses:
                if type(record.get(name)) is _StandIn:
                    del record[name]
                    self._drop_telling(expand, name)

    def _drop_telling(self, expand: Row, name: str) -> None:
        """That a record is listed in a back-relation tells the value of its relation, so that must show."""
        field, value = self._inverses[name], expand.get(name, [])
        kept = [each for each in _listed(value) if field in each and field not in self._hidden_in(each)]
        if type(value) is list and kept:
            value[:] = kept
        elif not kept:
            expand.pop(name, None)


def with_expanded(rows: list[Row]) -> list[Row]:
    """The records and every record inside them. It also checks the shape of each `expand`."""
    records = list(rows)
    for record in records:  # It grows on the way.
        if type(record) is not dict:
            raise upstream_broken("The upstream's `expand` holds something that is not a record.")
        if EXPAND in record:
            if type(record[EXPAND]) is not dict:
                raise upstream_broken("The upstream's `expand` is not an object.")
            for value in record[EXPAND].values():
                records += value if type(value) is list else [value]
    return records


def keep_expanded(record: Row, paths: Sequence[Path]) -> None:
    """Leaves the record as PocketBase would send it with only these paths in `expand`."""
    if not paths:
        record.pop(EXPAND, None)
    expand = record.get(EXPAND, {})
    for name in list(expand):
        beyond = [path[1:] for path in paths if path[0] == name]
        for each in _listed(expand[name]):
            keep_expanded(each, list(filter(None, beyond)))
        if not beyond:
            del expand[name]


def _is_stranger(record: Row, target: str | None) -> bool:
    return target is not None and str(record.get("collectionName", target)).lower() != target.lower()


def _listed(value: Any) -> list[Row]:
    return value if type(value) is list else [value]
