"""The role API: a tenant's stored roles and their members."""

from typing import Any

from aiohttp import web

from gateway.admin.access import NO_TENANT, admin_in_tenant, admin_of
from gateway.admin.web import answer, precondition_of, read_object
from gateway.errors import malformed
from gateway.roles.records import Member, StoredRole, limit_of
from gateway.roles.store.service import UNCHANGED, RoleService
from gateway.roles.store.validation import validated

# aiohttp's own pattern for a segment leaves out braces, which a name may hold.
TENANT = "/api/tenants/{tenant:[^/]+}"
_ROLE = TENANT + "/roles/{name:[^/]+}"
_MEMBER = TENANT + "/members/{user:[^/]+}"

routes = web.RouteTableDef()


def _role_json(role: StoredRole) -> dict[str, Any]:
    return {
        "name": role.name,
        "tenant": role.tenant,
        "permissions": role.permissions,
        **limit_of(role),
        "revision": role.revision,
    }


def member_json(service: RoleService, member: Member) -> dict[str, Any]:
    return member._asdict() | {"user": service.spell(member.user)}


@routes.get(TENANT + "/roles")
async def list_roles(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request)
    return answer({"roles": [_role_json(role) for role in await admin.roles.roles(tenant)]})


@routes.get(_ROLE)
async def get_role(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request)
    role = await admin.roles.role(tenant, request.match_info["name"])
    return answer(_role_json(role), revision=role.revision)


@routes.put(_ROLE)
async def put_role(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request, writes=True)
    body = await read_object(request, "permissions", optional=("max_page_size",))
    name, permissions = request.match_info["name"], body["permissions"]
    size = body.get("max_page_size", UNCHANGED)
    validated(admin.roles, tenant, name, permissions)
    role, is_new = await admin.roles.put_role(tenant, name, permissions, precondition_of(request), size)
    return answer(_role_json(role), 201 if is_new else 200, role.revision)


@routes.patch(_ROLE)
async def patch_role(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request, writes=True)
    body = await read_object(request, "permissions", optional=("max_page_size",))
    name, changes = request.match_info["name"], body["permissions"]
    size = body.get("max_page_size", UNCHANGED)
    if isinstance(changes, dict):
        validated(admin.roles, tenant, name, {key: new for key, new in changes.items() if new is not None})
    role = await admin.roles.patch_role(tenant, name, changes, precondition_of(request), size)
    return answer(_role_json(role), revision=role.revision)


@routes.delete(_ROLE)
async def delete_role(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request, writes=True)
    await admin.roles.delete_role(tenant, request.match_info["name"], precondition_of(request))
    return web.Response(status=204)


@routes.get(TENANT + "/members")
async def list_members(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request)
    return answer({"members": [member_json(admin.roles, each) for each in await admin.roles.members(tenant)]})


@routes.get(_MEMBER)
async def get_member(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request)
    member = await admin.roles.member(tenant, request.match_info["user"])
    return answer(member_json(admin.roles, member), revision=member.revision)


@routes.put(_MEMBER)
async def put_member(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request, writes=True)
    body = await read_object(request, "role", optional=("defined",))
    user, role, defined = request.match_info["user"], body["role"], body.get("defined")
    if defined not in (None, "tenant", "global", "file"):
        raise malformed("'defined' must be tenant, global or file.")
    admin.roles.require_assignable(role, admin.identity.caller)
    member, is_new = await admin.roles.put_member(tenant, user, role, precondition_of(request), defined)
    return answer(member_json(admin.roles, member), 201 if is_new else 200, member.revision)


@routes.delete(_MEMBER)
async def delete_member(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request, writes=True)
    await admin.roles.delete_member(tenant, request.match_info["user"], precondition_of(request))
    return web.Response(status=204)


@routes.get("/api/users/{user:[^/]+}/memberships")
async def list_memberships(request: web.Request) -> web.Response:
    """Only those in tenants that the caller manages."""
    admin = await admin_of(request)
    service = admin.roles
    user = service.user(request.match_info["user"])
    held = await service.store.assignments(user) if service.has_store else []
    tenants = sorted({each.tenant for each in held}, key=lambda tenant: tenant or NO_TENANT)
    found = [await service.store.member(tenant, user) for tenant in tenants if admin.manages(tenant)]
    return answer({"members": [member_json(service, member) for member in found if member]})
