"""What is to go from a page. Finding it changes nothing, so that a search can give up at any point."""

from typing import Any, TypeAlias

from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.shortcut.places import NO_KEYS, Step

Concealed: TypeAlias = tuple[Any, str | int, Collection]  # An object or a list, and a document's key in it.


class Cuts:
    __slots__ = ("concealed", "objects", "steps", "uploads")

    def __init__(
        self,
        objects: int,
        steps: list[tuple[list[Row], Step]],
        concealed: list[Concealed],
        uploads: list[Row],
    ) -> None:
        self.objects = objects  # How many were met.
        self.steps = steps
        self.concealed = concealed
        self.uploads = uploads  # The readable rows of upload collections, at any depth.

    def apply(self) -> tuple[frozenset[str], dict[str, int]]:
        """Returns the fields that are gone, and how many documents of each collection."""
        hidden = NO_KEYS
        counts: dict[str, int] = {}
        for holder, slot, collection in self.concealed:
            counts[collection.name] = counts.get(collection.name, 0) + 1
            holder[slot] = holder[slot][collection.conventions.id_field]
        for objects, step in self.steps:
            gone = step.hidden
            for key, name in step.dropped:
                lacking = 0
                for holder in objects:
                    try:
                        del holder[key]
                    except KeyError:
                        lacking += 1
                if lacking == len(objects):
                    gone = gone - {name}
            hidden |= gone
        return hidden, counts
