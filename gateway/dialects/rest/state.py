"""What a described API needs of a request beyond what the policy knows."""

from dataclasses import dataclass, field
from typing import Any

from gateway.dialects.rest.paging import EVERY_ROW, Window
from gateway.dialects.rest.pushdown import RowFilter
from gateway.dialects.rest.resource import Parents
from gateway.messages import Form, Pairs
from gateway.policy.model.values import Path


@dataclass(slots=True)
class State:
    method: str = "GET"
    parents: Parents = field(default_factory=dict)
    under: tuple[str, str] | None = None  # On a nested route: the relation, and the id that it holds.
    auth_path: tuple[str, ...] = ()
    form: Form | None = None  # The body, where it is a form.
    part_names: dict[str, str] = field(default_factory=dict)  # How that form spells each field.
    unwritten: dict[Path, Any] = field(default_factory=dict)  # Embedded rows that were taken out of the body.

    origin: str = ""  # Where the caller reached the gateway.
    address: str = ""  # With the path that was asked for.
    own_query: Pairs = field(default_factory=list)  # What links may repeat of the caller's query.
    ordering: Pairs = field(default_factory=list)  # Sort and search.
    embeds: Pairs = field(default_factory=list)
    window: Window = EVERY_ROW
    select: frozenset[str] | None = None

    # Set while a list's request is built.
    selection: RowFilter | None = None
    built_params: int = 0  # What follows them in the request is `upstream.params`.
