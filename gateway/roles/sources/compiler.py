"""From the assignments that the sources state to a caller who holds them."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from cachetools import LRUCache

from gateway import jsonio
from gateway.config import ConfigError, compile_permissions
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.rules import Role
from gateway.roles.records import PAGE_SIZE_KEY, Assignment
from gateway.roles.store.service import page_size
from gateway.roles.store.tenant_limits import confined, overreach
from gateway.settings import Settings

log = logging.getLogger("gateway.roles")

_CACHED_ROLES = 5000


class RoleCompiler:
    """A role is checked on every load: the routes file may have changed since it was stored."""

    def __init__(self, settings: Settings) -> None:
        self._policy = settings.policy
        self._dialect = settings.dialect
        self._compiled: LRUCache[bytes, Role | None] = LRUCache(_CACHED_ROLES)

    def caller_with(self, caller: Caller, assignments: Iterable[Assignment]) -> Caller:
        roles, memberships = [], []
        for assignment in assignments:
            if (role := self._role(assignment)) is None:
                continue
            if assignment.tenant is None:
                roles.append(role)
            else:
                tenant = self._dialect.native_id(assignment.tenant)
                memberships.append(Membership(tenant, (role,), assigned=True))
        if not roles and not memberships:
            return caller
        return replace(caller, roles=(*caller.roles, *roles), memberships=(*caller.memberships, *memberships))

    def _role(self, assignment: Assignment) -> Role | None:
        key = jsonio.dumps(list(assignment._replace(tenant=assignment.tenant and "any")))
        if key not in self._compiled:
            try:
                self._compiled[key] = self._compile(assignment)
            except (ConfigError, LookupError) as error:
                self._compiled[key] = None
                # A problem's cause may quote a value from a filter, so only its place is logged.
                places = [".".join(map(str, p.path)) for p in getattr(error, "problems", ())]
                why = f"it is invalid at {places!r}" if places else error.args[0]
                where = assignment.source, assignment.name, assignment.tenant
                log.warning("the %s role %r of tenant %r grants nothing: %s", *where, why)
        return self._compiled[key]

    def _compile(self, assignment: Assignment) -> Role:
        source, tenant, name, written = assignment
        schema, in_file = self._policy.collections, self._policy.roles
        if written is None:
            if name not in in_file or (tenant is None and in_file[name].is_full_admin):
                raise LookupError("the routes file has no such role that can be assigned")
            role = in_file[name]
        else:
            if name in in_file and source != "upstream":
                raise LookupError("the routes file has a role of that name")
            if name in in_file:  # A route's `allow` goes by name.
                name = f"{source}:{name}"
            size = page_size(written.get(PAGE_SIZE_KEY))
            written = {key: actions for key, actions in written.items() if key != PAGE_SIZE_KEY}
            permissions = compile_permissions(written, schema, role=name, dialect=self._dialect)
            role = Role(name, permissions, max_page_size=size)
            if source == "tenant" and (
                found := [*overreach(role.permissions, written, schema, self._dialect)]
            ):
                raise ConfigError(found)
        return role if tenant is None else confined(role, schema)
