"""Which locks a write takes, so that nothing that it has looked up changes before the upstream answers."""

import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from gateway.dialects.base import Dialect
from gateway.engine import stored
from gateway.engine.fact_loader import FactLoader
from gateway.engine.locks.keys import other_readings, row_key, tenant_keys
from gateway.engine.locks.table import Hold, Key
from gateway.engine.projection import Projection
from gateway.errors import Reason, Refusal
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH, LookUp, Record
from gateway.policy.model.conditions import NO_ROWS, one_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row, id_of, members
from gateway.policy.query.operation import BULK, Kind
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.write.authorizer import WriteAuthorizer
from gateway.policy.write.client_ids import sent_id

T = TypeVar("T")

alarms = logging.getLogger("gateway.alarm")

MAX_ROUNDS = 8
_BY_ID = (Kind.UPDATE, Kind.DELETE, Kind.DUPLICATE)
_CHANGING = (Action.UPDATE, Action.DELETE, Action.UNLOCK)
# Of an admin's look-up. The upstream then refuses the write too, in its own words.
_LEFT_TO_UPSTREAM = (Reason.NOT_FOUND, Reason.MALFORMED, Reason.UPSTREAM_DENIED)


def names_its_row(plan: AuthorizedPlan) -> bool:
    return plan.kind in _BY_ID or (plan.kind is Kind.CUSTOM and plan.action in _CHANGING)


async def find_locked(
    hold: Hold | None,
    find: Callable[[], Awaitable[list[T]]],
    key_of: Callable[[T], Key],
    before_waiting: Callable[[list[T]], Awaitable[None]] | None = None,
) -> list[T]:
    """Finds rows, locks them and finds them again. Returns only rows that were read under their lock."""
    found = await find()
    if hold is None:
        return found
    taken: list[Key] = []
    for _ in range(MAX_ROUNDS):
        if all(key_of(row) in hold for row in found):
            break
        await hold.release(taken)  # Adding to them would break the order that rules out a deadlock.
        taken = await hold.take(map(key_of, found), before_waiting and partial(before_waiting, found))
        found = await find()
    return [row for row in found if key_of(row) in hold]


def entered_tenants(collection: Collection, after: Row, before: Sequence[Row] = ()) -> list[Id]:
    """The tenants in which a write takes the place that `one_per_tenant` allows."""
    if not collection.one_per_tenant or collection.tenant is None:
        return []
    path, id_field = collection.tenant, collection.conventions.id_field

    def tenants(rows: Iterable[Row]) -> dict[str, Id]:
        ids = (id_of(value, id_field) for row in rows for value in members(row, path))
        return {str(id): id for id in ids if id is not None}

    old = tenants(before)
    return [id for text, id in tenants([after]).items() if text not in old]


