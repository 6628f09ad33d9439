"""Who is calling, as an identity provider and the role sources describe them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gateway.policy.model.rules import Role
from gateway.policy.model.values import Id


@dataclass(frozen=True, slots=True)
class Membership:
    """Roles held in one tenant only. A name is looked up in the routes file; a source brings its own Role."""

    tenant: Id
    roles: tuple[str | Role, ...] = ()
    assigned: bool = False  # By a role source. The caller's other roles do not follow it into the tenant.


@dataclass(frozen=True, eq=False, slots=True)
class Caller:
    """A provider returns the same object for as long as its permissions may be reused, so `==` is `is`."""

    id: Id | None = None
    collection: str | None = None  # Where the caller's own document lives.
    provider: str | None = None  # None: no credential.
    roles: tuple[str | Role, ...] = ()  # Held in each of the caller's tenants.
    tenants: tuple[Id, ...] = ()  # Beside those of the memberships.
    memberships: tuple[Membership, ...] = ()
    claims: Mapping[str, Any] = field(default_factory=dict, repr=False)
    read_only: bool = False

    @property
    def authenticated(self) -> bool:
        return self.provider is not None


ANONYMOUS = Caller()
