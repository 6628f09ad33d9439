"""A routes file, validated and compiled. `gateway.config.load_settings` makes one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from multidict import CIMultiDict

from gateway.dialects.base import Dialect
from gateway.errors import Reason, Refusal
from gateway.identity.hosts import HostTenants
from gateway.identity.provider import Provider
from gateway.limits import Limits
from gateway.messages import Request
from gateway.policy.model.rules import Policy
from gateway.policy.query.operation import Operation
from gateway.role_settings import RoleSettings
from gateway.routes import Route


class Address(NamedTuple):
    host: str
    port: int


@dataclass(frozen=True, slots=True)
class UpstreamSettings:
    url: str  # No trailing slash.
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    params: frozenset[str] = frozenset()  # Query parameters to pass although the dialect does not know them.
    rejects_unknown_params: bool = False


@dataclass(frozen=True, slots=True)
class TenantSelection:
    header: str | None = None
    cookie: str | None = None
    host: HostTenants | None = None


@dataclass(frozen=True, eq=False)
class Settings:
    listen: Address
    upstream: UpstreamSettings
    dialect: Dialect
    policy: Policy
    providers: tuple[Provider, ...] = ()
    routes: tuple[Route, ...] = ()
    tenant_selection: TenantSelection = TenantSelection()
    origins: frozenset[str] = frozenset()  # Allowed for writes by cookie, beside the gateway's own.
    limits: Limits = field(default_factory=Limits)
    enforces_nothing: bool = False  # The gateway and every collection are in shadow mode.
    decision_log: str | None = None
    admin_listen: Address | None = None
    roles: RoleSettings = field(default_factory=RoleSettings)
    warnings: tuple[str, ...] = ()  # Of what loads and does not mean what it seems to, each with its line.

    def dialect_route(self, method: str, segments: tuple[str, ...]) -> Operation | Reason:
        """What the dialect takes a request for, or why it refuses it."""
        try:
            return self.dialect.routes.route(Request(method, segments, [], CIMultiDict[str]()))
        except Refusal as refusal:
            return refusal.reason

    def needs_restart_from(self, running: "Settings") -> list[str]:
        """The keys that differ and that a reload cannot change."""
        fixed = {
            "listen": (self.listen, running.listen),
            "admin.listen": (self.admin_listen, running.admin_listen),
            "role_sources.store": (self.roles.store, running.roles.store),
            "redis": (self.roles.redis, running.roles.redis),
        }
        return [key for key, (new, old) in fixed.items() if new != old]
