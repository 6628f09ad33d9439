"""The plain values that role sources, the cache and the role API hand each other."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from gateway.errors import Reason, Refusal
from gateway.roles.users import User

# Where the store and an Assignment keep `max_page_size` among the permissions. No collection has this name.
PAGE_SIZE_KEY = "max page size"


class StoredRole(NamedTuple):
    tenant: str | None
    name: str
    permissions: dict[str, Any]  # As in the routes file.
    revision: int = 0
    max_page_size: int | None = None


def limit_of(role: StoredRole) -> dict[str, int]:
    """For the role as JSON, which has the key only if it is set."""
    return {"max_page_size": role.max_page_size} if role.max_page_size else {}


class Member(NamedTuple):
    tenant: str | None
    user: User
    role: str
    # Where the role is defined. It is fixed on assignment, so a later namesake is never picked up.
    defined: Literal["tenant", "global", "file"]
    revision: int = 0


class Assignment(NamedTuple):
    """One role that a user holds, as a source states it."""

    source: Literal["tenant", "global", "file", "upstream", "membership"]  # The first two are in the store.
    tenant: str | None
    name: str
    permissions: dict[str, Any] | None  # None for a role of the routes file.


class CmsRole(NamedTuple):
    id: str
    tenant: str | None
    name: str
    users: tuple[User, ...]
    permissions: dict[str, Any]  # Translated to the routes file's format.
    problem: str | None = None  # Why it grants nothing.


class Event(NamedTuple):
    """A revocation or a role change that every replica must learn. Of two with one key, the higher wins."""

    key: str
    value: float
    expires: float


@dataclass(frozen=True, slots=True)
class Precondition:
    """`If-Match` and `If-None-Match: *`."""

    revisions: Collection[int] | Literal["*"] | None = None
    absent: bool = False

    def require(self, current: StoredRole | Member | None) -> None:
        if self.absent and current is not None:
            raise PreconditionFailed("It exists already.")
        if self.revisions is not None and (
            current is None or not (isinstance(self.revisions, str) or current.revision in self.revisions)
        ):
            raise PreconditionFailed("It has changed since it was read.")


ALWAYS = Precondition()


class PreconditionFailed(Exception):
    pass


class Missing(Exception):
    """No such role or member."""


class Shadowing(Exception):
    """The name belongs to a role of the routes file."""


class StoreError(Exception):
    """The store cannot be used as it is, and waiting will not help."""


def unavailable(message: str) -> Refusal:
    return Refusal(Reason.UNAVAILABLE, message)
