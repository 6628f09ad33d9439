"""Endpoints that the routes file lists under `routes`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from gateway.policy.model.rules import Action, Origin

SUBSCRIBE = "SUBSCRIBE"  # In the place of a method: the path is a topic of events, and no URL.


@dataclass(frozen=True, slots=True)
class Placeholder:
    """`{name}` stands for one path segment; `{name*}`, last in a pattern, for all that remain."""

    name: str
    tail: bool = False


@dataclass(frozen=True, slots=True)
class Route:
    origin: Origin
    method: str  # Or `*`.
    pattern: tuple[str | Placeholder, ...]
    allow: Literal["public", "authenticated"] | tuple[str, ...] | None  # None: the action alone decides.
    collection: str | None = None
    action: Action | None = None
    params: frozenset[str] | None = None  # None: every parameter without an action, none with one.

    @property
    def is_topic(self) -> bool:
        return self.method == SUBSCRIBE

    @property
    def label(self) -> str:
        parts = (
            part if isinstance(part, str) else f"{{{part.name}{'*' * part.tail}}}" for part in self.pattern
        )
        return f"{self.method} /{'/'.join(parts)}"

    def match(self, method: str, segments: Sequence[str], any_case: bool = False) -> dict[str, str] | None:
        """The placeholders' values, if this is the route for the request."""
        if self.method not in ("*", method) and (self.method, method) != ("GET", "HEAD"):
            return None
        values: dict[str, str] = {}
        for position, part in enumerate(self.pattern):
            if isinstance(part, Placeholder) and part.tail:
                return values
            if position >= len(segments):
                return None
            if isinstance(part, Placeholder):
                values[part.name] = segments[position]
            elif part != segments[position] and not (any_case and part.lower() == segments[position].lower()):
                return None
        return values if len(segments) == len(self.pattern) else None

    def overlaps(self, other: "Route") -> bool:
        """Whether some request matches both routes."""
        if self.is_topic != other.is_topic:
            return False
        if self.method != other.method and "*" not in (self.method, other.method):
            return False
        for mine, theirs in zip(self.pattern, other.pattern, strict=False):
            if _is_tail(mine) or _is_tail(theirs):
                return True
            if isinstance(mine, str) and isinstance(theirs, str) and mine != theirs:
                return False
        shorter, longer = sorted((self.pattern, other.pattern), key=len)
        return len(shorter) == len(longer) or _is_tail(longer[len(shorter)])


def _is_tail(part: str | Placeholder) -> bool:
    return isinstance(part, Placeholder) and part.tail
