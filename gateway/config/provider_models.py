"""The keys of an entry under `auth`. The text under each is its description in the JSON Schema."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, WithJsonSchema, field_validator

from gateway.config.scalars import Duration, Flag, HeaderName, HeaderValue, Text, Texts, Timeout, Values
from gateway.config.shapes import Section
from gateway.identity.api_keys import DEFAULT_HEADER
from gateway.identity.claims import IdCase, RolesAs
from gateway.identity.jwt import DEFAULT_LEEWAY
from gateway.identity.key_set import DEFAULT_MAX_AGE, DEFAULT_REFRESH
from gateway.identity.upstream import DEFAULT_TTL, DOTTED


def _digest(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text):
        raise ValueError("expected the 64 hex digits of the key's SHA-256, which `gateway key` prints")
    return text.lower()


def _tenant(value: Any) -> Any:
    if type(value) not in (int, str) or value == "":
        raise ValueError("expected one tenant's id: text or a whole number")
    return value


Digest = Annotated[str, AfterValidator(_digest)]
Tenant = Annotated[int | str, PlainValidator(_tenant), WithJsonSchema({"type": ["integer", "string"]})]


class JwtSection(Section):
    payload_secret: Text | None = Field(None, repr=False)
    """Payload's own secret."""
    secret: Text | None = Field(None, repr=False)
    """A shared HMAC secret."""
    public_key: Text | None = None
    """A PEM public key or certificate."""
    jwks_url: Text | None = None
    """Where the issuer publishes its keys."""
    algorithms: Texts | None = None
    """The only algorithms accepted. Default: the key's usual one; for a published key, all that fit."""
    issuer: Text | None = None
    """The iss that a token must carry. With no key, OIDC discovery finds the issuer's keys."""
    audience: Texts | None = None
    """A token's aud must hold one of these."""
    leeway: Duration = DEFAULT_LEEWAY
    """Allowance for clocks that differ."""
    id_tokens: Flag = False
    """Accept tokens that are marked as ID tokens."""
    bound_tokens: Flag = False
    """Accept tokens that are bound to their sender's key (cnf). A proxy in front must check the proof."""
    keys_refresh: Timeout = DEFAULT_REFRESH
    """How often published keys are fetched."""
    keys_max_age: Timeout = DEFAULT_MAX_AGE
    """How long the last good keys serve while they cannot be fetched."""


class KeySection(Section):
    name: Text
    """The caller's id."""
    sha256: Digest = Field(repr=False)
    """The key's hash."""
    tenant: Tenant | None = None
    """The one tenant that the key reaches. Required if any collection has tenants."""
    roles: list[Text] = []
    """The roles that it holds there."""
    write: Flag = False
    """Without this the key only reads, whatever its roles."""


class ApiKeySection(Section):
    header: HeaderName = DEFAULT_HEADER
    """The request header that carries a key."""
    keys: list[KeySection]
    """The keys, as `gateway key` prints them."""


class UpstreamAuthSection(Section):
    ttl: Duration = DEFAULT_TTL
    """How long the CMS's answer is reused."""
    headers: dict[HeaderName, HeaderValue] = Field({}, repr=False)
    """A service credential that loads the user, where the CMS hides their roles from them."""


class MembershipsSection(Section):
    rows: Texts = Field(alias="list")
    """The claim that lists the memberships."""
    tenant: Texts
    """The tenant, inside each one."""
    roles: Texts | None = None
    """The roles held there, inside each one."""


class ProviderSection(Section):
    """One kind of provider, and the claims that describe its callers."""

    jwt: JwtSection | None = None
    """Verifies signed tokens."""
    upstream: UpstreamAuthSection | None = None
    """The CMS checks the credential, and its user record is the claims."""
    api_key: ApiKeySection | None = None
    """Keys for machines, stored as hashes."""
    name: Text | None = None
    """Tells this provider's callers from another's."""
    token_header: HeaderName | None = None
    """A header that may carry the token in place of Authorization."""
    require: dict[str, Values] = {}
    """Claims that the token must carry."""
    collection: Text | None = None
    """Where these callers' own documents live."""
    user: Texts | None = None
    """The claim with the caller's id. Text is one key; a list is a nested path."""
    roles: Texts | None = None
    """The claim with roles held in each of the caller's tenants."""
    roles_as: RolesAs = "names"
    """keys: that claim's keys are the roles. keys_with_tenants: each key also holds its tenants."""
    id_case: IdCase | None = None
    """The case in which the upstream holds ids, where the claims may have another."""
    tenant: Texts | None = None
    """The claim with the caller's tenant or tenants."""
    memberships: MembershipsSection | None = None
    """Roles held in one tenant only."""
    grant: list[Text] = []
    """Roles that every such caller holds."""

    @field_validator("user", "roles", "tenant")
    @classmethod
    def _as_field_path(cls, path: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        """The CMS's claims are the fields of a row, so `meta.dept` is a path, as it is in a rule."""
        is_dotted = info.data.get("upstream") and len(path) == 1 and DOTTED.fullmatch(path[0])
        return tuple(path[0].split(".")) if is_dotted else path
