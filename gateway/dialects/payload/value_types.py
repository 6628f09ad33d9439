"""Takes out of a rule's test the values that its field cannot hold.

Payload converts such a value instead of finding nothing: `abc` becomes null for a number or an ObjectId,
`7abc` becomes 7, a bad date drops the condition, and PostgreSQL fails on an option that a select lacks.
It serves no schema, so a field's type is learnt from one stored value and remembered.
"""

import re
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from gateway.dialects.pages import DENIED, LookUpFailed
from gateway.dialects.payload.api import found_in
from gateway.dialects.payload.field_types import FieldTypes
from gateway.messages import Channel, Reply
from gateway.policy.facts import WITH_TRASH, Record, linked_view
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    Condition,
    NativeFilter,
    Op,
    Predicate,
    Reference,
    Time,
    exists,
)
from gateway.policy.model.schema import Collection, resolve
from gateway.policy.model.values import (
    NUMBERS,
    Path,
    Row,
    as_instant,
    as_integer,
    dotted,
    format_instant,
    id_key,
    is_year_or_month,
    members,
)
from gateway.policy.query.operation import ALL_LOCALES, Stage, View

MAX_INTEGER_ID = 2**31 - 1  # PostgreSQL's `serial`. Other databases hold more.
MAX_EXACT_INTEGER = 2**53  # JavaScript rounds larger ones.
_ID = ("id",)
_OBJECT_ID = re.compile(r"[0-9a-f]{24}")
_UUID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[1-8][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}")
_DATE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", re.ASCII)
_NO_SUCH_OPTION = "gateway-probe-no-such-option"


class ValueType(Enum):
    BOOLEAN = auto()
    NUMBER = auto()
    DATE = auto()
    TEXT = auto()
    OPTION = auto()  # A select on PostgreSQL.
    INTEGER_ID = auto()
    OBJECT_ID = auto()
    UUID = auto()
    TEXT_ID = auto()
    UNKNOWN = auto()  # Also inside a JSON field, which holds any type.
    EMPTY = auto()  # No row has a value there.


def _is_id(pattern: re.Pattern[str]) -> Callable[[Any], bool]:
    return lambda value: type(value) is str and pattern.fullmatch(value) is not None


def _is_integer_id(value: Any) -> bool:
    number = as_integer(id_key(value) or "")
    return number is not None and abs(number) <= MAX_EXACT_INTEGER


def _is_number(value: Any) -> bool:
    return type(value) in NUMBERS or (type(value) is str and as_integer(value) is not None)


def _is_text(value: Any) -> bool:
    return value == "" or id_key(value) is not None


def _is_date(value: Any) -> bool:
    instant = as_instant(value)
    return isinstance(value, Time) or (instant is not None and not instant.microsecond % 1000)


# What a field of each type can be equal to.
_HOLDS: dict[ValueType, Callable[[Any], bool]] = {
    ValueType.BOOLEAN: lambda value: type(value) is bool,
    ValueType.NUMBER: _is_number,
    ValueType.DATE: _is_date,
    ValueType.TEXT: _is_text,
    ValueType.OPTION: _is_text,
    ValueType.INTEGER_ID: _is_integer_id,
    ValueType.OBJECT_ID: _is_id(_OBJECT_ID),
    ValueType.UUID: _is_id(_UUID),
    ValueType.TEXT_ID: lambda value: id_key(value) not in (None, "null"),
    ValueType.UNKNOWN: lambda value: True,
    ValueType.EMPTY: lambda value: False,
}


def _is_bound(value: Any, value_type: ValueType) -> bool:
    """Whether a field of this type is before or after the value."""
    if value_type is ValueType.DATE:
        return isinstance(value, Time) or as_instant(value) is not None or is_year_or_month(value)
    if value_type is ValueType.INTEGER_ID:
        return _is_number(value)
    if value_type is ValueType.TEXT:
        return isinstance(value, Time) or type(value) is str
    return value_type is not ValueType.BOOLEAN and _HOLDS[value_type](value)


def _is_misread_in_list(value: Any, value_type: ValueType | None) -> bool:
    """Older releases take a list of dates for one date, and SQL adapters add `7` to the id `7abc`."""
    if value_type is not ValueType.TEXT_ID or type(value) is not str:
        return value_type is ValueType.DATE
    return bool(re.match(r"\s*[+-]?\d", value)) and as_integer(value) is None and not _UUID.fullmatch(value)


