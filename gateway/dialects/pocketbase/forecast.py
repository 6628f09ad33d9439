"""The record that PocketBase will hold after a write, for the later items of a batch."""

import re
from typing import Any

from gateway.dialects.batches import Forecast
from gateway.dialects.pocketbase.bodies import AUTOGENERATE
from gateway.dialects.pocketbase.coercion import LIST_AS_TEXT, coerced
from gateway.dialects.pocketbase.comparisons import stored_date
from gateway.dialects.pocketbase.conventions import PASSWORD_FIELDS
from gateway.dialects.pocketbase.field_types import FieldType, FieldTypes, looks_like
from gateway.dialects.pocketbase.finder import Finder
from gateway.dialects.pocketbase.state import State
from gateway.limits import Limits
from gateway.policy.model.values import NUMBERS, Row, as_instant
from gateway.policy.plan import Plan

_ZERO = {FieldType.NUMBER: 0, FieldType.BOOL: False, FieldType.LIST: [], FieldType.JSON: None}
# The spellings that PocketBase surely reads. For one that it cannot read, it stores a blank.
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d{1,3})?Z)?", re.ASCII)
_FILLED_IN = "PocketBase fills it in"


async def forecast(plan: Plan[State], before: Row | None, types: FieldTypes, finder: Finder) -> Forecast:
    collection, state = plan.collection, plan.operation.native
    looks = dict(await types.sample(collection, finder))
    if before and "collectionId" in before:  # It is a stored record.
        looks |= {name: looks_like([v]) for name, v in before.items() if v != "" or name not in looks}
    looks |= dict.fromkeys(types.lists_in(collection), FieldType.LIST)
    row = dict(before) if before else await _new_record(plan, looks, types, finder)
    generated = set() if before else types.generated_in(collection) - {"id"}
    blank = {name for name in generated if not (plan.body or {}).get(name)}
    unknown = dict.fromkeys(blank | types.stamped_in(collection, is_new=not before), _FILLED_IN)
    is_normalised = state.restated is not None
    for name, value in (plan.body or {}).items():
        if collection.auth and name in PASSWORD_FIELDS:
            continue
        kind = looks.get(name)
        row[name] = _in_type(value, kind, finder.limits)
        is_link_list = (name,) in collection.relations and kind is FieldType.LIST
        may_be_parsed = type(value) is str and kind is FieldType.JSON and not is_normalised
        if may_be_parsed or not (is_link_list or _is_kept(value, kind)):
            unknown[name] = "PocketBase may convert the value that an earlier item writes"
    for name, modifiers in state.modifiers.items():
        if not is_normalised or any(key.endswith(AUTOGENERATE) for key, _ in modifiers):
            unknown[name] = _FILLED_IN
    unknown |= dict.fromkeys(plan.files, "PocketBase names the files that an earlier item uploads")
    return Forecast(row, unknown)


async def _new_record(plan: Plan, looks: dict[str, FieldType], types: FieldTypes, finder: Finder) -> Row:
    """What a record holds where its create says nothing. A JSON field can look like any other."""
    row: Row = {}
    for name, kind in looks.items():
        is_json = kind in (FieldType.NUMBER, FieldType.BOOL) and await types.is_json(
            plan.collection, name, finder
        )
        row[name] = None if is_json else _ZERO.get(kind, "")
    row.pop("id", None)
    return row | plan.defaults


def _in_type(value: Any, kind: FieldType | None, limits: Limits) -> Any:
    """A later item learns the field's type from this value."""
    if kind is FieldType.DATE and (instant := as_instant(value)):
        return stored_date(instant)
    return value if kind in (None, FieldType.JSON) else coerced(value, kind, limits)


def _is_kept(value: Any, kind: FieldType | None) -> bool:
    """Whether a field of this type stores the value as it is. None: no record shows the type."""
    if kind is FieldType.JSON:
        return True
    if kind is FieldType.NUMBER:
        return type(value) in NUMBERS
    if kind is FieldType.BOOL:
        return type(value) is bool
    if type(value) is list:  # A field of one value keeps the last.
        return all(type(each) is str and each for each in value) and (
            kind is FieldType.LIST or len(value) < 2
        )
    if kind is FieldType.DATE and value:
        return as_instant(value) is not None and _DATE.fullmatch(value) is not None
    if type(value) is str:
        return LIST_AS_TEXT.fullmatch(value) is None
    return kind is None or value is None
