"""The relations that a write makes inside blocks, each with the collection that it really points at."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from gateway.errors import Reason, Refusal, malformed
from gateway.policy.model.blocks import BlockField, Place, block_fields, block_type, declared_targets, places
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import CONTAINERS, Id, Path, Row, copy_json, dotted, id_key, id_of
from gateway.policy.read.block_targets import BlockTargets, could_be_id

# What an upstream could read as a number, an ObjectId or a UUID.
_ID_LIKE = re.compile(r"\s*[-+.]*\d|[0-9a-f-]{24,36}$", re.IGNORECASE)
# The numbers of a rich-text node, and the id of a block or an array row.
_NOT_LINKS = frozenset({"id", "version", "indent", "format", "detail", "textFormat"})


def with_block_types(written: Row, stored: Sequence[Row], conventions: Conventions) -> Row:
    """A copy in which a block that names no type has that of the stored block, as it will upstream."""
    type_key = conventions.block_type
    if type_key is None:
        return written
    types: dict[tuple[Path, str | None], set[str]] = {}
    for path, row in list_rows(list(stored), ()):
        if (name := block_type(row, conventions)) and id_key(row) is not None:
            types.setdefault((path, id_key(row)), set()).add(name)
    typed: Row = copy_json(written)
    for path, row in list_rows(typed, ()):
        known = () if block_type(row, conventions) else types.get((path, id_key(row)), ())
        if len(known) > 1 or type(row.get(type_key)) is list:
            raise malformed(f"Give each block in {dotted(path)} its {type_key}, as text.")
        for name in known:
            row[type_key] = name
    return typed


def list_rows(value: Any, path: Path) -> Iterator[tuple[Path, Row]]:
    if type(value) is list:
        for member in value:
            if type(member) is dict:
                yield path, member
            yield from list_rows(member, path)
    elif type(value) is dict:
        for key, child in value.items():
            yield from list_rows(child, (*path, key))


def new_block_links(
    fields: Sequence[BlockField], stored: Sequence[Row], collection: Collection, learnt: BlockTargets
) -> Iterator[tuple[str, Id, Path]]:
    """Collection, id and path. Links that name their own collection are left to the dialect to find."""
    old = {
        (_place(each, collection), each.path in collection.relations, str(key))
        for row in (stored if fields else ())
        for each in block_fields(row, collection)
        for key in _ids(each, collection)
    }
    for each in fields:
        place, by_path = _place(each, collection), each.path in collection.relations
        new = [key for key in _ids(each, collection) if (place, by_path, str(key)) not in old]
        for name in _targets(each, new, collection, learnt) if new else ():
            yield from ((name, key, each.path) for key in new)


def _place(each: BlockField, collection: Collection) -> tuple[Place, ...]:
    """Where a link may move without being new: a declared one, to any block of its type."""
    around = places(each.path, each.blocks)
    declared = [(name, path) for name, path in around if path in collection.blocks.get(name, ())]
    return tuple(declared[:1] or around)


def _ids(each: BlockField, collection: Collection) -> list[Id]:
    if each.path in collection.relations or declared_targets(collection, each.path, each.blocks):
        return [key for name, key in links_in(each.value, collection.conventions) if name is None]
    if each.path[-1] in _NOT_LINKS:
        return []
    values = each.value if type(each.value) is list else [each.value]
    keys = [id_of(value) for value in values if not block_type(value, collection.conventions)]
    return [key for key in keys if key is not None and _ID_LIKE.match(str(key))]


def links_in(value: Any, conventions: Conventions) -> Iterator[tuple[str | None, Id]]:
    """Each id in a relation's value, with its collection if it names one. It may be a list, or by locale."""
    collection_key, id_field = conventions.polymorphic or (None, None)
    if type(value) is dict and collection_key in value:
        if (key := id_of(value.get(id_field), conventions.id_field)) is not None:
            yield str(value[collection_key]), key
    elif (key := id_of(value, conventions.id_field)) is not None:
        yield None, key
    elif type(value) in CONTAINERS:
        for member in value.values() if type(value) is dict else value:
            yield from links_in(member, conventions)


def _targets(each: BlockField, new: list[Id], collection: Collection, learnt: BlockTargets) -> Sequence[str]:
    by_type = declared_targets(collection, each.path, each.blocks)
    by_path = collection.relations.get(each.path)
    if by_type and by_path in (None, by_type):
        return by_type
    evidence = learnt.evidence(each)
    if by_type and by_path:
        # The path's entry holds for a group on which the writer has put a block's type.
        return by_type if evidence.has_block else (*by_type, *by_path)
    if evidence.targets:
        return sorted(evidence.targets)
    name, inner = each.place
    # Rows that were not searched may show a relation, unless `blocks` lists those of this type.
    is_declared = all(block.type in collection.blocks for block in each.blocks)
    is_unknown = (
        evidence.is_cut_short and not (evidence.is_plain or is_declared) and any(map(could_be_id, new))
    )
    if evidence.is_relation or is_unknown or (by_path and evidence.is_shared):
        message = (
            f"It is not known which collection {dotted(inner)} of the block {name} points at. "
            "The routes file has to declare it under `blocks`, "
            "or list the block there without it if it is no relation."
        )
        raise Refusal(Reason.RELATION_DENIED, message, fields=(dotted(each.path),))
    return by_path or ()
