"""Cuts a value down to a field set, in place."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from types import NoneType
from typing import Any, TypeAlias

from gateway.policy.model.conditions import plain_tests
from gateway.policy.model.evaluate import compile_field_condition
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, with_open
from gateway.policy.model.schema import Conventions
from gateway.policy.model.values import Row, column, keys_of_containers

Wholes: TypeAlias = dict[int, Any]  # By an object's identity, the same object with every field.

_MAX_NAMES = 200
_HAVE_PARTS = {dict, list, NoneType}  # Any other value cannot be granted in part.


def opened(fields: FieldSet, key: str, holder: Row, conventions: Conventions) -> FieldSet:
    """What is granted of one key of a whole object."""
    granted = fields.child(key)
    for field_condition, more in fields.conditional.get(key, ()):
        if compile_field_condition(field_condition, conventions, True)(holder):
            granted |= more
    return granted


def undecided(value: Any, fields: FieldSet, conventions: Conventions) -> bool:
    """Whether a `when` on something present tests a field that is not."""
    if type(value) is list:
        return any(undecided(member, fields, conventions) for member in value)
    if type(value) is not dict or not fields.has_conditions:
        return False
    for key, field_conditions in fields.conditional.items():
        if key in value and any(
            compile_field_condition(field_condition, conventions, False)(value) is None
            or undecided(value[key], more, conventions)
            for field_condition, more in field_conditions
        ):
            return True
    return any(undecided(value.get(key), child, conventions) for key, child in fields.named.items())


def undecidable_keys(row: Row, fields: FieldSet, conventions: Conventions) -> Iterator[str]:
    """The row's keys with a `when` that tests a field which the row lacks, unless another `when` holds."""
    for key, granting in fields.conditional.items():
        conditions = [condition for condition, _ in granting] if key in row else []
        if any(leaf.path[0] not in row for each in conditions for leaf in plain_tests(each)) and not any(
            compile_field_condition(each, conventions, False)(row) for each in conditions
        ):
            yield key


def prune(
    rows: list[Row],
    fields: FieldSet,
    conventions: Conventions,
    wholes: Wholes,
    locales: frozenset[str] | None = None,
    prefix: str = "",
    removed: set[str] | None = None,
) -> None:
    """`wholes` serve a `when` that a row cannot answer. `removed` gains the removed paths, after `prefix`.

    `locales` is None unless an object may hold one value for each locale in place of its fields. Where
    they are not known (an empty set), any key may be one: what is excluded from an object is then
    excluded from the objects inside it too.
    """
    level = _level(fields, conventions, locales, prefix, False, False)
    level.prune(rows, wholes, set() if removed is None else removed)


