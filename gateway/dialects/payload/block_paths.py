"""Keeps a caller's filter or sort from following a block's relation into the wrong collection."""

from gateway.dialects.payload.field_types import FieldTypes
from gateway.messages import Channel
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, dotted, starts_with
from gateway.policy.plan import UnsupportedPath

_IDS = (("id",), ("relationTo",), ("value",))


async def check_block_path(collection: Collection, path: Path, types: FieldTypes, channel: Channel) -> None:
    """Payload follows such a path through the first block type that has the field, whatever its target."""
    hop = collection.hop(path)
    for depth in range(1, len(hop.relation if hop else path)):
        crosses = hop.rest not in ((), *_IDS) if hop else _crosses_block_relation(collection, path[depth:])
        if crosses and await types.is_blocks(collection, path[:depth], channel):
            why = f"it crosses a relation in the blocks of {dotted(path[:depth])}, whose types may differ"
            raise UnsupportedPath(path, why)


def _crosses_block_relation(collection: Collection, path: Path) -> bool:
    return any(
        starts_with(path, inner)
        and path[len(inner) :] not in (((),) if len(targets) == 1 else ((), *_IDS[1:]))
        for relations in collection.blocks.values()
        for inner, targets in relations.items()
    )
