"""The rules that come with a role, inherited ones included, before they are bound to a caller."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from gateway.policy.bind.bound_rule import RuleBinder
from gateway.policy.bind.role_bindings import RoleBinding
from gateway.policy.model.caller import Caller
from gateway.policy.model.rules import Action, Origin, Policy, Role, Rule
from gateway.policy.model.schema import Collection


class Held(NamedTuple):
    rule: Rule
    role: str | None  # The value of `$CURRENT_ROLE`. None for a rule on the caller's own document.
    scoped: bool  # It reaches only the holder's tenants.
    admin: bool = False  # It stands for `admin: true` or `admin: tenant`.


def held_rules(
    policy: Policy, binding: RoleBinding, collection: Collection, action: Action
) -> Iterator[Held]:
    role = binding.role
    binder = RuleBinder(policy, Caller(), None, collection, action)
    scoped = collection.tenant is not None and not (binding.everywhere or binder.founds_tenant)
    if binding.full_admin or any(rule.tenant_admin for rule in binder.from_binding(binding)):
        yield Held(Rule(Origin(f"{role.name}.admin")), role.name, scoped, admin=True)
    for rule in role.permissions.get(collection.name, {}).get(action, ()):
        yield Held(rule, role.name, scoped)


def page_size(role: Role, collection: Collection) -> float:
    """The largest page that the role gives by itself: 0 if it does not read, and `inf` with no limit."""
    if role.is_full_admin:
        return inf
    sizes = [
        size or inf
        for each, size in role.page_sizes
        if each.permissions.get(collection.name, {}).get(Action.READ) or (each.admin and collection.tenant)
    ]
    return max(sizes, default=0)
