"""What a dialect is told about an operation that may go ahead: values, and no permissions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from gateway.errors import Reason, Refusal
from gateway.policy.findings import Finding
from gateway.policy.model.conditions import ALL_ROWS, Condition, Predicate
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, dotted
from gateway.policy.query.operation import LIVE, Kind, Native, Operation, View


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan(ABC, Generic[Native]):
    """A dialect builds the upstream request from this, and takes from `operation` only what is not here.

    Checking a write against the stored rows yields a copy with the final id, body, files and view.
    """

    operation: Operation[Native]
    kind: Kind
    view: View
    action: Action | None = None
    id: Id | None = None
    body: Row | None = None
    files: tuple[str, ...] = ()
    where: Condition = ALL_ROWS
    parent: Condition = ALL_ROWS  # In the HISTORY stage, what a version's row must satisfy today.
    nested: dict[Path, Condition] = field(default_factory=dict)  # The embedded rows, by link path.
    max_page_size: int | None = None  # A list must ask for no larger page.
    may_publish: bool = True
    defaults: Row = field(default_factory=dict)  # What a new row holds where the body says nothing.
    no_sign_up: Refusal | None = None  # Why a login that `signs_up` must not make a user.
    findings: tuple[Finding, ...] = ()  # The dialect adds them, for the policy to judge.

    @property
    def collection(self) -> Collection:
        assert self.operation.collection is not None
        return self.operation.collection

    @property
    @abstractmethod
    def restricted(self) -> bool:
        """False for a full admin with no tenant selected, for whom nothing is judged or pruned."""

    @property
    @abstractmethod
    def full_admin(self) -> bool:
        """With or without a selected tenant."""

    @abstractmethod
    def tested_paths(self, collection: Collection, view: View = LIVE) -> tuple[Path, ...]:
        """What a row of the collection must hold for the read rules to judge it, whatever is selected."""

    @property
    @abstractmethod
    def forced_paths(self) -> set[Path]:
        """The fields that a rule's `set` may add to the body."""

    @property
    @abstractmethod
    def write_tested_paths(self) -> set[Path]:
        """What the rules test on the row of this write, the read rules included."""

    @property
    @abstractmethod
    def write_tests(self) -> list[Predicate]:
        """The comparisons behind `write_tested_paths`. Their operands hint at the type of a field."""

    @property
    @abstractmethod
    def checked_paths(self) -> dict[Path, bool]:
        """What a `check` reads in the body, with prefixes, and whether each is compared with a boolean."""

    @property
    @abstractmethod
    def caller_id(self) -> Id | None:
        """For the offline tools, which cannot ask the upstream whom a credential stands for."""

    @abstractmethod
    def is_caller(self, key: Id) -> bool:
        """Whether that row of this collection is the caller's own account."""

    @abstractmethod
    def may_write(self, path: Path) -> bool:
        """False if no rule grants any of the field, so that its value will not go upstream."""

    @abstractmethod
    def readable_rows(
        self, collection: Collection, view: View = LIVE, paths: Sequence[Path] = ()
    ) -> Condition | None:
        """The filter for the rows on which these fields are readable. None if no rule grants them."""

    @abstractmethod
    def max_page_size_of(self, collection: Collection) -> int | None:
        """For an upstream that pages embedded rows too."""

    @abstractmethod
    def linked_rows(self, link: Path) -> Condition:
        """The filter for the rows that a relation or back-reference of this collection shows."""


AnyPlan = TypeVar("AnyPlan", bound=Plan)  # For a step that returns its plan, or a changed copy of it.


# The request that a dialect cannot make, whoever asks. The dialect names the field, and this words it.


class UnsupportedPath(Refusal):
    """It cannot filter, sort or embed by a path: `UnsupportedPath(("tokenKey",), "PocketBase hides it")`."""

    def __init__(self, path: Path, why: str = "", verb: str = "query", param: str = "") -> None:
        name = dotted(path)
        asked = f"{verb} {name} with {param}" if param else f"{verb} {name}"
        message = f"You may not {asked}: {why}." if why else f"You may not {asked}."
        super().__init__(Reason.QUERY_DENIED, message, fields=(name,))


# What `Routes.build` may find of the judged body. The arguments name the fields, and the policy words it.


class MissingFields(Exception):
    """The request needs fields that the body lacks, as a change of email needs `email`."""


class UnfitForForm(Exception):
    """The request is a form, and a field holds a value that no form can, such as an object."""
