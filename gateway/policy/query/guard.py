"""Keeps a caller's filter, sort and search from revealing what the caller may not read."""

from dataclasses import replace

from gateway.errors import Reason, Refusal, over_limit
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import tenants_of
from gateway.policy.bind.scopes import ReadScope
from gateway.policy.model.conditions import (
    ALL_ROWS,
    Condition,
    Leaf,
    NativeFilter,
    RelationMatch,
    all_of,
    any_of,
    exists,
    implies,
    one_of,
    rewrite,
)
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection, Hop
from gateway.policy.model.values import Path, dotted
from gateway.policy.query.operation import Query
from gateway.policy.query.visibility import rows_granting, rows_showing_link

_MAX_PATH_LENGTH = 32  # Each part may cross a relation, which costs a look-up and a level of recursion.


def guarded(query: Query, scope: ReadScope, permissions: Permissions) -> Condition:
    """The rows that the query may return: its own filter, made safe, within the scope."""
    if permissions.unrestricted:
        return query.where
    for path in query.sort:
        _check_sort(path, path, scope, permissions)
    if query.search:
        _check_search(scope, query.searched or ((),))
    if query.where is ALL_ROWS:
        return scope.rows

    def guard(leaf: Leaf) -> Condition:
        return _guard(leaf, leaf.path, scope, permissions) if isinstance(leaf, NativeFilter) else leaf

    return all_of([rewrite(query.where, guard), scope.rows])


def _guard(term: NativeFilter, whole_path: Path, scope: ReadScope, permissions: Permissions) -> Condition:
    if term.envelope:
        return term
    collection = scope.collection
    beyond_hop = term.path != whole_path
    hop = _crossing(collection, term.path)
    rows = [rows_readable(hop.relation if hop else term.path, whole_path, scope, beyond_hop)]
    for other in term.others:
        if hop or _crossing(collection, other):
            raise query_denied(other, "a comparison of two fields cannot cross a relation")
        rows.append(rows_readable(other, other, scope, False))
    if hop is None:
        return all_of([_on_shown_links(term, collection, permissions), *rows])

    try:
        return all_of([_across(term, collection, hop, whole_path, permissions), *rows])
    except Refusal:
        keys = list(collection.conventions.polymorphic or ())
        if hop.relation not in collection.polymorphic or hop.rest not in [(key,) for key in keys]:
            raise
        # This reads only the id. On a relation that is plain after all, the upstream rejects the second test.
        return all_of([term, NativeFilter((*hop.relation, keys[0]), "equals", hop.targets[0]), *rows])


def _on_shown_links(term: NativeFilter, collection: Collection, permissions: Permissions) -> Condition:
    """Where a link to a hidden row does not show, `author.id = 7` may match only if author 7 is readable.

    A caller's own tenants count as readable, since a caller may always name them.
    """
    hop = collection.hop(term.path)
    if hop is None or not collection.conventions.links_need_target:
        return term
    target = permissions.policy.collections[hop.targets[0]]
    shown = permissions.scope(target).rows
    if hop.relation == collection.tenant:
        shown = any_of([shown, one_of((target.conventions.id_field,), tenants_of(permissions.caller))])
    return RelationMatch(hop.relation, target.name, all_of([replace(term, path=hop.rest), shown]))


def _across(
    term: NativeFilter, collection: Collection, hop: Hop, whole_path: Path, permissions: Permissions
) -> Condition:
    target = _target_scope(hop, whole_path, permissions)
    conventions = target.collection.conventions
    beyond = replace(term, path=hop.rest or (conventions.id_field,))
    linked = rows_linked(collection, hop.relation, whole_path, target)
    inner = [_guard(beyond, whole_path, target, permissions), target.rows, linked]
    if conventions.trash_field:
        inner.append(exists((conventions.trash_field,), False))
    return RelationMatch(hop.relation, target.collection.name, all_of(inner))


def _crossing(collection: Collection, path: Path) -> Hop | None:
    """The hop, unless the path reads no more than the ids that a relation shows anyway."""
    if len(path) > _MAX_PATH_LENGTH:
        raise over_limit("The number of parts in a field's path", "of the gateway", _MAX_PATH_LENGTH)
    hop = collection.hop(path)
    if hop is None or hop.relation in collection.joins:
        return hop
    conventions = collection.conventions
    shown = (conventions.id_field,) if len(hop.targets) == 1 else conventions.polymorphic or ()
    return None if not hop.rest or (len(hop.rest) == 1 and hop.rest[0] in shown) else hop


def _target_scope(hop: Hop, whole_path: Path, permissions: Permissions) -> ReadScope:
    if len(hop.targets) > 1:
        raise query_denied(whole_path, "it crosses a relation that has several targets")
    target = permissions.policy.collections[hop.targets[0]]
    if not permissions.rules(target, Action.READ):
        raise query_denied(whole_path, f"you may not read {target.name}")
    return permissions.scope(target)


def rows_readable(path: Path, whole_path: Path, scope: ReadScope, beyond_hop: bool = False) -> Condition:
    """Where, within the scope, the whole value at the path is readable."""
    rows = rows_granting(scope, lambda fields: _readable(fields, path, beyond_hop))
    if rows is None:
        raise query_denied(whole_path, "you may not read it")
    return rows


def rows_linked(collection: Collection, link: Path, whole_path: Path, target: ReadScope) -> Condition:
    """Where, within the target's scope, a query may follow the link."""
    rows = rows_showing_link(collection, link, target)
    if rows is None:
        raise query_denied(
            whole_path, f"you may not read the field of {target.collection.name} that points back"
        )
    return rows


def _readable(fields: FieldSet, path: Path, may_be_qualifier: bool) -> bool:
    """A segment below the top may be a locale or an index, so the path must be readable without it too."""
    if not path or fields is ALL_FIELDS or fields is NO_FIELDS:
        return fields is ALL_FIELDS
    if not _readable(fields.child(path[0]), path[1:], True):
        return False
    if may_be_qualifier and path[0] not in fields.named:
        return _readable(fields, path[1:], True) if path[1:] else not path[0].isdigit()
    return True


def _check_sort(path: Path, whole_path: Path, scope: ReadScope, permissions: Permissions) -> None:
    hop = _crossing(scope.collection, path)
    if rows_readable(hop.relation if hop else path, whole_path, scope, path != whole_path) is not ALL_ROWS:
        raise query_denied(whole_path, "you may read it on some rows only, so you may not sort by it")
    if hop:
        target = _target_scope(hop, whole_path, permissions)
        if target.rows is not ALL_ROWS:
            raise query_denied(whole_path, f"you may read only some {target.collection.name}")
        if rows_linked(scope.collection, hop.relation, whole_path, target) is not ALL_ROWS:
            raise query_denied(whole_path, "the field that points back is hidden on some rows")
        _check_sort(hop.rest or (target.collection.conventions.id_field,), whole_path, target, permissions)


def _check_search(scope: ReadScope, searched: tuple[Path, ...]) -> None:
    everything = [part.rows for part in scope.parts if all(map(part.fields.grants, searched))]
    if not implies(scope.rows, any_of(everything)):
        raise Refusal(Reason.QUERY_DENIED, "You may not search while some fields are hidden from you.")


def query_denied(path: Path, why: str) -> Refusal:
    return Refusal(Reason.QUERY_DENIED, f"You may not query {dotted(path)}: {why}.", fields=(dotted(path),))
