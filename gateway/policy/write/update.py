"""Judges an update, and a restore, which is an update of every field that differs."""

from collections.abc import Sequence

from gateway.errors import Reason, Refusal, not_found
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.facts import WITH_TRASH, Record, Stored
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, only
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import (
    Id,
    Path,
    Row,
    copy_json,
    is_empty,
    members,
    nest,
    overlay,
    same,
    slots,
)
from gateway.policy.query.operation import BULK, Stage, View
from gateway.policy.write.authorizer import Write, WriteAuthorizer, fields_denied
from gateway.policy.write.choice import Change, best_write
from gateway.policy.write.compare import first_at, unwritable_changes, without_keys
from gateway.policy.write.memberships import merge_memberships
from gateway.policy.write.merge import Merge
from gateway.policy.write.seats import check_seats
from gateway.policy.write.tenancy import Tenants, covered, fields_in

State = tuple[Stage, Id | None]  # Of a row, or of a version by its own id.


class UpdateAuthorizer(WriteAuthorizer):
    def update(self, stored: Stored) -> Write:
        """A change of the trash field passes through: whether it is allowed is for the delete rules."""
        readable = self.readable(stored)
        conventions = self.conventions
        rules = self.matching(Action.UPDATE, stored)
        sent = self.normalised(self.plan.body or {}, rules)
        for name in conventions.self_updating:
            sent.pop(name, None)
        trash = {}
        if conventions.trash_field in sent:
            value = sent.pop(conventions.trash_field or "")
            trash = {conventions.trash_field or "": value} if self.changes_trash(stored) else {}
        if trash:
            known = self._known_of_newest(stored) & readable
            if self._states_nothing_new(sent, stored.newest, known) or (
                known != readable and self._states_nothing_new(sent, stored.live, readable)
            ):
                shown = readable if known == readable else NO_FIELDS
                after = {**stored.newest, **trash}
                check_seats(self.collection, after, stored, (), self.permissions, self.facts)
                return Write(trash, after, (), readable=shown, may_publish=False)
        if not rules:
            raise self.row_denied(Action.UPDATE)

        change = Change(sent, stored.newest, pending=lambda: self._unwritable_pending(stored, NO_FIELDS))
        write = best_write(self, rules, change, lambda subset: self._attempt(subset, sent, stored, readable))
        assert write.body is not None
        if trash and write.as_draft and self.plan.view.stage is Stage.LIVE:
            message = "You may not publish, so move the row in or out of the trash and change it separately."
            raise Refusal(Reason.ROW_DENIED, message)
        write.body.update(trash)
        write.after.update(trash)
        for name in conventions.reset_by_file if write.files else ():
            if not all(rule.fields.grants((name,)) for rule in self.plan.rules):
                write.body.setdefault(name, stored.newest.get(name))
        return self.conclude(write, write.body, stored)

    def changes_trash(self, stored: Stored) -> bool:
        field, body = self.conventions.trash_field, self.plan.body or {}
        return field in body and any(body[field or ""] != row.get(field or "") for row in stored.states)

    def restore(self, stored: Stored, version: Record) -> Write:
        history = View(Stage.HISTORY, trash=True)
        shown = self.permissions.scope(self.collection, history).fields_on(version.row, self.facts, None)
        if shown is None:
            raise not_found()
        readable = self.readable(stored) & shown  # Restoring a hidden old value would show it.
        rules = [
            rule
            for rule in self.allowed(Action.UPDATE, stored)
            if all(same(value, first_at(version.row, path)) for path, value in self.forced([rule]).items())
        ]
        if not rules:
            raise self.check_failed()
        # Whatever the rules, the row becomes the version: only whether it is published depends on them.
        change = Change({}, version.row, pending=lambda: self._unwritable_pending(stored, NO_FIELDS))
        write = best_write(
            self, rules, change, lambda subset: self._attempt_restore(subset, stored, version, readable)
        )
        return self.conclude(write, version.row, stored)

    def _known_of_newest(self, stored: Stored) -> FieldSet:
        """The upstream answers with the newest draft, which the right to delete does not open."""
        scope = self.permissions.scope(self.collection, self.plan.view)
        return scope.fields_on(stored.newest, self.facts, WITH_TRASH) or NO_FIELDS

    def _states_nothing_new(self, sent: Row, row: Row, readable: FieldSet) -> bool:
        merge = Merge(self.conventions, ())
        merge.row(sent, row, NO_FIELDS, readable, replaces=False)
        return not merge.stripped and not self.plan.files

    def _attempt(self, rules: Sequence[BoundRule], sent: Row, stored: Stored, readable: FieldSet) -> Write:
        before = self.tenants(stored.states)
        admins = self._membership_admins(rules, sent, stored)
        if not covered(rules, before) and not admins:
            raise self.row_denied(Action.UPDATE)
        write = self._write(rules, sent, stored, readable, before, admins)
        if admins:
            assert self.collection.memberships is not None
            if not covered(rules, before) and write.stripped - {self.collection.memberships[0]}:
                raise self.row_denied(Action.UPDATE)
        elif entered := self.tenants([write.after]) - before:
            if not covered(rules, entered):
                raise self.check_failed("it would leave the tenants where you may write it")
            write = self._write(rules, sent, stored, readable, before | entered, admins)
        write.failing = self.failing([r for r in rules if r not in admins], write.after, stored.newest)
        return write

    def _membership_admins(self, rules: Sequence[BoundRule], sent: Row, stored: Stored) -> list[BoundRule]:
        """Never on the caller's own document: nobody raises their own roles."""
        collection, caller = self.collection, self.permissions.caller
        if collection.memberships is None or not any(slots(sent, collection.memberships[0])):
            return []
        if caller.collection == collection.name and str(caller.id) == str(stored.key):
            return []
        return [rule for rule in rules if rule.tenant_admin]

    def _write(
        self,
        rules: Sequence[BoundRule],
        sent: Row,
        stored: Stored,
        readable: FieldSet,
        tenants: Tenants,
        admins: Sequence[BoundRule],
    ) -> Write:
        conventions, operation = self.conventions, self.plan.operation
        forced = self.forced(rules)
        writable = self._writable(rules, tenants, readable) | only(forced)
        merge = Merge(conventions, self.pinned(rules))
        sent = merge.force(sent, forced, stored.newest, readable)
        if admins:
            sent, path = self._with_memberships(sent, stored, admins, merge)
            writable |= only([path])

        status = conventions.status_field if self.collection.drafts else None
        as_draft, may_publish = self._publication(sent, stored, writable)
        if status and not may_publish:
            if (status,) in forced and forced[status,] != conventions.draft_value:
                raise self.check_failed("it has pending changes that you may not publish")
            asked = sent.get(status)
            if asked == conventions.draft_value and self.plan.view.stage is Stage.DRAFT:
                sent = {key: value for key, value in sent.items() if key != status}
            writable = writable.without([(status,)])

        # A bulk write that knows nothing of drafts builds on the live row; every other on the newest.
        ignores_drafts = operation.kind in BULK and self.plan.view.stage is Stage.LIVE and not as_draft
        base = stored.live if ignores_drafts else stored.newest
        body = merge.row(sent, base, writable, readable, operation.replaces)
        if merge.dropped and conventions.localized_fields:
            stage = Stage.LIVE if base is stored.live else Stage.DRAFT
            merge.check_dropped(self.in_all_locales(stage, stored.key) or {})
        after = dict(body) if operation.replaces else {**base, **body}
        if status and as_draft:
            after[status] = conventions.draft_value

        def may_upload(name: str) -> bool:
            if name not in conventions.derived_fields:
                return writable.grants((name,))
            return covered([rule for rule in rules if rule.replaces_file], tenants)

        files = merge.files(self.plan.files, may_upload)
        lost = merge.lost + (as_draft and self.plan.view.stage is Stage.LIVE)  # Being demoted counts too.
        return Write(body, after, rules, merge.stripped, lost, merge.overridden, files, as_draft, may_publish)

    def _writable(self, rules: Sequence[BoundRule], tenants: Tenants, readable: FieldSet) -> FieldSet:
        return fields_in(rules, tenants) & (readable | only(self.collection.unreadable))

    def _with_memberships(
        self, sent: Row, stored: Stored, admins: Sequence[BoundRule], merge: Merge
    ) -> tuple[Row, Path]:
        assert self.collection.memberships is not None
        path = self.collection.memberships[0]
        holder, key = next(slots(sent, path))
        rows = merge_memberships(holder[key], members(stored.newest, path), admins, self.collection, merge)
        return overlay(sent, nest(path, rows)), path

    def _publication(self, sent: Row, stored: Stored, writable: FieldSet) -> tuple[bool, bool]:
        """Whether the write is saved as a draft, and whether the caller may change what is published."""
        conventions, status = self.conventions, self.conventions.status_field
        asks_draft = self.plan.view.stage is Stage.DRAFT
        if status is None or not self.collection.drafts:
            return asks_draft, True
        if asks_draft and sent.get(status) != conventions.published_value:
            return True, False
        may_publish = writable.grants((status,)) and not self._unwritable_pending(stored, writable)
        return not may_publish, may_publish

    def _unwritable_pending(self, stored: Stored, writable: FieldSet) -> set[Path]:
        if not has_pending_draft(self.collection, stored.draft):
            return set()
        if self.conventions.separate_drafts:
            live, draft = (without_keys(row, self.conventions.row_keys) for row in stored.states)
            return set(unwritable_changes(live, draft, self._with_bookkeeping(writable), self.conventions))
        return self._unwritable((Stage.LIVE, stored.key), (Stage.DRAFT, stored.key), writable)

    def _with_bookkeeping(self, writable: FieldSet) -> FieldSet:
        conventions = self.conventions
        ignored = (
            *conventions.locked,
            *conventions.format_keys,
            conventions.status_field,
            conventions.trash_field,
        )
        return writable | only([*((name,) for name in ignored if name), *self.collection.joins])

    def _unwritable(self, before: State, after: State, writable: FieldSet) -> set[Path]:
        conventions, writable = self.conventions, self._with_bookkeeping(writable)
        if writable is ALL_FIELDS:
            return set()
        old, new = (self.in_all_locales(*state) for state in (before, after))
        if old is None or new is None:
            return set() if self.facts.pending else {(conventions.id_field,)}
        return set(unwritable_changes(old, new, writable, conventions))

    def _attempt_restore(
        self, rules: Sequence[BoundRule], stored: Stored, version: Record, readable: FieldSet
    ) -> Write:
        conventions = self.conventions
        after = {**copy_json(version.row), conventions.id_field: stored.key}
        tenants = self.tenants([*stored.states, after])
        if not covered(rules, tenants):
            raise self.check_failed("that version belongs to a tenant where you may not write")
        writable = self._writable(rules, tenants, readable) | only(self.forced(rules))
        newest = Stage.LIVE if stored.draft is None else Stage.DRAFT, stored.key
        if changes := self._unwritable(newest, (Stage.HISTORY, version.key), writable):
            raise fields_denied(changes)
        if conventions.trash_field and not is_empty(after.get(conventions.trash_field)):
            raise fields_denied({(conventions.trash_field,)})
        as_draft, may_publish = self._publication({}, stored, writable)
        if as_draft and conventions.status_field and self.collection.drafts:
            after[conventions.status_field] = conventions.draft_value
        failing = self.failing(rules, after, stored.newest)
        return Write(None, after, rules, as_draft=as_draft, may_publish=may_publish, failing=failing)


def has_pending_draft(collection: Collection, draft: Row | None) -> bool:
    """Going by the status, since the draft may differ only in a locale that was not fetched."""
    return draft is not None and not compile_condition(collection.conventions.published, collection, True)(
        draft
    )
