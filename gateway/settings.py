"""A routes file, validated and compiled. `gateway.config.load_settings` makes one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple, TypeAlias

from multidict import CIMultiDict

from gateway.dialects.base import Dialect
from gateway.errors import Reason, Refusal
from gateway.identity.hosts import HostTenants
from gateway.identity.provider import Provider
from gateway.limits import Limits
from gateway.messages import Pairs, Request
from gateway.policy.model.conditions import Variable
from gateway.policy.model.rules import Policy
from gateway.policy.query.operation import Operation
from gateway.role_settings import RoleSettings
from gateway.routes import Route

Network: TypeAlias = IPv4Network | IPv6Network

PRIVATE_NETWORKS: tuple[Network, ...] = tuple(
    ip_network(text)
    for text in (
        *("127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "169.254.0.0/16"),
        *("::1", "fc00::/7", "fe80::/10"),
    )
)


class Address(NamedTuple):
    host: str
    port: int


class Rate(NamedTuple):
    requests: int
    seconds: int


UNLIMITED = Rate(0, 1)


class RateLimits(NamedTuple):
    guest: Rate
    user: Rate
    tenant: Rate
    user_by_role: Mapping[str, Rate]
    tenant_by_role: Mapping[str, Rate]


class Tls(NamedTuple):
    """Paths of PEM files. They are read at start and on a reload, so the offline tools do without them."""

    cert: str | None = None
    key: str | None = None
    ca: str | None = None


@dataclass(frozen=True, slots=True)
class UpstreamSettings:
    url: str  # No trailing slash.
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    params: frozenset[str] = frozenset()  # Query parameters to pass although the dialect does not know them.
    rejects_unknown_params: bool = False
    caller_headers: Mapping[str, Variable] = field(default_factory=dict)  # Those of `headers` that vary.
    strip_headers: tuple[str, ...] = ()
    tls: Tls = field(default_factory=Tls)

    @property
    def fixed_headers(self) -> dict[str, str]:
        return {name: value for name, value in self.headers.items() if name not in self.caller_headers}


@dataclass(frozen=True, slots=True)
class TenantSelection:
    header: str | None = None
    cookie: str | None = None
    host: HostTenants | None = None

    def headers_among(self, headers: Iterable[tuple[str, str]]) -> Pairs:
        """Of the headers that a batch's item or a topic brings, those that select a tenant."""
        return [pair for pair in headers if self.header and pair[0].lower() == self.header.lower()]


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
    trusted_proxies: tuple[Network, ...] = PRIVATE_NETWORKS
    mount: str = ""  # No trailing slash.
    drain: float = 0.0
    rate_limits: RateLimits | None = None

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
            "drain": (self.drain, running.drain),
            "redis": (self.roles.redis, running.roles.redis),
        }
        return [key for key, (new, old) in fixed.items() if new != old]
