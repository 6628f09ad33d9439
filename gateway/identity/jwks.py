"""The `jwt` provider for an issuer that publishes its keys."""

from collections.abc import Sequence
from typing import Any

from gateway.errors import Reason, Refusal
from gateway.identity.claims import ClaimMapping
from gateway.identity.jwt import (
    MALFORMED,
    OTHER_ALGORITHM,
    OTHER_ISSUER,
    Expectations,
    TokenProvider,
    WrongSignature,
)
from gateway.identity.key_set import KeySet
from gateway.identity.keys import PUBLIC_ALGORITHMS
from gateway.identity.provider import Credential, Link, Rejected
from gateway.identity.tokens import unverified_parts
from gateway.policy.model.caller import Caller


class JwksProvider(TokenProvider):
    def __init__(
        self, key_set: KeySet, mapping: ClaimMapping, expected: Expectations, algorithms: Sequence[str] = ()
    ) -> None:
        super().__init__(mapping, expected)
        self.key_set = key_set
        self._algorithms = tuple(algorithms or PUBLIC_ALGORITHMS)
        self._verified_with = key_set.keys

    def start(self, link: Link) -> None:
        super().start(link)
        for earlier in link.predecessors:
            if isinstance(earlier, JwksProvider):
                self.key_set.inherit(earlier.key_set)
        self.key_set.start()

    async def stop(self) -> None:
        await self.key_set.stop()

    async def identify(self, credential: Credential) -> Caller:
        self._follow_keys()
        return await super().identify(credential)

    def _follow_keys(self) -> None:
        if self.key_set.keys is not self._verified_with or not self.key_set.is_trusted:
            self._verified.clear()  # A token ends with the key that signed it.
            self._verified_with = self.key_set.keys

    async def _verify(self, token: str) -> dict[str, Any]:
        if (parts := unverified_parts(token)) is None:
            raise Rejected(MALFORMED)
        header, said = parts
        # Another provider's token must not wait for this one's key server, nor fail with it.
        if header.get("alg") not in self._algorithms:
            raise Rejected(OTHER_ALGORITHM)
        if self._expected.issuer not in (None, said.get("iss")):
            raise Rejected(OTHER_ISSUER)
        if (claims := self._try_keys(token, header)) is not None:
            return claims
        await self.key_set.refetch()
        self._follow_keys()
        if (claims := self._try_keys(token, header)) is not None:
            return claims
        is_known = any(key.id == header.get("kid") for key in self.key_set.keys)
        if not self.key_set.is_trusted or (self.key_set.failing and not is_known):
            message = f"The keys of the provider {self.mapping.provider} cannot be fetched."
            raise Refusal(Reason.UNAVAILABLE, message)
        raise Rejected("None of the issuer's keys signed the token.")

    def _try_keys(self, token: str, header: dict[str, Any]) -> dict[str, Any] | None:
        """Only `kid` and `alg` are read. A key or an address in the token's header is never used."""
        algorithm, named = header["alg"], header.get("kid")
        for key in self.key_set.keys if self.key_set.is_trusted else ():
            if algorithm in key.algorithms and (named is None or key.id in (None, named)):
                try:
                    return self._decode(token, key, [algorithm])
                except WrongSignature:
                    continue
        return None