@dataclass(slots=True)
class WriteLocks:
    """Rows are locked before tenants. Without a `hold`, as in shadow mode and the tools, nothing is."""

    plan: AuthorizedPlan
    dialect: Dialect
    channel: Channel
    hold: Hold | None
    earlier: Projection | None = None

    async def named_rows(self) -> list[Key]:
        """The keys of the row in the URL, if the operation writes or copies it, or of a chosen id."""
        plan = self.plan
        if plan.kind is Kind.CREATE:
            key = sent_id(plan.collection, plan.body)
            return [] if key is None else [row_key(plan.collection, key)]
        if not names_its_row(plan):
            return []
        ids = [None] if plan.id is None else await self._ids_meant(str(plan.id))
        return [row_key(plan.collection, id) for id in ids]

    async def find_rows(
        self, find: Callable[[], Awaitable[list[T]]], id_in: Callable[[T], Id | None]
    ) -> list[T]:
        """For a write that does not name its rows."""
        return await find_locked(self.hold, find, lambda row: row_key(self.plan.collection, id_in(row)))

    async def find_row(
        self, find: Callable[[], Awaitable[T | None]], id_in: Callable[[T], Id | None]
    ) -> T | None:
        """The same for one row that is found without regard to the caller's rights."""

        async def listed() -> list[T]:
            row = await find()
            return [] if row is None else [row]

        found = await find_locked(
            self.hold,
            listed,
            lambda row: row_key(self.plan.collection, id_in(row)),
            lambda rows: self.require_right_to_row(id_in(rows[0])),
        )
        return found[0] if found else None

    async def lock_tenants(self, tenants: Sequence[Id]) -> None:
        """Only the checked write tells which tenants it enters, so `one_per_tenant` is tested once more."""
        collection = self.plan.collection
        keys = tenant_keys(collection, tenants)
        if self.hold:
            await self.hold.take(keys)
        if self.plan.permissions.is_admin or not keys:
            return
        if len(set(keys)) < len(keys):
            raise Refusal(Reason.TENANT_HAS_ROW, f"A tenant can have only one row of {collection.name}.")
        where = one_of(collection.tenant or (), tenants)
        find = self.earlier.find if self.earlier else self._find
        if self.hold and await find(LookUp(collection, WITH_TRASH, where, limit=1, whole_rows=False)):
            raise Refusal(Reason.TENANT_HAS_ROW, f"This tenant has its row of {collection.name} already.")

    async def lock_for_admin(self) -> None:
        """Nothing is checked for a full admin, so rows are looked up only to be locked."""
        try:
            await self.find_rows(self._admins_rows, lambda id: id)
        except Refusal as refusal:
            if refusal.reason not in _LEFT_TO_UPSTREAM:
                raise

    async def _admins_rows(self) -> list[Id | None]:
        plan = self.plan
        if plan.kind is Kind.RESTORE:
            return [(await stored.version(plan, self._loader())).parent]
        if plan.kind is Kind.UNLOCK and plan.operation.locate is not None:
            look_up = LookUp(plan.collection, where=plan.operation.locate, limit=1, whole_rows=False)
            return [entry.key for entry in await self._find(look_up)]
        if plan.kind in BULK and plan.where is not NO_ROWS:
            return [entry.key for entry in await self._admins_bulk()]
        return []

    async def _admins_bulk(self) -> list[Record]:
        plan, limit = self.plan, self.dialect.setup.limits.id_query_rows
        look_up = LookUp(plan.collection, plan.view, plan.where, limit=limit, whole_rows=False)
        try:
            found = await self._find(replace(look_up, paged_as=plan.operation))
        except Refusal as refusal:
            if refusal.reason is not Reason.QUERY_DENIED:
                raise
            found = await self._find(look_up)  # An admin may filter across an undeclared relation.
        if len(found) >= limit:
            alarms.warning("an admin's bulk write to %s locks only id_query_rows rows", plan.collection.name)
        return found

    async def _ids_meant(self, id: str) -> list[Id | None]:
        """A checked write reaches a row only by its stored id. An admin's goes upstream as it is spelt."""
        plan = self.plan
        others = (
            other_readings(id) if plan.permissions.unrestricted and self.dialect.reads_ids_loosely else set()
        )
        if others and await self._is_stored(id):
            others = set()
        return [
            await self.dialect.routes.stored_id(plan.collection, text, self.channel) for text in (id, *others)
        ]

    async def _is_stored(self, id: str) -> bool:
        with suppress(Refusal):
            found = await self._find(LookUp(self.plan.collection, WITH_TRASH, keys=(id,), whole_rows=False))
            return any(str(entry.key) == id for entry in found)
        return False

    async def require_right_to_row(self, id: Id | None = None) -> None:
        """Or a stranger could fill a row's queue, and tell a hidden row from a missing one by the wait."""
        plan = await stored.resolved(self.plan, self.dialect, self.channel)
        loader = self._loader()  # Its facts are from before the lock, and must not be used again.
        row = await stored.by_id(plan, plan.id if id is None else id, loader)
        authorizer = WriteAuthorizer(plan, loader.facts, self.dialect.writes.references)
        actions = [plan.action] if plan.action in _CHANGING and plan.kind is not Kind.RESTORE else []
        if plan.kind is Kind.UPDATE and plan.collection.conventions.trash_field:
            actions = [Action.UPDATE, Action.DELETE]

        def decide() -> None:
            if plan.kind is not Kind.UNLOCK:
                authorizer.require_visible(row)
            if actions and not any(authorizer.matching(action, row) for action in actions if action):
                raise authorizer.row_denied(plan.action)

        await loader.resolve(decide)

    async def _find(self, look_up: LookUp) -> list[Record]:
        return await self.dialect.filters.find(look_up, self.channel)

    def _loader(self) -> FactLoader:
        return FactLoader(
            self.plan.permissions.policy.collections, partial(self.dialect.filters.find, channel=self.channel)
        )
