"""Which roles a caller holds, and where."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from gateway.policy.model.caller import Caller
from gateway.policy.model.rules import Policy, Role
from gateway.policy.model.values import Id


class RoleBinding(NamedTuple):
    role: Role  # Its own rules only: each inherited role has a binding of its own.
    tenants: tuple[Id, ...]
    everywhere: bool  # Not scoped to `tenants`.
    full_admin: bool

    def reaches(self, tenant: Id | None) -> bool:
        return tenant is None or self.everywhere or str(tenant) in map(str, self.tenants)


def tenants_of(caller: Caller) -> tuple[Id, ...]:
    listed = [*caller.tenants, *(membership.tenant for membership in caller.memberships)]
    return tuple({str(tenant): tenant for tenant in listed}.values())


def bindings_of(policy: Policy, caller: Caller) -> tuple[RoleBinding, ...]:
    own_tenants = [*caller.tenants, *(m.tenant for m in caller.memberships if not m.assigned)]
    places: dict[Role, dict[str, Id]] = {}
    everywhere: set[Role] = set()
    full_admins: set[Role] = set()

    implied = policy.authenticated_roles if caller.authenticated else policy.public_roles
    for held in (*implied, *_known(policy, caller.roles)):
        reached = tenants_of(caller) if held in implied else own_tenants
        for role in held.lineage:
            places.setdefault(role, {}).update({str(tenant): tenant for tenant in reached})
            if held.public or held.all_tenants:  # An inherited rule reaches as far as the role that is held.
                everywhere.add(role)
            if role.admin is True:
                full_admins.add(role)
    for membership in caller.memberships:
        for held in _known(policy, membership.roles):
            for role in held.lineage:
                places.setdefault(role, {})[str(membership.tenant)] = membership.tenant

    return tuple(
        RoleBinding(
            role, tuple(tenants.values()), role in everywhere or role in full_admins, role in full_admins
        )
        for role, tenants in places.items()
    )


def largest_page(policy: Policy, caller: Caller, grants_read: Callable[[Role], bool]) -> int | None:
    """The largest limit among the caller's roles that grant the read. None if one of them has none."""
    implied = policy.authenticated_roles if caller.authenticated else policy.public_roles
    named = (*caller.roles, *(role for membership in caller.memberships for role in membership.roles))
    entries = {entry for held in {*implied, *_known(policy, named)} for entry in held.page_sizes}
    if not any(size for _, size in entries):
        return None
    sizes = [size or 0 for role, size in entries if grants_read(role)]
    return max(sizes) if sizes and all(sizes) else None


def _known(policy: Policy, roles: tuple[str | Role, ...]) -> Iterator[Role]:
    for role in roles:
        if found := (policy.roles.get(role) if isinstance(role, str) else role):
            yield found
