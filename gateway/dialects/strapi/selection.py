"""`fields` and `populate`, as one tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gateway.dialects.strapi.api import MAX_BRACKETS
from gateway.dialects.strapi.catalog import Catalog, Model
from gateway.dialects.strapi.conventions import KEY
from gateway.dialects.strapi.filters.parser import Order, parse_sort
from gateway.errors import malformed, over_limit
from gateway.policy.model.values import Path, dotted

_NO = ("false", "f", "0")
_NESTED_KEYS = ("fields", "populate", "filters", "sort", "count", "on")


@dataclass(slots=True)
class Selection:
    fields: list[str] | None = None  # None: every column.
    children: dict[str, Selection] = field(default_factory=dict)
    everything: bool = False  # `populate=*`
    on: dict[str, Selection] = field(default_factory=dict)  # In a dynamic zone, by component.
    filters: Any = None  # The caller's, until the gateway's take their place.
    sort: list[Order] = field(default_factory=list)
    count: bool = False

    # Fetched only so that the rules can be tested.
    added: bool = False
    added_fields: list[str] = field(default_factory=list)

    @property
    def is_queried(self) -> bool:
        return bool(self.filters is not None or self.sort or self.count)

    def descendants(self, path: Path = ()) -> Iterator[tuple[Path, Selection]]:
        for name, child in self.children.items():
            yield (*path, name), child
            yield from child.descendants((*path, name))
        for fragment in self.on.values():
            yield path, fragment
            yield from fragment.descendants(path)

    def require(self, path: Path, model: Model, catalog: Catalog) -> None:
        """Adds what it takes to read the value at the path. A link is read as its targets' ids."""
        name, rest = path[0], path[1:]
        attribute = model.attributes.get(name)
        if attribute is None or attribute.private:
            return
        if attribute.is_column:
            if self.fields is not None and name not in (*self.fields, KEY, "id"):
                self.fields.append(name)
                self.added_fields.append(name)
            return
        child = self.children.setdefault(name, Selection([KEY] if attribute.is_link else None, added=True))
        is_partial = bool(child.on)
        for inner in catalog.inside(attribute):
            holder = child
            if attribute.is_zone:
                holder = child.on.setdefault(inner.uid, Selection(added=is_partial))
            if rest:
                holder.require(rest, inner, catalog)

    def parameters(self) -> dict[str, Any]:
        query: dict[str, Any] = {} if self.filters is None else {"filters": self.filters}
        if self.fields is not None:
            query["fields"] = self.fields
        if self.sort:
            query["sort"] = [f"{dotted(path)}:{direction}" for path, direction in self.sort]
        if self.count:
            query["count"] = True
        if self.on:
            query["on"] = {uid: fragment.parameters() or True for uid, fragment in self.on.items()}
        if self.everything or self.children:
            children = {name: child.parameters() or True for name, child in self.children.items()}
            query["populate"] = "*" if self.everything else children
        return query


def parse_selection(written: dict[str, Any]) -> Selection:
    selection = Selection(sort=parse_sort(written.get("sort", "")))
    names = _names(written.get("fields", []), "fields")
    selection.fields = names if names and "*" not in names else None
    populate = written.get("populate", [])
    if type(populate) is dict:
        selection.children = _members(populate)
        return selection
    for name in _names(populate, "populate"):
        if name.count(".") > MAX_BRACKETS:
            raise over_limit("The nesting of populate", "of Strapi's query parser", MAX_BRACKETS, status=414)
        node = selection
        for segment in name.split("."):
            if segment == "*":
                node.everything = True
                break
            node = node.children.setdefault(segment, Selection())
    return selection


def _members(written: dict[str, Any]) -> dict[str, Selection]:
    return {name: _nested(value) for name, value in written.items() if value not in _NO}


def _nested(written: Any) -> Selection:
    if type(written) is str:
        return Selection()
    if type(written) is not dict or type(written.get("on", {})) is not dict:
        raise malformed("Invalid nested populate. Expected '*' or an object.")
    if unknown := [key for key in written if key not in _NESTED_KEYS]:
        raise malformed(f"Invalid key {unknown[0]} in populate.")
    selection = parse_selection(written)
    selection.filters = written.get("filters")
    selection.count = written.get("count", "false") not in _NO
    selection.on = _members(written.get("on", {}))
    return selection


def _names(written: Any, parameter: str) -> list[str]:
    texts = written if type(written) is list else [written]
    if any(type(text) is not str for text in texts):
        raise malformed(f"Invalid {parameter} parameter. Expected a string or an array of strings.")
    return list(dict.fromkeys(name.strip() for text in texts for name in text.split(",") if name.strip()))
