"""JSON values as the policy sees them: paths into them, ids and instants."""

import gc
import re
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from itertools import chain, compress
from operator import itemgetter
from types import NoneType
from typing import Any, TypeAlias

Path: TypeAlias = tuple[str, ...]
Row: TypeAlias = dict[str, Any]
Id: TypeAlias = str | int

NUMBERS = (int, float, Decimal)
CONTAINERS = (dict, list)
# In place of a value that the upstream does not show. It passes no test, and no negation of one.
UNKNOWN: Any = object()
OBJECT_ID_OR_UUID = re.compile(r"[0-9a-f-]{24,36}", re.IGNORECASE)
_IS_CONTAINER = frozenset(CONTAINERS).__contains__
# False only for an object with no object or list in it: the collector has to track any that holds one.
may_nest = gc.is_tracked


def parse_path(text: str) -> Path:
    return tuple(text.split("."))


def dotted(path: Path) -> str:
    return ".".join(path)


def starts_with(path: Path, prefix: Path) -> bool:
    return path[: len(prefix)] == prefix


def id_of(value: Any, id_field: str = "id") -> Id | None:
    """The id that a value stands for, be it the id itself or an embedded document."""
    if type(value) is dict:
        value = value.get(id_field)
    if type(value) is int or (type(value) is str and value):
        return value
    if type(value) is float and value.is_integer():
        return int(value)
    if type(value) is Decimal and value.as_tuple().exponent == 0:
        return int(value) if value.adjusted() < 99 else str(value)  # Python will not print a huge integer.
    return None


def id_key(value: Any, id_field: str = "id") -> str | None:
    """One spelling for `7`, `"7"` and `{"id": 7}`."""
    found = id_of(value, id_field)
    return None if found is None else str(found)


def as_integer(text: str) -> int | None:
    """The integer that prints as exactly this text."""
    digits = text.removeprefix("-")
    if digits.isascii() and digits.isdigit() and len(digits) < 100 and str(int(text)) == text:
        return int(text)
    return None


def as_instant(value: Any, zone: tzinfo = UTC) -> datetime | None:
    """`zone` is for a date, or a time that names none."""
    if type(value) is not str or len(value) < 10 or value[4] != "-" or value[7] != "-":
        return None
    try:
        instant = datetime.fromisoformat(value)
    except ValueError:
        return None
    return instant if instant.tzinfo else instant.replace(tzinfo=zone)


def is_year_or_month(value: Any) -> bool:
    """`2026` or `2026-01`: a date can be compared with it as text."""
    return type(value) is str and re.fullmatch(r"[0-9]{4}(-(0[1-9]|1[0-2]))?", value) is not None


def format_instant(instant: datetime) -> str:
    return instant.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def is_empty(value: Any) -> bool:
    """Whether erasing the value would lose nothing."""
    if type(value) is dict:
        return all(is_empty(member) for member in value.values())
    return value is None or value == "" or value == []


def value_at(value: Any, path: Path) -> Any:
    """The value at the path, or None where it is missing. Lists are not crossed."""
    for key in path:
        value = value.get(key) if type(value) is dict else None
    return value


def slots(value: Any, path: Path) -> Iterator[tuple[Row, str]]:
    """Each object that holds the path's last key, with that key. Lists on the way are crossed."""
    if type(value) is list:
        for member in value:
            yield from slots(member, path)
    elif type(value) is dict and path[0] in value:
        if len(path) == 1:
            yield value, path[0]
        else:
            yield from slots(value[path[0]], path[1:])


def as_list(value: Any) -> list[Any]:
    """A list as it is, null as an empty one, and any other value as its only member."""
    return value if type(value) is list else [] if value is None else [value]


def members(value: Any, path: Path) -> list[Any]:
    """Every non-null value at the path, with lists flattened."""
    return [each for holder, key in slots(value, path) for each in as_list(holder[key]) if each is not None]


def column(objects: list[Row], key: str) -> list[Any]:
    """What each object holds under the key; None where it has nothing."""
    try:
        return list(map(itemgetter(key), objects))
    except KeyError:
        return [each.get(key) for each in objects]


def values_under(objects: list[Row], key: str) -> list[Any]:
    """What the objects hold under the key, with lists flattened and nulls left out."""
    values = column(objects, key)
    while list in (kinds := set(map(type, values))):
        lists = values if len(kinds) == 1 else [each if type(each) is list else [each] for each in values]
        values = list(chain.from_iterable(lists))
    return [value for value in values if value is not None] if NoneType in kinds else values


def objects_under(objects: list[Row], key: str) -> list[Row]:
    return objects_among(values_under(objects, key))


def objects_among(values: list[Any]) -> list[Row]:
    """Mostly all are, which a loop in C finds out."""
    return values if set(map(type, values)) <= {dict} else [each for each in values if type(each) is dict]


def keys_of_containers(objects: list[Row]) -> set[str]:
    """The keys under which any of the objects holds an object or a list. The loop runs in C."""
    if not any(map(may_nest, objects)):
        return set()
    kinds = map(type, chain.from_iterable(map(dict.values, objects)))
    return set(compress(chain.from_iterable(objects), map(_IS_CONTAINER, kinds)))


def copy_json(value: Any) -> Any:
    """A deep copy of a JSON value, several times as fast as `deepcopy`."""
    if type(value) is dict:
        return {key: copy_json(child) for key, child in value.items()}
    return [copy_json(member) for member in value] if type(value) is list else value


def nest(path: Path, value: Any) -> Row:
    for key in reversed(path[1:]):
        value = {key: value}
    return {path[0]: value}


def overlay(base: Row, changes: Row) -> Row:
    """A copy of `base` with `changes` merged in, object by object."""
    merged = dict(base)
    for key, value in changes.items():
        below = merged.get(key)
        merged[key] = overlay(below, value) if type(value) is dict and type(below) is dict else value
    return merged


def same(sent: Any, stored: Any) -> bool:
    """Whether writing `sent` states nothing new. An object may leave keys out."""
    if type(sent) is dict and type(stored) is dict:
        return all(same(value, stored.get(key)) for key, value in sent.items())
    if type(sent) is list and type(stored) is list:
        return len(sent) == len(stored) and all(map(same, sent, stored))
    if sent is None or stored is None:
        return is_empty(sent) and is_empty(stored)
    if (
        type(sent) in CONTAINERS
        or type(stored) in CONTAINERS
        or (type(sent) is bool) != (type(stored) is bool)
    ):
        return False
    return bool(sent == stored) or (id_key(sent) is not None and id_key(sent) == id_key(stored))
