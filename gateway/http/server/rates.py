"""Which of the `rate_limits` a request counts towards, and the refusal once one is reached."""

import math
from collections.abc import Iterable, Mapping
from ipaddress import IPv6Address, IPv6Network

from gateway.errors import Reason, Refusal
from gateway.http.server.arrival import parse_address
from gateway.http.server.counters import Counter, Full
from gateway.policy.bind.permissions import Permissions
from gateway.policy.bind.role_bindings import RoleBinding, tenants_of
from gateway.settings import UNLIMITED, Rate, RateLimits

MAX_TENANTS = 20  # That one request counts towards.


def guest_counters(limits: RateLimits, address: str) -> list[Counter]:
    """One IPv6 client has a whole /64 to choose from."""
    parsed = parse_address(address)
    owner = IPv6Network((parsed, 64), strict=False) if isinstance(parsed, IPv6Address) else parsed
    return _limited([Counter("guest", str(owner), limits.guest)])


def member_counters(limits: RateLimits, permissions: Permissions) -> list[Counter]:
    """Only its members count towards a tenant, so nobody else can use up its rate by selecting it."""
    caller, selected = permissions.caller, permissions.selected
    roles = permissions.policy.roles
    held = [binding for binding in permissions.bindings if roles.get(binding.role.name) is binding.role]
    user = f"{caller.collection or caller.provider}/{caller.id}"
    counters = [Counter("user", user, _highest(limits.user_by_role, held, limits.user))]
    if limits.tenant != UNLIMITED or limits.tenant_by_role:
        tenants = [tenant for tenant in tenants_of(caller) if selected is None or tenant == selected]
        for tenant in tenants[:MAX_TENANTS]:
            there = [binding for binding in held if binding.reaches(tenant)]
            counters.append(
                Counter("tenant", str(tenant), _highest(limits.tenant_by_role, there, limits.tenant))
            )
    return _limited(counters)


def _highest(by_role: Mapping[str, Rate], held: Iterable[RoleBinding], default: Rate) -> Rate:
    named = (by_role[binding.role.name] for binding in held if binding.role.name in by_role)
    return max(
        named, key=lambda rate: (rate == UNLIMITED, rate.requests / rate.seconds, rate), default=default
    )


def _limited(counters: list[Counter]) -> list[Counter]:
    return [counter for counter in counters if counter.rate != UNLIMITED]


def too_many_requests(full: Full) -> Refusal:
    kind, _, rate = full.counter
    message = f"The rate limit for each {kind} ({rate.requests} in {rate.seconds} s) is reached."
    return Refusal(Reason.RATE_LIMITED, message, retry_after=str(max(1, math.ceil(full.seconds))))
