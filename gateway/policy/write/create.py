"""Judges a create."""

from collections.abc import Sequence
from typing import Any

from gateway.errors import Refusal
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, only
from gateway.policy.model.values import Path, Row, members, overlay, slots
from gateway.policy.query.operation import Kind
from gateway.policy.write.authorizer import Write, WriteAuthorizer
from gateway.policy.write.choice import Change, best_write
from gateway.policy.write.client_ids import chosen_id
from gateway.policy.write.merge import Merge
from gateway.policy.write.tenancy import Tenants, covered, default_tenant, fields_in


class CreateAuthorizer(WriteAuthorizer):
    def create(self, copied: Row | None = None) -> Write:
        """`copied` is what a duplicate takes from its original."""
        rules = self.plan.rules
        own = self.normalised(self.plan.body or {}, rules)
        sent = overlay(copied or {}, own)
        if self._needs_tenant(sent, rules):
            try:
                sent = overlay(sent, default_tenant(self.collection, rules, self.permissions))
            except Refusal:
                rules = tuple(filter(self._sets_tenant, rules))  # These need no default.
                if not rules:
                    raise
        named = self.tenants([sent])
        usable = [rule for rule in rules if self._sets_tenant(rule) or any(map(rule.covers, named))]
        if not usable:
            raise self.check_failed("you may not create in that tenant")

        def attempt(subset: Sequence[BoundRule]) -> Write:
            write = self._attempt(subset, sent)
            # What a duplicate leaves out of the original is not the caller's doing.
            write.stripped = {
                path for path in write.stripped if any(slots(own, path)) or path[0] in self.plan.files
            }
            return write

        # These decide what is readable of the new row, and with that what is writable.
        read_tests = self.permissions.written_scope(self.collection).tested_paths
        write = best_write(self, usable, Change(sent, self.plan.defaults, read_tests), attempt)
        return self.conclude(write, write.after, None)

    def _needs_tenant(self, sent: Row, rules: Sequence[BoundRule]) -> bool:
        collection = self.collection
        if collection.tenant is None or collection.is_tenant_itself:
            return False
        hop = collection.hop(collection.tenant)
        if any(value != "" for value in members(sent, hop.relation if hop else collection.tenant)):
            return False
        if self.permissions.is_admin:
            return self.permissions.selected is not None
        return not all(self._sets_tenant(rule) or not self._may_place(rule) for rule in rules)

    def _sets_tenant(self, rule: BoundRule) -> bool:
        return any(path == self.collection.tenant for path, _ in rule.set)

    def _may_place(self, rule: BoundRule) -> bool:
        """Nobody joins a tenant by signing up, unless the rule names that identity field."""
        tenant = self.collection.tenant or ()
        return (
            rule.tenants is not None or not self.collection.is_identity(tenant) or rule.fields.grants(tenant)
        )

    def _attempt(self, rules: Sequence[BoundRule], sent: Row) -> Write:
        forced = self.forced(rules)
        tenants = self.tenants([Merge(self.conventions, ()).force(sent, forced, None, ALL_FIELDS)])
        free = only([*forced, *self._placement(rules, tenants), *self._own_id(sent)])
        granted = fields_in(rules, tenants)
        blind = fields_in([rule for rule in rules if rule.blind], tenants)
        write_only = only(self.collection.unreadable)

        # What is readable depends on the resulting row, and that row on what is readable.
        readable = ALL_FIELDS
        while True:
            writable = granted & (readable | write_only | blind) | free
            write = self._merge(rules, sent, forced, writable, readable | blind)
            found = self.readable_after(write.after, is_new=True)
            if readable & (found or NO_FIELDS) == readable:
                break
            readable &= found or NO_FIELDS
            if found is None and not any(rule.blind for rule in rules):
                raise self.check_failed("you would not be able to read it")
        if not covered(rules, self.tenants([write.after])):
            raise self.check_failed("you may not create in that tenant")
        write.failing = self.failing(rules, write.after, None)
        write.blind = all(rule.blind for rule in rules)
        return write

    def _own_id(self, sent: Row) -> list[Path]:
        """A chosen id needs no field grant. A duplicate's is the upstream's to make."""
        is_chosen = self.plan.kind is Kind.CREATE and chosen_id(self.collection, sent) is not None
        return [(self.conventions.id_field,)] if is_chosen else []

    def _placement(self, rules: Sequence[BoundRule], tenants: Tenants) -> list[Path]:
        """The paths that put a row in its tenant. They need no field grant."""
        collection = self.collection
        if collection.tenant is None or collection.is_tenant_itself or not any(map(self._may_place, rules)):
            return []
        admins = [rule for rule in rules if rule.tenant_admin]
        if collection.memberships and admins and covered(admins, tenants):
            return [collection.tenant, collection.memberships[0]]
        hop = collection.hop(collection.tenant)
        return [] if hop and hop.rest else [collection.tenant]

    def _merge(
        self,
        rules: Sequence[BoundRule],
        sent: Row,
        forced: dict[Path, Any],
        writable: FieldSet,
        readable: FieldSet,
    ) -> Write:
        conventions = self.conventions
        merge = Merge(conventions, ())
        sent = merge.force(sent, forced, None, readable)
        if conventions.trash_field and not self.permissions.is_admin:
            writable = writable.without([(conventions.trash_field,)])
        status = conventions.status_field if self.collection.drafts else None
        may_publish = status is None or writable.grants((status,))
        if status and not may_publish and sent.get(status) == conventions.draft_value:
            sent = {key: value for key, value in sent.items() if key != status}
        body = merge.row(sent, None, writable, readable, replaces=False)
        if status and not may_publish:
            body[status] = conventions.draft_value
        after = overlay(self.plan.defaults | ({status: conventions.draft_value} if status else {}), body)
        files = merge.files(
            self.plan.files, lambda name: name in conventions.derived_fields or writable.grants((name,))
        )
        return Write(
            body, after, rules, merge.stripped, merge.lost, merge.overridden, files, may_publish=may_publish
        )
