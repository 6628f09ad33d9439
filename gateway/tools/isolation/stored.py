"""The roles that the store and the CMS keep. A source that is not read is itself a way across."""

from pathlib import Path
from typing import NamedTuple

from gateway.policy.model.caller import Caller
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.rules import Action, Role
from gateway.role_settings import SQLITE
from gateway.roles.records import Assignment
from gateway.roles.sources.cms import CmsRoles
from gateway.roles.sources.compiler import RoleCompiler
from gateway.roles.store.sql import RoleStore
from gateway.tools.isolation.holders import Holder
from gateway.tools.isolation.keys import line
from gateway.tools.isolation.ways import Example, Way, request_for
from gateway.tools.loading import PolicyFile
from gateway.tools.probe.reader import reading


class StoredRoles(NamedTuple):
    holders: list[Holder]
    unread: list[Way]


async def read_stored(file: PolicyFile, ask_cms: bool) -> StoredRoles:
    """Raises Refusal, StoreError or DiscoveryError if a source does not answer."""
    found, compiler = StoredRoles([], []), RoleCompiler(file.settings)
    for index, source in enumerate(file.values.get("role_sources", ())):
        kind = next((key for key in ("store", "upstream") if key in source), None)
        if kind is None:
            continue
        key = ("role_sources", index, kind)
        if why := _why_unread(file, key, ask_cms):
            found.unread.append(_unread(file, kind, line(file, key), why))
            continue
        for each in await (_in_store(file) if kind == "store" else _in_cms(file)):
            # As a request would: a role that is not valid grants nothing, and a tenant's is confined.
            caller = compiler.caller_with(Caller(), [each])
            for role in (*caller.roles, *(role for seat in caller.memberships for role in seat.roles)):
                assert isinstance(role, Role)
                name = f"{each.tenant or '-'}/{each.name}"
                found.holders.append(Holder(role, each.tenant is not None, name, line(file, key)))
    return found


def _why_unread(file: PolicyFile, key: tuple[str, int, str], ask_cms: bool) -> str | None:
    store = file.settings.roles.store or ""
    if unset := [name for name, at in file.unset.items() if at[:3] == key]:
        return f"set {unset[0]}"
    if key[2] == "upstream":
        return None if ask_cms else "add --upstream"
    if store.startswith(SQLITE) and not Path(store.removeprefix(SQLITE)).exists():
        return "run the check where its file is"
    return None


def _unread(file: PolicyFile, kind: str, at: str, why: str) -> Way:
    collection = next(iter(file.settings.policy.collections.values()))
    request = request_for(Action.READ, collection, file.settings)
    words = f"the roles in the {'store' if kind == 'store' else 'CMS'} were not read; {why}"
    return Way(f"unread:{kind}", at, words, Example("a holder of one", request, "its rules are not known"))


async def _in_store(file: PolicyFile) -> list[Assignment]:
    store = RoleStore(file.settings.roles.store or "")
    try:
        roles = await store.read(lambda transaction: transaction.roles())
    finally:
        await store.database.close()
    return [Assignment("tenant" if r.tenant else "global", r.tenant, r.name, r.permissions) for r in roles]


async def _in_cms(file: PolicyFile) -> list[Assignment]:
    settings, source = file.settings, file.settings.roles.cms
    assert source is not None
    async with reading(settings.upstream.url, (), source.headers) as reader:
        cms = CmsRoles(source, settings.policy.collections, settings.roles.realms, reader)
        roles = [cms.read(entry.key, entry.row) for entry in await cms.find(ALL_ROWS)]
    return [Assignment("upstream", r.tenant, r.name, r.permissions) for r in roles if not r.problem]
