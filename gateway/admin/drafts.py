"""Answers about a role that is not saved yet: its rules in words, its problems, and a preview."""

from dataclasses import replace
from typing import Any

from aiohttp import web

from gateway.admin.access import Admin, admin_in_tenant
from gateway.admin.comparison import compare
from gateway.admin.other_roles import with_other_roles
from gateway.admin.relay import Rows, context_for, key_of, label_of
from gateway.admin.stand_in import require_stand_in
from gateway.admin.web import EDITOR, answer, problem_json, read_object, text_in
from gateway.config import ConfigError, compile_permissions
from gateway.errors import malformed
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import ANONYMOUS, Caller, Membership
from gateway.policy.model.conditions import claims_in
from gateway.policy.model.describe import describe_rule
from gateway.policy.model.rules import Action, Role
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, id_of, members, value_at
from gateway.role_settings import PROVIDER_MARK
from gateway.roles.records import Missing
from gateway.roles.store.service import checked_role_name
from gateway.roles.store.tenant_limits import confined
from gateway.roles.store.validation import validated
from gateway.roles.users import User, user_of

_CHOICES = 25

routes = web.RouteTableDef()


@routes.post(EDITOR + "/describe")
async def describe(request: web.Request) -> web.Response:
    """Collection by collection, so that a fault in one leaves the others readable.

    With `name`, also why a role of that name could not be saved.
    """
    admin, tenant = await admin_in_tenant(request)
    body, settings = await read_object(request, "permissions", optional=("name",)), admin.services.settings
    if not isinstance(body["permissions"], dict) or len(body["permissions"]) > 5000:
        raise malformed("'permissions' must map collections to actions.")
    name = text_in(body, "name")
    words, problems = {}, []
    for key, actions in body["permissions"].items():
        try:
            compiled = compile_permissions({key: actions}, settings.policy.collections, role=name or "role")
            words[key] = {
                action.value: [describe_rule(rule, action) for rule in rules]
                for action, rules in compiled[key].items()
            }
            if name:
                validated(admin.roles, tenant, name, {key: actions})
        except ConfigError as error:
            problems += [problem_json(problem) for problem in error.problems]
    return answer({"words": words, "problems": problems})


@routes.post(EDITOR + "/preview")
async def preview(request: web.Request) -> web.Response:
    """Every value comes from the admin's own read. The role's read only says which are struck out."""
    admin, tenant = await admin_in_tenant(request)
    with context_for(request) as context:
        keys = ("permissions", "source", "document", "user", "member")
        body = await read_object(request, "collection", "role", optional=keys)
        policy = context.settings.policy
        collection = policy.collections.get(text_in(body, "collection") or "")
        if collection is None or collection.excluded:
            raise Missing("There is no such collection.")
        role, rows = await _role(admin, tenant, body), Rows(context, admin, tenant)
        choices = await rows.read(collection, _CHOICES)
        if not choices:
            return answer({"documents": [], "document": None})
        user = admin.roles.user(body["user"]) if "user" in body else user_of(admin.identity.caller)
        caller, is_read = _bare_caller(role, user, rows), True
        if user and caller.authenticated and body.get("member") is True:
            unsaved = None if text_in(body, "source") else role.name
            everywhere = Rows(context, admin, None)
            caller, is_read = await with_other_roles(admin, everywhere, caller, user, tenant, unsaved)
        permissions = Permissions(policy, _holding(caller, role, rows, collection, choices), rows.tenant)
        await require_stand_in(admin, user, permissions, collection, Rows(context, admin, None))
        by_key = {key_of(row, collection): row for row in choices}
        seen = {
            key_of(row, collection): row
            for row in await rows.read(collection, _CHOICES, permissions=permissions)
        }
        # Unless one is asked for, a row that the role can see: it says more about fields.
        key = next(each for each in (text_in(body, "document"), *seen, *by_key) if each in by_key) or ""
        if (
            key not in seen
            and len(seen) == _CHOICES
            and (row := await rows.by_key(collection, key, permissions))
        ):
            seen[key] = row
    own_names = {each.name for each in role.lineage}
    others = [held.role for held in permissions.bindings if held.role.name not in own_names]
    return answer(
        {
            "documents": [
                {"id": each, "name": label_of(row, collection), "visible": each in seen}
                for each, row in by_key.items()
            ],
            "document": key,
            "visible": key in seen,
            "fields": compare(by_key[key], seen.get(key), collection),
            "also": [each.name for each in others if _reads(each, collection)],
            "unknown": [
                *([] if is_read else ["account"]),
                *(["claims"] if _lacks_claims(permissions, caller, collection) else []),
            ],
            "own": user == User(collection.name, key),
        }
    )


async def _role(admin: Admin, tenant: str | None, body: dict[str, Any]) -> Role:
    """The role to preview. An unsaved one must be fit to save, or its filter could probe hidden values."""
    service, settings = admin.roles, admin.services.settings
    schema, name = settings.policy.collections, checked_role_name(body["role"])
    source = text_in(body, "source")
    if source is None:
        return Role(name, validated(service, tenant, name, body.get("permissions")))
    if source == "file" and name in settings.policy.roles:
        return settings.policy.roles[name]
    if source == "global":
        written = (await service.role(None, name)).permissions
    elif source == "cms" and (kept := [each for each in await service.cms_roles(tenant) if each.id == name]):
        name, written = kept[0].name, kept[0].permissions
    else:
        raise Missing(f"There is no role {name!r}.")
    role = Role(name, compile_permissions(written, schema, role=name, dialect=settings.dialect))
    return role if tenant is None else confined(role, schema)


def _bare_caller(role: Role, user: User | None, rows: Rows) -> Caller:
    """The user with only the roles that every signed-in user holds, or a guest for the guests' role."""
    if role.public and not role.authenticated:
        return ANONYMOUS
    key = rows.settings.dialect.native_id(user.id) if user else None
    return Caller(key, user.realm if user and not user.realm.startswith(PROVIDER_MARK) else None, "preview")


def _holding(caller: Caller, role: Role, rows: Rows, collection: Collection, shown: list[Row]) -> Caller:
    if not caller.authenticated:
        return caller
    if rows.tenant is not None:
        membership = Membership(rows.tenant, (role,), assigned=True)
        return replace(caller, memberships=(*caller.memberships, membership))
    caller = replace(caller, roles=(*caller.roles, role))
    if caller.tenants or not all(each.assigned for each in caller.memberships):
        return caller
    # A role of no tenant applies in each of its holder's tenants, so the holder is put in those of the rows.
    linked = members(shown, collection.tenant) if collection.tenant else []
    found = (id_of(each, collection.conventions.id_field) for each in linked)
    return replace(caller, tenants=tuple(dict.fromkeys(tenant for tenant in found if tenant is not None)))


def _reads(role: Role, collection: Collection) -> bool:
    is_admin = role.admin is True or (bool(role.admin) and collection.tenant is not None)
    return is_admin or Action.READ in role.permissions.get(collection.name, {})


def _lacks_claims(permissions: Permissions, caller: Caller, collection: Collection) -> bool:
    """Whether a read rule asks for a claim that the preview does not have."""
    rules = (
        rule
        for held in permissions.bindings
        for rule in held.role.permissions.get(collection.name, {}).get(Action.READ, ())
    )
    return any(value_at(caller.claims, path) is None for rule in rules for path in claims_in(rule.filter))
