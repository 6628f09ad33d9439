"""Decides, without I/O, whether an operation may go ahead and what the upstream is to be asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from gateway.errors import Reason, Refusal
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.scopes import Part, ReadScope, tested_paths
from gateway.policy.model.conditions import (
    ALL_ROWS,
    Condition,
    Leaf,
    Predicate,
    all_of,
    any_of,
    plain_tests,
    rewrite,
)
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection, resolve
from gateway.policy.model.values import Id, Path, dotted
from gateway.policy.plan import Plan
from gateway.policy.query.guard import guarded, rows_linked, rows_readable
from gateway.policy.query.operation import BULK, EVERYTHING, LIVE, Kind, Operation, Stage, View
from gateway.policy.query.visibility import linked_rows, rows_granting

_ACTIONS = {
    Kind.LIST: Action.READ,
    Kind.COUNT: Action.READ,
    Kind.GET: Action.READ,
    Kind.FILE: Action.READ,
    Kind.CREATE: Action.CREATE,
    Kind.DUPLICATE: Action.CREATE,
    Kind.UPDATE: Action.UPDATE,
    Kind.BULK_UPDATE: Action.UPDATE,
    Kind.RESTORE: Action.UPDATE,
    Kind.DELETE: Action.DELETE,
    Kind.BULK_DELETE: Action.DELETE,
    Kind.UNLOCK: Action.UNLOCK,
}
_UPDATES = (Kind.UPDATE, Kind.BULK_UPDATE)


@dataclass(frozen=True, slots=True, kw_only=True)
class AuthorizedPlan(Plan):
    """The plan with what it was decided from. No dialect may import this."""

    permissions: Permissions
    rules: tuple[BoundRule, ...] = ()
    scope: ReadScope | None = None
    precondition: Condition = ALL_ROWS  # A row that the URL names is not found unless it satisfies this.

    @property
    def restricted(self) -> bool:
        return not self.permissions.unrestricted

    @property
    def full_admin(self) -> bool:
        return self.permissions.is_admin

    def tested_paths(self, collection: Collection, view: View = LIVE) -> tuple[Path, ...]:
        return self.permissions.scope(collection, view).tested_paths

    @property
    def forced_paths(self) -> set[Path]:
        return {path for rule in self.rules for path, _ in rule.set}

    @property
    def write_tested_paths(self) -> set[Path]:
        before = tested_paths(Part(rule.rows, rule.fields) for rule in self.rules)
        after = (leaf.path for rule in self.rules for leaf in plain_tests(rule.check))
        return {*before, *after, *self.tested_paths(self.collection)}

    @property
    def write_tests(self) -> list[Predicate]:
        conditions = []
        for rule in (*self.rules, *self.permissions.rules(self.collection, Action.READ)):
            conditions += [rule.rows, rule.check]
            conditions += [when for path, when in rule.fields.field_conditions() if len(path) == 1]
        return [leaf for each in conditions for leaf in plain_tests(each)]

    @property
    def checked_paths(self) -> dict[Path, bool]:
        collection = self.collection
        # A write that also moves a row to the trash is planned as a delete.
        action = Action.CREATE if self.action is Action.CREATE else Action.UPDATE
        tests = [
            leaf for rule in self.permissions.rules(collection, action) for leaf in plain_tests(rule.check)
        ]
        flags = {t.path for t in tests if bool in map(type, t.operands)}
        found = {}
        for path in (*(test.path for test in tests), collection.tenant or ()):
            hop = collection.hop(path)
            for length in range(1, len(hop.relation if hop else path) + 1):
                found[path[:length]] = path[:length] in flags
        return found

    @property
    def caller_id(self) -> Id | None:
        return self.permissions.caller.id

    def is_caller(self, key: Id) -> bool:
        caller = self.permissions.caller
        return caller.collection == self.collection.name and str(caller.id) == str(key)

    def may_write(self, path: Path) -> bool:
        return any(rule.fields.touches(path) for rule in self.rules)

    def readable_rows(
        self, collection: Collection, view: View = LIVE, paths: Sequence[Path] = ()
    ) -> Condition | None:
        if not self.permissions.rules(collection, Action.READ):
            return None
        scope = self.permissions.scope(collection, view)
        granting = rows_granting(scope, lambda fields: all(map(fields.grants, paths)))
        return None if granting is None else all_of([scope.rows, granting])

    def max_page_size_of(self, collection: Collection) -> int | None:
        return self.permissions.max_page_size(collection)

    def linked_rows(self, link: Path) -> Condition:
        target = self.permissions.policy.collections[self.collection.links[link][0]]
        return linked_rows(self.collection, link, self.permissions.scope(target))


def admit(operation: Operation, permissions: Permissions) -> None:
    """Refuses what no body could make acceptable, so that the body need not be read."""
    collection, kind = operation.collection, operation.kind
    if kind in (Kind.PERSONAL, Kind.REFRESH, Kind.TICKET) and not permissions.caller.authenticated:
        raise permissions.denial("This route belongs to a user.")
    action = _ACTIONS.get(kind)
    if collection is None or action is None or (kind is Kind.FILE and collection.public_files):
        return
    if (
        kind in _UPDATES
        and collection.conventions.trash_field
        and permissions.rules(collection, Action.DELETE)
    ):
        return
    permissions.require(collection, action)
    if kind is Kind.DUPLICATE:
        permissions.require(collection, Action.READ)
    if kind is Kind.RESTORE or operation.view.is_history:
        permissions.require(collection, Action.READ_VERSIONS)


def make_plan(operation: Operation, permissions: Permissions, action: Action | None = None) -> AuthorizedPlan:
    """`action` is for a custom route; other operations imply theirs."""
    admit(operation, permissions)
    kind, collection, view = operation.kind, operation.collection, operation.view
    plan = partial(
        AuthorizedPlan,
        operation=operation,
        permissions=permissions,
        kind=kind,
        id=operation.id,
        body=operation.body,
        files=operation.files,
    )
    if collection is None:
        return plan(view=view)
    action = action or _action(operation, collection, permissions)
    if action is Action.READ and view.stage is Stage.DRAFT and not _sees_drafts(collection, permissions):
        view = replace(view, stage=Stage.LIVE)
    is_public = kind is Kind.FILE and collection.public_files
    rules = permissions.require(collection, action) if action and not is_public else ()
    scope = permissions.scope(collection, view)
    where = guarded(operation.query, scope, permissions)
    if kind is Kind.FILE:
        where = _rows_with_readable_file(operation, scope)
    elif kind in BULK and action:
        where = all_of([where, permissions.rows(collection, action)])
    nested = _nested(operation, collection, permissions) if collection.joins or operation.nested else {}
    if (name := operation.query.draft_filter) and not (permissions.is_admin or view.stage is Stage.DRAFT):
        message = f"{name} tells of drafts, so it needs status=draft and the right to it."
        raise Refusal(Reason.QUERY_DENIED, message)
    # The values in a URL filter as a query does. A caller may always name a tenant.
    named = [rows_readable(path, path, scope) for path in operation.path_fields if path != collection.tenant]
    if operation.for_editing and not permissions.is_admin:
        named.append(any_of(rule.rows for rule in permissions.require(collection, Action.UPDATE)))
    return plan(
        view=view,
        action=action,
        rules=rules,
        scope=scope,
        where=all_of([where, *named]) if named and kind is Kind.LIST else where,
        precondition=all_of(named) if named and kind is not Kind.LIST else ALL_ROWS,
        parent=permissions.written_scope(collection).rows if view.is_history else ALL_ROWS,
        nested=nested,
        max_page_size=permissions.max_page_size(collection) if kind is Kind.LIST else None,
    )


def _rows_with_readable_file(operation: Operation, scope: ReadScope) -> Condition:
    conventions = scope.collection.conventions
    if conventions.separate_files and operation.locate:
        return _where_readable(operation.locate, scope)
    file_fields = [(name,) for name in conventions.file_fields]
    return any_of(part.rows for part in scope.parts if any(map(part.fields.grants, file_fields)))


def _where_readable(condition: Condition, scope: ReadScope) -> Condition:
    """Each comparison, on the rows where its own field is readable."""

    def narrowed(leaf: Leaf) -> Condition:
        rows = [part.rows for part in scope.parts if part.fields.grants(leaf.path)]
        for part in scope.parts if len(leaf.path) == 1 else ():
            field_conditions = part.fields.conditional.get(leaf.path[0], ())
            rows += [
                all_of([part.rows, field_condition])
                for field_condition, more in field_conditions
                if more.grants(())
            ]
        return all_of([leaf, any_of(rows)])

    return rewrite(condition, narrowed)


def moves_to_trash(operation: Operation) -> bool:
    trash_field = operation.collection.conventions.trash_field if operation.collection else None
    return bool(trash_field and operation.body and operation.body.get(trash_field) is not None)


def _action(operation: Operation, collection: Collection, permissions: Permissions) -> Action | None:
    if operation.kind not in _UPDATES:
        return _ACTIONS.get(operation.kind)
    restores = operation.view.trash and collection.conventions.trash_field in (operation.body or ())
    if moves_to_trash(operation) or (restores and not permissions.rules(collection, Action.UPDATE)):
        return Action.DELETE
    return Action.UPDATE


def _sees_drafts(collection: Collection, permissions: Permissions) -> bool:
    if collection.drafts or permissions.is_open(collection):
        return permissions.sees_drafts(collection)
    schema = permissions.policy.collections
    links = (*collection.links.values(), *collection.block_relations.values())
    linked = (schema[name] for targets in links for name in targets)
    return permissions.is_admin or any(target.drafts and permissions.sees_drafts(target) for target in linked)


def _nested(operation: Operation, collection: Collection, permissions: Permissions) -> dict[Path, Condition]:
    schema = permissions.policy.collections
    nested = {}
    for path, query in {**dict.fromkeys(collection.joins, EVERYTHING), **operation.nested}.items():
        owner, link = resolve(schema, collection, path)
        targets = owner.links.get(link, ())
        if len(targets) == 1 and not permissions.unrestricted:
            scope = permissions.scope(schema[targets[0]])
            if query == EVERYTHING:
                nested[path] = linked_rows(owner, link, scope)
            else:
                nested[path] = all_of(
                    [guarded(query, scope, permissions), rows_linked(owner, link, path, scope)]
                )
        elif permissions.unrestricted:
            nested[path] = query.where
        elif query != EVERYTHING:
            why = "has several targets" if targets else "is not declared in the routes file"
            raise Refusal(Reason.QUERY_DENIED, f"You may not query {dotted(path)}: it {why}.")
    return nested
