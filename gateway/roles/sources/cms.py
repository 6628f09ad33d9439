"""The `upstream` role source: role documents that the CMS keeps."""

import asyncio
import logging
from collections.abc import Iterable, Sequence

from cachetools import TTLCache

from gateway.engine import lookup
from gateway.errors import Refusal
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH, LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, Condition, Reference, all_of, exists, one_of
from gateway.policy.model.schema import Schema
from gateway.policy.model.seats import users_in
from gateway.policy.model.values import Row
from gateway.policy.query.operation import LIVE, View
from gateway.role_settings import CmsSettings
from gateway.roles.records import Assignment, CmsRole, unavailable
from gateway.roles.sources.documents import USERS, Malformed, permissions_of, tenant_of
from gateway.roles.users import User

log = logging.getLogger("gateway.roles")

_DEADLINE = 10.0


class SourceTable:
    """A collection of the CMS that roles are read from, with the source's own credential."""

    def __init__(self, table: CmsSettings, channel: Channel) -> None:
        self.collection = table.collection
        self.dialect = table.dialect
        self.channel = channel

    async def find(self, where: Condition, view: View = LIVE) -> list[Record]:
        return await self._ask(LookUp(self.collection, view, where))

    async def by_keys(self, keys: Iterable[str]) -> list[Record]:
        native = tuple(map(self.dialect.native_id, dict.fromkeys(keys)))
        return await self._ask(LookUp(self.collection, WITH_TRASH, keys=native)) if native else []

    async def _ask(self, look_up: LookUp) -> list[Record]:
        try:
            async with asyncio.timeout(_DEADLINE):
                return await lookup.find(self.dialect, look_up, self.channel)
        except (Refusal, TimeoutError) as error:
            why = error.message if isinstance(error, Refusal) else "It did not answer in time."
            raise unavailable(f"The roles cannot be read from the CMS. {why}") from None


class CmsRoles(SourceTable):
    def __init__(self, source: CmsSettings, schema: Schema, realms: Sequence[str], channel: Channel) -> None:
        super().__init__(source, channel)
        self._schema = schema
        self._realms = self.collection.relations.get(USERS) or tuple(realms[:1]) or ("",)
        self._tenant = self.collection.tenant or ("tenant",)
        self._in_force = self.collection.conventions.published if self.collection.drafts else ALL_ROWS
        self._logged: TTLCache[tuple[str, str], bool] = TTLCache(1000, 600)

    async def assignments(self, user: User) -> list[Assignment]:
        if user.realm not in self._realms:
            return []
        key = self.dialect.native_id(user.id)
        listed = one_of(USERS, [Reference(user.realm, key) if len(self._realms) > 1 else key])
        # Tested again, since an upstream may match loosely or ignore a filter that it does not know.
        roles = [role for role in await self._roles(listed) if user in role.users]
        for role in roles:
            if role.problem and (role.id, role.problem) not in self._logged:
                self._logged[role.id, role.problem] = True
                log.warning("%s %r grants nothing: %s", self.collection.name, role.id, role.problem)
        return [Assignment("upstream", r.tenant, r.name, r.permissions) for r in roles if not r.problem]

    async def in_tenant(self, tenant: str | None) -> list[CmsRole]:
        where = exists(self._tenant, False) if tenant is None else self.of_tenants([tenant])
        return [role for role in await self._roles(where) if role.tenant == tenant or role.problem]

    def of_tenants(self, tenants: Sequence[str]) -> Condition:
        return one_of(self._tenant, map(self.dialect.native_id, tenants))

    def read(self, key: object, document: Row) -> CmsRole:
        name = document.get("name")
        role = CmsRole(
            str(key),
            None,
            name if isinstance(name, str) and name else f"{self.collection.name}:{key}",
            tuple(User(*user) for user in users_in(document, USERS, self.collection, self._realms[0])),
            {},
        )
        try:
            role = role._replace(tenant=tenant_of(document, self.collection))
            return role._replace(permissions=permissions_of(document, self._schema))
        except Malformed as problem:
            return role._replace(problem=str(problem))

    async def _roles(self, where: Condition) -> list[CmsRole]:
        found = await self.find(all_of([where, self._in_force]))
        roles = (self.read(entry.key, entry.row) for entry in found if not self._is_draft(entry.row))
        return sorted(roles, key=lambda role: role.id)

    def _is_draft(self, document: Row) -> bool:
        """Whether the document's status says draft, even if the routes file mentions no drafts."""
        status, draft = self.collection.conventions.status_field, self.collection.conventions.draft_value
        return status is not None and draft is not None and document.get(status) == draft
