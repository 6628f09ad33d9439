"""Which tenants a written row is in."""

from collections.abc import Iterable, Sequence
from typing import Any

from gateway.errors import Reason, Refusal
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import tenants_of
from gateway.policy.facts import WITH_TRASH, Facts
from gateway.policy.model.fields import ALL_FIELDS, FieldSet, union_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Id, Path, Row, dotted, id_key, id_of, members, nest

Tenants = frozenset[str | None]  # None stands for "in no tenant", which only an unscoped rule covers.


def tenants_in(rows: Iterable[Row], collection: Collection, schema: Schema, facts: Facts) -> Tenants:
    found: set[str | None] = set()
    for row in rows:
        values = _values(row, collection.tenant, collection, schema, facts) if collection.tenant else []
        found.update([id_key(value, collection.conventions.id_field) for value in values] or [None])
    return frozenset(found)


def _values(row: Row, path: Path, collection: Collection, schema: Schema, facts: Facts) -> list[Any]:
    hop = collection.hop(path)
    if hop is None or not hop.rest:
        return [value for value in members(row, path) if value != ""]
    target = schema[hop.targets[0]]
    keys = [id_of(value, target.conventions.id_field) for value in members(row, hop.relation)]
    related = [facts.row(target, WITH_TRASH, key) or {} for key in keys if key is not None]
    return [value for other in related for value in _values(other, hop.rest, target, schema, facts) or [None]]


def covered(rules: Sequence[BoundRule], tenants: Tenants) -> bool:
    return all(any(rule.covers(tenant) for rule in rules) for tenant in tenants)


def fields_in(rules: Sequence[BoundRule], tenants: Tenants) -> FieldSet:
    """A field of a row that is in several tenants needs a grant in each."""
    fields = ALL_FIELDS
    for tenant in tenants or [None]:
        fields &= union_of(rule.fields for rule in rules if rule.covers(tenant))
    return fields


def default_tenant(collection: Collection, rules: Sequence[BoundRule], permissions: Permissions) -> Row:
    """The part of a body that puts a new row in the selected tenant, or in the only one possible."""
    assert collection.tenant is not None
    possible: dict[str, Id] = {}
    for rule in rules:
        held = tenants_of(permissions.caller) if rule.tenants is None else rule.tenants
        possible.update({str(tenant): tenant for tenant in held})
    tenant = permissions.selected
    if tenant is None and len(possible) == 1:
        (tenant,) = possible.values()
    hop = collection.hop(collection.tenant)
    if tenant is None and not possible and all(rule.tenants is not None for rule in rules):
        raise Refusal(Reason.TENANT_DENIED, f"You belong to no tenant in which to create {collection.name}.")
    if tenant is None or (hop and hop.rest):
        name = dotted(hop.relation if hop else collection.tenant)
        raise Refusal(Reason.TENANT_REQUIRED, f"Name the new row's tenant in {name}.", fields=(name,))
    if collection.memberships and collection.tenant == collection.memberships[0] + collection.memberships[1]:
        return nest(collection.memberships[0], [nest(collection.memberships[1], tenant)])
    return nest(collection.tenant, tenant)
