"""Sends each filter through the dialect, and compares the answer with the gateway's own verdict."""

from dataclasses import replace
from typing import Any

from gateway.config.problems import Report, WrittenFilter
from gateway.config.rules import RuleCompiler
from gateway.dialects.base import Dialect
from gateway.dialects.discovery import SAMPLE_ROWS
from gateway.engine import lookup
from gateway.errors import Reason, Refusal
from gateway.messages import Channel
from gateway.policy.bind.variables import Binder
from gateway.policy.facts import Facts, LookUp, Record
from gateway.policy.model.caller import ANONYMOUS
from gateway.policy.model.conditions import (
    ALL_ROWS,
    Condition,
    Constant,
    Leaf,
    Op,
    Predicate,
    Reference,
    Some,
    Time,
    Variable,
    exists,
    leaves,
    rewrite,
)
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.values import (
    NUMBERS,
    Path,
    as_instant,
    as_integer,
    dotted,
    id_of,
    is_year_or_month,
    members,
)
from gateway.policy.query.operation import LIVE
from gateway.tools.probe.findings import Findings, Level

_NOT_THE_FILTERS_FAULT = (Reason.UPSTREAM_DENIED, Reason.LIMIT_EXCEEDED, Reason.UNSUPPORTED)

Remark = tuple[Level, str]


