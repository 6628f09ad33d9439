"""Learns from stored rows where a block's field points, for a write that the routes file leaves in doubt.

A path such as `layout.media` names a field of every block type in the layout, and each type may have
another target. A row with its documents embedded shows which.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from gateway.errors import over_limit
from gateway.policy.facts import Facts, LookUp, Record
from gateway.policy.model.blocks import BlockField, Place, block_fields, is_copy_of, places
from gateway.policy.model.conditions import ALL_ROWS, Condition, exists, one_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import OBJECT_ID_OR_UUID, Id, Path, Row, as_list, id_key, id_of
from gateway.policy.query.operation import ALL_LOCALES, Stage, View

SAMPLE_ROWS = 20
MAX_SCANNED_ROWS = 500
MAX_LEARNT_FIELDS = 1000  # Of one collection.
MAX_DOCUMENTS = 3  # Of one field, to tell its collection by.
# For one write, since each type costs a look-up and each field a pass over the samples.
MAX_BLOCK_TYPES = 64
MAX_FIELDS = 256

# Targets outlive the rows that showed them, which a writer can bury or delete. A reload starts afresh.
_LEARNT: WeakKeyDictionary[Collection, dict[Place, frozenset[str]]] = WeakKeyDictionary()


@dataclass(slots=True)
class Evidence:
    """What the sampled rows show of one field."""

    targets: set[str] = field(default_factory=set)
    is_relation: bool = False  # It embeds documents, even if of no known collection.
    has_block: bool = False  # A block sits at that place in the row.
    is_shared: bool = False  # Another block type has a field at the same path.
    is_plain: bool = False  # It holds what could be an id, and the upstream embedded nothing for it.
    is_cut_short: bool = False  # The collection has more rows than were searched.


class BlockTargets:
    """For one run of a decision. What it finds counts only once no fact is pending."""

    def __init__(
        self, collection: Collection, schema: Schema, facts: Facts, locale: str | None, key: Id | None
    ) -> None:
        self._collection = collection
        self._schema = schema
        self._facts = facts
        self._key = key
        stage = Stage.DRAFT if collection.drafts else Stage.LIVE
        locales = dict.fromkeys([None if locale == ALL_LOCALES else locale, None])
        self._views = [View(stage, trash=True, locale=each) for each in locales]
        self._found: dict[tuple[Path, tuple[Place, ...]], Evidence] = {}
        self._types: set[tuple[Path, str]] = set()
        self._learnt = _LEARNT.setdefault(collection, {})
        self._examples: dict[View, dict[Place, dict[Id, None]]] = {}

    def evidence(self, written: BlockField) -> Evidence:
        """Asks for further rows only while those so far show no document."""
        key = written.path, tuple(places(written.path, written.blocks))
        if key not in self._found:
            evidence = self._found[key] = Evidence()
            self._count(written)
            self._gather(written, evidence)
        return self._found[key]

    def _gather(self, written: BlockField, evidence: Evidence) -> None:
        has_more_rows = False
        for look_up in self._samples(written):
            rows = self._facts.rows(look_up)
            if rows is None:
                return
            self._learn(written, rows, look_up.view, evidence)
            if evidence.is_relation:
                return
            has_more_rows |= len(rows) >= SAMPLE_ROWS
        for place in places(written.path, written.blocks):
            if place in self._learnt:
                evidence.targets, evidence.is_relation = set(self._learnt[place]), True
                return
        for view in self._views if has_more_rows else ():
            self._scan(written, view, evidence)

    def _scan(self, written: BlockField, view: View, evidence: Evidence) -> None:
        """No filter finds a block at every depth, so rows are searched here, and a few are then populated."""
        rows = self._facts.rows(LookUp(self._collection, view, limit=MAX_SCANNED_ROWS + 1, is_scan=True))
        if rows is None:
            return
        evidence.is_cut_short |= len(rows) > MAX_SCANNED_ROWS
        if view not in self._examples:
            self._examples[view] = self._rows_with_ids(rows)
        examples = self._examples[view]
        keys = [key for place in places(written.path, written.blocks) for key in examples.get(place, ())]
        if keys:
            # The oldest, since a writer can add newer ones.
            where = one_of((self._collection.conventions.id_field,), keys[-SAMPLE_ROWS:])
            sample = LookUp(self._collection, view, where, limit=SAMPLE_ROWS, is_scan=True, populated=True)
            self._learn(written, self._facts.rows(sample) or [], view, evidence)

    def _rows_with_ids(self, rows: list[Record]) -> dict[Place, dict[Id, None]]:
        """For each field of a block, the keys of the rows in which it holds what could be an id."""
        keys: dict[Place, dict[Id, None]] = {}
        for found in rows:
            for seen in block_fields(found.row, self._collection):
                if found.key is not None and any(map(could_be_id, as_list(seen.value))):
                    keys.setdefault(seen.place, {})[found.key] = None
        return keys

    def _count(self, written: BlockField) -> None:
        block = written.blocks[-1]
        self._types.add((written.path[: block.depth], block.type))
        if len(self._types) > MAX_BLOCK_TYPES:
            raise over_limit(
                "The number of block types with undeclared ids", "of the gateway", MAX_BLOCK_TYPES
            )
        if len(self._found) > MAX_FIELDS:
            raise over_limit("The number of undeclared ids in blocks", "of the gateway", MAX_FIELDS)

    def _samples(self, written: BlockField) -> Iterator[LookUp]:
        conventions, block = self._collection.conventions, written.blocks[-1]
        filters: list[Condition] = [ALL_ROWS]
        if not self._collection.is_global:
            filters.insert(
                0, one_of((*written.path[: block.depth], conventions.block_type or ""), [block.type])
            )
            if self._key is not None:
                filters.append(one_of((conventions.id_field,), [self._key]))
            if written.path in self._collection.relations:
                filters.append(exists(written.path, True))
        for view in self._views:
            for where in filters:
                yield LookUp(self._collection, view, where, limit=SAMPLE_ROWS, is_scan=True, populated=True)

    def _learn(self, written: BlockField, rows: list[Record], view: View, evidence: Evidence) -> None:
        documents: dict[Place, list[Row]] = {place: [] for place in places(written.path, written.blocks)}
        holder = written.path[: written.blocks[-1].depth]
        for found in rows:
            for seen in block_fields(found.row, self._collection):
                evidence.has_block |= seen.path[: seen.blocks[-1].depth] == holder
                if seen.place in documents:
                    documents[seen.place] += self._documents(seen, found, view)
                    evidence.is_plain |= any(map(could_be_id, as_list(seen.value)))
                elif seen.path == written.path:
                    evidence.is_shared = True
        place = next((place for place in documents if documents[place]), None)
        if place is None:
            return
        evidence.is_relation = True
        for document in documents[place][:MAX_DOCUMENTS]:
            evidence.targets.update(self._owners(document, written.path, view))
        if evidence.targets and not self._facts.pending and len(self._learnt) < MAX_LEARNT_FIELDS:
            self._learnt[place] = frozenset(evidence.targets)

    def _documents(self, seen: BlockField, found: Record, view: View) -> list[Row]:
        """A document is an id in the stored row, where an array row is an object."""
        objects = [each for each in as_list(seen.value) if type(each) is dict and id_of(each) is not None]
        stored = self._facts.row(self._collection, view, found.key) if objects else None
        ids = {
            id_key(member)
            for other in block_fields(stored or {}, self._collection)
            if other.path == seen.path and other.blocks == seen.blocks
            for member in as_list(other.value)
            if type(member) is not dict
        }
        return [each for each in objects if id_key(each) in ids]

    def _owners(self, document: Row, path: Path, view: View) -> list[str]:
        """The collections that hold this document. The declared ones are asked first."""
        declared = [self._schema[name] for name in self._collection.relations.get(path, ())]
        for candidates in (declared, [each for each in self._schema.values() if not each.is_global]):
            owners = [
                each.name
                for each in candidates
                if is_copy_of(document, self._facts.row(each, view, id_of(document)), each)
            ]
            if owners or self._facts.pending:
                return owners
        return []


def could_be_id(value: Any) -> bool:
    """A whole number in any spelling, an ObjectId or a UUID."""
    if type(value) not in (int, float, str):
        return False
    try:
        return float(str(value)).is_integer()
    except ValueError:
        return OBJECT_ID_OR_UUID.fullmatch(value) is not None
