"""What the judges of create, update, restore and delete have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gateway.errors import Reason, Refusal, not_found
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.bind.scopes import Part, tested_paths
from gateway.policy.facts import WITH_TRASH, Facts, Stored
from gateway.policy.model.conditions import ALL_ROWS, Time, one_of, plain_tests
from gateway.policy.model.fields import ALL_FIELDS, FieldSet
from gateway.policy.model.rules import Action
from gateway.policy.model.times import written_time
from gateway.policy.model.values import Id, Path, Row, dotted, members
from gateway.policy.query.operation import ALL_LOCALES, Stage, View
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.write.compare import without_masked_copies
from gateway.policy.write.links import FindReferences, check_links, with_ids
from gateway.policy.write.own_links import check_own_links
from gateway.policy.write.seats import as_founder, check_seats
from gateway.policy.write.spelling import check_keys, is_doubtful, with_prefixes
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
        permissions = self.permissions
        if is_new and self.collection.has_owners:
            permissions, row = as_founder(permissions, self.collection, row)
        scope = permissions.written_scope(self.collection)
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

    def in_all_locales(self, stage: Stage, key: Id | None) -> Row | None:
        """Publishing, restoring and copying act on every locale at once. None while unknown."""
        return self.facts.row(self.collection, View(stage, trash=True, locale=ALL_LOCALES), key)

    def row_denied(self, action: Action | None) -> Refusal:
        return Refusal(Reason.ROW_DENIED, f"You may not {action} this row of {self.collection.name}.")

    # The body

    def unmasked_body(self, stored: Stored) -> Row | None:
        """The body without the masked values that it sends back, which a dialect might coerce to others."""
        self.require_visible(stored)
        body, row = self.plan.body, stored.newest
        if not body or not self.permissions.written_scope(self.collection).has_masks:
            return body
        return without_masked_copies(body, row, self.readable(stored))

    def normalised(self, body: Row, rules: Sequence[BoundRule]) -> Row:
        collection = self.collection
        named = {*collection.links, *collection.identity_fields, *self.pinned(rules)}
        for rule in (*rules, *self.permissions.rules(collection, Action.READ)):
            named.update(rule.fields.paths(), tested_paths([Part(ALL_ROWS, rule.fields)]))
        all_locales = self.plan.view.locale == ALL_LOCALES
        check_keys(body, with_prefixes(named), all_locales, self.conventions.fold_key)
        return with_ids(body, collection, all_locales)

    def pinned(self, rules: Sequence[BoundRule]) -> set[Path]:
        paths = {leaf.path for rule in rules for leaf in plain_tests(rule.check)}
        paths.update(path for rule in rules for path, _ in rule.set)
        return with_prefixes({*paths, self.collection.tenant or ()})

    def forced(self, rules: Sequence[BoundRule]) -> dict[Path, Any]:
        return {path: self._written(path, value) for path, value in _first_values(rules).items()}

    def _written(self, path: Path, value: Any) -> Any:
        if type(value) is list:
            return [self._written(path, member) for member in value]
        return written_time(value, self.collection, path) if isinstance(value, Time) else value

    # The row after

    def failing(self, rules: Sequence[BoundRule], after: Row, before: Row | None) -> list[BoundRule]:
        """The rules that do not accept the row. A rule's `set` counts as part of its check."""
        view, values = None if before is None else WITH_TRASH, _first_values(rules)
        return [
            rule
            for rule in rules
            if any(values[path] != value for path, value in rule.set)
            or self.facts.test(rule.check, self.collection, after, view) is False
            or is_doubtful(rule.check, after, before, self.collection)
        ]

    def check_failed(self, why: str = "it would break the rule that lets you write it") -> Refusal:
        return Refusal(Reason.CHECK_FAILED, f"This row of {self.collection.name} is refused: {why}.")

    def conclude(self, write: Write, written: Row, stored: Stored | None) -> Write:
        """The checks that do not depend on which rules were chosen."""
        collection = self.collection
        if write.stripped and collection.reject_fields:
            raise fields_denied(write.stripped)
        exempt = {path for rule in write.rules for path, _ in rule.set}
        if collection.tenant:
            exempt.add(collection.tenant)
        states = stored.states if stored else []
        if not self.permissions.is_admin:
            check_links(self.plan, self.facts, self._references, written, states, exempt)
            check_own_links(self.plan, self.facts, write.after, states, exempt)
            if collection.one_per_tenant:
                self._check_only_row(write.after, states)
        check_seats(collection, write.after, stored, write.rules, self.permissions, self.facts)
        write.readable = self.readable_after(write.after, is_new=stored is None)
        return write

    def _check_only_row(self, after: Row, states: Sequence[Row]) -> None:
        collection = self.collection
        assert collection.tenant is not None
        old = self.tenants(states)
        entered = [tenant for tenant in members(after, collection.tenant) if str(tenant) not in old]
        if entered and self.facts.any_row(collection, WITH_TRASH, one_of(collection.tenant, entered)):
            raise Refusal(Reason.TENANT_HAS_ROW, f"This tenant has its row of {collection.name} already.")


def fields_denied(paths: set[Path]) -> Refusal:
    names = tuple(sorted(map(dotted, paths)))
    return Refusal(Reason.FIELD_DENIED, f"You may not write {', '.join(names)}.", fields=names)


def _first_values(rules: Sequence[BoundRule]) -> dict[Path, Any]:
    values: dict[Path, Any] = {}
    for path, value in (entry for rule in rules for entry in rule.set):
        values.setdefault(path, value)
    return values
