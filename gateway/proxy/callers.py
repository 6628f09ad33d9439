"""From a request's headers to the caller's grants."""

from multidict import CIMultiDict

from gateway.cache import Cache
from gateway.enforce.routing import Routed
from gateway.errors import Reason, Refusal, malformed
from gateway.identity.authenticator import Authenticator, Identity
from gateway.identity.cookies import cookie_value
from gateway.identity.origins import origin_allowed
from gateway.identity.provider import Credential
from gateway.messages import Headers
from gateway.policy.caller import ANONYMOUS, Caller
from gateway.policy.grants import Grants
from gateway.policy.operation import FORGIVING, SESSION, Kind
from gateway.proxy import tickets
from gateway.roles.directory import Directory
from gateway.settings import Settings, TenantSelection

_LONGEST_TENANT = 200
_CACHED_GRANTS = 20_000
_NEED_NO_ROLES = frozenset({Kind.LOGIN, Kind.LOGOUT, Kind.OPEN})


class Callers:
    def __init__(self, settings: Settings, directory: Directory | None = None) -> None:
        """The offline tools have no directory: their callers hold what the token says."""
        self._directory = directory
        self._settings = settings
        self._may_select = settings.tenant_selection != TenantSelection()
        self.authenticator = Authenticator(settings.providers, settings.dialect)
        self._grants: Cache[tuple[Caller, str | None, bool], Grants] = Cache(_CACHED_GRANTS)

    async def identify(self, headers: Headers, routed: Routed | None, lenient: bool = False) -> Identity:
        """`routed` is None for the gateway's own routes."""
        identity = await self.authenticator.identify(headers)
        if routed and routed.operation.ticket and identity.credential is None and self._directory:
            # The owner's credential is checked again, so a ticket ends with it.
            owner = await tickets.owner_header(self._directory, routed.operation.ticket)
            identity = await self.authenticator.identify(CIMultiDict(owner))
        kind = routed.operation.kind if routed else None
        if identity.credential:
            identity = await self._resolved(identity, kind not in _NEED_NO_ROLES, lenient)
        if lenient:
            return identity
        if identity.rejection and kind not in FORGIVING:
            raise Refusal(Reason.CREDENTIAL_INVALID, identity.rejection)
        by_cookie = identity.credential is not None and identity.credential.by_cookie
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

    async def _resolved(self, identity: Identity, with_roles: bool, lenient: bool) -> Identity:
        if self._directory is None:
            return identity
        try:
            caller = await self._directory.resolve(identity, with_roles)
        except Refusal as refusal:
            if lenient:  # The request goes on, but its token earns nothing in what is enforced.
                return Identity(ANONYMOUS, identity.credential, None)
            if refusal.reason is not Reason.CREDENTIAL_INVALID:
                raise
            return Identity(ANONYMOUS, None, refusal.message)
        return identity if caller is identity.caller else Identity(caller, identity.credential, None)

    async def owner_of(
        self, token: str, asked_at: float, ends_earlier: bool, lenient: bool = False
    ) -> Caller | None:
        """For the token in the reply to a login that went upstream after `asked_at`."""
        caller = await self.authenticator.identify_token(token)
        if caller is None or self._directory is None:
            return caller
        identity = Identity(caller, Credential("Authorization", token, token), None)
        await self._directory.handed_out(identity, asked_at, ends_earlier)
        identity = await self._resolved(identity, True, lenient)
        if identity.rejection:
            raise Refusal(Reason.CREDENTIAL_INVALID, identity.rejection)
        return identity.caller

    def grants(self, caller: Caller, headers: Headers, kind: Kind | None, lenient: bool = False) -> Grants:
        selected = self._selected_tenant(headers) if self._may_select and kind not in SESSION else None
        grants = self._grants.get((caller, selected, lenient))
        if grants is None:
            tenant = None if selected is None else self._settings.dialect.native_id(selected)
            grants = self._grants[caller, selected, lenient] = Grants(
                self._settings.policy, caller, tenant, lenient
            )
        return grants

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
        if selected and (len(selected) > _LONGEST_TENANT or not selected.isprintable()):
            raise malformed("The selected tenant is not an id.")
        return selected or None
