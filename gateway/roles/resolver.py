"""The pipeline's one way to live roles and revocations."""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from dataclasses import dataclass, replace
from hashlib import sha256
from math import inf

from cachetools import LRUCache
from multidict import CIMultiDict

from gateway.engine.enforcer import Enforcer
from gateway.engine.fact_loader import all_done
from gateway.errors import Reason, Refusal
from gateway.http.client.client import Upstream, UpstreamChannel
from gateway.identity.authenticator import Identity
from gateway.identity.upstream import UpstreamProvider
from gateway.policy.bind.role_bindings import bindings_of
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.rules import Action
from gateway.policy.query.operation import Kind, Operation
from gateway.roles.backend import RoleBackend
from gateway.roles.cache.assignments import AssignmentCache, cache_weight
from gateway.roles.lifecycle.changes import WRITES, PendingWrite
from gateway.roles.lifecycle.effects import EDITED, Effects
from gateway.roles.lifecycle.escalation import check_role_write
from gateway.roles.records import Assignment, Event, unavailable
from gateway.roles.revocation import revocations
from gateway.roles.revocation.revocations import Token, read_token
from gateway.roles.sources.cms import CmsRoles
from gateway.roles.sources.compiler import RoleCompiler
from gateway.roles.sources.memberships import CmsMemberships
from gateway.roles.store.service import RoleService
from gateway.roles.users import User, user_of
from gateway.settings import Settings

ENDED = "The token has ended with a logout or a change to its user. Log in again."
_CACHED_CREDENTIALS = 20_000
_SHORTEST_SILENCE = 10.0  # A short `ttl` must not take the pause between two polls for an outage.
_CHANGING = (Action.CREATE, Action.UPDATE, Action.DELETE)


@dataclass(slots=True)
class _Known:
    """What was last found for one credential."""

    source: Caller  # As its provider describes it.
    token: Token | None
    caller: Caller
    assignments: tuple[Assignment, ...] = ()
    version: int = -1  # The invalidation log's version at which all of this held.
    fresh_until: float = 0.0


