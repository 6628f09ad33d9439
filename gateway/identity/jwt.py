"""The `jwt` provider: signed tokens, verified with a key from the routes file."""

import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jwt
from cachetools import LRUCache

from gateway.identity.claims import ClaimMapping
from gateway.identity.keys import Key
from gateway.identity.provider import Credential, Provider, Rejected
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


class _Verified(NamedTuple):
    caller: Caller
    expires: float


class TokenProvider(Provider):
    """Verifies a token and maps its claims. A subclass chooses the key."""

    def __init__(self, mapping: ClaimMapping, expected: Expectations) -> None:
        self.mapping = mapping
        self._expected = expected
        self._verified: LRUCache[str, _Verified] = LRUCache(CACHED_TOKENS)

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
        caller = self.mapping.caller(claims)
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


def _is_id_token(claims: Mapping[str, Any]) -> bool:
    """Whether these are an OpenID Connect ID token's claims. No single claim says so.

    Older Keycloak copies `nonce` into access tokens, which have a scope.
    """
    if claims.get("typ") == "ID" or claims.get("token_use") == "id":
        return True
    has_scope = "scope" in claims or "scp" in claims
    return "at_hash" in claims or "c_hash" in claims or ("nonce" in claims and not has_scope)
