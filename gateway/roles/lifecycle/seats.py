"""Finds the users whose seats a write has changed, and voids their cached roles on every replica.

The rows that the write may reach are read before and after it, with each source's own credential. Where
that fails, or the rows cannot be told, everyone's roles are voided.
"""

import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from gateway.engine.locks.keys import row_key
from gateway.engine.locks.write_locks import find_locked
from gateway.errors import Refusal
from gateway.policy.facts import WITH_TRASH, Record
from gateway.policy.model.conditions import NO_ROWS, Condition, any_of, one_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.seats import Seat
from gateway.policy.model.values import Path, id_key, members, slots
from gateway.policy.query.operation import BULK, Kind
from gateway.policy.write.seats import seat_joins
from gateway.roles.lifecycle.changes import PendingWrite, Targets, deletes, is_lost
from gateway.roles.lifecycle.cleanup import send_change
from gateway.roles.revocation.invalidation_log import InvalidationLog
from gateway.roles.sources.memberships import CmsMemberships
from gateway.roles.users import User, user_of

log = logging.getLogger("gateway.roles")


def bears_on_seats(collection: Collection, tables: Sequence[CmsMemberships]) -> bool:
    return any(table.collection.name == collection.name or _links(table, collection) for table in tables)


@asynccontextmanager
async def following_seats(
    write: PendingWrite, tables: Sequence[CmsMemberships], invalidations: InvalidationLog
) -> AsyncIterator[None]:
    watch = _Watch(write, tables)
    await watch.read_before()
    try:
        yield
    finally:
        users = None
        try:
            users = await watch.concerned()
        finally:
            await invalidations.void(users)


class _Watch:
    def __init__(self, write: PendingWrite, tables: Sequence[CmsMemberships]) -> None:
        self._write = write
        self._plan = write.enforcer.plan
        self._tables = tables
        self._own = [table for table in tables if table.collection.name == self._plan.collection.name]
        self._targets = Targets(write.enforcer, write.opaque)
        self._before: dict[CmsMemberships, list[Record]] = {table: [] for table in tables}
        self._is_blind = self._writes_inverse_side()

    def _writes_inverse_side(self) -> bool:
        """Only a full admin gets this far with such a write. Which rows it moves is not known."""
        paths = seat_joins(self._plan.collection, self._plan.permissions)
        return any(
            any(slots(part.body, path)) for part in self._write.enforcer.checked.plans for path in paths
        )

    async def read_before(self) -> None:
        plan = self._plan
        if plan.action is Action.CREATE or not (self._own or deletes(plan)):
            return
        try:
            if plan.kind in (Kind.RESTORE, *BULK):
                await self._targets.read()
            keys = list(self._targets.before)
            for table in self._own:
                self._before[table] += await table.by_keys(keys)
            if deletes(plan):
                await self._read_dependants(keys)
            self._is_blind |= not keys and self._write.opaque
        except Refusal:  # An admin must be able to write while a source is broken.
            self._is_blind = True

    async def _read_dependants(self, keys: list[str]) -> None:
        """The seats that a delete may cascade to: those that point at the rows, or at a tenant that does."""
        await self._read_pointing_at(self._plan.collection, keys)
        for table in [table for table in self._tables if table.is_tenants and table not in self._own]:
            await self._read_pointing_at(table.collection, [str(entry.key) for entry in self._before[table]])

    async def _read_pointing_at(self, target: Collection, keys: list[str]) -> None:
        for table in self._tables:
            if (where := _pointing_at(table, target, keys)) is not NO_ROWS:
                self._before[table] += await table.find(where, WITH_TRASH)

    async def concerned(self) -> set[User] | None:
        """None stands for everyone."""
        plan, reply = self._plan, self._write.enforcer.reply
        creates = plan.action is Action.CREATE
        written = self._targets.possibly_written(reply) if self._own else []
        if self._is_blind or (is_lost(reply) and (self._own or deletes(plan))):
            return None
        if self._own and creates and reply and not written and (reply.ok or reply.status >= 500):
            return None
        changed: set[Seat] = set()
        try:
            if deletes(plan) and not plan.collection.shadow:
                await self._unlink(await self._targets.gone(reply))
            for table, before in self._before.items():
                keys = [*(str(entry.key) for entry in before), *(written if table in self._own else ())]
                is_seen = not (table in self._own and creates and written)
                after = await table.by_keys(keys)
                if not (after or is_seen):  # Such as a draft. If the CMS is only slow to show it, be safe.
                    return None
                changed |= _seats(table, before) ^ _seats(table, after)
        except Refusal:
            return None
        users = {User(seat.realm, seat.user) for seat in changed}
        founder = user_of(plan.permissions.caller)
        if founder and creates and plan.collection.is_tenant_itself and reply and reply.ok:
            users.add(founder)  # A hook of the CMS may have given them a seat.
        return users

    async def _unlink(self, gone: list[str]) -> None:
        """Takes deleted tenants and users off the seats that still name them, as most databases would.

        Otherwise the seat would go on counting, and pass to whoever gets the id next.
        """
        for table in self._tables if gone else ():
            for path in _links(table, self._plan.collection):
                if self._before[table] and path in (table.source.user, table.source.tenant):
                    await self._unlink_field(table, path, gone)

    async def _unlink_field(self, table: CmsMemberships, path: Path, gone: list[str]) -> None:
        collection = table.collection
        where = _naming(table, path, self._plan.collection, gone)
        for row, key, _ in await find_locked(
            self._write.enforcer.hold,
            lambda: table.find(where, WITH_TRASH),
            lambda entry: row_key(collection, entry.key),
        ):
            values = members(row, path)
            kept = [value for value in values if id_key(value, collection.conventions.id_field) not in gone]
            if key is None or kept == values:
                continue
            change = {path[0]: kept if type(row[path[0]]) is list else None}
            for channel in () if collection.drafts else (table.channel, self._write.channel):
                if await send_change(table.dialect, channel, collection, key, change):
                    break
            else:
                log.error("%s %r still names a deleted row in %s; remove it", collection.name, key, path[0])


def _seats(table: CmsMemberships, found: list[Record]) -> set[Seat]:
    return {seat for entry in found for seat in table.seats(entry.row)}


def _links(table: CmsMemberships, target: Collection) -> list[Path]:
    """The fields by which a source's rows point at rows of the target."""
    source, relations = table.source, table.collection.relations
    paths = [path for path, targets in relations.items() if targets == (target.name,)]
    if target.name in source.realms:
        paths.append(source.user)
    if (target.is_tenant_itself or target.has_owners) and source.tenant not in relations:
        paths.append(source.tenant)
    return [path for path in dict.fromkeys(paths) if path != (table.collection.conventions.id_field,)]


def _pointing_at(table: CmsMemberships, target: Collection, keys: list[str]) -> Condition:
    return any_of(_naming(table, path, target, keys) for path in _links(table, target))


def _naming(table: CmsMemberships, path: Path, target: Collection, keys: list[str]) -> Condition:
    if path == table.source.user:
        return table.of_users(target.name, keys)
    return one_of(path, map(table.dialect.native_id, keys))
