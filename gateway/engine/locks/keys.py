"""The names of locks: one for a row, however a request spells its id."""

import re
from collections.abc import Iterable
from contextlib import suppress
from uuid import UUID

from gateway.engine.locks.table import Key
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id

_LEADING_NUMBERS = (re.compile(r"[+-]?\d+"), re.compile(r"[+-]?\d*\.?\d+(?:[eE][+-]?\d+)?"))


def row_key(collection: Collection, id: Id | None) -> Key:
    """A row's locales and drafts share its lock."""
    return Key(False, collection.name, "" if collection.is_global else _folded(str(id)))


def tenant_keys(collection: Collection, tenants: Iterable[Id]) -> list[Key]:
    return [Key(True, collection.name, _folded(_as_number(str(id)) or str(id))) for id in tenants]


def other_readings(id: str) -> set[str]:
    """The ids that an upstream may take this text for: `01`, `1.0`, `1abc` and `1.json` may all be 1."""
    text = id.strip()
    stem = text.partition(".")[0]
    starts = [match[0] for pattern in _LEADING_NUMBERS if (match := pattern.match(text))]
    readings = {text, stem, *map(_as_number, [text, stem, *starts])}
    return {reading for reading in readings if reading and reading != id}


def _as_number(text: str) -> str | None:
    with suppress(ValueError):
        return str(int(text))
    with suppress(ValueError, OverflowError):
        number = float(text)
        return str(int(number) if number == int(number) else number)
    return None


def _folded(id: str) -> str:
    """Databases read an ObjectId or a UUID in either case, and a UUID with or without its hyphens."""
    with suppress(ValueError):
        return UUID(id).hex
    return id.casefold()
