"""Parses a caller's `filters` and `sort`."""

from itertools import count
from typing import Any, NamedTuple

from gateway.dialects.filters import FilterBudget
from gateway.dialects.strapi.conventions import KEY, ROW_ID
from gateway.errors import malformed
from gateway.limits import Limits
from gateway.policy.model.conditions import Condition, NativeFilter, all_of, any_of, negation
from gateway.policy.model.schema import Collection, Schema, resolve
from gateway.policy.model.values import Path, parse_path

_OPERATORS = frozenset(
    {"$eq", "$eqi", "$ne", "$nei", "$lt", "$lte", "$gt", "$gte", "$in", "$notIn", "$between"}
    | {"$contains", "$notContains", "$containsi", "$notContainsi"}
    | {"$startsWith", "$startsWithi", "$endsWith", "$endsWithi"}
)
_FALSE = ("false", "f", "0", "")


class Operand(NamedTuple):
    """The value of a caller's `NativeFilter`."""

    value: str | tuple[str, ...] | bool
    # Strapi tests the terms that are written inside one relation's brackets on one and the same row.
    bracket: int = 0


class Order(NamedTuple):
    path: Path
    direction: str


class FilterParser:
    """For one request, whose filters share one budget."""

    def __init__(self, schema: Schema, collection: Collection, limits: Limits) -> None:
        self._schema = schema
        self._collection = collection
        self.budget = FilterBudget(limits)
        self._brackets = count(1)
        self._below: Path = ()

    def parse(self, written: Any, below: Path = ()) -> Condition:
        """`below` leads to the embedded rows that the filter is about."""
        self._below = below
        return self._node(written, (), 0, 1)

    def guarded_path(self, path: Path, below: Path = ()) -> Path:
        """The order of links' ids tells as much as any other field of their targets."""
        if self.is_link(below + path):
            return (*path, ROW_ID)
        return (*path[:-1], ROW_ID) if path[-1] == KEY and self.is_link(below + path[:-1]) else path

    def is_link(self, path: Path) -> bool:
        owner, within = resolve(self._schema, self._collection, path)
        return within in owner.links

    def _node(self, written: Any, path: Path, bracket: int, depth: int) -> Condition:
        self.budget.enter(depth)
        if type(written) is dict:
            return all_of([self._entry(key, value, path, bracket, depth) for key, value in written.items()])
        if type(written) is list and all(type(member) is dict for member in written) and not path:
            return all_of([self._node(member, path, bracket, depth + 1) for member in written])
        if not path:
            raise malformed("The filters parameter must be an object or an array.")
        return self._term(path, "$in" if type(written) is list else "$eq", written, bracket)

    def _entry(self, key: str, value: Any, path: Path, bracket: int, depth: int) -> Condition:
        if key in ("$and", "$or"):
            if type(value) is not list or not value:
                raise malformed(f"The operator {key} takes a list of conditions.")
            parts = [self._node(member, path, bracket, depth + 1) for member in value]
            return all_of(parts) if key == "$and" else any_of(parts)
        if key == "$not":
            return negation(self._node(value, path, bracket, depth + 1))
        if key.startswith("$"):
            return self._term(path, key, value, bracket)
        if not key or "." in key:
            raise malformed(f"Invalid key {key}")
        return self._node(value, (*path, key), bracket or next(self._brackets), depth)

    def _term(self, path: Path, operator: str, value: Any, bracket: int) -> Condition:
        self.budget.spend()
        if not path or not (operator in _OPERATORS or operator in ("$null", "$notNull")):
            raise malformed(f"Invalid key {operator}")
        members = value if type(value) is list else [value]
        if any(type(member) is not str for member in members) or (
            operator == "$between" and len(members) != 2
        ):
            raise malformed(f"The operator {operator} cannot take this value.")
        is_link = self.is_link(self._below + path)
        if operator in _OPERATORS:
            operand = Operand(tuple(value) if type(value) is list else value, bracket)
            return NativeFilter((*path, ROW_ID) if is_link else path, operator, operand)
        wants_value = (operator == "$notNull") != (value in _FALSE)
        if not is_link and path[-1] in (KEY, ROW_ID) and self.is_link(self._below + path[:-1]):
            is_link, path = True, path[:-1]
        if not is_link:
            return NativeFilter(path, "$notNull" if wants_value else "$null", Operand(True, bracket))
        # A link to a row that is out of sight must count as no link.
        linked = NativeFilter((*path, KEY), "$notNull", Operand(True, bracket))
        return linked if wants_value else negation(linked)


def parse_sort(written: Any, prefix: Path = ()) -> list[Order]:
    if type(written) is list:
        return [order for member in written for order in parse_sort(member, prefix)]
    if type(written) is dict:
        return [
            order for key, value in written.items() for order in parse_sort(value, prefix + parse_path(key))
        ]
    if prefix:
        return [_order(prefix, written)]
    pieces = (piece.partition(":") for piece in written.split(",") if piece.strip())
    return [_order(parse_path(name.strip()), direction) for name, _, direction in pieces]


def _order(path: Path, direction: str) -> Order:
    direction = direction.strip().lower() or "asc"
    if direction not in ("asc", "desc") or not all(path):
        raise malformed("A sort is a field with an optional :asc or :desc.")
    return Order(path, direction)
