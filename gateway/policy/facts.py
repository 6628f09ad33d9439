"""What a decision needs to know of stored rows, without doing I/O.

A decision asks; a question that has no answer yet is noted and gets None. Whoever runs the decision
answers the open questions, a batch at a time, and runs it again until none is left.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    Condition,
    Op,
    Predicate,
    RowForm,
    Some,
)
from gateway.policy.model.evaluate import (
    Verdict,
    any_true,
    compile_condition,
    compile_groups,
    compile_leaf,
    linked_ids,
)
from gateway.policy.model.schema import Collection, Conventions, Schema
from gateway.policy.model.values import Id, Row, id_of, members
from gateway.policy.query.operation import LIVE, Operation, View

WITH_TRASH = View(trash=True)


class Record(NamedTuple):
    row: Row
    key: Id | None  # What a look-up in the same view finds it by: its id, or its version's.
    parent: Id | None = None  # For a version, the id of the row.


class Stored(NamedTuple):
    """A row as the upstream holds it."""

    key: Id | None
    live: Row
    draft: Row | None = None  # Its newest version, where the collection has drafts.

    @property
    def newest(self) -> Row:
        return self.live if self.draft is None else self.draft

    @property
    def states(self) -> list[Row]:
        return [self.live] if self.draft is None else [self.live, self.draft]


@dataclass(frozen=True, slots=True)
class LookUp:
    collection: Collection
    view: View = LIVE
    where: Condition = ALL_ROWS
    keys: tuple[Id, ...] | None = None  # Only among these.
    limit: int | None = None
    whole_rows: bool = True  # Otherwise the keys are enough.
    parent: Condition = ALL_ROWS  # In the HISTORY stage, what the row must satisfy today.
    paged_as: Operation | None = None  # A bulk write, whose own sort and limit apply.
    is_scan: bool = False  # Every row up to `limit` is wanted, not only the first.
    populated: bool = False  # With documents in place of ids. A sample: what cannot be had is left out.


class Facts:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._answers: dict[LookUp, dict[str, Row | None]] = {}
        self._scans: dict[LookUp, list[Record]] = {}
        self._open: dict[LookUp, dict[str, Id]] = {}

    @property
    def pending(self) -> bool:
        return bool(self._open)

    def take_questions(self) -> list[LookUp]:
        questions = [
            question if question.limit or question.is_scan else replace(question, keys=tuple(keys.values()))
            for question, keys in self._open.items()
        ]
        self._open = {}
        return questions

    def answer(self, question: LookUp, found: Iterable[Record]) -> None:
        if question.is_scan:
            self._scans[question] = list(found)
            return
        known = self._answers.setdefault(replace(question, keys=None), {})
        if question.keys is None:
            known[""] = next((entry.row for entry in found), None)
            return
        keyless = is_keyless(question.collection, question.view)
        rows = {"" if keyless else str(entry.key): entry.row for entry in found}
        known.update({str(key): rows.get(str(key)) for key in question.keys})

    def remember(self, collection: Collection, view: View, found: Record) -> None:
        key = "" if found.key is None or is_keyless(collection, view) else found.key
        self.answer(LookUp(collection, view, keys=(key,)), [found])

    def row(self, collection: Collection, view: View, key: Id | None) -> Row | None:
        """The whole stored row, with relations as ids. None while unknown, and if there is none."""
        if is_keyless(collection, view):
            key = ""
        return None if key is None else self._ask(LookUp(collection, view), key)[1]

    def rows(self, scan: LookUp) -> list[Record] | None:
        """None while unknown."""
        if scan not in self._scans:
            self._open.setdefault(scan, {})
        return self._scans.get(scan)

    def holds(self, collection: Collection, view: View, key: Id, condition: Condition) -> Verdict:
        """Whether the stored row exists and passes the condition."""
        if condition is NO_ROWS:
            return False
        known, row = self._ask(LookUp(collection, view, condition, whole_rows=False), key)
        return row is not None if known else None

    def failing(
        self, collection: Collection, view: View, keys: Iterable[Id | None], condition: Condition
    ) -> set[Id | None]:
        """`holds` for many keys at once: those whose row is known to be missing, or not to pass."""
        if condition is NO_ROWS:
            return set(keys)
        question = LookUp(collection, view, condition, whole_rows=False)
        known, failing = self._answers.get(question, {}), set[Id | None]()
        unknown = {}
        for key in dict.fromkeys(keys):
            if key is None:
                failing.add(key)
            elif (name := str(key)) not in known:
                unknown[name] = key
            elif known[name] is None:
                failing.add(key)
        if unknown:
            self._open.setdefault(question, {}).update(unknown)
        return failing

    def any_row(self, collection: Collection, view: View, condition: Condition) -> Verdict:
        known, row = self._ask(LookUp(collection, view, condition, limit=1, whole_rows=False), "")
        return row is not None if known else None

    def test(self, condition: Condition, collection: Collection, row: Row, stored: View | None) -> Verdict:
        """Tests a whole row that need not be stored as it is, asking about the rows that it points at.

        `stored` is the view in which the row's back-references can be looked up; None for a new row.
        """
        local = compile_condition(condition, collection, True)(row)
        if local is not None:
            return local
        return compile_groups(condition, lambda test: partial(self._test_one, test, collection, stored))(row)

    def _test_one(
        self, test: Predicate | RowForm, collection: Collection, stored: View | None, row: Row
    ) -> Verdict:
        local = compile_condition(test, collection, True)(row)
        hop = collection.hop(test.path)
        if local is not None:
            return local
        id_field = collection.conventions.id_field
        if hop and hop.relation in collection.joins:
            key = id_of(row, id_field)
            return (
                test.negated if stored is None or key is None else self.holds(collection, stored, key, test)
            )
        if isinstance(test, Some):
            over_link = partial(self._over_link, collection.conventions)
            verdict = compile_leaf(test, collection.conventions, True, lambda link: partial(over_link, link))(
                row
            )
            return verdict if self.pending else bool(verdict)
        if not hop or not hop.rest or not isinstance(test, Predicate):
            return False  # The value has a shape that the rule cannot judge.
        target = self._schema[hop.targets[0]]
        beyond = replace(test, path=hop.rest)
        keys = [key for value in members(row, hop.relation) if (key := id_of(value, id_field)) is not None]
        if beyond.op is Op.EXISTS and hop.rest == (target.conventions.id_field,):
            return bool(keys) != test.negated
        # One row that passes is enough; a negation must be confirmed of every row.
        verdicts = [self.holds(target, WITH_TRASH, key, beyond) for key in keys]
        decisive = not test.negated
        return decisive if decisive in verdicts else None if None in verdicts else test.negated

    def _over_link(self, conventions: Conventions, form: Some, row: Row) -> Verdict:
        assert form.target is not None
        target = self._schema[form.target]

        def passes(key: Id | None) -> Verdict:
            verdict = None if key is None else self.holds(target, LIVE, key, form.condition)
            # A row that the CMS hides, or an id in another spelling, must not pass for one that fails.
            if key is not None and form.negated and not self.holds(target, WITH_TRASH, key, ALL_ROWS):
                return None
            return verdict

        found = any_true(map(passes, linked_ids(row, form.path, form.target, conventions)))
        return None if found is None else found != form.negated

    def _ask(self, question: LookUp, key: Id) -> tuple[bool, Row | None]:
        known = self._answers.get(question)
        if known is not None and str(key) in known:
            return True, known[str(key)]
        self._open.setdefault(question, {})[str(key)] = key
        return False, None


def linked_view(view: View) -> View:
    """The rows that a relation can point at."""
    return View(trash=True, locale=view.locale)


def is_keyless(collection: Collection, view: View) -> bool:
    return collection.is_global and not view.is_history
