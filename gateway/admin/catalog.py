"""What the editor shows beside the stored roles: tenants, collections, users and the other roles."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from aiohttp import web

from gateway.admin.access import NO_TENANT, Admin, admin_in_tenant, admin_of
from gateway.admin.field_tree import describe_collection
from gateway.admin.relay import Rows, context_for, key_of, label_of
from gateway.admin.spelling import spell_role
from gateway.admin.web import answer
from gateway.engine.fact_loader import all_done
from gateway.errors import Refusal
from gateway.policy.model.conditions import ALL_ROWS, one_of
from gateway.policy.model.rules import Role
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.roles.users import User

EDITOR = "/api/editor/tenants/{tenant:[^/]+}"

_SAMPLES = 20
_SAMPLED_AT_ONCE = 6
_MAX_TENANTS = 1000
_MAX_USERS = 200
_KEYS_AT_ONCE = 50

routes = web.RouteTableDef()


@routes.get("/api/editor/me")
async def me(request: web.Request) -> web.Response:
    admin = await admin_of(request)
    caller, schema = admin.identity.caller, admin.services.settings.policy.collections
    name = str(caller.id)
    with context_for(request) as context:
        rows = Rows(context, admin, None)
        tenants = await _tenants(admin, rows)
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
            "tenants": tenants,
        }
    )


async def _tenants(admin: Admin, rows: Rows) -> list[dict[str, str]]:
    names = {key: f"Tenant {key}" for key in admin.tenants}
    with suppress(Refusal):  # The editor still opens, and then says what is down.
        names |= {key: f"Tenant {key}" for key in await admin.roles.tenants() if admin.everywhere}
    for collection in rows.settings.policy.collections.values():
        if collection.is_tenant_itself:
            with suppress(Refusal):
                found = await rows.read(collection, _MAX_TENANTS)
                names |= {key_of(row, collection): label_of(row, collection) for row in found}
    listed = [{"id": key, "name": name} for key, name in names.items() if admin.manages(key)]
    listed.sort(key=lambda tenant: tenant["name"].casefold())
    return listed + [{"id": NO_TENANT, "name": "No tenant"}] * admin.is_full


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
        }
        for role in policy.roles.values()
    ]
    for stored in await service.roles(None) if tenant is not None else ():
        shown = {"id": stored.name, "name": stored.name, "permissions": stored.permissions}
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


@routes.get(EDITOR + "/users")
async def users(request: web.Request) -> web.Response:
    """The first users that the admin may read, and the members among the rest.

    `?email=` or `?user=` finds just one.
    """
    admin, tenant = await admin_in_tenant(request)
    settings, email = admin.services.settings, request.query.get("email")
    if named := request.query.get("user"):
        members = [admin.roles.user(named)]
    else:
        members = [] if email else [member.user for member in await admin.roles.members(tenant)]
    where = one_of(("email",), [email]) if email else ALL_ROWS
    found: list[dict[str, Any]] = []
    has_more, problem = False, None
    with context_for(request) as context:
        # Not narrowed: an admin of two tenants may give a user of one a role in the other.
        rows = Rows(context, admin, None)
        for home in filter(None, map(settings.policy.collections.get, settings.roles.realms)):
            try:
                page = [] if named else await rows.read(home, _MAX_USERS, where)
                has_more |= len(page) == _MAX_USERS
                wanted = {user.id for user in members if user.realm == home.name}
                page += await _by_keys(rows, home, sorted(wanted - {key_of(row, home) for row in page}))
            except Refusal as refusal:
                problem = refusal.message
            else:
                found += [_user_json(admin, row, home) for row in page]
    return answer({"users": found, "more": has_more, "problem": problem})


async def _by_keys(rows: Rows, home: Collection, keys: Sequence[str]) -> list[Row]:
    found: list[Row] = []
    for start in range(0, len(keys), _KEYS_AT_ONCE):
        ids = [rows.settings.dialect.native_id(key) for key in keys[start : start + _KEYS_AT_ONCE]]
        with suppress(Refusal):  # An id of the wrong shape leaves these members without names.
            found += await rows.read(home, _KEYS_AT_ONCE, one_of((home.conventions.id_field,), ids))
    return found


def _user_json(admin: Admin, row: Row, home: Collection) -> dict[str, Any]:
    email = row.get("email")
    return {
        "user": admin.roles.spell(User(home.name, key_of(row, home))),
        "name": label_of(row, home),
        "email": email if isinstance(email, str) else None,
    }
