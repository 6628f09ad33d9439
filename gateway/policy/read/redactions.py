"""The edits that make documents fit for a caller. They are collected first, and applied once."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.read.embedded import Embedding, Leaves, Link
from gateway.policy.read.pruning import Wholes, prune

_GONE = object()


class Concealment(NamedTuple):
    """Documents at one link that the caller may not read."""

    link: Link
    holders: list[Row]
    values: list[Any]
    id_field: str

    def apply(self) -> None:
        key, hidden = self.link.key, set(map(id, self.values))
        for holder in {id(holder): holder for holder in self.holders if key in holder}.values():
            holder[key] = self._shown(holder[key], hidden, in_list=False)
            if holder[key] is _GONE:
                del holder[key]

    def _shown(self, value: Any, hidden: set[int], in_list: bool) -> Any:
        if id(value) not in hidden:
            if type(value) is list:
                members = [self._shown(member, hidden, in_list=True) for member in value]
                value[:] = [member for member in members if member is not _GONE]
            return value
        if self.link.leaves is Leaves.ID:
            return value.get(self.id_field)
        if self.link.leaves is Leaves.NOTHING or in_list:
            return _GONE
        return [] if type(value) is list else None


@dataclass(slots=True)
class Redactions:
    withheld: list[Row] = field(default_factory=list)  # Top-level rows. Whoever holds them takes them out.
    concealed: list[Concealment] = field(default_factory=list)
    prunes: list[tuple[Collection, list[Row], FieldSet]] = field(default_factory=list)
    wholes: Wholes = field(default_factory=dict)
    undecidable: list[tuple[Row, str]] = field(default_factory=list)  # Keys whose `when` cannot be tested.
    overcounts: list[Row] = field(default_factory=list)  # Pages that may count unreadable rows.
    broke_filter: bool = False  # The upstream returned a row that fails the filter it was sent.
    alarms: set[str] = field(default_factory=set)

    def apply(self, embedding: Embedding, all_locales: bool) -> set[str]:
        """Edits the documents in place. Returns the fields that it removed, as `collection.path`.

        A `when` must see a row as it is stored. So an id takes its document's place before fields are
        pruned, and whatever leaves a gap goes after that.
        """
        for each in self.concealed:
            if each.link.leaves is Leaves.ID:
                each.apply()

        removed: set[str] = set()
        locales = embedding.locales if all_locales else None
        for collection, rows, fields in self.prunes:
            prune(rows, fields, collection.conventions, self.wholes, locales, f"{collection.name}.", removed)

        for each in self.concealed:
            if each.link.leaves is not Leaves.ID:
                each.apply()
        for row, key in self.undecidable:
            row.pop(key, None)
        for page in self.overcounts:
            embedding.recount(page)
        embedding.restore()
        return removed
