"""What Payload needs of a request beyond what the policy knows."""

from dataclasses import dataclass, field
from typing import Any

from gateway.dialects.payload.selection import Surplus
from gateway.messages import Pairs, Upload
from gateway.policy.model.values import Path, Row


@dataclass(slots=True, eq=False)
class State:
    tail: tuple[str, ...] = ()  # The path after the collection, for routes that are passed on as they are.
    method: str = "GET"
    overridden: bool = False  # A read that came as a POST.
    params: Pairs = field(default_factory=list)  # Harmless to every rule.
    publishing: Pairs = field(default_factory=list)  # Only for a caller who may publish.
    sort: str | None = None
    select: dict[str, Any] | None = None
    populate: dict[str, Any] | None = None
    joins: dict[Path, Any] = field(default_factory=dict)  # False, or the options but for `where`.
    populates: bool = True  # False at depth 0.
    uploads: list[tuple[str, Upload]] = field(default_factory=list)  # Each with the field that it writes.
    edits: Pairs = field(default_factory=list)  # `uploadEdits`
    edited: tuple[str, ...] = ()  # The fields that they write.
    stored_file: Row = field(default_factory=dict)  # Where the image to edit is.

    # Set while the request is built and its reply is read.
    filtered_joins: set[Path] = field(default_factory=set)
    surplus: dict[str | None, Surplus] = field(default_factory=dict)  # Of `populate[name]`; None: `select`.
