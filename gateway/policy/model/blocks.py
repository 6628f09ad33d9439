"""Blocks: objects that name their own type, at any depth of a row. Their relations are declared by type."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import CONTAINERS, Path, Row, id_key


class Block(NamedTuple):
    type: str
    depth: int  # The length of the path from the row to the block.


Blocks: TypeAlias = tuple[Block, ...]  # Those around a value, outermost first.
Place: TypeAlias = tuple[str, Path]  # A block type, and a path inside such a block.


class BlockField(NamedTuple):
    """One key of a block, or of a group or array row inside it."""

    holder: Row
    path: Path  # From the row.
    blocks: Blocks

    @property
    def value(self) -> Any:
        return self.holder[self.path[-1]]

    @property
    def place(self) -> Place:
        """In the innermost block."""
        return places(self.path, self.blocks)[-1]


def places(path: Path, blocks: Blocks) -> list[Place]:
    """The path as each block around it would name it, outermost first.

    Callers take the first that they know: a writer can put a block's type on a plain array row, and that
    must not hide the row's relations from the block that it belongs to.
    """
    return [(block.type, path[block.depth :]) for block in blocks]


def declared_targets(collection: Collection, path: Path, blocks: Blocks) -> tuple[str, ...] | None:
    """What `blocks` in the routes file says of a field."""
    for name, inner in places(path, blocks):
        if targets := collection.blocks.get(name, {}).get(inner):
            return targets
    return None


def block_type(value: Any, conventions: Conventions) -> str | None:
    name = value.get(conventions.block_type) if type(value) is dict and conventions.block_type else None
    return name if type(name) is str and name else None


def block_fields(row: Row, collection: Collection) -> Iterator[BlockField]:
    """Every field inside a block. What a declared relation holds is not entered."""
    if collection.conventions.block_type:
        yield from _fields(row, collection, (), ())


def _fields(value: Any, collection: Collection, path: Path, blocks: Blocks) -> Iterator[BlockField]:
    if type(value) is list:
        for member in value:
            yield from _fields(member, collection, path, blocks)
        return
    if type(value) is not dict:
        return
    if path and (name := block_type(value, collection.conventions)):
        blocks = (*blocks, Block(name, len(path)))
    for key in value:
        here = (*path, key)
        if blocks:
            yield BlockField(value, here, blocks)
        if type(value[key]) in CONTAINERS and not _is_link(collection, here, blocks):
            yield from _fields(value[key], collection, here, blocks)


def _is_link(collection: Collection, path: Path, blocks: Blocks) -> bool:
    return path in collection.links or declared_targets(collection, path, blocks) is not None


def block_ids(value: Any, conventions: Conventions) -> Iterator[tuple[str, str]]:
    """The type and id of each outermost block in a value. A rich-text node has no other identity."""
    if name := block_type(value, conventions):
        if (key := id_key(value, conventions.id_field)) is not None:
            yield name, key
    elif conventions.block_type and type(value) in CONTAINERS:
        for child in value.values() if type(value) is dict else value:
            yield from block_ids(child, conventions)


def is_copy_of(document: Row, stored: Row | None, collection: Collection, nested: bool = True) -> bool:
    """Whether an embedded document holds nothing but what this stored row of the collection holds.

    It may lack fields. With `nested`, it may have documents where the row has their ids.
    """
    if stored is None:
        return False
    # A file's address may be signed anew for each reply, and a back-reference is paged.
    varying = {*collection.conventions.derived_fields, *(path[0] for path in collection.joins)}
    return all(
        (key in stored and key in varying) or _is_part_of(value, stored.get(key), nested)
        for key, value in document.items()
    )


def _is_part_of(value: Any, stored: Any, nested: bool) -> bool:
    if type(value) is dict and type(stored) is dict:
        return all(_is_part_of(child, stored.get(key), nested) for key, child in value.items())
    if type(value) is dict:
        return nested and stored is not None and id_key(value) == id_key(stored)
    if type(value) is list:
        # Links to rows in the trash are left out of a populated list.
        rest: Iterator[Any] = iter(stored if type(stored) is list else ())
        return all(any(_is_part_of(member, other, nested) for other in rest) for member in value)
    return value is None or bool(value == stored)
