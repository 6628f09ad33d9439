"""What must happen before and after a write that bears on roles and tokens.

Each effect is a context manager: the pipeline sends the write where it yields.
"""

import logging
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from typing import TYPE_CHECKING

from gateway.engine.enforcer import Enforcer
from gateway.errors import Refusal, upstream_broken
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import slots
from gateway.policy.query.operation import BULK
from gateway.roles.lifecycle.changes import (
    PendingWrite,
    Targets,
    deletes,
    edits,
    identity_of,
    is_lost,
    may_change_identity,
    sets_password,
)
from gateway.roles.lifecycle.cleanup import Cleanup
from gateway.roles.lifecycle.orphans import Orphans
from gateway.roles.lifecycle.seats import bears_on_seats, following_seats
from gateway.roles.records import Event
from gateway.roles.revocation import revocations
from gateway.roles.revocation.invalidation_log import InvalidationLog
from gateway.roles.sources.cms import CmsRoles
from gateway.roles.sources.memberships import CmsMemberships
from gateway.roles.store.service import RoleService
from gateway.roles.users import User
from gateway.settings import Settings

if TYPE_CHECKING:
    from gateway.roles.store.sql import Transaction

log = logging.getLogger("gateway.roles")

EDITED = "edited:"  # The event that a user's document has changed, for providers that cache it.
_MAX_PROVIDER_CACHE_SECONDS = revocations.DAY