def _in_utc(value: Any) -> Any:
    """JavaScript reads fewer forms of a date, and one without a zone as local time."""
    instant = as_instant(value)
    return format_instant(instant) if instant and 1 < instant.year < 9999 else value


@dataclass(frozen=True, slots=True)
class Field:
    collection: Collection
    path: Path
    view: View


class ValueTypes:
    """For one request."""

    def __init__(self, types: FieldTypes, channel: Channel) -> None:
        self._api, self._schema = types.api, types.schema
        self._types = types
        self._value_types: MutableMapping[tuple[str, Path], ValueType] = types.value_types
        self._in_doubt: dict[Field, ValueType] = {}
        self._channel = channel

    async def of(self, collection: Collection, path: Path, view: View = WITH_TRASH) -> ValueType:
        """The type of a field of the collection itself."""
        return await self._type(Field(collection, path, replace(view, trash=True)))

    async def possible(self, collection: Collection, view: View, test: Predicate) -> Condition:
        """A test that means the same, or a constant."""
        if test.op is Op.EXISTS:
            return test
        field = self._field(collection, view, test)
        value_type = await self._type(field)
        if test.op is not Op.IN:
            bound = _in_utc(test.value) if value_type is ValueType.DATE else test.value
            return replace(test, value=bound) if _is_bound(test.value, value_type) else NO_ROWS
        if value_type is ValueType.EMPTY and test.negated:
            return exists(test.path, False)  # All rows, but for one that gains a value meanwhile.
        kept = [value for value in test.value if await self._holds(field, value_type, value)]
        if not kept:
            return ALL_ROWS if test.negated else NO_ROWS
        if value_type is ValueType.DATE:
            return replace(test, value=tuple(map(_in_utc, kept)))
        if value_type is ValueType.TEXT:  # SQLite would compare the text with 7 as `7.0`.
            return replace(test, value=tuple(str(v) if type(v) is int else v for v in kept))
        return test if len(kept) == len(test.value) else replace(test, value=tuple(kept))

    def apart(self, collection: Collection, view: View, test: Predicate) -> list[Predicate]:
        """Tests of which one must hold, without the values that Payload misreads in a list."""
        if test.op is not Op.IN or test.negated or len(test.value) == 1 or test.path == _ID:
            return [test]
        field = self._field(collection, view, test)
        value_type = self._value_types.get((field.collection.name, field.path))
        alone = [value for value in test.value if _is_misread_in_list(value, value_type)]
        groups = [*((key,) for key in alone), tuple(key for key in test.value if key not in alone)]
        return [replace(test, value=group) for group in groups if group]

    def _field(self, collection: Collection, view: View, test: Predicate) -> Field:
        """Where the values that the test compares are stored."""
        owner, path = resolve(self._schema, collection, test.path)
        if isinstance(reference := test.operands[0], Reference):
            owner, path = self._schema[reference.collection], _ID
        elif path in owner.joins:
            owner, path = self._schema[owner.joins[path][0]], _ID
        is_own = owner is collection and path == test.path
        return Field(owner, path, replace(view, trash=True) if is_own else linked_view(view))

    async def _holds(self, field: Field, value_type: ValueType, operand: Any) -> bool:
        value = operand.id if isinstance(operand, Reference) else operand
        if not _HOLDS[value_type](value):
            return False
        depends_on_database = (
            value_type is ValueType.OPTION
            or (value_type is ValueType.INTEGER_ID and abs(int(value)) > MAX_INTEGER_ID)
            or (type(value) is str and "\0" in value)
        )
        return not depends_on_database or await self._accepts(field, value)

    async def _accepts(self, field: Field, value: Any) -> bool:
        """Whether the database takes the value. No: it fails twice, and a plain query in between works."""
        key = (field.collection.name, field.path, value)
        known = self._types.accepted_values.get(key)
        if known is None:
            equals = NativeFilter(field.path, "equals", value)
            reply = await self._ask(field, equals)
            if not reply.ok:
                await self._first(field, NativeFilter(field.path, "exists", True))
                reply = await self._ask(field, equals)
            if reply.status not in (200, 400, 500):
                raise LookUpFailed(field.collection.name, reply)
            known = self._types.accepted_values[key] = reply.ok
        return known

    async def _type(self, field: Field) -> ValueType:
        key = (field.collection.name, field.path)
        if key in self._value_types:
            return self._value_types[key]
        if field not in self._in_doubt:
            value_type = await self._learn(field)
            if value_type not in (None, ValueType.EMPTY):
                self._value_types[key] = value_type
                return value_type
            self._in_doubt[field] = value_type or ValueType.UNKNOWN
        return self._in_doubt[field]

    async def _learn(self, field: Field) -> ValueType | None:
        """None if the rows that this caller may ask for do not tell."""
        collection, path = field.collection, field.path
        if path[-1] == collection.conventions.block_type:
            return ValueType.UNKNOWN  # It is no column: on SQL, Payload fails on any test but equality.
        is_id = path == _ID or collection.hop(path)
        # An error is no yes, for the type is kept for good. A global takes any name, so it cannot tell.
        if not is_id and (
            collection.is_global or await self._types.holds_json(collection, path, self._channel)
        ):
            return ValueType.UNKNOWN
        reply = await self._ask(field, ALL_ROWS if path == _ID else NativeFilter(path, "exists", True))
        if reply.status in (400, *DENIED):
            return None
        rows = found_in(reply, collection, _view(field))
        if rows and not members(rows[0].row, path):
            rows = await self._fullest(field) or rows
        value = next(iter(members(rows[0].row, path)), None) if rows else None
        if rows and not is_id and _crosses_block(rows[0].row, path):
            return ValueType.UNKNOWN  # Blocks of two kinds may each have a field of this name.
        if value is not None:
            return await (self._type_of_id if is_id else self._type_of)(field, value)
        if len(targets := collection.relations.get(path, ())) == 1:
            of_ids = await self._type(Field(self._schema[targets[0]], _ID, WITH_TRASH))
            if of_ids not in (ValueType.EMPTY, ValueType.UNKNOWN):
                return of_ids
        return ValueType.EMPTY if not rows and _view(field) == field.view else None

    async def _fullest(self, field: Field) -> list[Record]:
        """On MongoDB an empty list exists too, but it sorts below any other."""
        query = [("limit", "1"), ("sort", f"-{dotted(field.path)}")]
        reply = await self._api.page(field.collection, _view(field), ALL_ROWS, query, self._channel)
        return found_in(reply, field.collection, _view(field)) if reply.ok else []

    async def _type_of(self, field: Field, value: Any) -> ValueType:
        if type(value) is not str:
            kinds = {bool: ValueType.BOOLEAN} | dict.fromkeys(NUMBERS, ValueType.NUMBER)
            return kinds.get(type(value), ValueType.UNKNOWN)
        if _DATE.fullmatch(value) and await self._finds(field, value.replace("Z", "+00:00")):
            return ValueType.DATE
        return ValueType.TEXT if await self._accepts(field, _NO_SUCH_OPTION) else ValueType.OPTION

    async def _type_of_id(self, field: Field, value: Any) -> ValueType:
        if type(value) is not str:
            return ValueType.INTEGER_ID if type(value) is int else ValueType.UNKNOWN
        for pattern, value_type in ((_OBJECT_ID, ValueType.OBJECT_ID), (_UUID, ValueType.UUID)):
            if pattern.fullmatch(value) and await self._finds(field, value.upper()):
                return value_type
        return ValueType.TEXT_ID

    async def _finds(self, field: Field, respelled: str) -> bool:
        """A text field may hold what looks like a date or an id, but does not find it in another spelling."""
        return await self._first(field, NativeFilter(field.path, "equals", respelled)) is not None

    async def _first(self, field: Field, where: Condition) -> Record | None:
        return next(iter(found_in(await self._ask(field, where), field.collection, _view(field))), None)

    async def _ask(self, field: Field, where: Condition) -> Reply:
        return await self._api.page(field.collection, _view(field), where, [("limit", "1")], self._channel)


def _crosses_block(row: Row, path: Path) -> bool:
    return any(members(row, (*path[:end], "blockType")) for end in range(1, len(path)))


def _view(field: Field) -> View:
    """A view in which a row holds the value at the field's path: not in a version, not by locale."""
    view = field.view
    stage = Stage.LIVE if view.is_history else view.stage
    return replace(view, stage=stage, locale=None if view.locale == ALL_LOCALES else view.locale)
