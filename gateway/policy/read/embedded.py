"""How a dialect tells the pruner where documents sit inside one another. It reports, and decides nothing."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

from gateway.policy.facts import Facts
from gateway.policy.model.blocks import is_copy_of
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, id_of
from gateway.policy.query.operation import LIVE, Stage, View

KeyOf: TypeAlias = Callable[[Row], Id | None]  # Gives the id by which a look-up finds a row.


class Leaves(Enum):
    """What shows in place of a document that the caller may not read."""

    ID = auto()
    EMPTY = auto()  # Null, or a list without it.
    NOTHING = auto()  # Not even its key.

    __hash__ = object.__hash__


class Link(NamedTuple):
    """A place where documents sit. For `{"meta": {"image": {"id": 3}}}` in Payload:

    `Link("media", ("meta", "image"), "image", Leaves.ID)`
    """

    target: str | None  # None if the routes file does not declare the link.
    path: Path  # Of the field, as the routes file spells it.
    key: str  # Under which the objects that hold the documents have them, alone or in lists.
    leaves: Leaves
    is_findable: bool = True  # False if a look-up by id would answer for another locale or status.


class Embedded(NamedTuple):
    """What sits at one link, in all the rows of a visit."""

    values: list[Any]  # Documents and, in a back-reference, bare ids.
    holders: list[Row]  # Each value is under the link's key in one of these.


@dataclass(slots=True)
class Visit:
    """Rows of one collection with the same readable fields, and what the dialect finds inside them."""

    collection: Collection
    view: View
    fields: FieldSet  # What it leaves out need not be searched.
    is_top: bool  # False for rows that are themselves embedded.
    _key_of: KeyOf
    _facts: Facts
    _needs_proof: Callable[[Collection], bool]

    found: dict[Link, Embedded] = field(default_factory=dict)
    # By link, the pages of back-references whose counts no filter of the gateway has narrowed.
    counts: dict[Path, list[Row]] = field(default_factory=dict)
    is_provisional: bool = False  # A look-up is still open, so the rows will be searched again.

    def add(self, link: Link, holders: Iterable[Row], values: Iterable[Any]) -> None:
        embedded = self.found.get(link) or self.found.setdefault(link, Embedded([], []))
        embedded.holders.extend(holders)
        embedded.values.extend(values)

    def stored(self, row: Row) -> Row | None:
        """One of the visited rows as it is stored, with ids in place of documents."""
        return self._look_up(self.collection, self.view, self._key_of(row))

    def is_stored_in(self, target: Collection, document: Row, nested: bool) -> bool | None:
        """Whether the target holds this very document. None if that is not known yet, or does not matter."""
        if not self._needs_proof(target):
            return None
        stored = self._look_up(target, embedded_view(self.view), id_of(document))
        if stored is None and self.is_provisional:
            return None
        return is_copy_of(document, stored, target, nested)

    def _look_up(self, collection: Collection, view: View, key: Id | None) -> Row | None:
        row = self._facts.row(collection, view, key)
        self.is_provisional |= row is None and self._facts.pending
        return row


class Embedding:
    """Made by a dialect's layout for one set of rows. This one is for rows that embed nothing."""

    # The keys of an object that holds one value for each locale. If empty, any key may be one.
    locales: frozenset[str] = frozenset()
    # A field that a row lacks is one that the upstream hides, so a `when` must not take it for empty.
    hides_fields = False

    def find(self, rows: list[Row], visit: Visit) -> None:
        """Adds to the visit what is directly inside the rows. It must not change them."""

    def recount(self, page: Row) -> None:
        """Makes a back-reference's page count only what it lists."""

    def restore(self) -> None:
        """After pruning: takes out what was there only so that rules could be tested."""


def embedded_view(view: View) -> View:
    """The state in which an upstream embeds documents: never a version, and never from the trash."""
    if view is LIVE:
        return view
    return View(Stage.DRAFT if view.stage is Stage.DRAFT else Stage.LIVE, False, view.locale, view.fallback)
