"""From a request's headers to the caller's permissions."""

from cachetools import LRUCache
from multidict import CIMultiDict

from gateway.engine.routing import Routed
from gateway.errors import Reason, Refusal, malformed
from gateway.http.server import file_tokens
from gateway.identity.authenticator import Authenticator, Identity
from gateway.identity.cookies import cookie_value
from gateway.identity.jwt import TokenProvider
from gateway.identity.origins import origin_allowed
from gateway.identity.provider import Credential
from gateway.identity.upstream import UpstreamProvider
from gateway.messages import Headers
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.caller import ANONYMOUS, Caller
from gateway.policy.query.operation import FORGIVING, SESSION, Kind
from gateway.roles.cache.assignments import cache_weight
from gateway.roles.resolver import RoleResolver
from gateway.settings import Settings, TenantSelection

_MAX_TENANT_LENGTH = 200
_CACHED_PERMISSIONS = 20_000
_NEED_NO_ROLES = frozenset({Kind.LOGIN, Kind.LOGOUT, Kind.OPEN})


class Callers:
    def __init__(self, settings: Settings, resolver: RoleResolver | None = None) -> None:
        """The offline tools have no resolver: their callers hold only the roles that the token names."""
        self._resolver = resolver
        self._settings = settings
        self._may_select = settings.tenant_selection != TenantSelection()
        self.authenticator = Authenticator(settings.providers, settings.dialect)
        with_claims = (
            each for each in settings.providers if isinstance(each, TokenProvider | UpstreamProvider)
        )
        self._mappings = {each.name: each.mapping for each in with_claims}
        self._permissions: LRUCache[tuple[Caller, str | None, bool], Permissions] = LRUCache(
            _CACHED_PERMISSIONS,
            lambda held: cache_weight(len(held.caller.tenants) + len(held.caller.memberships)),
        )

    async def identify(self, headers: Headers, routed: Routed | None, shadow: bool = False) -> Identity:
        """`routed` is None for the gateway's own routes."""
        identity = await self.authenticator.identify(headers)
        if routed and routed.operation.file_token and identity.credential is None and self._resolver:
            # The owner's credential is checked again, so a file token stops working with it.
            owner = await file_tokens.owner_header(self._resolver, routed.operation.file_token)
            identity = await self.authenticator.identify(CIMultiDict(owner))
        kind = routed.operation.kind if routed else None
        if identity.credential:
            identity = await self._resolved(identity, kind not in _NEED_NO_ROLES, shadow)
        if shadow:
            return identity
        # A browser keeps sending a stale cookie, and its user cannot tell. They are a guest.
        is_guest = identity.rejection and routed and self.authenticator.is_by_cookie(headers)
        if identity.rejection and kind not in FORGIVING and not is_guest:
            raise Refusal(Reason.CREDENTIAL_INVALID, identity.rejection)
        credential = identity.credential  # A nonce already shows that no other site has forged the request.
        by_cookie = credential is not None and credential.by_cookie and not credential.nonce
        if (
            by_cookie
            and routed
            and not routed.is_read
            and not origin_allowed(headers, self._settings.origins)
        ):
            if kind in (Kind.LOGIN, Kind.OPEN):  # They need no credential, so the cookie is just left out.
                return Identity(ANONYMOUS, None, None)
            raise Refusal(Reason.ORIGIN_DENIED, "A write by cookie must come from an allowed Origin.")
        return identity

    async def _resolved(self, identity: Identity, with_roles: bool, shadow: bool) -> Identity:
        if self._resolver is None:
            return identity
        try:
            caller = await self._resolver.resolve(identity, with_roles)
        except Refusal as refusal:
            if shadow:  # The request goes on, but its token earns nothing in what is enforced.
                return Identity(ANONYMOUS, identity.credential, None)
            if refusal.reason is not Reason.CREDENTIAL_INVALID:
                raise
            return Identity(ANONYMOUS, None, refusal.message)
        return identity if caller is identity.caller else Identity(caller, identity.credential, None)

    async def owner_of(
        self, token: str, asked_at: float, ends_earlier: bool, shadow: bool = False
    ) -> Caller | None:
        """The caller that the token in a login's reply stands for, or None if no provider accepts it.

        The login went upstream after `asked_at`. `ends_earlier` revokes the user's older tokens.
        """
        caller = await self.authenticator.identify_token(token)
        if caller is None or self._resolver is None:
            return caller
        identity = Identity(caller, Credential("Authorization", token, token), None)
        await self._resolver.handed_out(identity, asked_at, ends_earlier)
        identity = await self._resolved(identity, True, shadow)
        if identity.rejection:
            raise Refusal(Reason.CREDENTIAL_INVALID, identity.rejection)
        return identity.caller

    def permissions(
        self, caller: Caller, headers: Headers, kind: Kind | None, shadow: bool = False
    ) -> Permissions:
        selected = self._selected_tenant(headers) if self._may_select and kind not in SESSION else None
        permissions = self._permissions.get((caller, selected, shadow))
        if permissions is None:
            tenant = None if selected is None else self._settings.dialect.native_id(selected)
            if tenant is not None and (mapping := self._mappings.get(caller.provider or "")):
                tenant = mapping.in_case(tenant)
            permissions = self._permissions[caller, selected, shadow] = Permissions(
                self._settings.policy, caller, tenant, shadow
            )
        return permissions

    def _selected_tenant(self, headers: Headers) -> str | None:
        selection = self._settings.tenant_selection
        named = set(headers.getall(selection.header, ())) if selection.header else set()
        if len(named) > 1:
            raise malformed(f"{selection.header} names more than one tenant.")
        selected: str | None = named.pop().strip() if named else None
        by_cookie = cookie_value(headers, selection.cookie) if selection.cookie else None
        if selection.host:
            selected = selection.host.select(headers.get("Host") or "", (selected, by_cookie)) or selected
        selected = selected or by_cookie
        if selected and (len(selected) > _MAX_TENANT_LENGTH or not selected.isprintable()):
            raise malformed("The selected tenant is not an id.")
        return selected or None
