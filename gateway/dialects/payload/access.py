"""Narrows Payload's report of what a user may do to what the policy allows too."""

from collections.abc import Mapping
from typing import Any

from gateway.policy.model.ability import Ability
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row

_NAMES = {
    "read": Action.READ,
    "create": Action.CREATE,
    "update": Action.UPDATE,
    "delete": Action.DELETE,
    "readVersions": Action.READ_VERSIONS,
    "unlock": Action.UNLOCK,
}
_FIELD_ACTIONS = ("create", "read", "update")


def narrowed(entry: Any, abilities: Mapping[Action, Ability], collection: Collection, sample: Row) -> Row:
    """One collection's entry. Payload leaves out what is denied; a row filter is never shown."""
    if type(entry) is not dict:
        return {}
    result: Row = {}
    for name, action in _NAMES.items():
        if _permits(entry.get(name)) and action in abilities:
            result[name] = entry[name] if abilities[action].all_rows else {"permission": True}
    granted = {name: abilities[_NAMES[name]].fields for name in _FIELD_ACTIONS if name in result}
    if not granted:
        return result
    names = {key: value for key, value in sample.items() if key not in collection.conventions.format_keys}
    return {"fields": _fields(entry.get("fields"), granted, names), **result}


def _fields(upstream: Any, granted: Mapping[str, FieldSet], sample: Any) -> Any:
    if all(fields is ALL_FIELDS for fields in granted.values()) and len(granted) == len(_FIELD_ACTIONS):
        return upstream
    # `true` stands for every field without naming one, so the names come from a stored row and the rules.
    rows = sample if type(sample) is list else [sample]
    shapes = {key: value for row in rows if type(row) is dict for key, value in row.items()}
    if type(upstream) is dict:
        names = list(upstream)
    else:
        ruled = (
            key for fields in granted.values() for key in (*fields.named, *fields.conditional, *fields.masks)
        )
        names = list(dict.fromkeys([*shapes, *ruled])) if upstream else []
    result = {}
    for name in names:
        theirs = upstream[name] if type(upstream) is dict else True
        ours = {
            action: ALL_FIELDS if name in fields.masks else fields.widest_child(name)
            for action, fields in granted.items()
        }
        if entry := _field(theirs, ours, shapes.get(name)):
            result[name] = entry
    return result


def _field(upstream: Any, granted: Mapping[str, FieldSet], sample: Any) -> Any:
    if upstream is not True and type(upstream) is not dict:
        return None
    allowed = {
        action: fields
        for action, fields in granted.items()
        if fields is not NO_FIELDS and (upstream is True or _permits(upstream.get(action)))
    }
    if len(allowed) == len(_FIELD_ACTIONS) and all(fields is ALL_FIELDS for fields in allowed.values()):
        return upstream
    entry: Row = dict.fromkeys(allowed, True)
    below = True if upstream is True else upstream.get("fields")
    has_parts = type(below) is dict or any(fields is not ALL_FIELDS for fields in allowed.values())
    if allowed and has_parts:
        entry["fields"] = _fields(below or True, allowed, sample)
    return entry


def _permits(value: Any) -> bool:
    return value is True or (type(value) is dict and value.get("permission") is True)
