"""What was decided about one request. It holds names and ids of callers; never a token, a URL or a value."""

import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from gateway.errors import Refusal
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.rules import Action, Origin
from gateway.policy.model.values import Path, dotted

METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
_MAX_NAMES = 100
_MAX_NAME_LENGTH = 120


@dataclass(slots=True)
class Decision:
    id: str
    method: str
    started: float = field(default_factory=time.perf_counter)
    seconds: float = 0.0  # That it took, once it is recorded.
    route: str = "unknown"  # An operation's kind, or a pattern from the routes file.
    collection: str | None = None
    action: Action | None = None
    permissions: Permissions | None = None
    shadow: bool = False  # The verdict is what enforcement would have done.
    refusal: Refusal | None = None
    status: int = 499  # Until there is an answer: the client went away.
    rules: Iterable[Origin] = ()
    stripped: Collection[Path] = ()
    hidden: frozenset[str] = frozenset()  # As `collection.path`.
    hidden_rows: int = 0
    hidden_embedded: dict[str, int] = field(default_factory=dict)  # Documents, by collection.
    upstream_requests: int = 0
    upstream_seconds: float = 0.0
    item: int | None = None  # Its position, if it is an item of a batch.
    items: "Sequence[Decision]" = ()  # Of a batch: those that have a verdict.

    def count_upstream_request(self, started: float) -> None:
        self.upstream_requests += 1
        self.upstream_seconds += time.perf_counter() - started

    @property
    def mode(self) -> str:
        return "shadow" if self.shadow else "enforce"

    @property
    def verdict(self) -> str:
        return "allow" if self.refusal is None else "error" if self.refusal.is_fault else "deny"

    def as_record(self, now: str) -> dict[str, Any]:
        permissions, refusal = self.permissions, self.refusal
        caller = permissions.caller if permissions else None
        return {
            "time": now,
            "request_id": self.id,
            **({} if self.item is None else {"item": self.item}),
            "mode": self.mode,
            "method": self.method if self.method in METHODS else "OTHER",
            "route": self.route,
            "collection": self.collection,
            "action": self.action,
            "caller": caller and caller.id,
            "caller_collection": caller and caller.collection,
            "provider": caller and caller.provider,
            "roles": permissions.role_names if permissions else (),
            "tenant": permissions and permissions.acting_tenant,
            "verdict": self.verdict,
            "reason": refusal and refusal.reason.code,
            "status": self.status,
            "rules": [origin.label for origin in self.rules],
            "denied_fields": _names(refusal.fields) if refusal else (),
            "stripped": _names([dotted(path) for path in self.stripped]) if self.stripped else (),
            "hidden": _hidden_names(self.hidden),
            "hidden_rows": self.hidden_rows,
            "hidden_embedded": self.hidden_embedded,
            "upstream_requests": self.upstream_requests,
            "upstream_ms": int(self.upstream_seconds * 1e5) / 100,
            "total_ms": int(self.seconds * 1e5) / 100,
        }


def _names(names: Collection[str]) -> list[str]:
    """The names, sorted, capped and made valid Unicode, since a caller chooses the keys of a body."""
    return [name[:_MAX_NAME_LENGTH].encode(errors="replace").decode() for name in sorted(names)[:_MAX_NAMES]]


@lru_cache(maxsize=16)  # Few, as each is as large as a reply's keys may be.
def _hidden_names(names: frozenset[str]) -> list[str]:
    return _names(names)
