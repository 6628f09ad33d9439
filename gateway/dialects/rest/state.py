"""What a described API needs of a request beyond what the policy knows."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from gateway.dialects.rest.paging import EVERY_ROW, Window
from gateway.dialects.rest.resource import Parents
from gateway.messages import Form
from gateway.policy.model.values import Path


class Params(NamedTuple):
    """The caller's query."""

    own: Sequence[tuple[str, str]] = ()  # What links may repeat of it.
    embeds: Sequence[tuple[str, str]] = ()
    select: frozenset[str] | None = None
    fieldsets: Mapping[str, frozenset[str]] = MappingProxyType({})  # JSON:API's selection, by type.
    ordering: Sequence[tuple[str, str]] = ()  # Sort and search.
    window: Window = EVERY_ROW


class Relationship(NamedTuple):
    """On one of JSON:API's routes below a row."""

    name: str
    is_linkage: bool  # The route is about the identifiers, not the related resources.
    change: Literal["add", "remove", ""] = ""  # While the body lists only some of the members.


class State(NamedTuple):
    method: str = "GET"
    parents: Parents = MappingProxyType({})
    under: tuple[str, str] | None = None  # On a nested route: the relation, and the id that it holds.
    relationship: Relationship | None = None
    auth_path: tuple[str, ...] = ()
    origin: str = ""  # Where the caller reached the gateway.
    segments: tuple[str, ...] = ()  # The path that was asked for.
    params: Params = Params()
    form: Form | None = None  # The body, where it is a form.
    body_type: str = ""  # The client's, where it goes upstream in place of `media_type`.
    linked: tuple[str, ...] = ()  # What a JSON:API body holds under `relationships`.
    unwritten: Mapping[Path, Any] = MappingProxyType({})  # Embedded rows that were taken out of the body.
