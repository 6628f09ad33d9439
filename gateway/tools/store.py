"""Answers look-ups from rows in memory, as an upstream that holds those rows would."""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial

from gateway.policy.facts import LookUp, Record, is_keyless
from gateway.policy.model.conditions import (
    ALL_ROWS,
    And,
    Condition,
    Constant,
    FieldComparison,
    NativeFilter,
    Not,
    Or,
    OtherTenant,
    Predicate,
    RelationMatch,
    Some,
    one_of,
)
from gateway.policy.model.describe import describe_condition, describe_value, listed
from gateway.policy.model.evaluate import compile_condition, compile_leaf, linked_ids
from gateway.policy.model.schema import Collection, Hop, Schema
from gateway.policy.model.simplify import simplified
from gateway.policy.model.values import Row, dotted, id_key, members
from gateway.policy.query.operation import ALL_LOCALES, LIVE, Stage, View
from gateway.tools.rows import Rows

# A caller's own comparison is the CMS's to make. These spellings mean the same everywhere.
_EQUALITY = {"=", "?=", "eq", "$eq", "equals", "in", "$in"}


class RowsUnknown(Exception):
    """The verdict needs whole rows of a collection for which none are given."""


class Store:
    """Where `complete`, a collection that is not given is empty. Otherwise nothing is known of it."""

    def __init__(self, schema: Schema, rows: Rows, complete: bool) -> None:
        self._schema = schema
        self.rows = rows
        self._complete = complete
        self.assumptions: dict[str, None] = {}  # What was taken for granted, in words and in order.
        self.unevaluated: dict[str, None] = {}  # The caller's comparisons that were taken to match.

    def knows(self, collection: Collection) -> bool:
        return self._complete or collection.name in self.rows

    def assume(self, words: str) -> None:
        self.assumptions[words] = None

    def find(self, look_up: LookUp, hoped_for: bool = False) -> list[Record]:
        """`hoped_for`: finding a row lets the request go on, as finding a file does."""
        collection = look_up.collection
        if look_up.populated:
            return []  # Given rows embed nothing, so the routes file is taken at its word.
        if not self.knows(collection):
            return self._guess(look_up, hoped_for)
        keyless = is_keyless(collection, look_up.view)
        keys = None if look_up.keys is None or keyless else set(map(str, look_up.keys))
        found = [
            entry
            for entry in self.in_view(collection, look_up.view, look_up.parent)
            if (keys is None or str(entry.key) in keys) and self._passes(look_up.where, collection, entry.row)
        ]
        return deepcopy(found[: look_up.limit])

    def in_view(self, collection: Collection, view: View, parent: Condition = ALL_ROWS) -> Iterator[Record]:
        trash_field = None if view.trash else collection.conventions.trash_field
        for record in self.rows.get(collection.name, ()):
            if not view.is_history:
                states = [Record(record.newest if view.stage is Stage.DRAFT else record.live, record.key)]
            elif collection.is_global or self._passes(parent, collection, record.live):
                states = [Record(row, key, record.key) for key, row in record.versions.items()]
                if collection.conventions.drafts_in_place:  # Its versions are judged as the row itself.
                    states = [Record(record.live, record.key)]
            else:
                continue
            yield from (state for state in states if not trash_field or state.row.get(trash_field) is None)

    def _guess(self, look_up: LookUp, hoped_for: bool) -> list[Record]:
        """A yes-or-no question gets the answer that lets the request go on."""
        if look_up.is_scan:
            if look_up.view.locale == ALL_LOCALES:  # The search itself, not a look at the rows' shape.
                self.assume(f"no block in {look_up.collection.name} points at the row")
            return []
        if look_up.whole_rows:
            raise RowsUnknown
        name = look_up.collection.name
        where = "" if look_up.where is ALL_ROWS else f" where {describe_condition(simplified(look_up.where))}"
        if look_up.keys is None:
            self.assume(f"{name} has {'a' if hoped_for else 'no'} row{where}")
            return [Record({}, None)] if hoped_for else []
        rows = "a row" if len(look_up.keys) == 1 else "rows"
        self.assume(f"{name} has {rows} {listed(map(describe_value, look_up.keys))}{where}")
        return [Record({}, key) for key in look_up.keys]

    def _passes(self, condition: Condition, collection: Collection, row: Row, doubt: bool = True) -> bool:
        """`doubt` is the answer for what cannot be told."""
        match condition:
            case Constant():
                return bool(condition.value)
            case And(parts):
                return all(self._passes(part, collection, row, doubt) for part in parts)
            case Or(parts):
                return any(self._passes(part, collection, row, doubt) for part in parts)
            case Not(inner):
                return not self._passes(inner, collection, row, not doubt)
            case RelationMatch(path, name, inner):
                return self._beyond(inner, collection, row, Hop(path, (name,), ()), every=False)
            case NativeFilter():
                return self._term(condition, collection, row, doubt)
            case Some() | FieldComparison() | OtherTenant():
                names, over_link = collection.conventions, self._over_link
                return bool(
                    compile_leaf(condition, names, True, lambda form: partial(over_link, form, collection))(
                        row
                    )
                )
        assert isinstance(condition, Predicate), "a `$can` is bound before it is tested"
        hop = collection.hop(condition.path)
        if hop is None or not (hop.rest or hop.relation in collection.joins):
            return compile_condition(condition, collection, True)(row) is True
        rest = hop.rest or (self._schema[hop.targets[0]].conventions.id_field,)
        beyond = Predicate(rest, condition.op, condition.value, condition.negated)
        return self._beyond(beyond, collection, row, hop, every=condition.negated)

    def _beyond(self, condition: Condition, collection: Collection, row: Row, hop: Hop, every: bool) -> bool:
        """Tests the rows that a relation, or a back-reference given as a list of ids, leads to."""
        target = self._schema[hop.targets[0]]
        keys = {id_key(value, target.conventions.id_field) for value in members(row, hop.relation)}
        if keys and not self.knows(target):
            self.assume(
                f"{dotted(hop.relation)} points at {target.name} where {describe_condition(condition)}"
            )
            return True
        related = (record.live for record in self.rows.get(target.name, ()) if str(record.key) in keys)
        return (all if every else any)(self._passes(condition, target, other) for other in related)

    def _over_link(self, form: Some, collection: Collection, row: Row) -> bool:
        """A back-reference lists the rows that point here, and those whose ids the row is given with."""
        target, names = self._schema[form.target or ""], collection.conventions
        keys = set(map(id_key, linked_ids(row, form.path, target.name, names)))
        inverses = collection.inverses.get((form.path, target.name), ())
        if (keys or inverses) and not self.knows(target):
            self.assume(describe_condition(form))
            return True

        def is_linked(other: Record) -> bool:
            back = (key for path in inverses for key in linked_ids(other.row, path, collection.name, names))
            return str(other.key) in keys or str(id_key(row, names.id_field)) in map(str, back)

        related = filter(is_linked, self.in_view(target, LIVE))
        return any(self._passes(form.condition, target, other.row) for other in related) != form.negated

    def _term(self, term: NativeFilter, collection: Collection, row: Row, doubt: bool) -> bool:
        values = term.value if isinstance(term.value, list | tuple) else [term.value]
        is_plain = all(type(value) in (str, int, float, bool) for value in values)
        if term.operator not in _EQUALITY or not is_plain or term.envelope or term.others:
            self.unevaluated[describe_condition(term)] = None
            return doubt
        if term.operator.endswith("in") and isinstance(term.value, str):
            values = term.value.split(",")
        flags = [value == "true" for value in values if value in ("true", "false")]
        return self._passes(one_of(term.path, [*values, *flags]), collection, row)
