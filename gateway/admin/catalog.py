"""What the editor shows beside the stored roles: collections, the other roles, and who holds them."""

import asyncio
from collections import Counter
from contextlib import suppress
from typing import Any

from aiohttp import web

from gateway.admin.access import NO_TENANT, Admin, admin_in_tenant, admin_of
from gateway.admin.directory import tenants, users_by_id
from gateway.admin.field_tree import describe_collection
from gateway.admin.relay import Rows, context_for, label_of
from gateway.admin.role_api import member_json
from gateway.admin.spelling import spell_role
from gateway.admin.web import EDITOR, answer
from gateway.engine.fact_loader import all_done
from gateway.errors import Refusal
from gateway.policy.model.rules import Role
from gateway.policy.model.schema import Collection
from gateway.roles.records import limit_of
from gateway.roles.store.names import appearance
from gateway.roles.store.service import checked_role_name

_SAMPLES = 20
_SAMPLED_AT_ONCE = 6

routes = web.RouteTableDef()


@routes.get("/api/editor/me")
async def me(request: web.Request) -> web.Response:
    admin = await admin_of(request)
    caller, schema = admin.identity.caller, admin.services.settings.policy.collections
    name = str(caller.id)
    with context_for(request) as context:
        rows = Rows(context, admin, None)
        listing = await tenants(admin, rows)
        with suppress(Refusal):
            if (home := schema.get(caller.collection or "")) and (own := await rows.by_key(home, name)):
                name = label_of(own, home)
    return answer(
        {
            "user": admin.user,
            "name": name,
            "fullAdmin": admin.is_full,
            "everyTenant": admin.everywhere and any(each.tenant for each in schema.values()),
            "readOnly": caller.read_only,
            "hasStore": admin.roles.has_store,
            "tenants": listing.entries + [{"id": NO_TENANT, "name": "No tenant"}] * admin.is_full,
            "moreTenants": listing.more,
            "problem": listing.problem,
        }
    )


@routes.get(EDITOR + "/collections")
async def collections(request: web.Request) -> web.Response:
    admin, tenant = await admin_in_tenant(request)
    policy, turns = admin.services.settings.policy, asyncio.Semaphore(_SAMPLED_AT_ONCE)

    async def described(collection: Collection, rows: Rows) -> dict[str, Any]:
        samples, problem = [], None
        if not collection.fields:
            try:
                async with turns:
                    samples = await rows.read(collection, _SAMPLES)
            except Refusal as refusal:
                problem = refusal.message
        return describe_collection(collection, policy, samples) | {"problem": problem}

    with context_for(request) as context:
        rows = Rows(context, admin, tenant)
        found = await all_done([described(c, rows) for c in policy.collections.values() if not c.excluded])
    return answer({"collections": found})


@routes.get(EDITOR + "/other-roles")
async def other_roles(request: web.Request) -> web.Response:
    """Those that apply in the tenant and cannot be edited there."""
    admin, tenant = await admin_in_tenant(request)
    service, policy = admin.roles, admin.services.settings.policy
    found: list[dict[str, Any]] = [
        {
            "source": "file",
            "id": role.name,
            "name": role.name,
            "permissions": spell_role(role, policy.collections),
            "assignable": not (role.public or role.authenticated or (tenant is None and role.is_full_admin)),
            "notes": _notes(role),
            "admin": any(each.admin for each in role.lineage),
            "everyone": role.authenticated,
            "max_page_size": role.max_page_size,
        }
        for role in policy.roles.values()
    ]
    for stored in await service.roles(None) if tenant is not None else ():
        shown = {
            "id": stored.name,
            "name": stored.name,
            "permissions": stored.permissions,
            **limit_of(stored),
        }
        found.append({"source": "global", **shown, "assignable": True, "notes": []})
    problem = None
    try:
        for kept in await service.cms_roles(tenant):
            shown = {"id": kept.id, "name": kept.name, "permissions": kept.permissions}
            notes = [f"It grants nothing: {kept.problem}."] if kept.problem else []
            users = [service.spell(user) for user in kept.users]
            found.append({"source": "cms", **shown, "assignable": False, "notes": notes, "users": users})
    except Refusal as refusal:
        problem = refusal.message
    return answer({"roles": found, "problem": problem})


def _notes(role: Role) -> list[str]:
    is_admin = any(each.admin for each in role.lineage)
    parents = ", ".join(parent.name for parent in role.lineage[1:])
    notes = {
        "A full admin: no rule limits it. Assigned here, it is the admin of one tenant.": role.is_full_admin,
        "The admin of the tenant where it is held.": is_admin and not role.is_full_admin,
        "Held by visitors who are not signed in.": role.public,
        "Held by everyone who is signed in.": role.authenticated,
        "Reaches every tenant, unless it is assigned in one.": role.all_tenants,
        f"Includes the rules of {parents}.": bool(parents),
    }
    return [note for note, applies in notes.items() if applies]


@routes.get(EDITOR + "/holders")
async def holders(request: web.Request) -> web.Response:
    """Who holds the role `?role=`, `?defined=` there, in the tenants that the admin manages."""
    admin, tenant = await admin_in_tenant(request)
    name, defined = checked_role_name(request.query.get("role")), request.query.get("defined")
    found = [
        member
        for member in await admin.roles.members_of(name)
        if member.defined == defined and _is_shown(admin, tenant, member.tenant, member.defined)
    ]
    with context_for(request) as context:
        people = await users_by_id(admin, Rows(context, admin, None), [member.user for member in found])
    return answer({"members": [member_json(admin.roles, each) for each in found], "users": people.entries})


@routes.get(EDITOR + "/holder-counts")
async def holder_counts(request: web.Request) -> web.Response:
    """The numbers that `holders` would give, for all roles."""
    admin, tenant = await admin_in_tenant(request)
    counts: Counter[tuple[str, str]] = Counter()
    for where, role, defined, count in await admin.roles.member_counts():
        counts[role, defined] += count * _is_shown(admin, tenant, where, defined)
    found = [
        {"role": role, "defined": defined, "count": count} for (role, defined), count in (+counts).items()
    ]
    return answer({"counts": found})


def _is_shown(admin: Admin, tenant: str | None, member_of: str | None, defined: str) -> bool:
    """On a tenant's pages: the members of its own roles, and those of other roles wherever they are."""
    return member_of == tenant if defined == "tenant" else admin.manages(member_of)


@routes.get(EDITOR + "/namesakes")
async def namesakes(request: web.Request) -> web.Response:
    """How many shared roles have the name `?role=`; for a shared role, how many roles of tenants."""
    admin, tenant = await admin_in_tenant(request)
    name = appearance(checked_role_name(request.query.get("role")))
    others = await (admin.roles.all_roles() if tenant is None else admin.roles.roles(None))
    return answer({"count": sum(role.tenant != tenant and appearance(role.name) == name for role in others)})
