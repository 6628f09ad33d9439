"""The CMS's role documents of a tenant that is being deleted.

Once the CMS has blanked its tenant, such a role would be held in every tenant of its users.
"""

import logging
from typing import Any, NamedTuple

from gateway.engine.locks.keys import row_key
from gateway.engine.locks.table import Hold
from gateway.engine.locks.write_locks import find_locked
from gateway.errors import upstream_broken
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH
from gateway.policy.model.values import Id
from gateway.roles.lifecycle.cleanup import send_change
from gateway.roles.sources.cms import CmsRoles

log = logging.getLogger("gateway.roles")


class _Orphan(NamedTuple):
    key: Id
    tenant: str
    users: Any  # As the document holds them.


class Orphans:
    def __init__(self, cms: CmsRoles | None, callers_channel: Channel, hold: Hold | None) -> None:
        self._cms = cms
        self._callers_channel = callers_channel
        self._hold = hold
        self._found: list[_Orphan] = []
        self._touched: set[Id] = set()
        self._disbanded = False

    async def survey(self, tenants: list[str]) -> None:
        if (cms := self._cms) is None or not tenants:
            return
        found = await find_locked(
            self._hold,
            lambda: cms.find(cms.of_tenants(tenants), WITH_TRASH),
            lambda entry: row_key(cms.collection, entry.key),
        )
        for entry in found:
            role = cms.read(entry.key, entry.row)
            if entry.key is not None and role.tenant is not None and role.tenant in tenants and role.users:
                self._found.append(_Orphan(entry.key, role.tenant, entry.row["users"]))

    async def disband(self) -> None:
        """Takes the users off the roles. It runs first, while a failure can still stop the delete."""
        for orphan in self._found:
            self._touched.add(orphan.key)
            if not await self._set_users(orphan.key, []):
                raise upstream_broken(
                    f"The tenant is not deleted: its users cannot be taken off the role {orphan.key}."
                )
        self._disbanded = True

    async def settle(self, gone: list[str], is_sure: bool) -> int:
        """Gives users back to the roles of tenants that surely remain (`is_sure`), and empties the rest.

        Returns how many roles of deleted tenants still have users.
        """
        left = 0
        for key, tenant, users in self._found:
            if tenant in gone:
                if not (self._disbanded or await self._set_users(key, [])):
                    log.error("the role %r has lost its tenant but still has users", key)
                    left += 1
            elif key in self._touched and not (is_sure and await self._set_users(key, users)):
                log.error("the role %r of tenant %r may have lost its users", key, tenant)
        return left

    async def _set_users(self, key: Id, users: Any) -> bool:
        """The source's credential may be read-only, so the caller's is tried too."""
        cms = self._cms
        assert cms is not None
        for channel in (cms.channel, self._callers_channel):
            if await send_change(cms.dialect, channel, cms.collection, key, {"users": users}):
                return True
        return False
