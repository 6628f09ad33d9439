"""Judges what the upstream does beyond the values of a write. The dialect states each effect as a value."""

from collections.abc import Iterable
from typing import Any

from gateway.errors import Reason, Refusal
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.facts import Facts, LookUp
from gateway.policy.findings import Erasure, InverseWrite, LocaleUpdate, SideEffect, TakenLinks
from gateway.policy.model.conditions import NO_ROWS, Condition, all_of, any_of, one_of, plain_tests
from gateway.policy.model.fields import NO_FIELDS, FieldSet, only, union_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, as_list, dotted
from gateway.policy.query.operation import ALL_LOCALES, Stage, View
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.write.compare import unwritable_changes, without_keys

_EVERY_ROW = View(Stage.DRAFT, locale=ALL_LOCALES)


class SideEffectAuthorizer:
    """Optimistic while facts are pending."""

    def __init__(self, plan: AuthorizedPlan, facts: Facts) -> None:
        self._collection = plan.collection
        self._permissions = plan.permissions
        self._rules = plan.rules
        self._facts = facts

    def check(self, effects: Iterable[SideEffect]) -> None:
        for effect in effects:
            match effect:
                case Erasure():
                    self._check_erasure(*effect)
                case InverseWrite():
                    self._check_inverse(*effect)
                case TakenLinks():
                    self._check_taken(*effect)
                case LocaleUpdate():
                    self._check_locale(*effect)

    def _check_erasure(self, path: Path, links: list[Any] | None) -> None:
        """Only a rule's own `set` may replace a link that the caller cannot see."""
        forced = (value for rule in self._rules for at, value in rule.set if at == path)
        if not any(as_list(value) == links for value in forced):
            message = f"This would erase something in {dotted(path)} that you cannot see."
            raise Refusal(Reason.PROTECTED_VALUE, message, fields=(dotted(path),))

    def _check_inverse(self, name: str, target: Collection | None, inverse: str, keys: list[str]) -> None:
        if target is None or (name,) not in self._collection.joins:
            message = f"You may not write {name}: it is an inverse side, and not listed under `joins`."
            raise Refusal(Reason.RELATION_DENIED, message, fields=(name,))
        if not self._may_change(target, inverse, one_of((target.conventions.id_field,), keys)):
            message = f"This would change {inverse} of {target.name}, which you may not do here."
            raise Refusal(Reason.RELATION_DENIED, message, fields=(name,))

    def _check_taken(self, name: str, keys: list[str]) -> None:
        if not self._may_change(self._collection, name, one_of((name,), keys)):
            message = f"This would take a row in {name} from an entry that you may not update."
            raise Refusal(Reason.PROTECTED_VALUE, message, fields=(name,))

    def _may_change(self, collection: Collection, name: str, which: Condition) -> bool:
        """Whether the caller may give the field any value on every row that matches `which`."""
        reached = self._keys(collection, which)
        if not reached:
            return True
        rules = self._permissions.rules(collection, Action.UPDATE)
        parts = self._permissions.scope(collection).parts
        readable = any_of(part.rows for part in parts if part.fields.grants((name,)))
        writable = any_of(rule.rows for rule in rules if _allows_any_value(rule, collection, name))
        allowed = self._keys(collection, all_of([which, readable, writable]))
        return allowed is None or reached <= allowed

    def _keys(self, collection: Collection, where: Condition) -> set[str] | None:
        """None while unknown."""
        if where is NO_ROWS:
            return set()
        found = self._facts.rows(LookUp(collection, _EVERY_ROW, where, whole_rows=False, is_scan=True))
        return None if found is None else {str(record.key) for record in found}

    def _check_locale(self, view: View, before: Row, after: Row) -> None:
        conventions = self._collection.conventions
        old, new = (without_keys(row, conventions.row_keys[:1]) for row in (before, after))
        if old == new:  # Each locale has its own ids in its arrays.
            return
        writable = self._writable(view, before, after)
        status = conventions.status_field
        if view.stage is Stage.LIVE and status and not writable.grants((status,)):
            writable = NO_FIELDS  # Changing a live row is publishing.
        if names := sorted(map(dotted, set(unwritable_changes(old, new, writable, conventions)))):
            message = f"This would change {names[0]} in the locale {view.locale}, where you may not write it."
            raise Refusal(Reason.FIELD_DENIED, message, fields=tuple(names))

    def _writable(self, view: View, before: Row, after: Row) -> FieldSet:
        collection, facts = self._collection, self._facts
        granted = union_of(
            rule.fields
            for rule in self._rules
            if facts.test(rule.rows, collection, before, view) is not False
            and facts.test(rule.check, collection, after, view) is not False
        )
        readable = self._permissions.written_scope(collection).fields_on(before, facts, view) or NO_FIELDS
        return granted & (readable | only(collection.unreadable))


def _allows_any_value(rule: BoundRule, collection: Collection, name: str) -> bool:
    """Whether the rule grants the field, and no `check`, `set` or tenant limits its value."""
    limited = [*(leaf.path for leaf in plain_tests(rule.check)), *(path for path, _ in rule.set)]
    if rule.tenants is not None and collection.tenant:
        limited.append(collection.tenant)
    return rule.fields.grants((name,)) and all(path[0] != name for path in limited)
