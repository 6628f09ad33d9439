"""The whole store as one JSON document, and back."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, PlainValidator

from gateway.config.problems import ConfigError, Location, Report
from gateway.config.shapes import validate
from gateway.policy.model.values import id_key
from gateway.roles.records import Member, Shadowing, StoredRole, limit_of
from gateway.roles.store.names import is_displayable, spelling_among
from gateway.roles.store.service import RoleService, checked_name, checked_tenant, invalid, page_size
from gateway.roles.store.validation import validated
from gateway.roles.users import User

if TYPE_CHECKING:
    from gateway.roles.store.sql import Transaction

VERSION = 1
_BATCH = 2000


def _id(value: Any) -> str:
    if type(value) is dict or (key := id_key(value)) is None:
        raise ValueError("expected an id")
    return key


_Id = Annotated[str, PlainValidator(_id)]


class _Role(BaseModel, extra="forbid"):
    tenant: _Id | None
    name: str
    permissions: dict[str, Any]
    max_page_size: Any = None


class _Member(BaseModel, extra="forbid"):
    tenant: _Id | None
    realm: str | None = None
    user: _Id
    role: str
    defined: Literal["tenant", "global", "file"] | None = None


class _Document(BaseModel, extra="forbid"):
    version: Literal[1]
    roles: list[_Role] = []
    members: list[_Member] = []


class _RolesInMemory:
    """Answers as a transaction does, without a query for each member."""

    def __init__(self, roles: list[StoredRole]) -> None:
        self._by_tenant: dict[str | None, dict[str, StoredRole]] = {}
        for role in roles:
            self._by_tenant.setdefault(role.tenant, {})[role.name] = role

    def role(self, tenant: str | None, name: str) -> StoredRole | None:
        return self._by_tenant.get(tenant, {}).get(name)

    def role_name(self, tenant: str | None, name: str) -> str:
        names = self._by_tenant.get(tenant, {})
        return name if name in names else spelling_among(name, names)


async def export_store(service: RoleService) -> dict[str, Any]:
    # Under the writers' lock, so that the two lists fit together.
    roles, members = await service.store.change(lambda store: (store.roles(), store.members()), bulk=True)
    return {
        "version": VERSION,
        "roles": [
            {"tenant": r.tenant, "name": r.name, "permissions": r.permissions} | limit_of(r) for r in roles
        ],
        "members": [
            {"tenant": tenant, "realm": user.realm, "user": user.id, "role": role, "defined": defined}
            for tenant, user, role, defined, _ in members
        ],
    }


async def import_store(service: RoleService, data: Any, replace: bool, report: Report) -> tuple[int, int]:
    """All of it or none. The numbers of roles and members; raises ConfigError with every problem."""
    document = validate(_Document, data, report)
    report.raise_problems()
    seen: set[object] = set()

    def once(key: object) -> None:
        if key in seen:
            raise invalid("an earlier entry is about the same tenant and name")
        seen.add(key)

    for index, role in enumerate(document.roles):
        with _reporting(("roles", index), report):
            once((role.tenant, role.name))
            validated(service, role.tenant, role.name, role.permissions)
            page_size(role.max_page_size)

    def write(store: "Transaction") -> None:
        if replace:
            store.drop_everything()
        store.put_roles(
            [
                StoredRole(r.tenant, r.name, r.permissions, 0, None if report.problems else r.max_page_size)
                for r in document.roles
                if (r.tenant or "").isprintable() and is_displayable(r.name)
            ]
        )
        locate = cache(partial(service.locate, _RolesInMemory(store.roles())))
        for start in range(0, len(document.members), _BATCH):
            batch = []
            for index, entry in enumerate(document.members[start : start + _BATCH], start):
                with _reporting(("members", index), report):
                    tenant, user = checked_tenant(entry.tenant), _user(entry, service)
                    once((tenant, user))
                    batch.append(Member(tenant, user, *locate(tenant, entry.role, entry.defined)))
            store.put_members(batch)
        report.raise_problems()

    await service.change(write, bulk=True)
    return len(document.roles), len(document.members)


def _user(entry: _Member, service: RoleService) -> User:
    realms = service.settings.roles.realms
    if entry.realm is None:
        return service.user(entry.user)
    if entry.realm not in realms:
        raise invalid(f"unknown realm {entry.realm!r}; expected one of: {', '.join(realms)}")
    return User(entry.realm, checked_name(entry.user, "user"))


@contextmanager
def _reporting(at: Location, report: Report) -> Iterator[None]:
    try:
        yield
    except Shadowing as error:
        report.add((*at, "name"), str(error))
    except ConfigError as error:
        for problem in error.problems:
            report.add((*at, "permissions", *problem.path) if problem.path else at, problem.cause)
