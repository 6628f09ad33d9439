"""Finds the relations of each block type in sampled rows, at any depth of layouts and rich text."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from gateway.dialects.base import Traits
from gateway.dialects.discovery import MAX_FIELDS, BlockRelation, FoundCollection, as_object
from gateway.dialects.payload.bodies import is_typed_link
from gateway.dialects.payload.conventions import conventions_for
from gateway.policy.model.blocks import Block, BlockField, Blocks, Place, block_type, is_copy_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, id_key, is_empty

ReadRow: TypeAlias = Callable[[FoundCollection, str], Awaitable[Row | None]]

# Any collection may be one of uploads, whose derived fields vary from reply to reply.
_ANY = Collection("", conventions_for(Traits("", False, False, True, False, None)))


async def find_block_relations(
    found: FoundCollection, rows: Iterable[tuple[Row, Any]], others: Sequence[FoundCollection], read: ReadRow
) -> None:
    """`rows` are pairs of a row at depth 0 and at depth 1."""
    documents: dict[Place, Row] = {}
    filled: dict[Path, set[Place]] = {}
    for flat, deep in rows:
        for field, document in _fields(flat, deep, (), ()):
            filled.setdefault(field.path, set()).add(field.place)
            if document is not None and len(documents) < MAX_FIELDS:
                documents.setdefault(field.place, document)
                found.blocks.setdefault(field.place, BlockRelation()).paths.add(field.path)
    for place, document in documents.items():
        for other in others:
            if is_copy_of(document, await read(other, id_key(document) or ""), _ANY):
                found.blocks[place].targets = (other.name,)
                break
    for path, places in filled.items():
        _settle_path(found, path, places)


def _settle_path(found: FoundCollection, path: Path, places: set[Place]) -> None:
    """A path can be declared only if it means the same in every block type that has it."""
    field = found.fields.get(path)
    meanings = {found.blocks[place].targets if place in found.blocks else None for place in places}
    if field is None or field.kind != "relation" or meanings == {None}:
        return
    if len(meanings) > 1:
        field.targets, field.guess, field.by_block = (), "", True
    elif targets := meanings.pop():
        field.targets, field.guess = targets, ""


def _fields(flat: Any, deep: Any, path: Path, blocks: Blocks) -> Iterator[tuple[BlockField, Row | None]]:
    """Each filled field in a block, with a document that it embeds."""
    if type(flat) is list and type(deep) is list:
        for pair in zip(flat, deep, strict=False):
            yield from _fields(*pair, path, blocks)
    if type(flat) is not dict or is_typed_link(flat):
        return
    if path and (name := block_type(flat, _ANY.conventions)):
        blocks = (*blocks, Block(name, len(path)))
    for key, value in flat.items():
        populated = as_object(deep).get(key)
        if blocks and not is_empty(value):
            yield BlockField(flat, (*path, key), blocks), _document(value, populated)
        yield from _fields(value, populated, (*path, key), blocks)


def _document(flat: Any, deep: Any) -> Row | None:
    ids = {id_key(each) for each in (flat if type(flat) is list else [flat]) if type(each) is not dict}
    listed = deep if type(deep) is list else [deep]
    return next((each for each in listed if type(each) is dict and id_key(each) in ids - {None}), None)
