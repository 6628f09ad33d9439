"""The rows as the earlier items of a batch will leave them. Nothing has been sent yet.

A look-up that those items cannot affect goes upstream as it is. Any other is answered here, from the stored
rows with the writes laid over them. Each test gives yes, no or unknown, and an unknown answer is a refusal.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from gateway.engine.cascades import Cascades, keys_at
from gateway.engine.fact_loader import Find
from gateway.errors import Reason, Refusal
from gateway.policy.facts import WITH_TRASH, LookUp, Record
from gateway.policy.model.conditions import (
    Condition,
    Constant,
    Leaf,
    Op,
    Predicate,
    RowForm,
    Some,
    all_of,
    exists,
    leaves,
    one_of,
    plain_tests,
    prefixed,
    rewrite,
)
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import NUMBERS, Row, dotted
from gateway.policy.query.operation import View
from gateway.policy.write.spelling import is_doubtful

EVERY_FIELD = "*"
CASCADE = "it leads to a row that an earlier item deletes, and the upstream may clear it or delete this row"

Answer: TypeAlias = bool | Refusal  # A refusal stands for unknown, and says why.


class Projected(NamedTuple):
    row: Row
    unknown: Mapping[str, str] = {}  # Top-level fields, or EVERY_FIELD, and why.
    stored: Row | None = None  # For a written row, what it held before the batch. Empty for a new one.

    @property
    def may_be_gone(self) -> bool:
        return CASCADE in self.unknown.values()

    def why_unknown(self, name: str) -> str | None:
        return self.unknown.get(name) or self.unknown.get(EVERY_FIELD)


def cannot_know(what: str, why: str) -> Refusal:
    message = f"This item depends on {what}, which cannot be known here: {why}. Send it in a later request."
    return Refusal(Reason.UNSUPPORTED, message)


@dataclass(frozen=True)
class Projection:
    """The state before one item. It never changes: `after` makes the next."""

    schema: Schema
    find_stored: Find
    cascades: Cascades  # Of the deleted rows, even those that a later item creates again.
    is_atomic: bool  # Otherwise an earlier item may fail while this one goes through.
    hides_fields: bool  # A stored row lacks a field only if the upstream hides it. Not so in the tools.
    written: Mapping[str, Mapping[str, Projected | None]] = field(default_factory=dict)  # None: deleted.
    fetched: dict[tuple[str, View], dict[str, Row | None]] = field(default_factory=dict)  # Shared by all.

    def after(self, collection: Collection, key: str, row: Projected | None, was_gone: bool) -> "Projection":
        written = {**self.written, collection.name: {**self.written.get(collection.name, {}), key: row}}
        cascades = self.cascades
        if was_gone:
            cascades = replace(cascades, deleted=cascades.deleted | {(collection.name, key)})
        return replace(self, written=written, cascades=cascades)

    @cached_property
    def _changed(self) -> set[str]:
        return self.cascades.exposed.union(self.written)

    def has_written(self, collection: Collection, key: object) -> bool:
        return str(key) in self.written.get(collection.name, ())

    def affects(self, collection: Collection, where: Condition) -> bool:
        return not self._changed.isdisjoint([collection.name, *self._crossed(collection, where)])

    async def find(self, look_up: LookUp) -> list[Record]:
        collection, where = look_up.collection, look_up.where
        is_fetch = look_up.keys is not None and look_up.whole_rows  # Its rows are kept for later items.
        if collection.is_global or look_up.populated or not (is_fetch or self.affects(collection, where)):
            return await self.find_stored(look_up)
        if look_up.keys is None:
            rows = await self._candidates(look_up)
        else:
            rows = await self.rows(collection, map(str, look_up.keys), look_up.view)
        answers = await self.test(where, collection, rows)
        id_field = collection.conventions.id_field
        found = [
            Record(each.row, each.row.get(id_field, key))
            for key, each in rows.items()
            if answers[key] is True
        ]
        if not look_up.limit or len(found) < look_up.limit:
            for answer in answers.values():
                if isinstance(answer, Refusal):
                    raise answer
        return found[: look_up.limit]

    async def rows(
        self, collection: Collection, keys: Iterable[str], view: View = WITH_TRASH
    ) -> dict[str, Projected]:
        """Those that exist, or may."""
        return await self._with_cascades(collection, await self._overlaid(collection, keys, view))

    async def test(
        self, condition: Condition, collection: Collection, rows: Mapping[str, Projected]
    ) -> dict[str, Answer]:
        tests = dict.fromkeys(leaves(condition))
        by_test = {test: await self._test_one(test, collection, rows) for test in tests}
        return {key: _combined(condition, {test: by_test[test][key] for test in tests}) for key in rows}

    # Rows

    async def _overlaid(
        self, collection: Collection, keys: Iterable[str], view: View
    ) -> dict[str, Projected]:
        written, wanted = self.written.get(collection.name, {}), list(dict.fromkeys(keys))
        stored = self.fetched.setdefault((collection.name, view), {})
        if missing := tuple(key for key in wanted if key not in written and key not in stored):
            found = await self.find_stored(LookUp(collection, view, keys=missing))
            stored.update(dict.fromkeys(missing) | {str(record.key): record.row for record in found})
        rows = {}
        for key in wanted:
            if key in written and not self.is_atomic:
                rows[key] = Projected({}, {EVERY_FIELD: "an earlier item writes the row, and may fail"})
            elif projected := written[key] if key in written else (row := stored[key]) and Projected(row):
                rows[key] = projected
        return rows

    async def _candidates(self, look_up: LookUp) -> dict[str, Projected]:
        """For a look-up without keys: the stored rows that match, and every written one."""
        collection = look_up.collection
        if crossed := sorted(self._changed.intersection(self._crossed(collection, look_up.where))):
            raise cannot_know(f"all rows of {collection.name}", f"an earlier item changes {crossed[0]}")
        written = self.written.get(collection.name, {})
        limit = look_up.limit and look_up.limit + len(written)
        found = await self.find_stored(replace(look_up, limit=limit, whole_rows=True))
        stored = {str(record.key): Projected(record.row) for record in found}
        if not self.is_atomic:  # Such a look-up asks for rows that stand in the way. Either state may.
            return stored | {f"{key} (new)": row for key, row in written.items() if row}
        rows = {key: row for key, row in {**stored, **written}.items() if row}
        return await self._with_cascades(collection, rows)

    async def _with_cascades(
        self, collection: Collection, rows: dict[str, Projected]
    ) -> dict[str, Projected]:
        if collection.name not in self.cascades.exposed:
            return rows
        plain = {key: each.row for key, each in rows.items()}
        reached = await self.cascades.reached_fields(collection, plain, self._shown)
        return {
            key: each._replace(unknown={**each.unknown, **dict.fromkeys(reached[key], CASCADE)})
            for key, each in rows.items()
        }

    async def _shown(self, collection: Collection, keys: list[str]) -> dict[str, Row]:
        try:
            return {
                key: each.row for key, each in (await self._overlaid(collection, keys, WITH_TRASH)).items()
            }
        except Refusal as refusal:
            if refusal.reason is not Reason.UPSTREAM_DENIED:
                raise
            return {}

    # Tests

    async def _test_one(
        self, leaf: Leaf, collection: Collection, rows: Mapping[str, Projected]
    ) -> dict[str, Answer]:
        link = self._as_link(leaf, collection)
        if link and link.path in collection.joins:
            return await self._test_join(link, collection, rows)
        if link:
            answers = await self._test_relation(link, rows)
        elif isinstance(leaf, Predicate | RowForm) and not any(self._crossed(collection, leaf)):
            passes = compile_condition(leaf, collection, True)
            answers = {key: passes(each.row) is True for key, each in rows.items()}
        else:
            return dict.fromkeys(rows, cannot_know(dotted(leaf.path), "only the upstream can test it"))
        tests = [exists(link.path)] if link else list(plain_tests(leaf))
        return {key: self.doubt(tests, collection, each) or answers[key] for key, each in rows.items()}

    def doubt(self, tests: Iterable[Predicate], collection: Collection, each: Projected) -> Refusal | None:
        """The refusal, if one of the tests reads a field of this row that is not known."""
        for test in tests:
            name, is_own = test.path[0], not collection.reads_other_rows(test.path)
            why = each.why_unknown(name) or (is_own and _why_doubtful(test, collection, each))
            shown = each.row if each.stored is None else each.stored
            if (
                self.hides_fields
                and is_own
                and shown
                and name not in shown
                and (name,) not in collection.joins
            ):
                why = why or "the upstream does not show it"
            if why:
                return cannot_know(f"{collection.name}.{name}", why)
        return None

    async def _test_relation(self, link: Some, rows: Mapping[str, Projected]) -> dict[str, Answer]:
        target = self.schema[link.target or ""]
        linked = {key: keys_at(each.row, link.path, target) for key, each in rows.items()}
        related = await self.rows(target, (key for listed in linked.values() for key in listed))
        passing = await self.test(link.condition, target, related)
        # A row that the upstream hides confirms no negation.
        return {key: _any(link, [passing.get(to, link.negated) for to in linked[key]]) for key in rows}

    async def _test_join(
        self, link: Some, collection: Collection, rows: Mapping[str, Projected]
    ) -> dict[str, Answer]:
        target, what = self.schema[link.target or ""], f"{collection.name}.{dotted(link.path)}"
        inverses = collection.inverses.get((link.path, target.name), ())
        if not rows or len(inverses) != 1 or (not self.is_atomic and target.name in self._changed):
            return dict.fromkeys(rows, cannot_know(what, f"an earlier item may change {target.name}"))
        where = one_of(inverses[0], rows)
        if target.name not in self.cascades.exposed and self._changed.isdisjoint(
            self._crossed(target, link.condition)
        ):
            where = all_of([where, link.condition])  # No other stored row can have come to pass it.
        children = await self._candidates(LookUp(target, WITH_TRASH, where))
        passing = await self.test(link.condition, target, children)
        answers: dict[str, list[Answer]] = {key: [] for key in rows}
        for key, child in children.items():
            why = child.why_unknown(inverses[0][0]) or (child.may_be_gone and CASCADE)
            for parent in answers.keys() & keys_at(child.row, inverses[0], collection):
                answers[parent].append(
                    cannot_know(what, why) if why and passing[key] is True else passing[key]
                )
        return {key: _any(link, listed) for key, listed in answers.items()}

    def _as_link(self, leaf: Leaf, collection: Collection) -> Some | None:
        """A test on the rows of another collection, in one form: `a.b: {$ne: 1}` is `a: {$none: {b: 1}}`."""
        if isinstance(leaf, Some):
            return leaf if leaf.target else None
        hop = collection.hop(leaf.path)
        if not (isinstance(leaf, Predicate) and hop and (hop.rest or hop.relation in collection.joins)):
            return None
        rest = hop.rest or (self.schema[hop.targets[0]].conventions.id_field,)
        return Some(hop.relation, replace(leaf, path=rest, negated=False), leaf.negated, hop.targets[0])

    def _crossed(self, collection: Collection, where: Condition) -> Iterator[str]:
        """The other collections whose rows the condition reads."""
        for leaf in leaves(where):
            if (link := self._as_link(leaf, collection)) and link.target:
                yield link.target
                yield from self._crossed(self.schema[link.target], link.condition)
            elif isinstance(leaf, Some):
                yield from self._crossed(collection, prefixed(leaf.condition, leaf.path))


def _why_doubtful(test: Predicate, collection: Collection, projected: Projected) -> str | None:
    """A written row holds what was sent, which the upstream may store in another type."""
    row, stored = projected.row, projected.stored
    if stored is None:
        return None
    if (
        test.path[0] not in row
        and not stored
        and any(type(each) in (bool, *NUMBERS) for each in test.operands)
    ):
        return "the upstream gives it a default"
    if test.op is not Op.EXISTS and is_doubtful(test, row, stored, collection):
        return "the upstream may convert the value that an earlier item writes"
    return None


def _any(link: Some, answers: Sequence[Answer]) -> Answer:
    """From the answers of the linked rows."""
    if any(answer is True for answer in answers):
        return not link.negated
    return next((answer for answer in answers if isinstance(answer, Refusal)), link.negated)


def _combined(condition: Condition, answers: Mapping[Leaf, Answer]) -> Answer:
    def settled(leaf: Leaf) -> Condition:
        answer = answers.get(leaf)
        return Constant(answer) if type(answer) is bool else leaf

    if isinstance(verdict := rewrite(condition, settled), Constant):
        return bool(verdict.value)
    return next(answer for answer in answers.values() if isinstance(answer, Refusal))