class FilterCheck:
    def __init__(self, dialect: Dialect, schema: Schema, channel: Channel, findings: Findings) -> None:
        self._dialect = dialect
        self._schema = schema
        self._channel = channel
        self._findings = findings
        self._samples: dict[str, list[Record]] = {}
        self._remarks: dict[tuple[str, Condition], Remark | None] = {}

    async def check(self, written: WrittenFilter) -> None:
        collection = self._schema[written.collection]
        if collection.is_global:  # Its one row is fetched whole, and tested here.
            return
        compiled = RuleCompiler(self._schema, collection, None, Report()).filter(written.written, written.at)
        try:
            await self._sample(collection)
            bound = {leaf: await self._bound(leaf, collection) for leaf in leaves(compiled)}
        except Refusal as refusal:
            self._findings.add(Level.UNVERIFIED, written.at, f"the filter: {refusal.message}")
            return
        whole = rewrite(compiled, bound.__getitem__)
        # Each test alone too: in the whole, one test may cover for another that is ignored.
        for condition in dict.fromkeys([*leaves(whole), whole]):
            key = (collection.name, condition)
            if key not in self._remarks and not isinstance(condition, Constant):
                self._remarks[key] = await self._try(collection, condition)
            if remark := self._remarks.get(key):
                if remark[0] is Level.ERROR:
                    self._findings.add(Level.ERROR, written.at, remark[1])
                    return
                if isinstance(condition, Predicate):
                    self._findings.add(remark[0], written.at, remark[1])

    async def _sample(self, collection: Collection) -> list[Record]:
        if collection.name not in self._samples:
            self._samples[collection.name] = await self._find(LookUp(collection, limit=SAMPLE_ROWS))
        return self._samples[collection.name]

    async def _find(self, look_up: LookUp) -> list[Record]:
        return await self._dialect.filters.find(look_up, self._channel)

    async def _bound(self, test: Leaf, collection: Collection) -> Condition:
        """A `$can` is tried as if the caller had every right. The rules behind it have their own turn."""
        binder = Binder(self._schema, collection, ANONYMOUS, None, None, lambda _target, _action: ALL_ROWS)
        return binder.condition(await self._with_values(test, collection, ()))

    async def _with_values(self, test: Leaf, collection: Collection, holder: Path) -> Condition:
        """A stored value takes the place of each variable, so that some rows pass and others fail."""
        if isinstance(test, Predicate) and test.is_of_caller:  # It never goes upstream.
            return ALL_ROWS
        if isinstance(test, Some):
            inner = {
                leaf: await self._with_values(leaf, collection, holder + test.path)
                for leaf in leaves(test.condition)
            }
            return replace(test, condition=rewrite(test.condition, inner.__getitem__))
        if isinstance(test, Predicate) and any(_is_callers(operand) for operand in test.operands):
            value = await self._stored_value(*resolve(self._schema, collection, holder + test.path))
            if value is None:
                return exists(test.path)
            operands = tuple(value if _is_callers(operand) else operand for operand in test.operands)
            test = replace(test, value=operands if type(test.value) is tuple else value)
        return test

    async def _stored_value(self, collection: Collection, path: Path) -> Any:
        names, targets = collection.conventions, collection.links.get(path, ())
        if path in collection.joins:
            return next((found.key for found in await self._sample(self._schema[targets[0]])), None)
        for value in members([found.row for found in await self._sample(collection)], path):
            if len(targets) > 1 and names.polymorphic and type(value) is dict:
                name, key = (value.get(each) for each in names.polymorphic)
                if name in targets and (key := id_of(key)) is not None:
                    return Reference(name, key)
            elif value != "" and type(value) is not list:
                return id_of(value, names.id_field) if type(value) is dict else value
        return None

    async def _try(self, collection: Collection, condition: Condition) -> Remark | None:
        paths = dict.fromkeys(dotted(leaf.path) for leaf in leaves(condition))
        what, rows = f"the filter on {', '.join(paths)}", await self._sample(collection)
        if isinstance(condition, Predicate) and await self._is_unordered(collection, condition):
            return Level.ERROR, f"the API rejects {what}: the field holds no text to compare with its value"
        keys = tuple(found.key for found in rows if found.key is not None)
        try:
            asked = LookUp(collection, where=condition, keys=keys or None, limit=None if keys else 1)
            answered = {str(found.key) for found in await self._find(replace(asked, whole_rows=False))}
            expected = await self._passing(collection, condition, rows)
            if answered == expected:  # The probe that `serve` runs, which needs no row that fails.
                await lookup.require_proof(self._dialect, asked, self._channel)
        except Refusal as refusal:
            if refusal.reason is Reason.FILTER_UNVERIFIED:
                return Level.ERROR, refusal.message
            if refusal.reason in _NOT_THE_FILTERS_FAULT:
                return Level.UNVERIFIED, f"{what}: {refusal.message}"
            return Level.ERROR, f"the API rejects {what}: {refusal.message}"
        if not keys:
            return (
                Level.UNVERIFIED,
                f"{what}: the API takes it, but {collection.name} has no rows to try it on",
            )
        if extra := answered - expected:
            how = "ignores" if len(answered) >= len(keys) else "does not agree on"
            return (
                Level.ERROR,
                f"the API {how} {what}: it returns {len(extra)} of {len(keys)} sampled rows that fail",
            )
        if lost := expected - answered:
            return (
                Level.ERROR,
                f"the API does not agree on {what}: it omits {len(lost)} sampled rows that pass",
            )
        if len(expected) == len(keys):
            return Level.UNVERIFIED, f"{what}: every sampled row passes, so the API might be ignoring it"
        if (
            not expected
            and isinstance(condition, Predicate)
            and condition.op is Op.IN
            and not condition.negated
        ):
            return Level.UNVERIFIED, f"{what}: no sampled row passes, so its value might be misspelt"
        return None

    async def _is_unordered(self, collection: Collection, test: Predicate) -> bool:
        """Whether dates or numbers are ordered by a text such as `soon`. The gateway never sends that."""
        bound = test.value
        if test.op is Op.IN or type(bound) is not str:
            return False
        if as_instant(bound) or is_year_or_month(bound) or as_integer(bound) is not None:
            return False
        owner, path = resolve(self._schema, collection, test.path)
        values = [v for v in members([found.row for found in await self._sample(owner)], path) if v != ""]
        return bool(values) and all(type(v) in NUMBERS or (as_instant(v) and v[-1] == "Z") for v in values)

    async def _passing(self, collection: Collection, condition: Condition, rows: list[Record]) -> set[str]:
        facts = Facts(self._schema)
        while True:
            passing = {str(found.key) for found in rows if facts.test(condition, collection, found.row, LIVE)}
            if not facts.pending:
                return passing
            for question in facts.take_questions():
                facts.answer(question, await self._find(question))


def _is_callers(operand: Any) -> bool:
    return isinstance(operand, Variable) and not isinstance(operand, Time)
