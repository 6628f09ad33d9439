"""On which rows a caller may read a field, and so which rows a link may show."""

from collections.abc import Callable
from functools import lru_cache

from gateway.policy.bind.scopes import ReadScope
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, all_of, any_of, implies
from gateway.policy.model.fields import FieldSet, only
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path


def rows_granting(scope: ReadScope, is_granted: Callable[[FieldSet], bool]) -> Condition | None:
    """Where, within the scope, a rule whose fields pass the test applies. None if no rule's do."""
    granting = [part.rows for part in scope.parts if is_granted(part.fields)]
    if len(granting) == len(scope.parts):
        return ALL_ROWS
    if not granting:
        return None
    rows = any_of(granting)
    return ALL_ROWS if implies(scope.rows, rows) else rows


@lru_cache(maxsize=4096)
def rows_showing_link(collection: Collection, link: Path, target: ReadScope) -> Condition | None:
    """Where, within the target's scope, a link may lead. None if no rule lets the caller follow it.

    That a comment is listed under a post tells the comment's `post`, so a back-reference reaches only the
    rows on which that field is readable. Where it could be one of several fields, each must be; where
    none is known, the whole row.
    """
    if link not in collection.joins:
        return ALL_ROWS
    inverses = collection.inverses.get((link, target.collection.name))
    never_readable = only(target.collection.unreadable)
    if not inverses:
        return rows_granting(target, lambda fields: (fields | never_readable).grants(()))
    found = []
    for path in inverses:
        rows = rows_granting(target, lambda fields: fields.grants(path))  # noqa: B023 (called at once)
        if rows is None:
            return None
        found.append(rows)
    return all_of(found)


@lru_cache(maxsize=4096)
def linked_rows(collection: Collection, link: Path, target: ReadScope) -> Condition:
    """The rows of the target that the caller sees through the link."""
    rows = rows_showing_link(collection, link, target)
    return target.rows if rows is ALL_ROWS else NO_ROWS if rows is None else all_of([target.rows, rows])
