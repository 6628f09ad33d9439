"""What the role API and `gateway roles` do to the store. Whether the caller may is for them to decide.

`tenant` None stands for the roles and members that belong to no tenant.
"""

from collections.abc import Awaitable, Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

from gateway import jsonio
from gateway.config import ConfigError, Problem, compile_permissions
from gateway.config.forms import cycles_in
from gateway.config.problems import did_you_mean
from gateway.errors import Reason, Refusal
from gateway.policy.bind.delegation import route_beyond
from gateway.policy.bind.role_bindings import bindings_of
from gateway.policy.model.caller import Caller
from gateway.policy.model.dependencies import Dependencies
from gateway.policy.model.rules import ActionRules, Role
from gateway.roles.records import ALWAYS, CmsRole, Member, Missing, Precondition, Shadowing, StoredRole
from gateway.roles.revocation.invalidation_log import InvalidationLog
from gateway.roles.store.names import is_displayable, normalized, spelling_among
from gateway.roles.store.tenant_limits import overreach
from gateway.roles.users import User, parse_user, spell_user
from gateway.settings import Settings

if TYPE_CHECKING:
    from gateway.roles.store.sql import RoleStore, Transaction

T = TypeVar("T")
Defined = Literal["tenant", "global", "file"]
R = TypeVar("R", StoredRole, Member)

MAX_NAME_LENGTH = 200
MAX_ROLE_SIZE = 256 * 1024
UNCHANGED: Any = object()  # A client that does not know of `max_page_size` must not lift it by saving.
_MAX_PAGE_SIZE = 10**9
_MAX_ROLE_DEPTH = 64
_NO_STORE = "The routes file has no `store` under `role_sources`."
_NO_MEMBER = "This user holds no stored role here."


class StoredRoles(Protocol):
    def role(self, tenant: str | None, name: str) -> StoredRole | None: ...

    def role_name(self, tenant: str | None, name: str) -> str: ...


