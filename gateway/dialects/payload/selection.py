"""Widens `select` and `populate` by the fields that rules test, and takes those out of the reply again.

A tested field is fetched whole. Where a selection names parts of a field that has none, Payload does not
load it and answers with its default value, and a rule must never be tested on that.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

from gateway.dialects.payload.conventions import STATUS
from gateway.dialects.payload.where import VERSION_RECORD
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import CONTAINERS, Path, Row

Selection: TypeAlias = dict[str, Any]

_ROW_KEYS = ("id", "blockType")  # Payload keeps them in the rows of arrays and blocks.


@dataclass(frozen=True, slots=True)
class Surplus:
    """What was fetched for the rules alone."""

    collection: Collection
    includes: bool  # Whether the caller's selection lists what to keep, or what to leave out.
    unwanted: tuple[str, ...]
    partial: Selection  # The caller's selections within fields that were fetched whole.

    def __bool__(self) -> bool:
        return bool(self.unwanted or self.partial)

    def remove_from(self, row: Row, all_locales: bool) -> None:
        for name in self.unwanted:
            row.pop(name, None)
        for name, selection in self.partial.items():
            self._cut(row.get(name), selection, (name,), all_locales)

    def _cut(self, value: Any, selection: Selection, path: Path, all_locales: bool) -> None:
        """Applies a nested selection as Payload would. It does not reach into a related document."""
        if path in self.collection.links:
            return
        if type(value) is list:
            for member in value:
                if type(member) is dict:
                    self._cut_row(member, selection, path, all_locales)
        elif type(value) is dict and all_locales and _is_by_locale(value, selection):
            for translation in value.values():
                self._cut(translation, selection, path, False)
        elif type(value) is dict:
            self._cut_keys(value, selection, path, all_locales, ())

    def _cut_row(self, row: Row, selection: Selection, path: Path, all_locales: bool) -> None:
        block_type = row.get("blockType")
        wanted = selection.get(block_type, not self.includes) if type(block_type) is str else selection
        if type(wanted) is dict:
            self._cut_keys(row, wanted, path, all_locales, _ROW_KEYS)
        elif not wanted:
            for key in row.keys() - _ROW_KEYS:
                del row[key]

    def _cut_keys(
        self, holder: Row, selection: Selection, path: Path, all_locales: bool, kept: tuple[str, ...]
    ) -> None:
        for key in holder.keys() - kept:
            wanted = selection.get(key, not self.includes)
            if type(wanted) is dict:
                self._cut(holder[key], wanted, (*path, key), all_locales)
            elif not wanted:
                del holder[key]


def _is_by_locale(value: Row, selection: Selection) -> bool:
    """A localized group or array holds no field of its own, only one value for each locale."""
    is_nested = all(held is None or type(held) in CONTAINERS for held in value.values())
    return is_nested and value.keys().isdisjoint(selection)


def judgeable(
    selection: Selection, collection: Collection, tested: tuple[Path, ...]
) -> tuple[Selection, Surplus]:
    """The selection to send, and what it fetches beyond the caller's for the rules to test."""
    includes = _includes(selection)
    return _widened(_uniform(selection, includes), collection, tested, includes)


def judgeable_versions(
    selection: Selection, collection: Collection, tested: tuple[Path, ...]
) -> tuple[Selection, Surplus]:
    """The same for version records. Payload fills a `version` that is not selected with defaults."""
    includes = _includes(selection)
    selection = _uniform(selection, includes)
    version = selection.get("version", not includes)
    if version is True:
        return selection, Surplus(collection, includes, (), {})
    if version is False and not includes:
        kept = sorted({"parent", *VERSION_RECORD} - selection.keys())
        selection, includes = dict.fromkeys(kept, True), True
    selection["version"], surplus = _widened(version or {}, collection, tested, includes)
    return selection, surplus


def _widened(
    selection: Selection, collection: Collection, tested: tuple[Path, ...], includes: bool
) -> tuple[Selection, Surplus]:
    # A join's page is never tested. The status shows a draft where the routes file expects none.
    names = [path[0] for path in tested if path[:1] not in collection.joins and path[0] != "id"]
    asked = {name: selection.get(name, not includes) for name in (*names, STATUS)}
    unwanted = tuple(name for name, wanted in asked.items() if wanted is False)
    partial = {name: wanted for name, wanted in asked.items() if type(wanted) is dict}
    if includes:
        sent = selection | dict.fromkeys(asked, True)
    else:
        sent = {name: wanted for name, wanted in selection.items() if name not in asked}
    return sent, Surplus(collection, includes, unwanted, partial)


def _includes(selection: Selection) -> bool:
    """Payload's own test: the first `false` or nested selection decides."""
    for value in selection.values():
        if value is False:
            return False
        if type(value) is dict:
            return _includes(value)
    return True


def _uniform(selection: Selection, includes: bool) -> Selection:
    """A copy that is all `true` or all `false`. An entry of the other kind only states the default."""
    kept = {}
    for key, value in selection.items():
        below = _uniform(value, includes) if type(value) is dict else None
        if below or value is includes:
            kept[key] = below or value
    return kept
