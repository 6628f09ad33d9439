"""`tenancy.cleanup`: what a deleted tenant leaves behind in the CMS.

The rows are listed first, since a CMS blanks their tenant when it goes. Until it has gone, only changes
that can be undone are made.
"""

import logging
from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

from gateway.dialects.base import Dialect
from gateway.engine import lookup
from gateway.engine.locks.keys import row_key
from gateway.engine.locks.table import Hold, Locks
from gateway.errors import Refusal, upstream_broken
from gateway.messages import Channel
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, id_key, members
from gateway.policy.query.operation import Stage, View
from gateway.roles.users import User

log = logging.getLogger("gateway.roles")

ROWS_LOCKED_AT_ONCE = 100

Tenants = set[str | None]  # None stands for a tenant that cannot be told.


class _Edit(NamedTuple):
    collection: Collection
    path: Path
    key: Id
    old: Any  # The top-level field that holds the tenants.
    removed: Tenants


class Cleanup:
    """Cleans up after all the tenants that one request deletes, since they may share rows."""

    def __init__(self, dialect: Dialect, channel: Channel, homes: frozenset[str], hold: Hold | None) -> None:
        self._dialect = dialect
        self._channel = channel
        self._homes = homes
        self._hold = hold or Hold(Locks(), 0)  # Without a hold: private locks, which block nobody.
        self._tenants: Tenants = set()
        self._shared: list[tuple[Collection, Path, Id]] = []  # Users, and rows that another tenant has too.
        self._owned: dict[Collection, dict[Id, Tenants]] = {}
        self._edits: list[_Edit] = []

    async def survey(self, tenants: Sequence[str]) -> None:
        self._tenants = set(tenants)
        for collection in self._dialect.setup.collections.values() if tenants else ():
            if collection.tenant and not collection.is_tenant_itself and not collection.is_global:
                await self._survey(collection, collection.tenant, map(self._dialect.native_id, tenants))

    async def _survey(self, collection: Collection, path: Path, tenants: Iterable[Id]) -> None:
        where, keys = one_of(path, tenants), []
        for view in _views(collection):
            found = await lookup.find(self._dialect, LookUp(collection, view, where), self._channel)
            keys += [entry.key for entry in found if entry.key is not None]
        # By key again: a row that is in the tenant in one stage may be on its way to or from another.
        for key, held in (await self._tenants_of(collection, path, keys)).items():
            if held and held <= self._tenants and collection.name not in self._homes:
                self._owned.setdefault(collection, {})[key] = held
            elif held & self._tenants and not collection.drafts and not _crosses(collection, path):
                self._shared.append((collection, path, key))  # With drafts, an edit could publish one.

    async def _tenants_of(self, collection: Collection, path: Path, keys: list[Id]) -> dict[Id, Tenants]:
        hop, id_field = collection.hop(path), collection.conventions.id_field
        crosses, named = _crosses(collection, path), dict[Id, Tenants]()
        for key, row in await self._read(collection, keys):
            values = members(row, hop.relation if hop and crosses else path)
            named.setdefault(key, set()).update(id_key(value, id_field) for value in values if value != "")
        if not (hop and crosses):
            return named
        beyond: dict[str | None, Tenants] = {}
        if len(hop.targets) == 1:
            related = [self._dialect.native_id(key) for keys in named.values() for key in keys if key]
            target = self._dialect.setup.collections[hop.targets[0]]
            beyond = {str(k): held for k, held in (await self._tenants_of(target, hop.rest, related)).items()}
        return {key: {t for link in links for t in beyond.get(link, {None})} for key, links in named.items()}

    async def _read(self, collection: Collection, keys: list[Id]) -> list[tuple[Id, Row]]:
        """Each row in each of its stages."""
        rows, distinct = [], tuple(dict.fromkeys(keys))
        for view in _views(collection) if keys else ():
            found = await lookup.find(self._dialect, LookUp(collection, view, keys=distinct), self._channel)
            rows += [(entry.key, entry.row) for entry in found if entry.key is not None]
        return rows

    async def detach(self) -> None:
        """Takes the tenants off shared rows. These stay locked, as `keep_only` may have to undo that."""
        await self._hold.take(row_key(collection, key) for collection, _, key in self._shared)
        for collection, path, key in self._shared:
            # The survey takes a while, and a role that was revoked meanwhile must not be written back.
            for _, row in await self._read(collection, [key]):
                removed = _tenants(row, path, collection.conventions.id_field) & self._tenants
                self._edits.append(edit := _Edit(collection, path, key, row.get(path[0]), removed))
                if not await self._write(edit, without=removed):
                    raise upstream_broken(
                        f"The tenant is not deleted: it cannot be taken off {collection.name} {key}."
                    )

    async def keep_only(self, gone: Sequence[str]) -> list[User]:
        """Gives back the tenants that are not deleted after all. Returns the users who have lost one."""
        users = []
        for edit in self._edits:
            name, lost = edit.collection.name, edit.removed & set(gone)
            if lost != edit.removed and not await self._write(edit, without=lost):
                log.error("tenants %r could not be given back to %s %r", edit.removed - lost, name, edit.key)
            if lost and name in self._homes:
                users.append(User(name, str(edit.key)))
        return users

    async def _write(self, edit: _Edit, without: Tenants) -> bool:
        collection, path, key, old, _ = edit
        new = _without(deepcopy(old), path[1:], without, collection.conventions.id_field)
        return await send_change(self._dialect, self._channel, collection, key, {path[0]: new})

    async def delete_rows(self, gone: Sequence[str]) -> int:
        """Deletes the tenants' rows and returns how many remain. It retries: one row may block another."""
        dead = set[str | None](gone)
        left = {c: [key for key, held in owned.items() if held <= dead] for c, owned in self._owned.items()}
        while count := sum(map(len, left.values())):
            left = {c: await self._delete(c, keys, dead) for c, keys in left.items()}
            if sum(map(len, left.values())) == count:
                break
        for collection, keys in left.items():
            for key in keys:
                log.error("%s %r of the deleted tenant is left behind", collection.name, key)
        return count

    async def _delete(self, collection: Collection, keys: list[Id], dead: Tenants) -> list[Id]:
        """Returns the rows that are left."""
        left = []
        for start in range(0, len(keys), ROWS_LOCKED_AT_ONCE):
            batch, taken = keys[start : start + ROWS_LOCKED_AT_ONCE], []
            try:
                taken = await self._hold.take(row_key(collection, key) for key in batch)
                # A row may have been moved to another tenant since the survey.
                now = await self._tenants_of(collection, collection.tenant or (), batch)
                for key in (key for key, held in now.items() if held <= {*dead, None}):
                    if not await send_change(self._dialect, self._channel, collection, key, None):
                        left.append(key)
            except Refusal:
                left += batch
            finally:
                await self._hold.release(taken)
        return left


