"""One reader's view of a document, with what a second reader lacks marked as hidden."""

from typing import Any, Final

from gateway import jsonio
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, dotted, id_key

_ABSENT: Final = object()
_MAX_TEXT_LENGTH = 300
_MAX_LIST_LENGTH = 20
_MAX_DEPTH = 10


def compare(document: Row, seen: Row | None, collection: Collection) -> list[dict[str, Any]]:
    """`document` as a tree of entries, marked hidden where `seen` lacks them. Nothing of `seen` is shown."""
    conventions = collection.conventions
    keys = [key for key in document if key not in conventions.format_keys]
    keys.sort(key=lambda key: key in conventions.locked)
    return [_entry(key, (key,), document[key], _part(seen, key), collection) for key in keys]


def _part(holder: Any, key: str) -> Any:
    return holder.get(key, _ABSENT) if type(holder) is dict else _ABSENT


def _entry(name: str, path: Path, value: Any, seen: Any, collection: Collection) -> dict[str, Any]:
    entry = {"name": name, "path": dotted(path), "hidden": seen is _ABSENT}
    if path in collection.links:
        ids, kept = _ids(value, collection), set(_ids(seen, collection))
        if kept and not kept.issuperset(ids):
            rows = [
                entry | {"name": str(number), "hidden": key not in kept, "value": f"#{key}"}
                for number, key in enumerate(ids[:_MAX_LIST_LENGTH], 1)
            ]
            return entry | {"children": rows}
        is_hidden = seen is _ABSENT or (bool(ids) and not kept)
        return entry | {"hidden": is_hidden, "value": _text(", ".join(f"#{key}" for key in ids))}
    parts: list[tuple[str, Path, Any, Any]] = []
    if type(value) is dict:
        parts = [(key, (*path, key), member, _part(seen, key)) for key, member in value.items()]
    elif type(value) is list and any(type(member) is dict for member in value):
        # Pruning keeps the rows of a list in their order, and may drop the plain values between them.
        others = iter(seen if type(seen) is list else ())
        is_whole = type(seen) is list and len(seen) == len(value)
        for number, member in enumerate(value[:_MAX_LIST_LENGTH], 1):
            stays = is_whole or member is None or type(member) in (dict, list)
            parts.append((str(number), path, member, next(others, _ABSENT) if stays else _ABSENT))
    if parts and len(path) < _MAX_DEPTH:
        return entry | {"children": [_entry(*part, collection) for part in parts]}
    is_hidden = seen is _ABSENT or bool(value and not seen)
    # A file's address may be signed anew for each read.
    is_masked = not is_hidden and seen != value and path[0] not in collection.conventions.derived_fields
    return entry | {"hidden": is_hidden, "masked": is_masked, "value": _text(value)}


def _ids(value: Any, collection: Collection) -> list[str]:
    """The ids that a link points at. What those rows hold follows the rules of their own collection."""
    conventions = collection.conventions
    # A wrapper: a link to one of several collections, or a page of rows.
    if type(value) is dict and conventions.id_field not in value:
        inner = value.get(conventions.polymorphic[1]) if conventions.polymorphic else None
        return _ids(inner or [each for each in value.values() if type(each) is list], collection)
    if type(value) is list:
        return [key for member in value for key in _ids(member, collection)]
    key = id_key(value, conventions.id_field)
    return [] if key is None else [key]


def _text(value: Any) -> str:
    if type(value) is list:
        text = ", ".join(map(_text, value))
    else:
        text = "" if value in (None, {}) else value if type(value) is str else jsonio.dumps(value).decode()
    return text if len(text) <= _MAX_TEXT_LENGTH else text[:_MAX_TEXT_LENGTH] + "…"