class Effects:
    def __init__(
        self,
        settings: Settings,
        invalidations: InvalidationLog,
        service: RoleService,
        cms: CmsRoles | None,
        memberships: Sequence[CmsMemberships],
        providers_cache_users: bool,
    ) -> None:
        self._settings = settings
        self._invalidations = invalidations
        self._service = service
        self._cms = cms
        self._memberships = memberships
        self._providers_cache_users = providers_cache_users
        self._homes = frozenset(settings.roles.realms)

    def concerns(self, collection: Collection) -> bool:
        return self._bears_on_roles(collection) or bears_on_seats(collection, self._memberships)

    def _bears_on_roles(self, collection: Collection) -> bool:
        holds_roles = self._cms is not None and collection.name == self._cms.collection.name
        return holds_roles or collection.is_tenant_itself or collection.name in self._homes

    @asynccontextmanager
    async def around(self, write: PendingWrite) -> AsyncIterator[None]:
        plan = write.enforcer.plan
        effect: AbstractAsyncContextManager[None] = nullcontext()
        if plan.collection.is_tenant_itself and deletes(plan):
            effect = self._delete_tenants(write)
        elif plan.collection.name in self._homes and (edits(plan) or deletes(plan)):
            effect = self._change_users(write)
        seats: AbstractAsyncContextManager[None] = nullcontext()
        if bears_on_seats(plan.collection, self._memberships):
            seats = following_seats(write, self._memberships, self._invalidations)
        try:
            async with seats, effect:
                yield
        finally:
            if self._touches_roles(write.enforcer):
                await self._invalidations.post([self._invalidations.roles_changed()])

    def _touches_roles(self, enforcer: Enforcer) -> bool:
        if self._cms is None:
            return False
        plan, name = enforcer.plan, self._cms.collection.name
        collection = plan.collection
        if collection.name == name:
            return True
        if deletes(plan):  # The CMS takes the row off the roles that name it.
            return self._bears_on_roles(collection)
        paths = [path for path, targets in collection.links.items() if name in targets]
        return any(any(slots(part.body, path)) for part in enforcer.checked.plans for path in paths)

    # Users

    @asynccontextmanager
    async def _change_users(self, write: PendingWrite) -> AsyncIterator[None]:
        enforcer = write.enforcer
        plan, targets = enforcer.plan, Targets(enforcer, write.opaque)
        is_delete, password = deletes(plan), sets_password(enforcer)
        compares = not is_delete and may_change_identity(enforcer)
        if compares or is_delete or (password and plan.kind in BULK):
            await targets.read()
        if is_delete:
            await self._require_store(write)
        try:
            yield
        finally:
            reply = enforcer.reply
            ending = edited = targets.possibly_written(reply)
            gone = await targets.gone(reply) if is_delete else []
            in_part = write.opaque and reply is not None and not reply.ok  # It may have written some rows.
            if is_delete:
                ending = gone if in_part and not is_lost(reply) else edited
            elif not compares:
                ending = edited if password and not in_part else []
            elif edited and not is_lost(reply) and (in_part or not password):
                ending = await _with_new_identity(targets, edited, enforcer)
            home = plan.collection.name
            ended_at = await self._end_tokens(
                [User(home, k) for k in ending], [User(home, k) for k in edited]
            )
            if gone:  # An upstream may give the id to the next user.
                await self._drop(lambda store: store.drop_users(home, gone))
            if ending:
                await revocations.outlast_second(ended_at)

    async def _end_tokens(self, ending: Iterable[User], edited: Iterable[User]) -> float:
        events = [n for user in ending for n in revocations.end_earlier_tokens(user, self._invalidations)]
        now = time.time()
        if self._providers_cache_users:
            events += [Event(EDITED + user.key, now, now + _MAX_PROVIDER_CACHE_SECONDS) for user in edited]
        await self._invalidations.post(events)
        return now

    async def _require_store(self, write: PendingWrite) -> None:
        """Refuses a delete up front if the role store is down, since its roles could not be dropped."""
        if self._service.has_store and not write.enforcer.plan.collection.shadow:
            await self._service.store.require_up()

    async def _drop(self, work: Callable[["Transaction"], object]) -> None:
        if self._service.has_store:
            try:
                await self._service.change(work)
            except Refusal:
                log.warning("the role store keeps a deleted user's or tenant's entries until it answers")
                self._invalidations.defer(work)

    # Tenants

    @asynccontextmanager
    async def _delete_tenants(self, write: PendingWrite) -> AsyncIterator[None]:
        enforcer = write.enforcer
        # Nothing is changed ahead of a write that was not checked, or does not follow its plan.
        is_vetted = not (write.opaque or enforcer.plan.collection.shadow)
        cleans = self._settings.roles.cleanup and is_vetted
        if not (cleans or self._cms or self._service.has_store):
            yield
            return
        targets, sent = Targets(enforcer, write.opaque), False
        orphans = Orphans(self._cms, write.channel, enforcer.hold)
        cleanup = Cleanup(enforcer.dialect, write.channel, self._homes, enforcer.hold)
        await targets.read()
        try:
            await orphans.survey(list(targets.before))
        except Refusal:
            if not enforcer.plan.collection.shadow:
                raise
            log.error("the roles of a tenant that is being deleted cannot be read, and keep their users")
        if cleans:
            await cleanup.survey([key for key, row in targets.before.items() if row is not None])
        await self._require_store(write)
        try:
            if is_vetted:
                await orphans.disband()
            await cleanup.detach()
            sent = True
            yield
        finally:
            reply = enforcer.reply
            gone = await targets.gone(reply) if sent else []
            left = await orphans.settle(gone, is_sure=not (sent and is_lost(reply)))
            left += await self._finish(gone, cleanup)
            if left and not enforcer.plan.collection.shadow:
                raise upstream_broken(
                    f"The tenant is deleted, but {left} of its rows are left; the log has them."
                )

    async def _finish(self, gone: list[str], cleanup: Cleanup) -> int:
        """Ends the tokens, roles and rows of the deleted tenants. Returns how many rows remain."""
        users = await cleanup.keep_only(gone)
        ended_at = await self._end_tokens(users, users)
        if gone:
            await self._drop(lambda store: store.drop_tenants(gone))
        left = await cleanup.delete_rows(gone)
        if users:
            await revocations.outlast_second(ended_at)
        return left


async def _with_new_identity(targets: Targets, keys: list[str], enforcer: Enforcer) -> list[str]:
    """The keys of users whose identity fields changed. Saving an unchanged user must not log them out."""
    now, collection = await targets.now(keys) or {}, enforcer.plan.collection
    return [
        key
        for key in keys
        if (before := targets.before.get(key)) is None
        or key not in now
        or identity_of(before, collection) != identity_of(now[key], collection)
    ]
