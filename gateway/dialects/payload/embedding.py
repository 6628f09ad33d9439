"""Finds the documents that Payload has populated inside a row."""

from itertools import filterfalse
from typing import Any, TypeAlias

from cachetools import LRUCache

from gateway.dialects.links import inner_path
from gateway.dialects.payload.bodies import is_typed_link
from gateway.dialects.payload.conventions import PREFERENCES
from gateway.dialects.payload.field_types import is_join_page
from gateway.dialects.payload.selection import Surplus
from gateway.dialects.payload.state import Extras, State
from gateway.policy.model.blocks import Block, Blocks, declared_targets
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, Row, keys_of_containers, may_nest, objects_under, slots
from gateway.policy.plan import Plan
from gateway.policy.query.operation import ALL_LOCALES, Kind
from gateway.policy.read.embedded import Embedding, Leaves, Link, Visit

Steps: TypeAlias = tuple[str | int, ...]  # Keys and list positions, from the row to a value.


class KnownPlaces:
    """What the routes file and stored rows have shown of Payload's schema, which its API does not tell."""

    def __init__(self, schema: Schema, locales: frozenset[str], url: str) -> None:
        self.schema = schema
        self.locales = locales
        self.url = url
        # Whether an object with an id is a document or an array row, by collection, path and block types.
        self.is_document: LRUCache[tuple[str, Path, Path], bool] = LRUCache(10_000)
        # The fields of blocks that were seen to hold documents of their declared collection.
        self.verified: LRUCache[tuple[str, Path, Blocks, Path], bool] = LRUCache(10_000)


class PayloadEmbedding(Embedding):
    def __init__(
        self, plan: Plan[State], rows: list[Row], extras: Extras, known: KnownPlaces, is_offline: bool
    ) -> None:
        self.locales = known.locales
        self.known = known
        self.is_offline = is_offline
        self.state = plan.operation.native
        self.extras = extras
        self.all_locales = plan.view.locale == ALL_LOCALES
        self._widened: dict[int, tuple[Row, Surplus]] = {}  # By identity, rows fetched beyond a selection.
        self._uploads: list[Row] = []
        # By identity, each join's page with its length and its members that are `{relationTo, value}`.
        self.pages: dict[int, tuple[Row, int, list[Row]]] = {}
        # Payload mixes the message of a restore into the document.
        is_mixed = plan.kind is Kind.RESTORE and not plan.collection.is_global
        self._messages = [(row, row.pop("message")) for row in rows if is_mixed and "message" in row]

    def find(self, rows: list[Row], visit: Visit) -> None:
        keys = sorted(filter(visit.fields.may_grant, keys_of_containers(rows)))
        surplus = self.extras.surplus.get(None if visit.is_top else visit.collection.name)
        if surplus and not self.is_offline:
            self._widened.update({id(row): (row, surplus) for row in rows})
            keys = [key for key in keys if key not in surplus.unwanted]
        if visit.collection.upload:
            self._uploads += rows
        if keys:
            _Walk(self, visit).rows(rows, keys)

    def recount(self, page: Row) -> None:
        if "hasNextPage" in page:
            page["hasNextPage"] = False
        if "totalDocs" in page:
            page["totalDocs"] = len(page.get("docs") or ())

    def restore(self) -> None:
        for page, length, typed in self.pages.values():
            if emptied := {id(member) for member in typed if "value" not in member}:
                page.get("docs", [])[:] = [each for each in page.get("docs", ()) if id(each) not in emptied]
            if len(page.get("docs", ())) < length:
                self.recount(page)
        for row, surplus in self._widened.values():
            surplus.remove_from(row, self.all_locales)
        for row in self._uploads:
            _relink_files(row, self.known.url)
        for row, message in self._messages:
            row["message"] = message


