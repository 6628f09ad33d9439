"""Compares a sent value with a stored one."""

from collections.abc import Hashable, Iterator
from typing import Any

from gateway.policy.model.blocks import block_ids
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet
from gateway.policy.model.masks import is_masked_copy
from gateway.policy.model.schema import Conventions
from gateway.policy.model.values import Path, Row, as_integer, copy_json, id_key, is_empty, same, slots
from gateway.policy.read.pruning import opened, prune


def unchanged(sent: Any, stored: Any, readable: FieldSet, conventions: Conventions) -> bool:
    """Compares only with what the caller can read, so that the answer tells nothing of the rest."""
    if readable is NO_FIELDS:
        return False
    return same(sent, visible(stored, readable, conventions))


def without_masked_copies(sent: Row, stored: Row, readable: FieldSet) -> Row:
    """The object without the masked values that it sends back. Those in lists are left to the merge."""
    kept = {}
    for key, value in sent.items():
        old = stored.get(key)
        if key in readable.conditional:
            kept[key] = value
        elif type(value) is dict and type(old) is dict and readable.child(key).has_masks:
            kept[key] = without_masked_copies(value, old, readable.child(key))
        elif not is_masked_copy(value, old, readable.masks.get(key)):
            kept[key] = value
    return kept


def visible(stored: Any, readable: FieldSet, conventions: Conventions) -> Any:
    if readable is ALL_FIELDS:
        return stored
    holder = {"value": copy_json(stored)}
    prune([holder], FieldSet(False, {"value": readable}, {}), conventions, {id(holder): {"value": stored}})
    return holder.get("value")


def holds_protected(stored: Any, writable: FieldSet, conventions: Conventions, in_list: bool = False) -> bool:
    """Whether erasing the value would erase something that the caller may not write."""
    if writable is ALL_FIELDS or is_empty(stored):
        return False
    if writable is NO_FIELDS:
        return True
    if type(stored) is list:
        return any(holds_protected(member, writable, conventions, True) for member in stored)
    if type(stored) is not dict:
        return not writable.rest
    return any(
        holds_protected(value, opened(writable, key, stored, conventions), conventions)
        for key, value in stored.items()
        if not (in_list and key in conventions.row_keys)
    )


def unwritable_changes(
    before: Any, after: Any, writable: FieldSet, conventions: Conventions, path: Path = ()
) -> Iterator[Path]:
    """Where two states of a row, in one locale or all, differ in what the caller may not write."""
    if writable is ALL_FIELDS or (same(after, before) and same(before, after)):
        return
    if writable is not NO_FIELDS and _both(dict, before, after):
        old, new = before or {}, after or {}
        for key in {**old, **new}:
            child = opened(writable, key, old or new, conventions)
            if path and child is ALL_FIELDS and key not in writable.named:
                child = writable  # The key may be a locale.
            yield from unwritable_changes(old.get(key), new.get(key), child, conventions, (*path, key))
    elif writable is not NO_FIELDS and _both(list, before, after):
        old_rows, new_rows = _by_id(before or [], conventions), _by_id(after or [], conventions)
        for key in {**old_rows, **new_rows}:
            yield from unwritable_changes(old_rows.get(key), new_rows.get(key), writable, conventions, path)
    elif writable is NO_FIELDS or any(holds_protected(v, writable, conventions) for v in (before, after)):
        yield path


def fingerprint(value: Any) -> Hashable:
    """Equal for two values of which each is the `same` as the other. None for an empty one."""
    if type(value) is dict:
        parts = ((key, fingerprint(child)) for key, child in value.items())
        return frozenset(part for part in parts if part[1] is not None) or None
    if type(value) is list:
        return tuple(map(fingerprint, value)) or None
    if type(value) is str:
        return (value or None) if (number := as_integer(value)) is None else number
    return repr(value) if type(value) is bool else value


def first_at(row: Row | None, path: Path) -> Any:
    return next((holder[key] for holder, key in slots(row, path)), None)


def without_keys(value: Any, keys: tuple[str, ...]) -> Any:
    """A copy that lacks these keys at every depth."""
    if type(value) is dict:
        return {key: without_keys(child, keys) for key, child in value.items() if key not in keys}
    return [without_keys(member, keys) for member in value] if type(value) is list else value


def _both(kind: type, before: Any, after: Any) -> bool:
    return all(value is None or type(value) is kind for value in (before, after))


def _by_id(rows: list[Any], conventions: Conventions) -> dict[Any, Any]:
    """Rows without the format's keys, under their id, that of their first block, or their position."""
    found: dict[Any, Any] = {}
    for position, row in enumerate(rows):
        key = row_id(row, conventions) or next(block_ids(row, conventions), None)
        if type(row) is dict:
            row = {name: value for name, value in row.items() if name not in conventions.row_keys}
        found[position if key is None or key in found else key] = row
    return found


def row_id(row: Any, conventions: Conventions) -> str | None:
    return id_key(row.get(conventions.row_keys[0])) if type(row) is dict and conventions.row_keys else None
