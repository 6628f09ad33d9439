"""What Payload needs of a request beyond what the policy knows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from gateway.dialects.payload.selection import Surplus
from gateway.messages import Pairs, Upload
from gateway.policy.model.values import Path, Row

Uploads: TypeAlias = list[tuple[str, Upload]]  # Each with the field that it writes.


@dataclass(frozen=True, slots=True, eq=False)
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
    uploads: Uploads = field(default_factory=list)
    edits: Pairs = field(default_factory=list)  # `uploadEdits`
    edited: tuple[str, ...] = ()  # The fields that they write.
    stored_file: Row = field(default_factory=dict)  # Where the image to edit is.


class Extras(NamedTuple):
    """What a request asks of Payload for the rules' sake."""

    surplus: Mapping[str | None, Surplus] = {}  # Of `populate[name]`; None: `select`.
    filtered_joins: tuple[Path, ...] = ()  # Their counts are of readable rows.
