"""Picks a request's one credential and asks the providers whose it is."""

import re
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from gateway.dialects.base import Dialect
from gateway.errors import malformed
from gateway.identity.cookies import cookie_value, split_cookies
from gateway.identity.provider import Credential, Provider, Rejected
from gateway.messages import Headers
from gateway.policy.model.caller import ANONYMOUS, Caller

# A token goes upstream inside a header, where it must not be able to start another cookie or line.
_TOKEN = re.compile(r"[A-Za-z0-9._~+/=|:-]+")
_RECENT = 256  # Few, as anyone can fill these caches with headers of the largest size.


class Identity(NamedTuple):
    caller: Caller
    credential: Credential | None
    rejection: str | None  # Why a credential that was sent is not accepted.


NO_CREDENTIAL = Identity(ANONYMOUS, None, None)


class Authenticator:
    def __init__(self, providers: Sequence[Provider], dialect: Dialect) -> None:
        self._providers = tuple(providers)
        own = {name.lower(): name for provider in providers for name in provider.headers}
        self._headers = ("Authorization", *own.values())
        self._cookie = dialect.sessions.token_cookie
        self._login_cookies, self._nonce = dialect.sessions.login_cookies, dialect.sessions.nonce_header
        self._header_for = dialect.sessions.authorization
        # Only the reading of a header is remembered. The providers are asked about it every time.
        self._authorization = lru_cache(_RECENT)(partial(_authorization, dialect.sessions.token_schemes))
        self._is_token = lru_cache(_RECENT)(_TOKEN.fullmatch)

    async def identify(self, headers: Headers) -> Identity:
        credential = self._credential(headers)
        return NO_CREDENTIAL if credential is None else await self._ask_providers(credential)

    async def identify_token(self, token: str) -> Caller | None:
        """The caller that a token from a login reply stands for."""
        value = self._header_for(token)
        identity = await self._ask_providers(Credential("Authorization", value, token))
        return identity.caller if identity.rejection is None else None

    def _credential(self, headers: Headers) -> Credential | None:
        found = None
        for name in self._headers:
            sent = headers.getall(name, ())
            if len(sent) > 1:
                raise malformed(f"The request has more than one {name} header.")
            if sent and (value := sent[0].strip(" \t")):
                if found:
                    raise malformed(f"The request has two credentials, in {found.header} and {name}.")
                found = (
                    self._authorization(value) if name == "Authorization" else Credential(name, value, None)
                )
        if found:
            return found
        if self._cookie and (token := cookie_value(headers, self._cookie)):
            return Credential("Cookie", f"{self._cookie}={token}", token)
        if self._nonce and (nonce := headers.get(self._nonce)):
            if not _TOKEN.fullmatch(nonce):
                raise malformed("The nonce is malformed.")
            if cookies := split_cookies("; ".join(headers.getall("Cookie", ())), self._login_cookies)[0]:
                return Credential("Cookie", cookies, None, ((self._nonce, nonce),))
        return None

    async def _ask_providers(self, credential: Credential) -> Identity:
        if credential.token is not None and not self._is_token(credential.token):
            return Identity(ANONYMOUS, None, "The token is malformed.")
        reasons = []
        for provider in self._providers:
            try:
                return Identity(await provider.identify(credential), credential, None)
            except Rejected as rejection:
                reasons.append(str(rejection))
        why = " ".join(dict.fromkeys(filter(None, reasons)))
        return Identity(
            ANONYMOUS, None, why or "The routes file has no identity provider for this credential."
        )


def _authorization(schemes: frozenset[str], value: str) -> Credential:
    scheme, _, token = value.replace("\t", " ").partition(" ")
    token = token.lstrip(" ")
    if token and scheme.lower() in schemes:
        return Credential("Authorization", f"{scheme} {token}", token)
    return Credential("Authorization", value, value if not token and "" in schemes else None)
