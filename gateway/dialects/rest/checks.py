"""What the policy cannot see in a described API's requests: values in a path, and unnamed links."""

from dataclasses import replace

from gateway.dialects.rest.description import NAME
from gateway.dialects.rest.finder import Finder
from gateway.dialects.rest.resource import Resource
from gateway.errors import Reason, Refusal, not_found
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import ALL_ROWS, Condition, all_of
from gateway.policy.model.values import Row
from gateway.policy.query.guard import rows_readable
from gateway.policy.query.operation import Kind
from gateway.policy.query.plan import Plan
from gateway.policy.write.compare import same


async def guard_parents(plan: Plan, resource: Resource, finder: Finder) -> Plan:
    """A value in the path is a filter on its field. A caller may always name a tenant."""
    if plan.kind not in (Kind.LIST, Kind.GET, Kind.UPDATE, Kind.DELETE):
        return plan
    scope = plan.permissions.scope(resource.collection)
    paths = {(name,) for name in resource.parent_fields} - {resource.collection.tenant}
    rows = all_of(rows_readable(path, path, scope) for path in paths if path)
    if plan.kind is Kind.LIST:
        return replace(plan, where=all_of([plan.where, rows]))
    await require_row(plan, rows, finder)
    return plan


async def require_row(plan: Plan, rows: Condition, finder: Finder) -> None:
    keys = None if plan.id is None else (plan.id,)
    if rows is not ALL_ROWS and not await finder.find(LookUp(plan.collection, where=rows, keys=keys)):
        raise not_found()


def refuse_undeclared_links(plan: Plan, resource: Resource, stored: Row) -> None:
    """Nobody would judge their targets, and json-server deletes a row whose foreign key points at nothing."""
    before, marker, after = resource.style.embedding.foreign_key.partition(NAME)
    if not (marker and (before or after)) or plan.permissions.is_admin:
        return
    collection = resource.collection
    forced = (path for rule in plan.rules for path, _ in rule.set)
    known = {*collection.links, *resource.inline, collection.tenant, *forced}
    for name, value in (plan.body or {}).items():
        is_key = name.startswith(before) and name.endswith(after) and len(name) > len(before + after)
        if not is_key or (name,) in known or not any(rule.fields.touches((name,)) for rule in plan.rules):
            continue
        parts = plan.permissions.scope(collection).parts
        is_as_read = name in stored and all(part.fields.grants((name,)) for part in parts)
        if not (is_as_read and same(value, stored[name])):
            message = f"You may not write {name}: it is listed under neither `relations` nor `inline`."
            raise Refusal(Reason.RELATION_DENIED, message, fields=(name,))
