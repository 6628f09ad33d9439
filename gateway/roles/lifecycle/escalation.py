"""A write to the CMS's role documents cannot grant more than the writer holds."""

from collections.abc import Iterable

from gateway.config import ConfigError, compile_permissions
from gateway.engine import lookup, stored
from gateway.engine.enforcer import Enforcer
from gateway.engine.fact_loader import FactLoader
from gateway.errors import Reason, Refusal
from gateway.policy.bind.bound_rule import BoundRule, RuleBinder
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import RoleBinding
from gateway.policy.facts import WITH_TRASH, LookUp
from gateway.policy.model.caller import ANONYMOUS
from gateway.policy.model.conditions import implies, one_of
from gateway.policy.model.fields import union_of
from gateway.policy.model.rules import Action, Role
from gateway.policy.model.values import Row, id_of, members, overlay
from gateway.policy.query.operation import Kind, Stage, View
from gateway.policy.query.planner import AuthorizedPlan
from gateway.roles.records import CmsRole
from gateway.roles.sources.cms import CmsRoles
from gateway.roles.sources.documents import USERS
from gateway.roles.users import User


async def check_role_write(enforcer: Enforcer, source: CmsRoles) -> None:
    """Runs after the usual checks, on the bodies that will be sent."""
    plan = enforcer.plan
    if plan.permissions.is_admin or plan.operation.collection is None:
        return
    if plan.collection.name == source.collection.name:
        for part in enforcer.checked.plans:
            for before, after in await _outcomes(part, enforcer, source):
                if before is None or _widens(before, after, source):
                    _require_held(source.read(None, after), plan.permissions)
    # Some upstreams write a relation from either side, and the side that stores it may be the user's.
    links = plan.collection.links if USERS in source.collection.joins else plan.collection.joins
    for path, targets in links.items():
        if source.collection.name in targets:
            named = {id_of(v) for part in enforcer.checked.plans for v in members(part.body, path)} - {None}
            where = one_of((source.collection.conventions.id_field,), named)
            for entry in await source.find(where, WITH_TRASH) if named else ():
                role = source.read(entry.key, entry.row)
                if plan.kind is not Kind.UPDATE or User(plan.collection.name, str(plan.id)) not in role.users:
                    _require_held(role, plan.permissions)


async def _outcomes(
    plan: AuthorizedPlan, enforcer: Enforcer, source: CmsRoles
) -> list[tuple[Row | None, Row]]:
    """A (before, after) pair for each role document written. `before` is None if all counts as new."""
    body, dialect, collection = plan.body or {}, enforcer.dialect, plan.collection
    # Under the source's credential, since the CMS may hide `permissions` from the writer.
    loader = FactLoader(
        plan.permissions.policy.collections, lambda look_up: lookup.find(dialect, look_up, source.channel)
    )
    match plan.kind:
        case Kind.CREATE:
            return [(None, body)]
        case Kind.RESTORE:
            return [(None, (await stored.version(plan, loader)).row)]
        case Kind.DUPLICATE | Kind.UPDATE:
            rows = (await stored.by_id(plan, plan.id, loader)).states
        case Kind.BULK_UPDATE:
            stages = (Stage.LIVE, Stage.DRAFT) if collection.drafts else (Stage.LIVE,)
            views = [View(stage, trash=True) for stage in stages]
            if enforcer.checked.written == {}:
                return []
            rows = [e.row for view in views for e in await loader.find(LookUp(collection, view, plan.where))]
        case _:
            return []
    if plan.operation.replaces:
        return [(row, body) for row in rows]
    merged = {
        key: value
        for key, value in body.items()
        if type(value) is dict and await dialect.writes.keeps_omitted(collection, (key,), source.channel)
    }
    is_new = plan.kind is Kind.DUPLICATE or collection.drafts  # Any write may publish a pending change.
    replaced = {key: value for key, value in body.items() if key not in merged}
    return [(None if is_new else row, overlay(row | replaced, merged)) for row in rows]


def _widens(before: Row, after: Row, source: CmsRoles) -> bool:
    """Whether the change may give anyone more access. A rename, or taking users off, does not."""
    old, new = source.read(None, before), source.read(None, after)
    conventions = source.collection.conventions
    trash, status = conventions.trash_field or "", conventions.status_field or ""
    return (
        (old.tenant, old.permissions, old.problem) != (new.tenant, new.permissions, new.problem)
        or not set(new.users) <= set(old.users)
        or bool(before.get(trash) and not after.get(trash))
        or before.get(status) != after.get(status)
    )


def _require_held(document: CmsRole, writer: Permissions) -> None:
    policy, caller = writer.policy, writer.caller
    try:
        if document.problem:
            raise _refusal(f"This role is malformed: {document.problem}.")
        permissions = compile_permissions(document.permissions, policy.collections, role=document.name)
    except ConfigError as error:
        raise _refusal(f"This role is malformed: {error.problems[0]}.") from None
    # A role of no tenant is held wherever its users are, so its writer must hold as much everywhere.
    tenants = () if document.tenant is None else (document.tenant,)
    binding = RoleBinding(Role(document.name, permissions), tenants, everywhere=not tenants, full_admin=False)
    held = Permissions(policy, caller)
    for name, actions in permissions.items():
        collection = policy.collections[name]
        for action in actions:
            for rule in RuleBinder(policy, ANONYMOUS, None, collection, action).from_binding(binding):
                if not _is_within(rule, held.rules(collection, action), action, document.tenant):
                    raise _refusal(f"This role would grant more than you hold: {action} on {name}.")


def _is_within(rule: BoundRule, held: Iterable[BoundRule], action: Action, tenant: str | None) -> bool:
    as_wide = [
        own
        for own in held
        if own.covers(tenant)
        and implies(rule.filter, own.filter)
        and implies(rule.check, own.check)
        and not (own.set or own.blind or own.unless_referenced_by)
    ]
    if not as_wide or action is Action.DELETE:
        return bool(as_wide)
    fields = union_of(own.fields for own in as_wide)
    keeps_file = action is Action.READ or not rule.replaces_file or any(o.replaces_file for o in as_wide)
    return keeps_file and fields | rule.fields == fields


def _refusal(message: str) -> Refusal:
    return Refusal(Reason.CHECK_FAILED, message, fields=("permissions",))
