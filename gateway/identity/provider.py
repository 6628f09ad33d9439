"""The contract of an entry under `auth`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.dialects.base import Dialect
from gateway.messages import Channel
from gateway.policy.model.caller import Caller


@dataclass(slots=True, unsafe_hash=True)  # Never changed, but a frozen one is slow to make.
class Credential:
    """The one credential that a request is judged by, and the only one that goes upstream."""

    header: str  # `Authorization`, `Cookie`, or a provider's own header.
    value: str = field(repr=False)  # That header's value; for a cookie, `name=token` alone.
    token: str | None = field(repr=False)  # None for an Authorization scheme that carries no plain token.
    nonce: tuple[tuple[str, str], ...] = field(
        default=(), repr=False
    )  # Headers that go with it: the one that a cookie needs, or the one that a token came in.

    @property
    def by_cookie(self) -> bool:
        return self.header == "Cookie"

    @property
    def in_own_header(self) -> bool:
        """Whether it came in a provider's own header. Only that provider may then accept it."""
        return self.header not in ("Authorization", "Cookie")


class Rejected(Exception):
    """This provider does not accept the credential. The message says why and holds no secret.

    With no message, the credential was not meant for it.
    """


class Link(NamedTuple):
    """What a running gateway lends its providers."""

    dialect: Dialect
    channel: Callable[[Mapping[str, str]], Channel]  # To the upstream, with these headers and no others.
    predecessors: tuple["Provider", ...] = ()  # Those in force before a reload.


class Provider(ABC):
    headers: tuple[str, ...] = ()  # Request headers of its own. They never go upstream.
    token_header: str | None = None  # A token in this header counts as one in `Authorization`.
    name = ""  # As in `Caller.provider`.
    leeway = 0.0  # For how many seconds past its `exp` it accepts a token.

    def start(self, link: Link) -> None:
        """Called in the event loop before the first request. The offline tools never call it."""
        return None

    async def stop(self) -> None:
        """Called after the last request."""
        return None

    @abstractmethod
    async def identify(self, credential: Credential) -> Caller:
        """Raises Rejected, or a Refusal when it cannot tell."""