class _Level:
    """One level of a field set, compiled. It takes all of a page's objects on that level at once."""

    __slots__ = ("_below", "_by_verdicts", "_dropped", "_field_conditions", "_kept", "_key", "_partial")

    def __init__(
        self,
        fields: FieldSet,
        conventions: Conventions,
        locales: frozenset[str] | None,
        prefix: str,
        nested: bool,
        in_list: bool,
    ) -> None:
        self._key = (fields, conventions, locales, prefix, nested, in_list)
        always = conventions.row_keys if in_list else ()
        named = {key: child for key, child in fields.named.items() if key not in always}
        self._dropped = [
            (key, prefix + key)
            for key, child in named.items()
            if child is NO_FIELDS and key not in fields.masks
        ]
        self._partial = [key for key, child in named.items() if child not in (ALL_FIELDS, NO_FIELDS)]
        self._below: dict[str | None, tuple[FieldSet, _Level, _Level]] = {}
        self._kept = {*always, *named, *fields.masks, *(locales if nested and locales else ())}
        self._field_conditions = [
            (
                key,
                compile_field_condition(field_condition, conventions, False),
                compile_field_condition(field_condition, conventions, True),
                more,
            )
            for key, field_conditions in fields.conditional.items()
            for field_condition, more in field_conditions
        ]
        self._by_verdicts: dict[tuple[bool, ...], _Level] = {}

    def prune(self, objects: list[Row], wholes: Wholes, removed: set[str]) -> None:
        if self._field_conditions:
            for level, group in self._by_conditions(objects, wholes).items():
                level._prune_keys(group, wholes, removed)
        else:
            self._prune_keys(objects, wholes, removed)
        fields, _, locales, _, nested, _ = self._key
        if nested and locales is not None:
            for key in (locales or keys_of_containers(objects)) - {
                *fields.named,
                *fields.conditional,
                *fields.masks,
            }:
                self._descend(objects, key, None, wholes, removed)

    def _prune_keys(self, objects: list[Row], wholes: Wholes, removed: set[str]) -> None:
        for key, name in self._dropped:
            if [value.pop(key) for value in objects if key in value]:
                removed.add(name)
        fields, _, locales, prefix, _, _ = self._key
        for key, mask in fields.masks.items():
            for holder in objects:
                if key in holder:
                    holder[key] = mask.apply(holder[key], locales)
                    removed.add(prefix + key)
        if not fields.rest:
            others = set().union(*objects) - self._kept
            if len(others) <= len(objects[0]):  # Alike, as rows mostly are.
                for key in others:
                    _ = [value.pop(key, None) for value in objects]
            else:
                for value in objects:
                    _ = [value.pop(key) for key in value.keys() - self._kept]
            if len(removed) < _MAX_NAMES:
                removed.update([prefix + key for key in others])
        for key in self._partial:
            self._descend(objects, key, key, wholes, removed)

    def _by_conditions(self, objects: list[Row], wholes: Wholes) -> dict["_Level", list[Row]]:
        groups: dict[_Level, list[Row]] = {}
        for value in objects:
            verdicts = []
            for _, test, test_whole, _ in self._field_conditions:
                verdict = test(value)
                if verdict is None and type(whole := wholes.get(id(value))) is dict:
                    verdict = test_whole(whole)
                verdicts.append(verdict is True)
            groups.setdefault(self._opened(tuple(verdicts)), []).append(value)
        return groups

    def _opened(self, verdicts: tuple[bool, ...]) -> "_Level":
        level = self._by_verdicts.get(verdicts)
        if level is None:
            fields, *context = self._key
            field_conditions = zip(self._field_conditions, verdicts, strict=True)
            openings = tuple((key, more) for (key, _, _, more), is_open in field_conditions if is_open)
            level = self._by_verdicts[verdicts] = _level(with_open(fields, openings), *context)
        return level

    def _levels_below(self, named: str | None) -> tuple[FieldSet, "_Level", "_Level"]:
        """For an object and for a list's rows under a named key; None is a locale's key."""
        fields, conventions, locales, prefix, _, _ = self._key
        if named is not None:
            fields, prefix = fields.named[named], f"{prefix}{named}."
        of_object, of_rows = (
            _level(fields, conventions, locales, prefix, True, flag) for flag in (False, True)
        )
        self._below[named] = (fields, of_object, of_rows)
        return self._below[named]

    def _descend(
        self, objects: list[Row], key: str, named: str | None, wholes: Wholes, removed: set[str]
    ) -> None:
        """Prunes the values under one key, of which only a part is granted."""
        fields, of_object, of_rows = self._below.get(named) or self._levels_below(named)
        values = column(objects, key)
        kinds = set(map(type, values))
        if fields.has_conditions:
            for holder, value in zip(objects, values, strict=True):
                if type(whole := wholes.get(id(holder))) is dict:
                    _pair(value, whole.get(key), self._key[1].row_keys, wholes)
        if not fields.rest and not kinds <= _HAVE_PARTS:
            _ = [holder.pop(key) for holder in objects if type(holder.get(key)) not in _HAVE_PARTS]
        if dict in kinds:
            of_object.prune(
                values if len(kinds) == 1 else [v for v in values if type(v) is dict], wholes, removed
            )
        if list in kinds:
            lists = values if len(kinds) == 1 else [value for value in values if type(value) is list]
            if rows := _rows_in(lists, fields.rest):
                of_rows.prune(rows, wholes, removed)


_level = lru_cache(maxsize=4096)(_Level)


def _rows_in(lists: list[list[Any]], keeps_scalars: bool) -> list[Row]:
    members = list(chain.from_iterable(lists))
    if set(map(type, members)) <= {dict}:
        return members
    for listed in () if keeps_scalars else lists:
        listed[:] = [member for member in listed if type(member) in _HAVE_PARTS]
    nested = [member for member in members if type(member) is list]
    return [member for member in members if type(member) is dict] + _rows_in(nested, keeps_scalars)


def _pair(value: Any, whole: Any, row_keys: tuple[str, ...], wholes: Wholes) -> None:
    if type(value) is dict:
        wholes[id(value)] = whole
    elif type(value) is list:
        for position, member in enumerate(value):
            _pair(member, _counterpart(value, position, whole, row_keys), row_keys, wholes)


def _counterpart(members: list[Any], position: int, whole: Any, row_keys: tuple[str, ...]) -> Any:
    if type(whole) is not list:
        return None
    member = members[position]
    if whole is not members and row_keys and type(member) is dict and row_keys[0] in member:
        key = row_keys[0]
        return next((row for row in whole if type(row) is dict and row.get(key) == member[key]), None)
    return whole[position] if len(whole) == len(members) else None
