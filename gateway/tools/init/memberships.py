"""Guesses, from names alone, which tables say who belongs where."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gateway.dialects.discovery import FoundCollection, stem

_TABLE_WORDS = ("member", "seat")
_STATE_WORDS = ("state", "status", "active", "accepted")

Collections = Mapping[str, FoundCollection]


class SeatTable(NamedTuple):
    tenants: str  # The collection that its rows seat users in.
    source: dict[str, Any]  # The keys of `memberships`.
    state: str | None  # A field that may say whether a row counts.


def seat_tables(collections: Collections, tenants: str | None = None) -> Iterator[SeatTable]:
    """Those that link a user to one of `tenants`, or else to one other row, and that name a role."""
    for name, found in collections.items():
        links = _links(found)
        users = [key for key, target in links.items() if _holds_users(collections[target])]
        places = [key for key in links if key not in users and tenants in (None, links[key])]
        roles = _named(found, "role")
        is_named_so = any(word in name.lower() for word in _TABLE_WORDS)
        if _holds_users(found) or not users or len(places) != 1 or not (roles or is_named_so):
            continue
        user = next((key for key in users if stem(key) in (stem("user"), stem("member"))), users[0])
        source = {"collection": name, "user": user, "tenant": places[0]}
        source |= {"roles": roles} if roles else {"role": "member"}
        yield SeatTable(links[places[0]], source, _named(found, *_STATE_WORDS))


def owner_source(collections: Collections, tenants: str) -> dict[str, Any] | None:
    found = collections[tenants]
    for key, target in _links(found).items():
        if stem(key) == stem("owner") and _holds_users(collections[target]):
            return {"collection": tenants, "user": key, "tenant": found.id_field, "role": "owner"}
    return None


def _links(found: FoundCollection) -> dict[str, str]:
    return {
        path[0]: field.targets[0]
        for path, field in found.fields.items()
        if len(path) == len(field.targets) == 1 and not (field.is_join or field.on_request)
    }


def _holds_users(found: FoundCollection) -> bool:
    return bool(found.auth) or stem(found.name) == stem("user")


def _named(found: FoundCollection, *words: str) -> str | None:
    plain = (path[0] for path, field in found.fields.items() if len(path) == 1 and not field.targets)
    return next((key for key in plain if stem(key) in map(stem, words)), None)
