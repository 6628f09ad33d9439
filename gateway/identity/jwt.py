"""The `jwt` provider: signed tokens, verified with a key from the routes file."""

import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jwt
from cachetools import LRUCache

from gateway.identity.claims import ClaimMapping, with_scope_lists
from gateway.identity.keys import Key
from gateway.identity.provider import Credential, Link, Provider, Rejected
from gateway.policy.model.caller import Caller

DEFAULT_LEEWAY = 10.0
CACHED_TOKENS = 20_000

MALFORMED = "The token is malformed."
OTHER_ALGORITHM = "The token's algorithm is not accepted."
OTHER_ISSUER = "The token has another issuer."
# PyJWT's own messages can quote the token.
_REASONS: dict[type[Exception], str] = {
    jwt.ExpiredSignatureError: "The token has expired.",
    jwt.ImmatureSignatureError: "The token is not valid yet.",
    jwt.InvalidAlgorithmError: OTHER_ALGORITHM,
    jwt.InvalidIssuerError: OTHER_ISSUER,
    jwt.InvalidAudienceError: "The token has another audience.",
}


class WrongSignature(Rejected):
    """The signature does not match this key. Another key may fit."""


class Expectations(NamedTuple):
    """What a token must say, beside being signed."""

    issuer: str | None = None
    audience: Sequence[str] = ()
    leeway: float = DEFAULT_LEEWAY
    id_tokens: bool = True
    bound_tokens: bool = False


class _Verified(NamedTuple):
    caller: Caller
    expires: float


class TokenProvider(Provider):
    """Verifies a token and maps its claims. A subclass chooses the key."""

    def __init__(self, mapping: ClaimMapping, expected: Expectations) -> None:
        self.mapping = mapping
        self.name, self.leeway = mapping.provider, expected.leeway
        self._expected = expected
        self._verified: LRUCache[str, _Verified] = LRUCache(CACHED_TOKENS)

    def start(self, link: Link) -> None:
        self.mapping = replace(self.mapping, native_id=link.dialect.native_id)

    async def identify(self, credential: Credential) -> Caller:
        token = credential.token
        if token is None:
            raise Rejected("" if credential.in_own_header else "The Authorization scheme is not accepted.")
        known = self._verified.get(token)
        if known and known.expires > time.time():
            return known.caller
        claims = await self._verify(token)
        if not self._expected.id_tokens and _is_id_token(claims):
            raise Rejected("This is an ID token; send the access token.")
        if not self._expected.bound_tokens and _is_bound(claims):
            raise Rejected("The token is bound to its sender's key, and the gateway checks no proof of that.")
        # Where the claim picks a collection, the claims are the fields of a CMS's user.
        caller = self.mapping.caller(claims if self.mapping.collection_claim else with_scope_lists(claims))
        self._verified[token] = _Verified(caller, int(claims["exp"]))
        return caller

    @abstractmethod
    async def _verify(self, token: str) -> dict[str, Any]: ...

    def _decode(self, token: str, key: Key, algorithms: Sequence[str]) -> dict[str, Any]:
        try:
            return jwt.decode(
                token,
                key.material,
                algorithms=algorithms,
                issuer=self._expected.issuer,
                audience=self._expected.audience or None,
                leeway=self._expected.leeway,
                # Many issuers put a number in `sub` or `jti`.
                options={"require": ["exp"], "verify_sub": False, "verify_jti": False},
            )
        except jwt.InvalidSignatureError:
            raise WrongSignature("The token's signature does not match.") from None
        except jwt.MissingRequiredClaimError as error:
            raise Rejected(f"The token has no {error.claim} claim.") from None
        except (jwt.PyJWTError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise Rejected(_REASONS.get(type(error), MALFORMED)) from None


class JwtProvider(TokenProvider):
    def __init__(
        self,
        key: Key,
        mapping: ClaimMapping,
        expected: Expectations = Expectations(),  # noqa: B008 (immutable)
        algorithms: Sequence[str] = (),
    ) -> None:
        super().__init__(mapping, expected)
        self._key = key
        self._algorithms = algorithms or key.algorithms[:1]

    async def _verify(self, token: str) -> dict[str, Any]:
        return self._decode(token, self._key, self._algorithms)


def _is_bound(claims: Mapping[str, Any]) -> bool:
    """By DPoP or a client certificate. Taken as a bearer token, a stolen one would work."""
    return isinstance(confirmation := claims.get("cnf"), dict) and bool(confirmation)


def _is_id_token(claims: Mapping[str, Any]) -> bool:
    """Whether these are an OpenID Connect ID token's claims. No single claim says so.

    Older Keycloak copies `nonce` into access tokens, which have a scope.
    """
    if claims.get("typ") == "ID" or claims.get("token_use") == "id":
        return True
    has_scope = "scope" in claims or "scp" in claims
    return "at_hash" in claims or "c_hash" in claims or ("nonce" in claims and not has_scope)
