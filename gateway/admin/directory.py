"""Finds users and tenants for the editor, among those that the signed-in admin may read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from aiohttp import web

from gateway.admin.access import Admin, admin_in_tenant, admin_of
from gateway.admin.relay import LABELS, Rows, context_for, key_of, label_of
from gateway.admin.web import EDITOR, answer
from gateway.errors import Reason, Refusal
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.roles.store.names import normalized
from gateway.roles.users import User

MAX_TENANTS = 1000
MAX_USERS = 200
_KEYS_AT_ONCE = 50

routes = web.RouteTableDef()


@dataclass(slots=True)
class Listing:
    """Entries for the browser, and whether any are missing."""

    entries: list[dict[str, Any]] = field(default_factory=list)
    more: bool = False
    problem: str | None = None

    def json(self, key: str) -> dict[str, Any]:
        return {key: self.entries, "more": self.more, "problem": self.problem}


@routes.get("/api/editor/tenants")
async def search_tenants(request: web.Request) -> web.Response:
    admin = await admin_of(request)
    with context_for(request) as context:
        listing = await tenants(admin, Rows(context, admin, None), request.query.get("search", ""))
    is_listed = any(each.is_tenant_itself for each in context.settings.policy.collections.values())
    return answer(listing.json("tenants") | {"unlisted": not is_listed})


async def tenants(admin: Admin, rows: Rows, search: str = "") -> Listing:
    """Those that the admin manages. One that only a role or the store knows of goes by its id."""
    listing, keys = Listing(), list(admin.tenants)
    with suppress(Refusal):  # The editor still opens, and then says what is down.
        keys += await admin.roles.tenants() if admin.everywhere else []
    names = {key: f"Tenant {key}" for key in keys if search in ("", key)}
    for collection in rows.settings.policy.collections.values():
        if collection.is_tenant_itself:
            found = await _rows(rows, collection, search, MAX_TENANTS, listing)
            found += await _by_keys(rows, collection, [search] if search else [], listing)
            names |= {key_of(row, collection): label_of(row, collection) for row in found}
    listing.entries = [{"id": key, "name": name} for key, name in names.items() if admin.manages(key)]
    listing.entries.sort(key=lambda tenant: tenant["name"].casefold())
    return listing


@routes.get(EDITOR + "/users")
async def users(request: web.Request) -> web.Response:
    """The first users, and the members among the rest. `?search=` looks at all, and `?user=` finds one."""
    admin, tenant = await admin_in_tenant(request)
    settings, named, search = admin.services.settings, request.query.get("user"), request.query.get("search")
    if named or search:
        wanted = [admin.roles.user(named)] if named else admin.roles.users_spelled(search or "")
    else:
        wanted = [member.user for member in await admin.roles.members(tenant)]
    with context_for(request) as context:
        # Not narrowed: an admin of two tenants may give a user of one a role in the other.
        rows = Rows(context, admin, None)
        listing = await users_by_id(admin, rows, wanted, None if named else search or "")
    # A provider without a collection has no list, so its ids cannot be checked.
    unlisted = [admin.roles.spell(user) for user in wanted if user.realm not in settings.policy.collections]
    return answer(listing.json("users") | {"unlisted": unlisted})


async def users_by_id(admin: Admin, rows: Rows, wanted: Sequence[User], search: str | None = None) -> Listing:
    """With `search`, also the first users that match it. Every user matches the empty text."""
    listing = Listing()
    for home in filter(None, map(rows.settings.policy.collections.get, rows.settings.roles.realms)):
        found = [] if search is None else await _rows(rows, home, search, MAX_USERS, listing)
        keys = {user.id for user in wanted if user.realm == home.name} - {key_of(row, home) for row in found}
        found += await _by_keys(rows, home, sorted(keys), listing)
        listing.entries += [_user_json(admin, row, home) for row in found]
    return listing


async def _rows(rows: Rows, home: Collection, search: str, limit: int, listing: Listing) -> list[Row]:
    """The first rows whose name or email holds the text in any letter case."""
    found: list[Row] = []
    try:
        if not search:
            found = await rows.read(home, limit)
        else:
            # The stored rows only suggest keys. What counts is the row as the admin reads it.
            keys = [key_of(row, home) for row in await rows.scan(home) if _matches(row, search)]
            for start in range(0, len(keys), limit):
                read = await _by_keys(rows, home, keys[start : start + limit], listing)
                found += [row for row in read if _matches(row, search)]
                if len(found) >= limit:
                    break
    except Refusal as refusal:
        listing.problem = refusal.message
        if refusal.reason is Reason.LIMIT_EXCEEDED and "@" in search:
            with suppress(Refusal):
                found = await rows.read(home, limit, one_of(("email",), {search, search.lower()}))
    listing.more |= len(found) >= limit
    return found[:limit]


def _matches(row: Row, search: str) -> bool:
    texts = (value for name in LABELS if isinstance(value := row.get(name), str))
    return any(normalized(search).casefold() in normalized(text).casefold() for text in texts)


async def _by_keys(rows: Rows, home: Collection, keys: Sequence[str], listing: Listing) -> list[Row]:
    found: list[Row] = []
    for start in range(0, len(keys), _KEYS_AT_ONCE):
        chunk = keys[start : start + _KEYS_AT_ONCE]
        where = one_of((home.conventions.id_field,), map(rows.settings.dialect.native_id, chunk))
        try:
            found += [
                row for row in await rows.read(home, _KEYS_AT_ONCE, where) if key_of(row, home) in chunk
            ]
        except Refusal:
            # An upstream may fail over an id of the wrong shape, which names no row. Does it list any?
            try:
                await rows.read(home, 1)
            except Refusal as refusal:
                listing.problem = refusal.message
                break
    return found


def _user_json(admin: Admin, row: Row, home: Collection) -> dict[str, Any]:
    email = row.get("email")
    return {
        "user": admin.roles.spell(User(home.name, key_of(row, home))),
        "name": label_of(row, home),
        "email": email if isinstance(email, str) else None,
    }