class RoleService:
    def __init__(
        self,
        settings: Settings,
        store: "RoleStore | None",
        invalidations: InvalidationLog,
        cms_roles: Callable[[str | None], Awaitable[list[CmsRole]]] | None = None,
    ) -> None:
        self.settings = settings
        self._store = store
        self._invalidations = invalidations
        self._cms_roles = cms_roles

    @property
    def has_store(self) -> bool:
        return self._store is not None

    @property
    def store(self) -> "RoleStore":
        if self._store is None:
            raise Missing(_NO_STORE)
        return self._store

    async def tenants(self) -> list[str]:
        """Those that have a stored role or member."""
        return await self._store.tenants() if self._store else []

    async def cms_roles(self, tenant: str | None) -> list[CmsRole]:
        return await self._cms_roles(checked_tenant(tenant)) if self._cms_roles else []

    # Roles

    async def roles(self, tenant: str | None) -> list[StoredRole]:
        return await self._store.roles(checked_tenant(tenant)) if self._store else []

    async def all_roles(self) -> list[StoredRole]:
        return await self._store.read(lambda store: store.roles()) if self._store else []

    async def role(self, tenant: str | None, name: str) -> StoredRole:
        checked_tenant(tenant)
        checked_role_name(name)
        return await self.store.read(lambda store: _role(store, tenant, name))

    def validate(self, tenant: str | None, name: str, permissions: Any) -> Mapping[str, ActionRules]:
        """Compiles the role. Raises Shadowing, or ConfigError with paths inside `permissions`."""
        checked_tenant(tenant)
        policy, dialect = self.settings.policy, self.settings.dialect
        if spelling_among(checked_role_name(name), policy.roles) in policy.roles:
            raise Shadowing(f"The routes file defines a role named {name!r}.")
        if (
            jsonio.depth_exceeds(permissions, _MAX_ROLE_DEPTH)
            or len(jsonio.dumps(permissions)) > MAX_ROLE_SIZE
        ):
            raise invalid(f"a role can be at most {MAX_ROLE_SIZE} bytes and {_MAX_ROLE_DEPTH} levels deep")
        compiled = compile_permissions(permissions, policy.collections, role=name, dialect=dialect)
        if tenant is not None and (found := [*overreach(compiled, permissions, policy.collections, dialect)]):
            raise ConfigError(dict.fromkeys(found))
        dependencies = Dependencies(policy, [*policy.roles.values(), Role(name, compiled)])
        if cycles := list(cycles_in(compiled, policy.collections, dependencies)):
            raise ConfigError(Problem(at, cause) for at, cause, _ in cycles)
        return compiled

    async def put_role(
        self,
        tenant: str | None,
        name: str,
        permissions: Any,
        precondition: Precondition = ALWAYS,
        max_page_size: Any = UNCHANGED,
    ) -> tuple[StoredRole, bool]:
        """The role, and whether it is new."""
        self.validate(tenant, name, permissions)

        def put(store: "Transaction") -> tuple[StoredRole, bool]:
            spelled = store.role_name(tenant, name)
            current = store.role(tenant, spelled)
            precondition.require(current)
            return store.put_role(
                tenant, spelled, permissions, page_size(max_page_size, current)
            ), current is None

        return await self.change(put)

    async def patch_role(
        self,
        tenant: str | None,
        name: str,
        changes: Any,
        precondition: Precondition = ALWAYS,
        max_page_size: Any = UNCHANGED,
    ) -> StoredRole:
        """Each collection in `changes` replaces the stored one, and null removes it."""
        self.validate(tenant, name, {})
        if not isinstance(changes, dict):
            raise invalid("expected a mapping")

        def patch(store: "Transaction") -> StoredRole:
            current = _role(store, tenant, name, precondition)
            merged = {key: new for key, new in {**current.permissions, **changes}.items() if new is not None}
            self.validate(tenant, name, merged)
            return store.put_role(tenant, current.name, merged, page_size(max_page_size, current))

        return await self.change(patch)

    async def delete_role(self, tenant: str | None, name: str, precondition: Precondition = ALWAYS) -> None:
        checked_tenant(tenant)
        checked_role_name(name)

        def delete(store: "Transaction") -> None:
            store.delete_role(tenant, _role(store, tenant, name, precondition).name)

        await self.change(delete)

    # Members

    def user(self, text: str) -> User:
        found = parse_user(checked_name(text, "user"), self.settings.roles.realms)
        if found is None:
            raise invalid("expected the id of a user of the first provider, or collection:id")
        return found

    def users_spelled(self, text: str) -> list[User]:
        """The user whom the text would name, if it could be an id."""
        found = parse_user(text, self.settings.roles.realms) if text.isprintable() else None
        return [found] if found else []

    def spell(self, user: User) -> str:
        return spell_user(user, self.settings.roles.realms)

    async def members(self, tenant: str | None) -> list[Member]:
        return await self._store.members(checked_tenant(tenant)) if self._store else []

    async def members_of(self, role: str) -> list[Member]:
        """In every tenant, and wherever a role of that name is defined."""
        return await self._store.members_of(role) if self._store else []

    async def member_counts(self) -> list[tuple[str | None, str, str, int]]:
        return await self._store.member_counts() if self._store else []

    async def member(self, tenant: str | None, user: str) -> Member:
        return _existing(await self.store.member(checked_tenant(tenant), self.user(user)), _NO_MEMBER)

    def require_assignable(self, role: Any, assigner: Caller) -> None:
        """Refuses a role that opens a custom route which the assigner may not use: no tenant confines it."""
        policy = self.settings.policy
        found = policy.roles.get(spelling_among(checked_role_name(role), policy.roles))
        held = bindings_of(policy, assigner)
        if found is None or any(binding.full_admin for binding in held):
            return
        if route := route_beyond(policy, found.lineage, (binding.role for binding in held)):
            raise Refusal(Reason.ACTION_DENIED, f"The role {role!r} opens {route}, which you may not use.")

    async def put_member(
        self,
        tenant: str | None,
        user: str,
        role: Any,
        precondition: Precondition = ALWAYS,
        defined: Defined | None = None,
    ) -> tuple[Member, bool]:
        """Replaces the role that the user holds there. The member, and whether it is new."""
        place = checked_tenant(tenant), self.user(user)

        def put(store: "Transaction") -> tuple[Member, bool]:
            current = store.member(*place)
            precondition.require(current)
            return store.put_member(
                Member(*place, *self.locate(store, tenant, role, defined))
            ), current is None

        return await self.change(put)

    async def delete_member(self, tenant: str | None, user: str, precondition: Precondition = ALWAYS) -> None:
        place = checked_tenant(tenant), self.user(user)

        def delete(store: "Transaction") -> None:
            _existing(store.member(*place), _NO_MEMBER, precondition)
            store.delete_member(*place)

        await self.change(delete)

    def locate(
        self, store: StoredRoles, tenant: str | None, role: Any, defined: Defined | None = None
    ) -> tuple[str, Defined]:
        """The role that an assignment names: its own spelling, and where it is defined."""
        in_file = self.settings.policy.roles
        name = spelling_among(checked_role_name(role), in_file)
        if defined in (None, "file") and name in in_file:
            if tenant is None and in_file[name].is_full_admin:
                raise invalid(f"{role!r} makes a full admin, which only a credential can do")
            return name, "file"
        for owner in dict.fromkeys((tenant, None)):
            place: Defined = "global" if owner is None else "tenant"
            if defined in (None, place) and (found := store.role(owner, store.role_name(owner, role))):
                return found.name, place
        raise invalid(f"unknown role {role!r}{did_you_mean(role, in_file)}")

    async def change(self, work: Callable[["Transaction"], T], bulk: bool = False) -> T:
        if self._store is None:
            raise Missing(_NO_STORE)
        return await self._invalidations.change(work, bulk)


