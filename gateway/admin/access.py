"""Who may manage which tenant."""

from dataclasses import dataclass

from aiohttp import web
from multidict import CIMultiDict

from gateway.admin.web import services_of
from gateway.errors import Reason, Refusal
from gateway.http.server.services import Services
from gateway.identity.authenticator import Identity
from gateway.policy.bind.role_bindings import bindings_of
from gateway.roles.store.service import RoleService, checked_tenant
from gateway.roles.users import user_of

NO_TENANT = "-"  # In a URL, the roles and members that belong to no tenant.


@dataclass(frozen=True, slots=True)
class Admin:
    services: Services
    identity: Identity
    is_full: bool
    everywhere: bool  # Manages every tenant, though only a full admin manages what belongs to none.
    tenants: tuple[str, ...]

    @property
    def roles(self) -> RoleService:
        return self.services.resolver.service

    @property
    def user(self) -> str | None:
        """As the role API spells a member."""
        user = user_of(self.identity.caller)
        return user and self.roles.spell(user)

    def manages(self, tenant: str | None) -> bool:
        return self.is_full if tenant is None else self.everywhere or tenant in self.tenants


async def identify_admin(services: Services, headers: CIMultiDict[str]) -> Admin:
    identity = await services.callers.identify(headers, None)
    if not identity.caller.authenticated:
        raise Refusal(Reason.CREDENTIAL_REQUIRED, "Send a credential in a header.")
    held = [
        binding for binding in bindings_of(services.settings.policy, identity.caller) if binding.role.admin
    ]
    admin = Admin(
        services,
        identity,
        is_full=any(binding.full_admin for binding in held),
        everywhere=any(binding.everywhere for binding in held),
        tenants=tuple(dict.fromkeys(str(tenant) for binding in held for tenant in binding.tenants)),
    )
    if not admin.everywhere and not admin.tenants:
        raise Refusal(Reason.ACTION_DENIED, "Only an admin, or a tenant's admin, may manage roles.")
    return admin


async def admin_of(request: web.Request) -> Admin:
    headers = request.headers.copy()
    headers.popall("Cookie", None)  # A browser sends the CMS's cookie to every port, whichever page asks.
    return await identify_admin(services_of(request), headers)


async def admin_in_tenant(request: web.Request, writes: bool = False) -> tuple[Admin, str | None]:
    """The caller and the URL's tenant, which the caller may manage."""
    admin, named = await admin_of(request), request.match_info["tenant"]
    tenant = None if named == NO_TENANT else named
    if not admin.manages(tenant):
        raise Refusal(Reason.TENANT_DENIED, "You are not an admin of this tenant.")
    if writes and admin.identity.caller.read_only:
        raise Refusal(Reason.ACTION_DENIED, "This credential is read-only.")
    return admin, checked_tenant(tenant)
