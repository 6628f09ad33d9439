"""What was decided about one request. It holds names and ids of callers; never a token, a URL or a value."""

import time
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any

from gateway.errors import Refusal
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.rules import Action, Origin
from gateway.policy.model.values import Path, dotted
from gateway.policy.query.operation import Operation

_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
_NONE: frozenset[str] = frozenset()
_MAX_NAMES = 100
_MAX_NAME_LENGTH = 120


class Decision:
    __slots__ = (
        *("action", "collection", "permissions", "hidden", "hidden_rows", "id", "method", "refusal", "route"),
        *("rules", "shadow", "started", "status", "stripped", "upstream_requests", "upstream_seconds"),
        "hidden_embedded",
    )

    def __init__(self, request_id: str, method: str) -> None:
        self.id = request_id
        self.method = method if method in _METHODS else "OTHER"
        self.started = time.perf_counter()
        self.route = "unknown"  # An operation's kind, or a pattern from the routes file.
        self.collection: str | None = None
        self.action: Action | None = None
        self.permissions: Permissions | None = None
        self.shadow = False  # The verdict is what enforcement would have done.
        self.refusal: Refusal | None = None
        self.status = 499  # Until there is an answer: the client went away.
        self.rules: Iterable[Origin] = ()
        self.stripped: Collection[Path] = ()
        self.hidden: frozenset[str] = _NONE  # As `collection.path`.
        self.hidden_rows = 0
        self.hidden_embedded: dict[str, int] = {}  # Documents, by collection.
        self.upstream_requests = 0
        self.upstream_seconds = 0.0

    def note_route(self, operation: Operation, pattern: str | None) -> None:
        self.route = pattern or operation.kind.label
        self.collection = operation.collection.name if operation.collection else None

    @property
    def mode(self) -> str:
        return "shadow" if self.shadow else "enforce"

    @property
    def verdict(self) -> str:
        return "allow" if self.refusal is None else "error" if self.refusal.status >= 500 else "deny"

    def as_record(self, now: str, seconds: float) -> dict[str, Any]:
        permissions, refusal = self.permissions, self.refusal
        caller = permissions.caller if permissions else None
        return {
            "time": now,
            "request_id": self.id,
            "mode": self.mode,
            "method": self.method,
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
            "total_ms": int(seconds * 1e5) / 100,
        }


def _names(names: Collection[str]) -> list[str]:
    """The names, sorted, capped and made valid Unicode, since a caller chooses the keys of a body."""
    return [name[:_MAX_NAME_LENGTH].encode(errors="replace").decode() for name in sorted(names)[:_MAX_NAMES]]


@lru_cache(maxsize=16)  # Few, as each is as large as a reply's keys may be.
def _hidden_names(names: frozenset[str]) -> list[str]:
    return _names(names)
