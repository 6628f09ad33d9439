"""The `api_key` provider: keys for machines, of which the routes file holds only hashes."""

import secrets
from collections.abc import Iterable
from hashlib import sha256
from typing import NamedTuple

from gateway.identity.claims import ClaimMapping
from gateway.identity.provider import Credential, Link, Provider, Rejected
from gateway.policy.model.caller import Caller, Membership
from gateway.policy.model.values import Id

DEFAULT_HEADER = "X-API-Key"


class ApiKey(NamedTuple):
    name: str
    sha256: str
    tenant: Id | None
    roles: tuple[str, ...]
    write: bool


def new_key() -> str:
    """256 random bits, which is why a fast hash without salt is enough."""
    return f"gwk_{secrets.token_urlsafe(32)}"


def digest(key: str) -> str:
    return sha256(key.encode(errors="surrogateescape")).hexdigest()


class ApiKeyProvider(Provider):
    def __init__(self, mapping: ClaimMapping, header: str, keys: Iterable[ApiKey]) -> None:
        self.mapping = mapping
        self.headers = (header,)
        self._header = header.lower()
        self._keys = tuple(keys)
        self._callers = {key.sha256: self._caller(key, key.tenant) for key in self._keys}

    def start(self, link: Link) -> None:
        for key in self._keys:
            if isinstance(key.tenant, str):  # A variable expands to text, and a write needs the CMS's type.
                self._callers[key.sha256] = self._caller(key, link.dialect.native_id(key.tenant))

    async def identify(self, credential: Credential) -> Caller:
        if credential.header.lower() != self._header:
            raise Rejected
        # The look-up's timing can only tell of the hash, from which no key follows.
        if (caller := self._callers.get(digest(credential.value))) is None:
            raise Rejected("The API key is not known.")
        return caller

    def _caller(self, key: ApiKey, tenant: Id | None) -> Caller:
        roles = tuple(dict.fromkeys([*key.roles, *self.mapping.grant]))
        return Caller(
            id=key.name,
            provider=self.mapping.provider,
            roles=roles if tenant is None else (),
            # Through a membership, not even `admin: true` or `all_tenants` reaches another tenant.
            memberships=() if tenant is None else (Membership(tenant, roles),),
            read_only=not key.write,
        )
