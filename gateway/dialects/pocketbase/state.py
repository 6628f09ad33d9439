"""What PocketBase needs of a request beyond what the policy knows."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gateway.dialects.pocketbase.picking import Picks
from gateway.messages import Pairs, Upload
from gateway.policy.model.values import Path, Row


class Restated(NamedTuple):
    """While the body still holds the value that was `judged`, `sent` goes upstream in its place."""

    judged: Any
    sent: Row


@dataclass(frozen=True, slots=True)
class State:
    method: str = "GET"
    action: str | None = None  # The last segment of an auth route.
    filename: str = ""
    params: Pairs = field(default_factory=list)  # Harmless to every rule.
    page: int = 1
    per_page: int = 30
    skip_total: bool = False
    sort: str = ""
    expand: tuple[Path, ...] = ()
    picks: Picks | None = None
    envelope: Row = field(default_factory=dict)  # An OAuth2 login's body, without `createData`.
    modifiers: dict[str, list[tuple[str, Any]]] = field(default_factory=dict)  # `views+` and its value.
    uploads: dict[str, list[Upload]] = field(default_factory=dict)  # By field.
    restated: dict[str, Restated] | None = None  # None unless the body has been normalised.
