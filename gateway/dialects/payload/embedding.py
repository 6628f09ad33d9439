"""Finds the documents that Payload has populated inside a row."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, TypeAlias

from gateway.cache import Cache
from gateway.dialects.payload.bodies import is_typed_link
from gateway.dialects.payload.conventions import PREFERENCES
from gateway.dialects.payload.shapes import is_join_page
from gateway.dialects.payload.state import State
from gateway.policy.model.blocks import Block, Blocks, declared_targets, is_copy_of
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import CONTAINERS, Path, Row, column, dotted, id_of, keys_of_containers
from gateway.policy.query.operation import ALL_LOCALES
from gateway.policy.query.visibility import linked_rows
from gateway.policy.read.reading import Column, Embedded, KeyOf, Visit, embedded_view

Steps: TypeAlias = tuple[str | int, ...]  # Keys and list positions, from the row to a value.

_TELLING_KEYS = frozenset({"relationTo", "hasNextPage", "blockType"})
_MAX_KEYS = 100
_IN_JOIN = object()  # As the key of an Embedded whose holder is a join's page.


class Embedding:
    def __init__(self, schema: Schema, locales: frozenset[str]) -> None:
        self.schema = schema
        self.locales = locales
        # Whether an object with an id is a document, by collection, path and block types.
        self.is_document: Cache[tuple[str, Path, Path], bool] = Cache(10_000)
        # Where a block's field was seen to hold documents of its declared collection.
        self.verified: Cache[tuple[str, Path, Blocks, Path], bool] = Cache(10_000)
        self.is_offline = False  # Given rows are taken at their word.

    def in_row(self, row: Row, keys: Iterable[str], visit: Visit) -> list[Embedded]:
        walk = _Walk(self, row, visit)
        if visit.collection is PREFERENCES:
            if type(row.get("user")) is dict and is_typed_link(row["user"]):
                walk.typed_link(row["user"])
            return walk.found
        for key in keys:
            if type(value := row.get(key)) in CONTAINERS and value:
                walk.field(row, key, (key,), (key,), ())
        return walk.found

    def in_page(
        self, rows: list[Row], key_of: KeyOf, fields: FieldSet, visit: Visit
    ) -> list[Embedded | Column]:
        """Field by field. Only what is neither a plain relation nor known to be data is walked."""
        collection, populates = visit.collection, visit.plan.operation.native.populates
        found: list[Embedded | Column] = []
        to_walk = []
        for key in keys_of_containers(rows):
            if not fields.may_grant(key):
                continue
            values = column(rows, key)
            kinds = set(map(type, values))
            targets = collection.links.get((key,))
            if targets is None:
                if not self._holds_nothing(values, kinds, (key,), collection, populates):
                    to_walk.append(key)
                continue
            holders = rows if len(kinds) == 1 else [row for row in rows if type(row.get(key)) is dict]
            if len(targets) == 1 and list not in kinds and not [1 for row in holders if "id" not in row[key]]:
                found.append(Column(targets[0], holders, key))
            else:
                to_walk.append(key)
        for row in rows if to_walk else ():
            found += self.in_row(row, to_walk, visit._replace(key=key_of(row)))
        return found

    def is_data(self, collection: Collection, path: Path, keys: frozenset[str]) -> bool:
        """Whether objects with these keys, where no link is declared, are certainly not documents."""
        if "id" in keys and self.is_document.get((collection.name, path, ())) is not False:
            return False
        return self.is_data_at_depth_0(collection, path, keys)

    def is_data_at_depth_0(self, collection: Collection, path: Path, keys: frozenset[str]) -> bool:
        return keys.isdisjoint(_TELLING_KEYS) and len(keys) <= _MAX_KEYS and keys.isdisjoint(self.locales)

    def _holds_nothing(
        self, values: list[Any], kinds: set[type], path: Path, collection: Collection, populates: bool
    ) -> bool:
        """Whether a walk would certainly find nothing in these values."""
        if list in kinds:
            lists = values if len(kinds) == 1 else [value for value in values if type(value) is list]
            members = list(chain.from_iterable(lists))
            if not self._holds_nothing(members, set(map(type, members)), path, collection, populates):
                return False
        if dict not in kinds:
            return True
        objects = values if len(kinds) == 1 else [value for value in values if type(value) is dict]
        keys: frozenset[str] = frozenset().union(*objects)
        if not (self.is_data if populates else self.is_data_at_depth_0)(collection, path, keys):
            return False
        for key in keys_of_containers(objects):
            below = column(objects, key)
            if (*path, key) in collection.links:
                return False
            if not self._holds_nothing(below, set(map(type, below)), (*path, key), collection, populates):
                return False
        return True


def conceal(embedded: Embedded) -> None:
    value, holder, key = embedded.value, embedded.holder, embedded.key
    if isinstance(key, tuple) and key[0] is _IN_JOIN:
        holder["docs"] = [member for member in holder["docs"] if member is not key[1]]
        _count_only_listed(holder)
    elif is_join_page(value) and "id" not in value:
        value["docs"] = []
        _count_only_listed(value)
    else:
        holder[key] = value.get("id")


def _count_only_listed(page: Row) -> None:
    page["hasNextPage"] = False
    if "totalDocs" in page:
        page["totalDocs"] = len(page["docs"])


class _Walk:
    __slots__ = ("_collection", "_embedding", "_row", "_state", "_visit", "found")

    def __init__(self, embedding: Embedding, row: Row, visit: Visit) -> None:
        self._row = row
        self._embedding = embedding
        self._visit = visit
        self._collection: Collection = visit.collection
        self._state: State = visit.plan.operation.native
        self.found: list[Embedded] = []

    def field(self, holder: Any, key: str | int, path: Path, steps: Steps, blocks: Blocks) -> None:
        by_type = declared_targets(self._collection, path, blocks)
        targets = by_type or self._collection.links.get(path)
        if targets is None:
            self._undeclared(holder, key, path, steps, blocks)
        elif blocks and len(targets) == 1:
            self._in_block(holder, key, path, steps, blocks, self._embedding.schema[targets[0]])
        else:
            self._declared(holder, key, path, targets)

    def _in_block(
        self, holder: Any, key: str | int, path: Path, steps: Steps, blocks: Blocks, target: Collection
    ) -> None:
        """Block types may share a field's name and not its target, so the declaration is not trusted."""
        value = holder[key]
        if type(value) is list:
            for position in range(len(value)):
                self._in_block(value, position, path, (*steps, position), blocks, target)
        elif type(value) is not dict:
            return
        elif "id" in value and self._is_from(target, value, path, steps, blocks):
            self.found.append(Embedded(target.name, value, holder, key, dotted(path)))
        elif "id" in value or is_typed_link(value) or is_join_page(value):
            self._undeclared(holder, key, path, steps, blocks)
        else:
            for locale in value:
                self._in_block(value, locale, path, (*steps, locale), blocks, target)

    def _is_from(self, target: Collection, document: Row, path: Path, steps: Steps, blocks: Blocks) -> bool:
        """Whether the target has this very document. Optimistic while facts are pending."""
        visit, embedding = self._visit, self._embedding
        permissions, view = visit.plan.permissions, embedded_view(visit.plan.view)
        place = self._collection.name, path, blocks, _node_types(self._row, steps)
        if embedding.verified.get(place) or embedding.is_offline or permissions.is_admin:
            return True
        if permissions.scope(target, view).rows is NO_ROWS:
            return True  # It is concealed either way.
        stored = visit.facts.row(target, view, id_of(document))
        if stored is None:
            return visit.facts.pending
        # With `populate` the caller can cut a document down until it looks like another collection's.
        is_whole = not self._state.populate
        nested = is_whole or "createdAt" in document or bool(declared_targets(self._collection, path, blocks))
        if not is_copy_of(document, stored, target, nested):
            return False
        if is_whole and "createdAt" in document:
            embedding.verified[place] = True
        return True

    def typed_link(self, link: Row) -> None:
        if type(link["value"]) is dict:
            self.found.append(Embedded(link["relationTo"], link["value"], link, "value"))

    def _declared(self, holder: Any, key: str | int, path: Path, targets: tuple[str, ...]) -> None:
        value = holder[key]
        if type(value) is list:
            for position in range(len(value)):
                self._declared(value, position, path, targets)
        elif type(value) is not dict:
            return
        elif "id" in value:
            self.found.append(
                Embedded(targets[0] if len(targets) == 1 else None, value, holder, key, dotted(path))
            )
        elif is_join_page(value):
            self._join(value, path, targets)
        elif is_typed_link(value):
            self.typed_link(value)
        else:
            for locale in value:
                self._declared(value, locale, path, targets)

    def _join(self, page: Row, path: Path, targets: tuple[str, ...]) -> None:
        for member in page["docs"]:
            name, value = targets[0] if len(targets) == 1 else None, member
            if type(member) is dict and is_typed_link(member) and "id" not in member:
                name, value = member["relationTo"], member["value"]
            self.found.append(Embedded(name, value, page, (_IN_JOIN, member), dotted(path)))
        if self._visit.depth == 0 and path in self._state.filtered_joins:
            return
        permissions = self._visit.plan.permissions
        if any(
            linked_rows(self._collection, path, permissions.scope(self._embedding.schema[name]))
            is not ALL_ROWS
            for name in targets
        ):
            _count_only_listed(page)  # Payload has counted rows that the caller may not read.

    def _undeclared(self, holder: Any, key: str | int, path: Path, steps: Steps, blocks: Blocks) -> None:
        value = holder[key]
        if type(value) is list:
            for position, member in enumerate(value):
                if type(member) is dict or type(member) is list:
                    self._undeclared(value, position, path, (*steps, position), blocks)
            return
        skip, types = None, tuple(block.type for block in blocks)
        if "relationTo" in value and is_typed_link(value):
            self.typed_link(value)
            skip = "value"
        if is_join_page(value) or (
            "id" in value and self._state.populates and skip is None and self._is_document(path, steps, types)
        ):
            where = f"{dotted(path)} of the block {types[-1]}" if types else dotted(path)
            self.found.append(Embedded(None, value, holder, key, where))
            return
        if type(block_type := value.get("blockType")) is str:
            blocks = (*blocks, Block(block_type, len(path)))
        by_locale = self._visit.view.locale == ALL_LOCALES
        for name, child in value.items():
            if (type(child) is dict or type(child) is list) and child and name != skip:
                is_locale = by_locale and name in self._embedding.locales
                self.field(value, name, path if is_locale else (*path, name), (*steps, name), blocks)

    def _is_document(self, path: Path, steps: Steps, types: Path) -> bool:
        """An array row is an object at depth 0 too, where a relation is an id. In doubt, it is a document."""
        memory, key = self._embedding.is_document, (self._collection.name, path, types)
        known = memory.get(key)
        if known is not None:
            return known
        visit = self._visit
        flat = visit.facts.row(self._collection, visit.view, visit.key)
        if flat is None and visit.facts.pending:
            return False  # Looking inside it now gathers every question into one round.
        value = _follow(flat, steps, types)
        if value is None:
            return True
        is_document = type(value) is not dict
        # Below a rich-text node's `fields` the writer chooses the shape, so one row vouches for no other.
        if is_document or "fields" not in path[:-1]:
            memory[key] = is_document
        return is_document


def _node_types(value: Any, steps: Steps) -> Path:
    """The kinds of rich-text node whose `fields` lie on the way. Only in a block's does its type count."""
    kinds = []
    for step in steps:
        if step == "fields":
            kinds.append(str(value.get("type"))[:40])
        value = value[step]
    return tuple(kinds)


def _follow(value: Any, steps: Steps, types: Path) -> Any:
    """The value in the same place of the same row, unless that row has changed its blocks meanwhile."""
    passed = []
    for depth, step in enumerate(steps):
        if depth and type(value) is dict and type(value.get("blockType")) is str:
            passed.append(value["blockType"])
        if type(step) is int and type(value) is list and value:
            value = value[min(step, len(value) - 1)]
        elif type(value) is dict:
            value = value.get(step)
        else:
            return None
    return value if tuple(passed) == types else None
