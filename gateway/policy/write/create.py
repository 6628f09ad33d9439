"""Judges a create, and a duplicate, which is a create from what the caller can read."""

from collections.abc import Sequence
from typing import Any

from gateway.errors import Refusal, not_found
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.facts import WITH_TRASH, Stored
from gateway.policy.model.conditions import leaves
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, only
from gateway.policy.model.values import Path, Row, copy_json, members, overlay, slots
from gateway.policy.query.operation import Stage
from gateway.policy.read.pruning import Pruner
from gateway.policy.write.authorizer import Write, WriteAuthorizer, gate_inputs
from gateway.policy.write.choice import Change, best_write
from gateway.policy.write.merge import Merge
from gateway.policy.write.tenancy import Tenants, covered, default_tenant, fields_in


class CreateAuthorizer(WriteAuthorizer):
    def create(self) -> Write:
        return self._judge(self.plan.body or {}, {})

    def duplicate(self, source: Stored) -> tuple[Write, bool]:
        """Also whether the upstream may make the copy itself, as nothing has to be left out of it."""
        scope = self.permissions.scope(self.collection, self.plan.view)
        for original in reversed(source.states):
            readable = scope.fields_on(original, self.facts, WITH_TRASH)
            if readable is not None:
                break
        else:
            raise not_found()
        copy = copy_json(original)
        Pruner(self.conventions).prune(copy, readable, original)
        conventions = self.conventions
        own = (
            *conventions.locked,
            *conventions.derived_fields,
            conventions.status_field,
            conventions.trash_field,
        )
        copy = {key: value for key, value in copy.items() if key not in own}
        for path in self.collection.joins:
            for holder, key in list(slots(copy, path)):
                del holder[key]
        self._forget_row_ids(copy)

        if self.collection.drafts and conventions.status_field and self.plan.view.stage is Stage.LIVE:
            copy[conventions.status_field] = conventions.published_value

        write = self._judge(self.plan.body or {}, copy)
        writable = fields_in(write.rules, self.tenants([write.after])) | only((name,) for name in own if name)
        exact = original is source.newest and readable is ALL_FIELDS and writable is ALL_FIELDS
        if exact and write.body:
            write.body = {key: value for key, value in write.body.items() if value != copy.get(key)}
        return write, exact

    def _forget_row_ids(self, value: Any) -> None:
        for child in value.values() if type(value) is dict else value if type(value) is list else ():
            if type(value) is list and type(child) is dict and self.conventions.row_keys:
                child.pop(self.conventions.row_keys[0], None)
            self._forget_row_ids(child)

    def _judge(self, body: Row, copied: Row) -> Write:
        rules = self.plan.rules
        own = self.normalised(body, rules)
        sent = overlay(copied, own)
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

        write = best_write(self, usable, Change(sent, self.plan.defaults, self._read_tests()), attempt)
        return self.conclude(write, write.after, None)

    def _read_tests(self) -> list[Path]:
        """The paths that decide what is readable of the new row, and with that what is writable."""
        parts = self.permissions.written_scope(self.collection).parts
        tested = [leaf.path for part in parts for leaf in leaves(part.rows)]
        return [*tested, *(path for part in parts for path in gate_inputs(part.fields))]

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
        tenants = self.tenants([self.force(sent, forced, None, ALL_FIELDS, Merge(self.conventions, ()))[0]])
        free = only([*forced, *self._placement(rules, tenants)])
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
        sent, overridden = self.force(sent, forced, None, readable, merge)
        if conventions.trash_field and not self.permissions.is_admin:
            writable = writable.without([(conventions.trash_field,)])
        status = conventions.status_field if self.collection.drafts else None
        may_publish = status is None or writable.grants((status,))
        if status and not may_publish and sent.get(status) == conventions.draft_value:
            sent = {key: value for key, value in sent.items() if key != status}
        body = merge.row(sent, None, writable, readable, replaces=False)
        if status and not may_publish:
            body[status] = conventions.draft_value
        after = {**self.plan.defaults, **({status: conventions.draft_value} if status else {}), **body}

        files = []
        for name in self.plan.files:
            if name in conventions.derived_fields or writable.grants((name,)):
                files.append(name)
            else:
                merge.strip((name,))
        return Write(
            body,
            after,
            rules,
            merge.stripped,
            merge.lost,
            overridden,
            files=tuple(files),
            may_publish=may_publish,
        )
