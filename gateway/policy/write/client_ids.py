"""A create that chooses its row's id, where the collection has `client_ids`."""

import re
from contextlib import suppress

from gateway.errors import Reason, Refusal, malformed
from gateway.policy.facts import WITH_TRASH, Facts
from gateway.policy.model.conditions import one_of
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Id, Row, id_of
from gateway.policy.query.operation import Stage, View
from gateway.policy.write.referrers import points_at

# One segment of a URL, with nothing that an upstream would trim or take for a file's extension.
_ID = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_:@~-]{0,127}")


def sent_id(collection: Collection, body: Row | None) -> Id | None:
    """The id in the body of a create, in whatever form the upstream may take."""
    return id_of(body, collection.conventions.id_field) if collection.client_ids else None


def chosen_id(collection: Collection, body: Row | None) -> Id | None:
    """None if the body of this create chooses none. Raises a Refusal for a value that is no id."""
    name = collection.conventions.id_field
    key = (body or {}).get(name) if collection.client_ids else None
    if key is None or key == "":
        return None
    if type(key) not in (int, str) or not _ID.fullmatch(str(key)) or key in ("null", "undefined"):
        raise malformed(f"{name} must be a whole number, or up to 128 letters, digits and any of _ - : @ ~.")
    return key if type(key) is int else str(key)


def require_unused(collection: Collection, key: Id, schema: Schema, facts: Facts) -> None:
    """No row may have the id. None may point at it either, or the new row would adopt a deleted one's."""
    keys, found = _readings(key), [_has_row(collection, key, facts)]
    for source in schema.values():
        paths = [path for path, targets in source.relations.items() if collection.name in targets]
        found += [
            points_at(source, p, view, collection.name, keys, facts) for p in paths for view in _views(source)
        ]
        if (
            collection.is_tenant_itself
            and source.tenant
            and not (source.hop(source.tenant) or source is collection)
        ):
            found.append(facts.any_row(source, WITH_TRASH, one_of(source.tenant, keys)) is True)
    if any(found):
        raise _taken(collection)


def require_no_row(collection: Collection, key: Id, facts: Facts) -> None:
    """For a full admin, who may bring a deleted row back to its children."""
    if _has_row(collection, key, facts):
        raise _taken(collection)


def _has_row(collection: Collection, key: Id, facts: Facts) -> bool:
    rows = [facts.row(collection, view, each) for view in _views(collection) for each in _readings(key)]
    return any(row is not None for row in rows)


def _taken(collection: Collection) -> Refusal:
    name = collection.conventions.id_field
    return Refusal(Reason.ID_TAKEN, f"This {name} is in use in {collection.name}.", fields=(name,))


def _readings(key: Id) -> list[Id]:
    """An upstream may take `07` or `7e0` for 7, and an id in upper case for that in lower."""
    readings: list[Id] = [key, str(key).lower()]
    with suppress(ValueError, OverflowError):
        readings.append(int(float(key)) if abs(float(key)) < 2**53 else key)
    return list({str(each): each for each in reversed(readings)}.values())


def _views(collection: Collection) -> list[View]:
    return [WITH_TRASH, View(Stage.DRAFT, trash=True)] if collection.drafts else [WITH_TRASH]