class RoleResolver:
    """For one routes file. A reload makes a new one on the same backend."""

    def __init__(self, settings: Settings, upstream: Upstream, backend: RoleBackend) -> None:
        roles, source = settings.roles, settings.roles.cms
        self._settings = settings
        self._upstream = upstream
        self._store = backend.store
        self._invalidations = invalidations = backend.invalidations
        self.share = backend.share
        self.shared = backend.shared
        self._cms = None
        if source:
            channel = UpstreamChannel(upstream, CIMultiDict(source.headers))
            self._cms = CmsRoles(source, settings.policy.collections, roles.realms, channel)
        self._memberships = [
            CmsMemberships(each, UpstreamChannel(upstream, CIMultiDict(each.table.headers)))
            for each in roles.memberships
        ]
        self._sources = [each for each in (self._store, self._cms, *self._memberships) if each]
        self.service = RoleService(
            settings, self._store, invalidations, self._cms.in_tenant if self._cms else None
        )
        self._caching = {p.mapping.provider: p for p in settings.providers if isinstance(p, UpstreamProvider)}
        self._effects = Effects(
            settings, invalidations, self.service, self._cms, self._memberships, bool(self._caching)
        )
        self._cache = AssignmentCache(self._load, invalidations, roles.ttl, _scope(settings))
        self._compiler = RoleCompiler(settings)
        self._known: LRUCache[str, _Known] = LRUCache(
            _CACHED_CREDENTIALS, lambda known: cache_weight(len(known.caller.memberships))
        )
        invalidations.watchers.append(self._on_event)

    async def close(self) -> None:
        self._invalidations.watchers.remove(self._on_event)
        await self._cache.tasks.close()

    @property
    def version(self) -> int:
        """Rises with every announced change to anyone's roles or tokens."""
        return self._invalidations.version

    def require_ready(self) -> None:
        """Raises 503 until the store has answered once. A later outage hits all replicas, so it passes."""
        if not self._invalidations.is_loaded:
            raise unavailable("The role store has not answered yet.")

    # Identify

    async def resolve(self, identity: Identity, with_roles: bool = True) -> Caller:
        """The same object for as long as nothing changes. Raises 401 for an ended token, or 503."""
        caller, credential = identity.caller, identity.credential
        if credential is None or credential.in_own_header:  # An API key is bound to its one tenant.
            return caller
        key, invalidations = credential.token or credential.value, self._invalidations
        known = self._known.get(key)
        if (
            known
            and known.source is caller
            and known.version == invalidations.version
            and known.fresh_until > time.monotonic()
        ):
            return known.caller
        if (user := user_of(caller)) is None:
            return caller
        if known is None or known.source is not caller:
            token = known.token if known and known.token and known.token.user == user else None
            known = self._known[key] = _Known(caller, token or self._token(identity), caller)
        version = invalidations.version
        if known.token and revocations.has_ended(known.token, invalidations):
            raise Refusal(Reason.CREDENTIAL_INVALID, ENDED)
        if not with_roles:
            return caller
        self.require_ready()
        fresh_until = self._informed_until() if self._store else inf
        if self._sources and not self._is_full_admin(caller):
            assignments, _, cached_until = await self._cache.get(user)
            fresh_until = min(fresh_until, cached_until)
            if assignments != known.assignments:
                known.assignments, known.caller = assignments, self._caller_with(caller, assignments)
                self._known[key] = known  # At its new weight.
        known.version, known.fresh_until = version, fresh_until
        return known.caller

    async def with_assigned(self, caller: Caller, user: User, counts: Callable[[Assignment], bool]) -> Caller:
        """For a preview: the caller with some of what the sources give this user."""
        assignments = (await self._cache.get(user))[0] if self._sources else ()
        return self._caller_with(caller, tuple(filter(counts, assignments)))

    def _caller_with(self, caller: Caller, assignments: tuple[Assignment, ...]) -> Caller:
        """Like the memberships in a token, a seat gives the whole role. Handing it out is checked."""
        native_id, known = self._settings.dialect.native_id, self._settings.policy.roles
        seats = [
            Membership(native_id(each.tenant), (each.name,), assigned=True)
            for each in assignments
            if each.source == "membership" and each.tenant and each.name in known
        ]
        caller = self._compiler.caller_with(
            caller, (each for each in assignments if each.source != "membership")
        )
        return replace(caller, memberships=(*caller.memberships, *seats)) if seats else caller

    def _informed_until(self) -> float:
        """Until when this replica may trust its list of revocations without news. Raises 503 after that."""
        until = self._invalidations.informed_at + max(self._settings.roles.ttl, _SHORTEST_SILENCE)
        if until <= time.monotonic():
            raise unavailable("The role store is not answering.")
        return until

    def _token(self, identity: Identity) -> Token | None:
        user = user_of(identity.caller)
        return user and read_token(identity.credential, user, identity.caller.provider in self._caching)

    def _is_full_admin(self, caller: Caller) -> bool:
        """A full admin skips the role sources: they can add nothing, and may be what needs repair."""
        return any(binding.full_admin for binding in bindings_of(self._settings.policy, caller))

    async def _load(self, user: User) -> list[Assignment]:
        found = await all_done([source.assignments(user) for source in self._sources])
        return [assignment for assignments in found for assignment in assignments]

    def _on_event(self, event: Event) -> None:
        if event.key.startswith(EDITED):
            for provider in self._caching.values():
                provider.forget(*User.from_key(event.key.removeprefix(EDITED)))

    # Write

    async def check(self, enforcer: Enforcer) -> None:
        """The pipeline's hook after its own checks: a role document may grant no more than its writer has."""
        if self._cms and enforcer.plan.kind in WRITES:
            await check_role_write(enforcer, self._cms)

    def concerns(self, operation: Operation) -> bool:
        """Whether `effects` could have anything to do."""
        if operation.kind not in (*WRITES, Kind.CUSTOM) or operation.collection is None:
            return operation.kind is Kind.LOGOUT
        return self._effects.concerns(operation.collection)

    def effects(
        self, enforcer: Enforcer, identity: Identity, credentials: CIMultiDict[str], opaque: bool
    ) -> AbstractAsyncContextManager[None]:
        """The pipeline's hook around sending: it sees to what the operation means for roles and tokens.

        `opaque`: what is sent was not built from the plan, as for a custom route.
        """
        plan = enforcer.plan
        if plan.kind is Kind.LOGOUT and (token := self._token(identity)):
            return self._logging_out(token, plan.operation.ends_sessions)
        if plan.action in _CHANGING:
            channel = UpstreamChannel(self._upstream, credentials)
            return self._effects.around(PendingWrite(enforcer, channel, opaque))
        return nullcontext()

    @asynccontextmanager
    async def _logging_out(self, token: Token, ends_all: bool) -> AsyncIterator[None]:
        try:
            yield
        finally:  # Whatever the CMS makes of it: the token may be another issuer's.
            events = revocations.logout(token)
            if ends_all:
                events += revocations.end_earlier_tokens(token.user, self._invalidations)
            await self._invalidations.post(events)
            if ends_all:
                await revocations.outlast_second(time.time())

    async def handed_out(self, identity: Identity, asked_at: float, ends_earlier: bool = False) -> None:
        """For the token in a login's reply. `asked_at` is from before the login went upstream."""
        if (token := self._token(identity)) is None:
            return
        events = []
        if ends_earlier:
            events = revocations.end_earlier_tokens(token.user, self._invalidations)
            self._invalidations.learn(events)
            asked_at = events[0].value + 0.001
        await self._invalidations.post(
            [*revocations.handed_out(token, asked_at, self._invalidations), *events]
        )
        if ends_earlier:
            await revocations.outlast_second(asked_at)


def _scope(settings: Settings) -> bytes:
    """Everything that a cached assignment depends on."""
    roles, schema = settings.roles, settings.policy.collections
    cms = roles.cms and (
        settings.upstream.url,
        (roles.cms.collection.name, roles.cms.collection.tenant, roles.cms.collection.drafts),
        sorted(roles.cms.headers.items()),
        roles.cms.collection.relations,
        [(name, collection.excluded, collection.links) for name, collection in schema.items()],
    )
    memberships = [
        (settings.upstream.url, each.source, each.table.collection.drafts, sorted(each.table.headers.items()))
        for each in roles.memberships
    ]
    return sha256(repr((roles.store, cms, *memberships)).encode()).digest()
