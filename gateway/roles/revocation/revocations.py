"""Decides whether a token is revoked, from the times of logouts and of changes to its user."""

import asyncio
import math
import time
from hashlib import sha256
from typing import Any, NamedTuple

from gateway.identity.provider import Credential
from gateway.identity.tokens import unverified_parts
from gateway.policy.model.values import NUMBERS
from gateway.roles.records import Event
from gateway.roles.revocation.invalidation_log import InvalidationLog
from gateway.roles.users import User

DAY = 86_400.0
MAX_TOKEN_LIFE = 400 * DAY
_LEEWAY = 300.0  # The most that a provider allows past `exp`.
_SESSION_CLAIMS = ("sid", "sessionId")


class Token(NamedTuple):
    """What revocation needs to know of a token. Its provider has verified it already."""

    digest: str
    user: User
    issued: float | None
    expires: float | None
    session: str | None
    first_seen: float
    rechecked: bool  # Its provider asks the CMS, so it carries no roles of its own.

    @property
    def forgettable(self) -> float:
        return min(time.time() + MAX_TOKEN_LIFE, (self.expires or math.inf) + _LEEWAY)


def read_token(credential: Credential | None, user: User, rechecked: bool) -> Token | None:
    """None for an API key, which is revoked only by removing it where it is defined."""
    if credential is None or credential.token is None or credential.header not in ("Authorization", "Cookie"):
        return None
    _, claims = unverified_parts(credential.token) or ({}, {})
    # One token can have several valid signatures, so the signature is no part of its name.
    name = credential.token.rpartition(".")[0] if claims else credential.token
    session = next((claims[key] for key in _SESSION_CLAIMS if claims.get(key)), None)
    return Token(
        _digest(name),
        user,
        _instant(claims.get("iat")),
        _instant(claims.get("exp")),
        None if session is None else _digest(f"{user.key}:{session}"),
        time.time(),
        rechecked,
    )


def has_ended(token: Token, invalidations: InvalidationLog) -> bool:
    ended = _last_ending(token, invalidations)
    if ended is None:
        return False
    if (handed_out := invalidations.value(f"issued:{token.digest}")) is not None:
        return handed_out <= ended
    if token.first_seen <= ended or invalidations.value(f"token:{token.digest}") is not None:
        return True
    if token.issued is not None:
        return token.issued <= ended
    if not token.rechecked:
        return True
    # Undated, but the CMS vouches for it with today's roles. Only one known to be earlier is refused.
    return (token.expires or math.inf) <= (invalidations.value(f"ended-expiry:{token.user.key}") or 0)


def logout(token: Token) -> list[Event]:
    now = time.time()
    events = [Event(f"token:{token.digest}", now, token.forgettable)]
    if token.session:  # A refresh leaves its predecessor valid, and the logout must end both.
        age = max(0.0, now - token.issued) if token.issued else 0.0
        events.append(Event(f"session:{token.session}", now, token.forgettable + age))
    return events


def end_earlier_tokens(user: User, invalidations: InvalidationLog) -> list[Event]:
    now = time.time()
    events = [Event(f"user:{user.key}", now, now + MAX_TOKEN_LIFE)]
    if expiry := invalidations.value(f"expiry:{user.key}"):
        events.append(Event(f"ended-expiry:{user.key}", expiry, expiry + _LEEWAY))
    return events


def handed_out(token: Token, asked_at: float, invalidations: InvalidationLog) -> list[Event]:
    """Events that record when a login issued this token, where its `iat` is missing or too early."""
    ended, events = _last_ending(token, invalidations), []
    if token.issued is None:
        needs_date = ended is not None or not token.rechecked
        if token.rechecked and token.expires:
            events.append(Event(f"expiry:{token.user.key}", token.expires, token.forgettable))
    else:
        needs_date = ended is not None and min(token.issued, asked_at) <= ended
    if needs_date:
        events.append(Event(f"issued:{token.digest}", asked_at, token.forgettable))
    return events


async def outlast_second(instant: float) -> None:
    """Sleeps into the next second. `iat` counts whole seconds, so only then is a new token's later."""
    await asyncio.sleep(math.floor(instant) + 1.005 - time.time())


def _last_ending(token: Token, invalidations: InvalidationLog) -> float | None:
    keys = (f"user:{token.user.key}", f"token:{token.digest}", f"session:{token.session}")
    return max((value for key in keys if (value := invalidations.value(key)) is not None), default=None)


def _instant(value: Any) -> float | None:
    return float(value) if type(value) in NUMBERS else None


def _digest(text: str) -> str:
    return sha256(text.encode(errors="surrogatepass")).hexdigest()[:32]
