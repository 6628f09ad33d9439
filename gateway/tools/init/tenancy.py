"""Guesses, from names alone, where a row keeps its tenant and a user their roles."""

from collections.abc import Mapping
from typing import Any

from gateway.dialects.discovery import FoundCollection, Guess, stem
from gateway.policy.model.values import Path, dotted
from gateway.tools.init.memberships import seat_tables

_WORDS = (
    *("tenant", "org", "organization", "organisation", "workspace"),
    *("company", "account", "site", "team", "department"),
)
_STEMS = [stem(word) for word in _WORDS]
_SURE_STEMS = _STEMS[:5]  # These mean a tenant even in a field that is no relation.

Collections = Mapping[str, FoundCollection]


def tenant_fields(collections: Collections) -> dict[str, Guess]:
    """Each collection's likely tenant field. All point at one collection, as ids of two could collide."""
    home = tenant_collection(collections)
    guesses = {}
    for name, found in collections.items():
        if name == home:
            guesses[name] = Guess(found.id_field, "these look like the tenants")
        elif paths := _pointing_at(found, home):
            guesses[name] = Guess(dotted(paths[0]), f"it points at {home}")
        elif keys := [
            path[0]
            for path, field in found.fields.items()
            if len(path) == 1 and stem(path[0]) in _SURE_STEMS and field.kind in ("text", "number", "any")
        ]:
            guesses[name] = Guess(keys[0], "the name fits")
    direct = {name: guess.value for name, guess in guesses.items() if not collections[name].auth}
    for name, found in collections.items():
        parents = [
            (path[0], field.targets[0])
            for path, field in found.fields.items()
            if len(path) == len(field.targets) == 1 and not (field.many or field.on_request or field.is_join)
            if field.targets[0] in direct and not collections[field.targets[0]].upload
        ]
        if name not in guesses and len(parents) == 1 and not (found.is_global or found.auth):
            key, parent = parents[0]
            guesses[name] = Guess(f"{key}.{direct[parent]}", f"each row belongs to one of {parent}")
    return guesses


def tenant_collection(collections: Collections) -> str | None:
    def weight(name: str) -> tuple[bool, int]:
        holders = [found for found in collections.values() if _pointing_at(found, name)]
        return any(found.auth for found in holders), len(holders)

    named = [name for name, found in collections.items() if stem(name) in _STEMS and not found.auth]
    ranked = sorted(named, key=lambda name: _STEMS.index(stem(name)))
    seated_in = next((table.tenants for table in seat_tables(collections)), None)
    return max((name for name in ranked if weight(name)[1]), key=weight, default=seated_in)


def _pointing_at(found: FoundCollection, target: str | None) -> list[Path]:
    """The relations to `target`, likeliest first. Only in an auth collection may one be nested."""
    paths = [
        path
        for path, field in found.fields.items()
        if field.targets == (target,) and not field.is_join and not field.on_request
        if len(path) <= (2 if found.auth else 1)
    ]
    return sorted(paths, key=lambda path: (len(path), stem(path[-1]) not in _STEMS))


def claims(users: FoundCollection, tenant: Guess | None) -> dict[str, Any]:
    """The keys of a provider whose claims are a row of this collection."""
    keys: dict[str, Any] = {}
    roles = [path for path in users.fields if stem(path[-1]) == stem("role")]
    if own := next((path[0] for path in roles if len(path) == 1), None):
        keys["roles"] = Guess(own, "the name fits")
    path = tuple(tenant.value.split(".")) if tenant else ()
    holder = users.fields.get(path[:1])
    if len(path) == 1 or (path[:1] == ("meta",) and holder and not holder.many):
        keys["tenant"] = Guess(dotted(path), "it is the users' tenant field")
    elif path:
        held = dict([("roles", inner[1]) for inner in roles if inner[:-1] == path[:1]][:1])
        keys["memberships"] = Guess({"list": path[0], "tenant": path[1], **held}, "each row names a tenant")
    return keys
