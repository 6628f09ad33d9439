"""Body keys that are no plain field names. A database may take one, such as `$max`, for an instruction."""

import re
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, TypeAlias

from gateway.errors import malformed
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, dotted

HoldsJson: TypeAlias = Callable[[Path], Awaitable[bool | None]]  # None: the upstream cannot tell.

_PLAIN = re.compile(r"(?![$\s])[^.\[\]\x00-\x1f]+(?<!\s)")
_UPDATE_OPERATORS = frozenset(
    {
        *(
            "$set",
            "$setOnInsert",
            "$unset",
            "$rename",
            "$inc",
            "$mul",
            "$min",
            "$max",
            "$currentDate",
            "$bit",
        ),
        *("$push", "$addToSet", "$pop", "$pull", "$pullAll", "$remove", "$each"),
    }
)


def is_plain_name(key: str) -> bool:
    return key != "__proto__" and _PLAIN.fullmatch(key) is not None


async def check_nested_names(body: Row, collection: Collection, holds_json: HoldsJson) -> None:
    """Inside a JSON field any key is the user's data. `Merge` strips odd keys at the top level."""
    for name, value in body.items():
        if not is_plain_name(name) or (name,) in collection.unreadable:
            continue
        data: set[Path] = set()
        for path, key in dict.fromkeys(_odd_keys(value, (name,))):
            if any(path[:length] in data for length in range(1, len(path) + 1)):
                continue
            found, field = await _json_field(path, collection, holds_json)
            if found:
                data.add(field)
            elif found is False or key in _UPDATE_OPERATORS:
                hint = "" if found is False else " If it holds JSON, declare that under `fields`."
                raise malformed(f"{dotted(path)} holds a key that is not a plain field name.{hint}")


def _odd_keys(value: Any, path: Path) -> Iterator[tuple[Path, str]]:
    """Each outermost odd key, with the path of the object that holds it."""
    if type(value) is list:
        for member in value:
            yield from _odd_keys(member, path)
    elif type(value) is dict:
        for key, child in value.items():
            if is_plain_name(key):
                yield from _odd_keys(child, (*path, key))
            else:
                yield path, key


async def _json_field(path: Path, collection: Collection, holds_json: HoldsJson) -> tuple[bool | None, Path]:
    """Whether the path lies in a JSON field, and in which."""
    for length in range(1, len(path) + 1):
        field = path[:length]
        kind = collection.fields[field].kind if field in collection.fields else "any"
        if kind == "json":
            return True, field
        if kind not in ("any", "object") or field in collection.links:
            break
        if (found := await holds_json(field)) is not False:
            return found, field
    return False, path
