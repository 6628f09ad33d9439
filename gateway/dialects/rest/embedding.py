"""Finds the documents that an API has embedded in a row, and takes them out again."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from gateway.dialects.rest.resource import Resource, Resources
from gateway.policy.model.fields import NO_FIELDS, FieldSet
from gateway.policy.model.values import CONTAINERS, Id, Path, Row, dotted, id_of, slots
from gateway.policy.read.reading import Embedded


class _Place(NamedTuple):
    key: str | int
    stand_in: Id | None  # What shows without access. None: nothing does.


def within(resource: Resource, row: Row, fields: FieldSet, resources: Resources) -> Iterator[Embedded]:
    collection = resource.collection
    for path, (target,) in collection.links.items():
        if path[0] in row and fields.touches(path):
            is_join = path in collection.joins
            leaves_id = not is_join and path[0] not in resource.foreign_keys
            for holder, key in slots(row, path):
                yield from _linked(holder, key, path, resources[target], is_join, leaves_id)
    if not resource.style.embedding.only_on_request:
        for key, value in row.items():
            if type(value) in CONTAINERS and fields.widest_child(key) is not NO_FIELDS:
                yield from _undeclared(resource, row, key, (key,))


def conceal(embedded: Embedded) -> None:
    holder, (key, stand_in) = embedded.holder, embedded.key
    if stand_in is None and type(holder) is list:
        holder.remove(embedded.value)
    elif stand_in is None:
        del holder[key]
    elif type(holder) is list:  # Its position may have moved up by now.
        holder[next(at for at, member in enumerate(holder) if member is embedded.value)] = stand_in
    else:
        holder[key] = stand_in


def _linked(
    holder: Any, key: str | int, path: Path, target: Resource, is_join: bool, leaves_id: bool
) -> Iterator[Embedded]:
    value = holder[key]
    if type(value) is list:
        for position in range(len(value)):
            yield from _linked(value, position, path, target, is_join, leaves_id)
    elif type(value) is dict:
        # With no id, it may be a wrapper round documents, which the target's rules would not reach.
        found = id_of(value, target.style.id_field)
        place = _Place(key, found if leaves_id else None)
        yield Embedded(None if found is None else target.name, value, holder, place, dotted(path))
    elif is_join and value is not None:
        yield Embedded(target.name, value, holder, _Place(key, None), dotted(path))


def _undeclared(resource: Resource, holder: Any, key: str | int, path: Path) -> Iterator[Embedded]:
    value = holder[key]
    if path in resource.collection.links:
        return
    if type(value) is dict and path not in resource.inline:
        found = id_of(value, resource.style.id_field)
        if found is not None:
            yield Embedded(None, value, holder, _Place(key, found), dotted(path))
            return
    for name, child in value.items() if type(value) is dict else enumerate(value):
        if type(child) in CONTAINERS:
            yield from _undeclared(resource, value, name, path if type(value) is list else (*path, str(name)))