def _views(collection: Collection) -> list[View]:
    return [View(stage, True) for stage in (Stage.LIVE, Stage.DRAFT)[: 2 if collection.drafts else 1]]


def _crosses(collection: Collection, path: Path) -> bool:
    """Whether the tenant path leads into a related row, as `project.tenant` does."""
    hop = collection.hop(path)
    return hop is not None and bool(hop.rest)


async def send_change(
    dialect: Dialect, channel: Channel, collection: Collection, key: Id, change: Row | None
) -> bool:
    """Updates the row, or deletes it if `change` is None. True if that worked, or it was gone already."""
    try:
        reply = await channel.send(dialect.writes.row_request(collection, key, change))
    except Refusal:
        return False
    return reply.ok or (change is None and reply.status == 404)


def _without(value: Any, path: Path, tenants: Tenants, id_field: str) -> Any:
    """The value less these tenants at the path. An array row that names no other tenant is dropped."""
    if type(value) is list:
        kept = [row for row in value if not set() < _tenants(row, path, id_field) <= tenants]
        return [_without(row, path, tenants, id_field) for row in kept]
    if not path:
        return None if id_key(value, id_field) in tenants else value
    if type(value) is dict and path[0] in value:
        value[path[0]] = _without(value[path[0]], path[1:], tenants, id_field)
    return value


def _tenants(value: Any, path: Path, id_field: str) -> Tenants:
    return {id_key(member, id_field) for member in (members(value, path) if path else [value])}
