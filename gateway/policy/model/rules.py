"""Roles and their rules as a routes file or a role source states them, not yet bound to a caller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, Literal, TypeAlias

from gateway.policy.model.conditions import ALL_ROWS, Condition
from gateway.policy.model.fields import ALL_FIELDS, FieldSet
from gateway.policy.model.schema import Schema
from gateway.policy.model.values import Path


class Action(StrEnum):
    READ = "read"
    CREATE = "create"
    UPDATE = "update"
    DELETE = "delete"
    READ_VERSIONS = "read_versions"
    UNLOCK = "unlock"

    __hash__ = str.__hash__  # Enum's own is written in Python, and slow.


READ_ACTIONS = (Action.READ, Action.READ_VERSIONS)


@dataclass(frozen=True, slots=True)
class Origin:
    """Where a rule was written."""

    label: str  # Such as `editor.posts.read[1]`.
    file: str | None = None
    line: int | None = None


@dataclass(frozen=True, eq=False)
class Rule:
    origin: Origin
    filter: Condition = ALL_ROWS
    fields: FieldSet = ALL_FIELDS
    named: tuple[Path, ...] = ()  # The paths that `fields` includes by name. Identity fields need that.
    check: Condition | None = None  # None: the filter.
    set: tuple[tuple[Path, Any], ...] = ()  # A value is JSON, a Variable, or a list that may hold Variables.
    blind: bool = False
    unless_referenced_by: tuple[tuple[str, Path], ...] = ()


ActionRules: TypeAlias = Mapping[Action, tuple[Rule, ...]]


@dataclass(frozen=True, eq=False)
class Role:
    """One role's own rules. Those of its ancestors stay with them."""

    name: str
    permissions: Mapping[str, ActionRules] = field(default_factory=dict)
    inherits: tuple["Role", ...] = ()
    admin: bool | Literal["tenant"] = False
    public: bool = False
    authenticated: bool = False
    all_tenants: bool = False
    max_page_size: int | None = None

    @cached_property
    def lineage(self) -> tuple["Role", ...]:
        """The role and every role that it inherits from, each once."""
        return tuple(dict.fromkeys([self, *(role for parent in self.inherits for role in parent.lineage)]))

    @cached_property
    def page_sizes(self) -> frozenset[tuple["Role", int | None]]:
        """Each role of the lineage, with the largest page that its rules give a holder of this one.

        A role's own limit covers what it inherits. Without one, each parent keeps its own.
        """
        inherited = (entry for parent in self.inherits for entry in parent.page_sizes)
        return frozenset((role, self.max_page_size or size) for role, size in ((self, None), *inherited))

    @cached_property
    def is_full_admin(self) -> bool:
        return any(role.admin is True for role in self.lineage)


@dataclass(frozen=True, eq=False)
class Policy:
    collections: Schema
    roles: Mapping[str, Role]
    own_document: Mapping[str, ActionRules] = field(default_factory=dict)  # Each collection's `self`.
    # The custom routes that check no row of a tenant, by label, with the roles that they admit by name.
    routes_by_role: Mapping[str, frozenset[str]] = field(default_factory=dict)

    @cached_property
    def public_roles(self) -> tuple[Role, ...]:
        return tuple(role for role in self.roles.values() if role.public)

    @cached_property
    def authenticated_roles(self) -> tuple[Role, ...]:
        return tuple(role for role in self.roles.values() if role.authenticated)

    @cached_property
    def full_admin_roles(self) -> tuple[str, ...]:
        return tuple(name for name, role in self.roles.items() if role.is_full_admin)
