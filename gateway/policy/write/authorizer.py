"""What the judges of create, update, restore and delete have in common."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from gateway.errors import Reason, Refusal, not_found
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.facts import WITH_TRASH, Facts, Stored
from gateway.policy.model.conditions import NOW, leaves, one_of
from gateway.policy.model.fields import ALL_FIELDS, FieldSet
from gateway.policy.model.rules import Action
from gateway.policy.model.values import (
    CONTAINERS,
    Path,
    Row,
    dotted,
    format_instant,
    members,
    nest,
    overlay,
    same,
    slots,
)
from gateway.policy.query.operation import ALL_LOCALES
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.write.compare import unchanged
from gateway.policy.write.links import FindReferences, check_links, with_ids
from gateway.policy.write.merge import Merge
from gateway.policy.write.own_links import check_own_links
from gateway.policy.write.spelling import check_case, check_keys, is_doubtful
from gateway.policy.write.tenancy import Tenants, covered, tenants_in


@dataclass(slots=True)
class Write:
    """The verdict on an allowed write."""

    body: Row | None
    after: Row
    rules: Sequence[BoundRule]
    stripped: set[Path] = field(default_factory=set)
    lost: int = 0
    overridden: dict[Path, int] = field(default_factory=dict)  # What each `set` adds to `lost`.
    carried: list[Path] = field(default_factory=list)
    files: tuple[str, ...] = ()
    as_draft: bool = False
    may_publish: bool = True
    readable: FieldSet | None = None  # Of the row afterwards.
    blind: bool = False
    failing: Sequence[BoundRule] = ()  # In an attempt: the rules that do not accept the result.


class WriteAuthorizer:
    """Optimistic while facts are pending: a verdict counts only once no question is open."""

    def __init__(self, plan: AuthorizedPlan, facts: Facts, references: FindReferences) -> None:
        self.plan = plan
        self.facts = facts
        self.permissions = plan.permissions
        self.collection = plan.collection
        self.conventions = self.collection.conventions
        self._references = references

    # The row before

    def require_visible(self, stored: Stored) -> None:
        visible = self.permissions.scope(self.collection, self.plan.view)
        if all(visible.fields_on(row, self.facts, WITH_TRASH) is None for row in stored.states):
            raise not_found()

    def readable(self, stored: Stored) -> FieldSet:
        """What the caller may read on every state of the row. A row that is out of sight is not found."""
        self.require_visible(stored)
        fields = ALL_FIELDS
        for row in stored.states:
            found = self.readable_after(row)
            if found is None:
                raise self.row_denied(self.plan.action)
            fields &= found
        return fields

    def readable_after(self, row: Row, is_new: bool = False) -> FieldSet | None:
        scope = self.permissions.written_scope(self.collection)
        return scope.fields_on(row, self.facts, None if is_new else WITH_TRASH)

    def matching(self, action: Action, stored: Stored) -> list[BoundRule]:
        tenants = self.tenants(stored.states)
        return [
            rule
            for rule in self.permissions.rules(self.collection, action)
            if any(rule.covers(tenant) for tenant in tenants)
            and all(
                self.facts.test(rule.filter, self.collection, row, WITH_TRASH) is not False
                for row in stored.states
            )
        ]

    def allowed(self, action: Action, stored: Stored) -> list[BoundRule]:
        """The matching rules, if they reach every tenant that the row is in."""
        rules = self.matching(action, stored)
        if not covered(rules, self.tenants(stored.states)):
            raise self.row_denied(action)
        return rules

    def tenants(self, rows: Sequence[Row]) -> Tenants:
        return tenants_in(rows, self.collection, self.permissions.policy.collections, self.facts)

    def row_denied(self, action: Action | None) -> Refusal:
        return Refusal(Reason.ROW_DENIED, f"You may not {action} this row of {self.collection.name}.")

    # The body

    def normalised(self, body: Row, rules: Sequence[BoundRule]) -> Row:
        collection = self.collection
        named = {*collection.links, *collection.identity_fields, *self.pinned(rules)}
        for rule in (*rules, *self.permissions.rules(collection, Action.READ)):
            named.update(rule.fields.paths())
            named.update(gate_inputs(rule.fields))
        all_locales = self.plan.view.locale == ALL_LOCALES
        watched = _with_prefixes(named)
        check_keys(body, watched, all_locales)
        if self.conventions.ignores_case:
            check_case(body, watched)
        return with_ids(body, collection, all_locales)

    def pinned(self, rules: Sequence[BoundRule]) -> set[Path]:
        paths = {leaf.path for rule in rules for leaf in leaves(rule.check)}
        paths.update(path for rule in rules for path, _ in rule.set)
        return _with_prefixes({*paths, self.collection.tenant or ()})

    def forced(self, rules: Sequence[BoundRule]) -> dict[Path, Any]:
        now = format_instant(datetime.now(UTC))
        return {path: now if value is NOW else value for path, value in _first_values(rules).items()}

    def force(
        self, sent: Row, forced: dict[Path, Any], stored: Row | None, readable: FieldSet, merge: Merge
    ) -> tuple[Row, dict[Path, int]]:
        """The body with the forced values, and how many of the caller's each replaced: those are stripped."""
        overridden = {}
        for path, value in forced.items():
            lost = merge.lost
            for place, mine in _replaced(sent, path, value):
                old = next((holder[key] for holder, key in slots(stored, place)), None)
                if unchanged(mine, old, readable.at(place), self.conventions):
                    merge.lost += 1  # No offence, but a rule that lets the caller keep it is preferred.
                else:
                    merge.strip(place, mine)
            if merge.lost > lost:
                overridden[path] = merge.lost - lost
            sent = overlay(sent, nest(path, value))
        return sent, overridden

    # The row after

    def failing(self, rules: Sequence[BoundRule], after: Row, before: Row | None) -> list[BoundRule]:
        """The rules that do not accept the row. A rule's `set` counts as part of its check."""
        view, values = None if before is None else WITH_TRASH, _first_values(rules)
        return [
            rule
            for rule in rules
            if any(values[path] != value for path, value in rule.set)
            or self.facts.test(rule.check, self.collection, after, view) is False
            or is_doubtful(rule.check, after, before)
        ]

    def check_failed(self, why: str = "it would break the rule that lets you write it") -> Refusal:
        return Refusal(Reason.CHECK_FAILED, f"This row of {self.collection.name} is refused: {why}.")

    def conclude(self, write: Write, written: Row, stored: Stored | None) -> Write:
        """The checks that do not depend on which rules were chosen."""
        collection = self.collection
        if write.stripped and collection.reject_fields:
            raise fields_denied(write.stripped)
        exempt = [path for rule in write.rules for path, _ in rule.set]
        if collection.tenant:
            exempt.append(collection.tenant)
        states = stored.states if stored else []
        if not self.permissions.is_admin:
            locale = self.plan.view.locale
            check_links(
                collection, written, states, exempt, self.permissions, self.facts, self._references, locale
            )
            check_own_links(
                collection, write.after, states, exempt, self.permissions.policy.collections, self.facts
            )
            if collection.one_per_tenant:
                self._check_only_row(write.after, states)
        write.readable = self.readable_after(write.after, is_new=stored is None)
        return write

    def _check_only_row(self, after: Row, states: Sequence[Row]) -> None:
        collection = self.collection
        assert collection.tenant is not None
        old = self.tenants(states)
        entered = [tenant for tenant in members(after, collection.tenant) if str(tenant) not in old]
        if entered and self.facts.any_row(collection, WITH_TRASH, one_of(collection.tenant, entered)):
            raise Refusal(Reason.TENANT_HAS_ROW, f"This tenant has its row of {collection.name} already.")


def gate_inputs(fields: FieldSet) -> list[Path]:
    """The paths that the set's `when` conditions test."""
    return [
        path[:-1] + leaf.path
        for path, field_condition in fields.field_conditions()
        for leaf in leaves(field_condition)
    ]


def fields_denied(paths: set[Path]) -> Refusal:
    names = tuple(sorted(map(dotted, paths)))
    return Refusal(Reason.FIELD_DENIED, f"You may not write {', '.join(names)}.", fields=names)


def _replaced(sent: Row, path: Path, value: Any) -> Iterator[tuple[Path, Any]]:
    """What forcing a value takes out of the body: another value there, or a null on the way to it."""
    for length in range(1, len(path) + 1):
        for holder, key in slots(sent, path[:length]):
            mine = holder[key]
            if not (same(mine, value) if length == len(path) else type(mine) in CONTAINERS):
                yield path[:length], mine


def _first_values(rules: Sequence[BoundRule]) -> dict[Path, Any]:
    values: dict[Path, Any] = {}
    for path, value in (entry for rule in rules for entry in rule.set):
        values.setdefault(path, value)
    return values


def _with_prefixes(paths: set[Path]) -> set[Path]:
    return {path[:length] for path in paths for length in range(1, len(path) + 1)}
