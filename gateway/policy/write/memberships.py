"""A tenant's admin edits that tenant's rows in a user's list of memberships, and no others."""

from collections.abc import Sequence
from typing import Any

from gateway.errors import Reason, Refusal, malformed
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, dotted, id_key, members, same
from gateway.policy.write.compare import row_id
from gateway.policy.write.merge import Merge


def merge_memberships(
    sent: Any, stored: list[Any], admins: Sequence[BoundRule], collection: Collection, merge: Merge
) -> list[Row]:
    assert collection.memberships is not None
    path, tenant_path = collection.memberships
    name, conventions = dotted(path), collection.conventions
    if type(sent) is not list or any(type(row) is not dict for row in sent):
        raise malformed(f"{name} must be a list of objects.")
    ids = [key for row in sent if (key := row_id(row, conventions)) is not None]
    if len(ids) != len(set(ids)):
        raise malformed(f"Two rows of {name} have the same id.")

    def managed(row: Row) -> bool:
        tenants = [id_key(tenant, conventions.id_field) for tenant in members(row, tenant_path)]
        return all(any(admin.covers(tenant) for admin in admins) for tenant in tenants or [None])

    unmatched = list(stored)
    merged = []
    for row in sent:
        key = row_id(row, conventions)
        old = next(
            (old for old in unmatched if (row_id(old, conventions) == key if key else same(row, old))), None
        )
        if old is not None:
            unmatched.remove(old)
        if old is not None and not managed(old):
            if not same(row, old):
                merge.strip(path)
            merged.append(old)
        elif managed(after := {**(old or {}), **row}):
            merged.append(after)
        else:
            message = f"{name} names a tenant that you do not administer."
            raise Refusal(Reason.CHECK_FAILED, message, fields=(name,))
    if not all(managed(row) for row in unmatched):
        message = f"This would erase a row of {name} in a tenant that you do not administer."
        raise Refusal(Reason.PROTECTED_VALUE, message, fields=(name,))
    return merged
