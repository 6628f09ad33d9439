"""What Strapi needs of a request beyond what the policy knows."""

from dataclasses import dataclass, field
from typing import Any

from gateway.dialects.strapi.selection import Selection
from gateway.messages import Upload
from gateway.policy.model.values import Path, Row


@dataclass(frozen=True, slots=True)
class State:
    method: str = "GET"
    fixed_path: tuple[str, ...] | None = None  # After the API's prefix, for a route that names no row.
    url_id: str | None = None  # Users and files have a number in their URL.
    params: dict[str, Any] = field(default_factory=dict)  # Harmless to every rule.
    publication: dict[str, Any] = field(default_factory=dict)  # Filters on whether a draft differs.
    search: str | None = None
    asked: Selection = field(default_factory=Selection)
    uploads: list[Upload] = field(default_factory=list)

    # In the plan of a checked write.
    stored: Row = field(default_factory=dict)
    hidden: frozenset[tuple[Path, str]] = frozenset()  # Stored links to rows that no reply shows.
