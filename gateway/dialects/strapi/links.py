"""Every spelling of a change to a relation, and the list of ids that it leaves."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gateway.dialects.strapi.conventions import KEY, LOCALE, ROW_ID, unsupported
from gateway.dialects.strapi.stored import listed
from gateway.errors import Refusal, malformed
from gateway.policy.model.values import Id

_VERBS = ("set", "connect", "disconnect")
_PLACES = ("before", "after", "start", "end")


class LinkChange(NamedTuple):
    target: Id  # A documentId, or the number of a row.
    place: str | None = None
    anchor: Id | None = None


@dataclass(slots=True)
class Change:
    name: str
    replacement: list[Id] | None = None
    connect: list[LinkChange] = field(default_factory=list)
    disconnect: list[Id] = field(default_factory=list)

    @property
    def links_nothing(self) -> bool:
        return not self.replacement and not self.connect

    def numbers(self) -> Iterator[int]:
        named = (each for connection in self.connect for each in (connection.target, connection.anchor))
        return (each for each in (*(self.replacement or ()), *named, *self.disconnect) if type(each) is int)

    def applied(self, seen: list[str], key_of: Callable[[Id], str]) -> list[str]:
        """`seen` are the stored links that the caller can see."""
        if self.replacement is not None:
            return list(dict.fromkeys(map(key_of, self.replacement)))
        dropped = set(map(key_of, self.disconnect))
        keys = [key for key in seen if key not in dropped]
        for target, place, anchor in self.connect:
            key = key_of(target)
            if key in keys and place is None:
                continue
            keys = [other for other in keys if other != key]
            if anchor is None:
                keys.insert(0 if place == "start" else len(keys), key)
            elif key_of(anchor) in keys:
                keys.insert(keys.index(key_of(anchor)) + (place == "after"), key)
            else:
                raise malformed(f"A position in {self.name} names an entry that is not linked there.")
        return keys


def parse_change(name: str, value: Any, locale: str | None) -> Change:
    def targets(written: Any) -> list[Id]:
        return [_target(name, member, locale) for member in listed(written)]

    if type(value) is not dict or KEY in value or ROW_ID in value:
        return Change(name, [] if value == "" else targets(value))
    if not value.keys() & set(_VERBS) or not value.keys() <= {*_VERBS, "options"}:
        raise _invalid(name)
    if "set" in value:
        return Change(name, targets(value["set"]))
    connect = [_connection(name, member, locale) for member in listed(value.get("connect"))]
    return Change(name, None, connect, targets(value.get("disconnect")))


def with_unseen(keys: list[str], stored: list[str], unseen: Collection[str]) -> list[str]:
    """Each stored link that the caller cannot see keeps its place after the one that it followed."""
    merged, position = list(keys), 0
    for key in stored:
        if key in merged:
            position = merged.index(key) + 1
        elif key in unseen:
            merged.insert(position, key)
            position += 1
    return merged


def _connection(name: str, written: Any, locale: str | None) -> LinkChange:
    target = _target(name, written, locale)
    position = written.get("position") if type(written) is dict else None
    if position is None:
        return LinkChange(target)
    places = [place for place in _PLACES if position.get(place)] if type(position) is dict else []
    if len(places) != 1:
        raise _invalid(name)
    (place,) = places
    return LinkChange(target, place, _target(name, position[place], locale) if place in _PLACES[:2] else None)


def _target(name: str, written: Any, locale: str | None) -> Id:
    if type(written) is dict:
        is_as_read = ROW_ID in written
        if not is_as_read and (written.get("status") or written.get(LOCALE) not in (None, locale)):
            raise unsupported("A link to another locale or status")
        if type(key := written.get(KEY)) is str and key:
            return key
        written = written.get(ROW_ID)
    if type(written) is str and written.isascii() and written.isdigit() and len(written) < 16:
        return int(written)
    if type(written) is int or (type(written) is str and written):
        return written
    raise _invalid(name)


def _invalid(name: str) -> Refusal:
    return malformed(f"{name} takes ids, or an object with connect, disconnect or set.")
