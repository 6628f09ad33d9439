"""Every spelling of a change to a relation, and the list of ids that it leaves."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from gateway.dialects.strapi.conventions import KEY, LOCALE, ROW_ID, unsupported
from gateway.dialects.strapi.filters.stored import listed
from gateway.errors import Refusal, malformed
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS
from gateway.policy.model.schema import Schema
from gateway.policy.model.values import Id, Path, Row, members
from gateway.policy.plan import Plan
from gateway.policy.query.operation import View

Find: TypeAlias = Callable[[LookUp], Awaitable[list[Record]]]
Hidden: TypeAlias = set[tuple[Path, str]]  # Each stored link with the id of its target.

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


async def hidden_links(plan: Plan, stored: Row, schema: Schema, find: Find) -> Hidden:
    """The stored links, in the fields that the body names, whose targets no reply shows the caller."""
    hidden: Hidden = set()
    for path, (name, *_) in plan.collection.links.items():
        keys = tuple(key for key in members(stored, path) if type(key) is str)
        if keys and path[0] in (plan.body or ()) and (where := plan.linked_rows(path)) is not ALL_ROWS:
            look_up = LookUp(schema[name], View(locale=plan.view.locale), where, keys, whole_rows=False)
            shown = set() if where is NO_ROWS else {str(found.key) for found in await find(look_up)}
            hidden.update((path, key) for key in keys if key not in shown)
    return hidden


def linked_after(
    plan: Plan,
    path: Path,
    change: Change,
    stored: list[str],
    hidden_anywhere: Hidden,
    key_of: Callable[[Id], str],
    many: bool,
) -> list[str] | str | None:
    """The relation's new value. With `[a, h]` stored and `h` hidden, setting `[b, a]` gives `[b, a, h]`."""
    hidden = {key for key in stored if (path, key) in hidden_anywhere}
    keys = change.applied([key for key in stored if key not in hidden], key_of)
    if path == plan.collection.tenant and change.replacement:
        # A move between tenants needs the right in all of them, so none of them is a secret.
        hidden_anywhere -= {(path, key) for key in hidden}
        hidden = set()
    if not many:
        return keys[-1] if keys else next(iter(hidden), None)
    position = 0
    for key in stored:  # Each hidden link keeps its place after the one that it followed.
        if key in keys:
            position = keys.index(key) + 1
        elif key in hidden:
            keys.insert(position, key)
            position += 1
    return keys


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