def _relink_files(upload: Row, url: str) -> None:
    """With `serverURL` set to Payload's own address, file links would lead round the gateway."""
    sizes = upload["sizes"] if type(upload.get("sizes")) is dict else {}
    links = [(upload, "url"), (upload, "thumbnailURL")]
    for holder, key in (*links, *slots(list(sizes.values()), ("url",))):
        if type(link := holder.get(key)) is str and (path := inner_path(link, url)):
            holder[key] = path


class _Walk:
    """Each step looks at a `value` that is `holder[key]`, or inside a list there.

    Its `path` leaves out list positions and locales, and its `steps` have them.
    """

    def __init__(self, embedding: PayloadEmbedding, visit: Visit) -> None:
        self._embedding = embedding
        self._known = embedding.known
        self._state = embedding.state
        self._populates = ("depth", "0") not in embedding.state.params
        self._locales = embedding.locales if embedding.all_locales else frozenset()
        self._visit = visit
        self._collection = visit.collection
        self._links = visit.collection.links
        self._row: Row = {}

    def rows(self, rows: list[Row], keys: list[str]) -> None:
        if self._collection is PREFERENCES:  # Its `value` is the caller's own JSON.
            for row in rows:
                if type(row.get("user")) is dict and is_typed_link(row["user"]):
                    self._typed_link(row["user"])
            return
        for key in keys:
            path = (key,)
            if targets := self._links.get(path):
                self._declared(rows, key, path, targets)
                continue
            for row in rows:
                if (type(value := row.get(key)) is dict or type(value) is list) and value:
                    self._row = row
                    self._undeclared(value, row, key, path, path, ())

    def _field(self, holder: Row, key: str, path: Path, steps: Steps, blocks: Blocks) -> None:
        targets = self._links.get(path)
        if blocks and self._collection.blocks:
            targets = declared_targets(self._collection, path, blocks) or targets
        if not targets:
            self._undeclared(holder[key], holder, key, path, steps, blocks)
        elif blocks and len(targets) == 1:
            self._in_block(holder[key], holder, key, path, steps, blocks, self._known.schema[targets[0]])
        else:
            self._declared([holder], key, path, targets)

    def _declared(self, holders: list[Row], key: str, path: Path, targets: tuple[str, ...]) -> None:
        """Takes all the holders of one link at once."""
        target = targets[0] if len(targets) == 1 else None  # Of several, each document must name its own.
        documents = []
        for value in objects_under(holders, key):
            if "id" in value:
                documents.append(value)
            elif is_join_page(value):
                self._join(value, path, target)
            elif is_typed_link(value):
                self._typed_link(value)
            else:
                for locale in value:
                    self._declared([value], locale, path, targets)
        if documents:
            self._visit.add(Link(target, path, key, Leaves.ID), holders, documents)

    def _typed_link(self, link: Row) -> None:
        if type(link["value"]) is dict:
            self._visit.add(Link(link["relationTo"], (), "value", Leaves.ID), [link], [link["value"]])

    def _join(self, page: Row, path: Path, target: str | None) -> None:
        members, typed = page["docs"], []
        if dict in map(type, members):
            typed = list(filter(_is_typed_member, members))
            members = list(filterfalse(_is_typed_member, members))
        for member in typed:
            self._visit.add(
                Link(member["relationTo"], path, "value", Leaves.NOTHING), [member], [member["value"]]
            )
        self._visit.add(Link(target, path, "docs", Leaves.NOTHING), [page], members)
        self._embedding.pages[id(page)] = page, len(page["docs"]), typed
        if not (self._visit.is_top and path in self._embedding.extras.filtered_joins):
            self._visit.counts.setdefault(path, []).append(page)

    def _in_block(
        self, value: Any, holder: Row, key: str, path: Path, steps: Steps, blocks: Blocks, target: Collection
    ) -> None:
        """Block types may share a field's name and not its target, so the declaration is not trusted."""
        if type(value) is list:
            for position, member in enumerate(value):
                self._in_block(member, holder, key, path, (*steps, position), blocks, target)
        elif type(value) is not dict:
            return
        elif "id" in value and self._is_from(target, value, path, steps, blocks):
            self._visit.add(Link(target.name, path, key, Leaves.ID), [holder], [value])
        elif "id" in value or is_typed_link(value) or is_join_page(value):
            self._undeclared(value, holder, key, path, steps, blocks)
        else:
            for locale, translation in value.items():
                self._in_block(translation, value, locale, path, (*steps, locale), blocks, target)

    def _is_from(self, target: Collection, document: Row, path: Path, steps: Steps, blocks: Blocks) -> bool:
        """Whether the target has this very document. Optimistic while facts are pending."""
        place = self._collection.name, path, blocks, _node_types(self._row, steps)
        if place in self._known.verified or self._embedding.is_offline:
            return True
        # With `populate` the caller can cut a document down until it looks like another collection's.
        is_whole = not self._state.populate
        nested = is_whole or "createdAt" in document or bool(declared_targets(self._collection, path, blocks))
        verdict = self._visit.is_stored_in(target, document, nested)
        if verdict and is_whole and "createdAt" in document:
            self._known.verified[place] = True
        return verdict is not False

    def _undeclared(
        self, value: Any, holder: Row, key: str, path: Path, steps: Steps, blocks: Blocks
    ) -> None:
        """Groups, arrays, blocks, rich text and JSON, or a relation that the routes file leaves out."""
        if type(value) is list:
            for position, member in enumerate(value):
                # Most nodes of rich text are plain: no id, and nothing inside.
                if (may_nest(member) or "id" in member) if type(member) is dict else type(member) is list:
                    self._undeclared(member, holder, key, path, (*steps, position), blocks)
            return
        reported: Path = ()
        if "relationTo" in value and is_typed_link(value):
            self._typed_link(value)
            reported = ("value",)
        is_page = "hasNextPage" in value and is_join_page(value)
        if "id" in value and (
            is_page or (self._populates and not reported and self._is_document(path, steps, blocks))
        ):
            self._visit.add(Link(None, _named(path, blocks), key, Leaves.ID), [holder], [value])
            return
        if is_page:
            self._visit.add(Link(None, _named(path, blocks), "docs", Leaves.EMPTY), [value], [value["docs"]])
            self._visit.counts.setdefault(_named(path, blocks), []).append(value)
            reported += ("docs",)
        if not may_nest(value):
            return
        if type(block_type := value.get("blockType")) is str:
            blocks = (*blocks, Block(block_type, len(path)))
        for name, child in value.items():
            if (type(child) is list or type(child) is dict) and child and name not in reported:
                below = path if name in self._locales else (*path, name)
                self._field(value, name, below, (*steps, name), blocks)

    def _is_document(self, path: Path, steps: Steps, blocks: Blocks) -> bool:
        """An array row is an object at depth 0 too, where a relation is an id. In doubt, it is a document."""
        types = tuple([block.type for block in blocks])
        place = self._collection.name, path, types
        if (known := self._known.is_document.get(place)) is not None:
            return known
        stored = self._visit.stored(self._row)
        if stored is None and self._visit.is_provisional:
            return False  # Looking inside it now gathers every question into one round.
        value = _follow(stored, steps, types)
        if value is None:
            return True
        is_document = type(value) is not dict
        # Below a rich-text node's `fields` the writer chooses the shape, so one row vouches for no other.
        if is_document or "fields" not in path[:-1]:
            self._known.is_document[place] = is_document
        return is_document


def _is_typed_member(member: Any) -> bool:
    return type(member) is dict and is_typed_link(member) and "id" not in member


def _named(path: Path, blocks: Blocks) -> Path:
    """An undeclared link, as the log names it."""
    return (*path[:-1], f"{path[-1]} of the block {blocks[-1].type}") if blocks else path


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
