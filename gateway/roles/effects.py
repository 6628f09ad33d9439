"""Sends the writes that bear on roles and tokens, and sees to what follows from them."""

import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from gateway.enforce.exchange import Exchange
from gateway.errors import Refusal, upstream_broken
from gateway.messages import Channel, Reply
from gateway.policy.operation import BULK
from gateway.policy.schema import Collection
from gateway.policy.values import slots
from gateway.roles import revocations
from gateway.roles.changes import (
    Targets,
    deletes,
    edits,
    identity_of,
    is_lost,
    may_change_identity,
    sets_password,
)
from gateway.roles.cleanup import Cleanup
from gateway.roles.cms import CmsRoles
from gateway.roles.journal import Journal
from gateway.roles.orphans import Orphans
from gateway.roles.records import Notice
from gateway.roles.service import RoleService
from gateway.roles.users import User
from gateway.settings import Settings

if TYPE_CHECKING:
    from gateway.roles.store import Transaction

log = logging.getLogger("gateway.roles")

EDITED = "edited:"  # The notice that a user's document has changed, for providers that cache it.
_LONGEST_PROVIDER_CACHE = revocations.DAY

Send = Callable[[], Awaitable[Reply]]


class Write(NamedTuple):
    exchange: Exchange
    channel: Channel  # Carries the caller's credentials and is free of one request's memory budget.
    send: Send
    opaque: bool = False  # Of its reply, only the status is known.

    @property
    def is_vetted(self) -> bool:
        """Only for a write that was checked, and does what its plan says, may anything be done beforehand."""
        return not (self.opaque or self.exchange.plan.collection.shadow)


class Effects:
    def __init__(
        self,
        settings: Settings,
        journal: Journal,
        service: RoleService,
        cms: CmsRoles | None,
        providers_cache_users: bool,
    ) -> None:
        self._settings = settings
        self._journal = journal
        self._service = service
        self._cms = cms
        self._providers_cache_users = providers_cache_users
        self._homes = frozenset(settings.roles.realms)

    def concerns(self, collection: Collection) -> bool:
        holds_roles = self._cms is not None and collection.name == self._cms.collection.name
        return holds_roles or collection.is_tenant_itself or collection.name in self._homes

    async def forward(self, write: Write) -> Reply:
        plan = write.exchange.plan
        try:
            if plan.collection.is_tenant_itself and deletes(plan):
                return await self._delete_tenants(write)
            if plan.collection.name in self._homes and (edits(plan) or deletes(plan)):
                return await self._change_users(write)
            return await write.send()
        finally:
            if self._touches_roles(write.exchange):
                await self._journal.post([self._journal.roles_changed()])

    def _touches_roles(self, exchange: Exchange) -> bool:
        if self._cms is None:
            return False
        plan, name = exchange.plan, self._cms.collection.name
        collection = plan.collection
        if collection.name == name:
            return True
        if deletes(plan):  # The CMS takes the row off the roles that name it.
            return self.concerns(collection)
        paths = [path for path, targets in collection.links.items() if name in targets]
        return any(any(slots(part.body, path)) for part in exchange.checked.plans for path in paths)

    # Users

    async def _change_users(self, write: Write) -> Reply:
        exchange, reply = write.exchange, None
        plan, targets = exchange.plan, Targets(exchange, write.opaque)
        is_delete, password = deletes(plan), sets_password(exchange)
        compares = not is_delete and may_change_identity(exchange)
        if compares or is_delete or (password and plan.kind in BULK):
            await targets.read()
        if is_delete:
            await self._require_store(write)
        try:
            reply = await write.send()
            return reply
        finally:
            ending = edited = targets.possibly_written(reply)
            gone = await targets.gone(reply) if is_delete else []
            in_part = write.opaque and reply is not None and not reply.ok  # Only a second look tells which.
            if is_delete:
                ending = gone if in_part and not is_lost(reply) else edited
            elif not compares:
                ending = edited if password and not in_part else []
            elif edited and not is_lost(reply) and (in_part or not password):
                ending = await _with_new_identity(targets, edited, exchange)
            home = plan.collection.name
            ended_at = await self._end_tokens(
                [User(home, k) for k in ending], [User(home, k) for k in edited]
            )
            if gone:  # An upstream may give the id to the next user.
                await self._drop(lambda store: store.drop_users(home, gone))
            if ending:
                await revocations.outlast_second(ended_at)

    async def _end_tokens(self, ending: Iterable[User], edited: Iterable[User]) -> float:
        notices = [n for user in ending for n in revocations.end_earlier_tokens(user, self._journal)]
        now = time.time()
        if self._providers_cache_users:
            notices += [Notice(EDITED + user.key, now, now + _LONGEST_PROVIDER_CACHE) for user in edited]
        await self._journal.post(notices)
        return now

    async def _require_store(self, write: Write) -> None:
        """With the store down, a delete is refused while that is harmless."""
        if self._service.has_store and not write.exchange.plan.collection.shadow:
            await self._service.store.require_up()

    async def _drop(self, work: Callable[["Transaction"], object]) -> None:
        if self._service.has_store:
            try:
                await self._service.change(work)
            except Refusal:
                log.warning("the role store keeps a deleted user's or tenant's entries until it answers")
                self._journal.defer(work)

    # Tenants

    async def _delete_tenants(self, write: Write) -> Reply:
        exchange, cleans = write.exchange, self._settings.roles.cleanup and write.is_vetted
        if not (cleans or self._cms or self._service.has_store):
            return await write.send()
        targets, reply, sent = Targets(exchange, write.opaque), None, False
        orphans = Orphans(self._cms, write.channel, exchange.hold)
        cleanup = Cleanup(exchange.dialect, write.channel, self._homes, exchange.hold)
        await targets.read()
        try:
            await orphans.survey(list(targets.before))
        except Refusal:
            if not exchange.plan.collection.shadow:
                raise
            log.error("the roles of a tenant that is being deleted cannot be read, and keep their users")
        if cleans:
            await cleanup.survey([key for key, row in targets.before.items() if row is not None])
        await self._require_store(write)
        try:
            if write.is_vetted:
                await orphans.disband()
            await cleanup.detach()
            sent = True
            reply = await write.send()
            return reply
        finally:
            gone = await targets.gone(reply) if sent else []
            left = await orphans.settle(gone, is_sure=not (sent and is_lost(reply)))
            left += await self._finish(gone, cleanup)
            if left and not exchange.plan.collection.shadow:
                raise upstream_broken(
                    f"The tenant is deleted, but {left} of its rows are left; the log has them."
                )

    async def _finish(self, gone: list[str], cleanup: Cleanup) -> int:
        """How many rows are left."""
        users = await cleanup.keep_only(gone)
        ended_at = await self._end_tokens(users, users)
        if gone:
            await self._drop(lambda store: store.drop_tenants(gone))
        left = await cleanup.delete_rows(gone)
        if users:
            await revocations.outlast_second(ended_at)
        return left


async def _with_new_identity(targets: Targets, keys: list[str], exchange: Exchange) -> list[str]:
    """Saving a user's whole document again, as admin panels do, must not log that user out."""
    now, collection = await targets.now(keys) or {}, exchange.plan.collection
    return [
        key
        for key in keys
        if (before := targets.before.get(key)) is None
        or key not in now
        or identity_of(before, collection) != identity_of(now[key], collection)
    ]
