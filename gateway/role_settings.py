"""What the routes file says about role sources and Redis, compiled."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gateway.dialects.base import Dialect
from gateway.policy.model.schema import Collection, MembershipSource
from gateway.policy.model.seats import PROVIDER_MARK as PROVIDER_MARK

DEFAULT_TTL = 30.0
MAX_TTL = 3600.0
SQLITE = "sqlite:///"


@dataclass(frozen=True, slots=True)
class CmsSettings:
    collection: Collection
    dialect: Dialect  # Knows the collection even where the routes file does not list it.
    headers: Mapping[str, str] = field(repr=False)


@dataclass(frozen=True, slots=True)
class MembershipSettings:
    source: MembershipSource
    table: CmsSettings


@dataclass(frozen=True, slots=True)
class RoleSettings:
    store: str | None = field(default=None, repr=False)
    cms: CmsSettings | None = None
    redis: str | None = field(default=None, repr=False)
    ttl: float = DEFAULT_TTL
    cleanup: bool = False
    # Where users come from: collections, and `@name` for a provider without one. The first is the default.
    realms: tuple[str, ...] = ()
    memberships: tuple[MembershipSettings, ...] = ()
