"""Whether a role grants more than someone holds, so that they may not hand it out.

Rules are compared as they are written. Bound to the giver, a rule on a claim that the giver lacks would
seem to grant nothing.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from gateway.policy.bind.role_bindings import RoleBinding, bindings_of
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.conditions import (
    CURRENT_ROLE,
    Condition,
    Leaf,
    Op,
    Predicate,
    implies,
    rewrite_tests,
)
from gateway.policy.model.fields import only, union_of
from gateway.policy.model.rules import READ_ACTIONS, Action, Origin, Policy, Role, Rule
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, starts_with


def bindings_through(policy: Policy, tenant: str, roles: Iterable[str]) -> tuple[RoleBinding, ...]:
    """What a user holds who has these roles in the tenant, and no others."""
    return bindings_of(policy, Caller(provider="seat", memberships=(Membership(tenant, tuple(roles)),)))


def excess(policy: Policy, role: str, tenant: str, held: Sequence[RoleBinding]) -> str | None:
    """In words, the first thing that a seat with this role gives and `held` does not. None if nothing."""
    there = [binding.role for binding in held if binding.reaches(tenant)]
    anywhere = [binding.role for binding in held]
    given = [binding.role for binding in bindings_through(policy, tenant, [role])]
    for each in (each for each in given if each not in there):
        if each.admin and not any(own.admin for own in there):
            return "the rights of the tenant's admin"
        for name, actions in each.permissions.items():
            collection = policy.collections[name]
            for action, rules in actions.items():
                is_scoped = collection.tenant and not (collection.has_owners and action is Action.CREATE)
                own_rules = _rules(there if is_scoped else anywhere, collection, action)
                if not all(_is_within(_named(r, each), own_rules, collection, action) for r in rules):
                    return f"{action} on {name}"
    return route_beyond(policy, given, anywhere)


def route_beyond(policy: Policy, given: Iterable[Role], held: Iterable[Role]) -> str | None:
    """A custom route that no tenant confines, and that admits a given role by name but no held one."""
    given_names, held_names = ({role.name for role in roles} for roles in (given, held))
    for label, allowed in policy.routes_by_role.items():
        if allowed & given_names and not allowed & held_names:
            return label
    return None


def _rules(roles: Sequence[Role], collection: Collection, action: Action) -> list[Rule]:
    rules = [
        _named(rule, role)
        for role in roles
        for rule in role.permissions.get(collection.name, {}).get(action, ())
    ]
    is_lifecycle = collection.is_tenant_itself and action in (Action.CREATE, Action.DELETE)
    if collection.tenant and not is_lifecycle and any(role.admin for role in roles):
        rules.append(Rule(Origin("admin"), named=collection.membership_fields))
    return rules


def _named(rule: Rule, role: Role) -> Rule:
    """The rule with its role's name for `$CURRENT_ROLE`, and with its check spelt out."""

    def name_it(leaf: Leaf) -> Condition:
        if not isinstance(leaf, Predicate) or CURRENT_ROLE not in leaf.operands:
            return leaf
        values = tuple(role.name if operand == CURRENT_ROLE else operand for operand in leaf.operands)
        return replace(leaf, value=values if leaf.op is Op.IN else values[0])

    return replace(
        rule,
        filter=rewrite_tests(rule.filter, name_it),
        check=rewrite_tests(_check(rule), name_it),
        fields=rule.fields.rewritten(lambda condition, _: rewrite_tests(condition, name_it)),
        set=tuple((path, role.name if value == CURRENT_ROLE else value) for path, value in rule.set),
    )


def _check(rule: Rule) -> Condition:
    return rule.filter if rule.check is None else rule.check


def _is_within(rule: Rule, held: Sequence[Rule], collection: Collection, action: Action) -> bool:
    as_wide = [
        own
        for own in held
        if implies(rule.filter, own.filter)
        and implies(_check(rule), _check(own))
        and all(forced in rule.set for forced in own.set)
        and set(own.unless_referenced_by) <= set(rule.unless_referenced_by)
        and (rule.blind or not own.blind)
    ]
    if not as_wide or action in (Action.DELETE, Action.UNLOCK):
        return bool(as_wide)
    # A forced value needs no field grant, so the giver must force it too, or be free to write it.
    forced = [entry[0] for entry in rule.set if not any(entry in own.set for own in as_wide)]
    fields = union_of(own.fields for own in as_wide)
    if fields | rule.fields | only(forced) != fields:
        return False
    if action in READ_ACTIONS:
        return True
    named = only(path for own in as_wide for path in own.named)
    return all(named.grants(path) for path in (*rule.named, *forced) if _is_guarded(path, collection))


def _is_guarded(path: Path, collection: Collection) -> bool:
    """Whether only a rule that names the path may write it."""
    names = collection.conventions
    special = (*names.privileged_fields, *names.password_fields, *names.account_fields)
    guards = (*collection.identity_fields, *((name,) for name in special))
    return any(starts_with(path, guard) or starts_with(guard, path) for guard in guards)
