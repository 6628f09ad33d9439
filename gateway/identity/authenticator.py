"""Picks a request's one credential and asks the providers whose it is."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from gateway.dialects.base import Dialect
from gateway.errors import malformed
from gateway.identity.cookies import cookie_value, split_cookies
from gateway.identity.provider import Credential, Provider, Rejected
from gateway.identity.tokens import expiry_of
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
        carrying = {name.lower(): name for each in providers if (name := each.token_header)}
        self._token_headers = tuple(carrying.values())
        self._headers = ("Authorization", *own.values(), *self._token_headers)
        self._is_cms_scheme = dialect.sessions.is_own_scheme
        self._cookie = dialect.sessions.token_cookie
        self._login_cookies, self._nonce = dialect.sessions.login_cookies, dialect.sessions.nonce_header
        self._header_for = dialect.sessions.authorization
        # Only the reading of a header is remembered. The providers are asked about it every time.
        self._authorization = lru_cache(_RECENT)(partial(_authorization, dialect.sessions.token_schemes))
        self._is_token = lru_cache(_RECENT)(_TOKEN.fullmatch)

    async def identify(self, headers: Headers) -> Identity:
        credential = self._in_headers(headers)
        if credential:
            identity = await self._ask_providers(credential)
            if identity.rejection is None or not self._is_foreign(credential):
                return identity
        credential = self._in_cookies(headers)
        return NO_CREDENTIAL if credential is None else await self._ask_providers(credential)

    def is_by_cookie(self, headers: Headers) -> bool:
        """Whether a credential that is not accepted has come in a cookie."""
        credential = self._in_headers(headers)
        return credential is None or self._is_foreign(credential)

    def valid_until(self, identity: Identity) -> float:
        if identity.credential is None:
            return math.inf
        leeways = (each.leeway for each in self._providers if each.name == identity.caller.provider)
        return expiry_of(identity.credential) + next(leeways, 0.0)

    def credential_for(self, token: str) -> Credential:
        """For a token from a login's reply."""
        carriers = tuple((name, token) for name in self._token_headers)
        return Credential("Authorization", self._header_for(token), token, carriers)

    async def identify_token(self, token: str) -> Caller | None:
        """The caller that a token from a login reply stands for."""
        identity = await self._ask_providers(self.credential_for(token))
        return identity.caller if identity.rejection is None else None

    def _in_headers(self, headers: Headers) -> Credential | None:
        found, found_in = None, ""
        for name in self._headers:
            sent = headers.getall(name, ())
            if len(sent) > 1:
                raise malformed(f"The request has more than one {name} header.")
            if sent and (value := sent[0].strip(" \t")):
                credential = self._read(name, value)
                if (
                    found
                    and not self._is_foreign(found)
                    and not (found.token and found.token == credential.token)
                ):
                    raise malformed(f"The request has two credentials, in {found_in} and {name}.")
                found, found_in = credential, name
        return found

    def _read(self, name: str, value: str) -> Credential:
        if name == "Authorization":
            return self._authorization(value)
        if name not in self._token_headers:
            return Credential(name, value, None)
        token = value[7:].lstrip(" ") if value.lower().startswith("bearer ") else value
        return Credential("Authorization", self._header_for(token), token, ((name, value),))

    def _is_foreign(self, credential: Credential) -> bool:
        """Whether its scheme is meant for something else, as a site-wide password is."""
        if credential.header != "Authorization" or credential.token is not None:
            return False
        return " " in credential.value and not self._is_cms_scheme(credential.value)

    def _in_cookies(self, headers: Headers) -> Credential | None:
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