def _role(
    store: "Transaction", tenant: str | None, name: str, precondition: Precondition = ALWAYS
) -> StoredRole:
    found = store.role(tenant, store.role_name(tenant, name))
    return _existing(found, f"There is no role {name!r}.", precondition)


def _existing(found: R | None, if_missing: str, precondition: Precondition = ALWAYS) -> R:
    precondition.require(found)
    if found is None:
        raise Missing(if_missing)
    return found


def invalid(cause: str) -> ConfigError:
    return ConfigError([Problem((), cause)])


def page_size(given: Any, current: StoredRole | None = None) -> int | None:
    if given is UNCHANGED:
        return current.max_page_size if current else None
    if given is None or (type(given) is int and 0 < given <= _MAX_PAGE_SIZE):
        return given
    raise invalid(f"max_page_size is a whole number from 1 to {_MAX_PAGE_SIZE}, or null for no limit")


def checked_name(text: Any, what: str) -> str:
    if not isinstance(text, str) or not text.isprintable() or not 0 < len(text) <= MAX_NAME_LENGTH:
        raise invalid(f"a {what} is 1 to {MAX_NAME_LENGTH} printable characters")
    if text != text.strip():
        raise invalid(f"a {what} cannot start or end with a space")
    return text


def checked_role_name(text: Any) -> str:
    if not isinstance(text, str) or not 0 < len(text) <= MAX_NAME_LENGTH or not is_displayable(text):
        raise invalid(f"a role name is 1 to {MAX_NAME_LENGTH} printable characters")
    if not (plain := normalized(text)) or plain != plain.strip():
        raise invalid("a role name cannot start or end with a space")
    return text


def checked_tenant(tenant: str | None) -> str | None:
    return None if tenant is None else checked_name(tenant, "tenant")
