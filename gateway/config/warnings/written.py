"""Walks the filters of a routes file as they are written, so that each test keeps its line."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from gateway.config.declared import rules_in
from gateway.config.filters import GROUPS
from gateway.config.models import FieldsSection, RoutesFile
from gateway.config.problems import Location
from gateway.policy.model.values import Path, parse_path

Warnings: TypeAlias = Iterator[tuple[Location, str]]


class Filter(NamedTuple):
    at: Location
    collection: str
    written: Mapping[str, Any]
    holder: Path = ()  # For a `when`, the object that its paths start from.


class Comparison(NamedTuple):
    at: Location
    path: Path
    operator: str
    value: Any


def all_filters(file: RoutesFile) -> Iterator[Filter]:
    for name, section in file.collections.items():
        if section.shared:
            yield Filter(("collections", name, "shared"), name, section.shared)
    for rule, at, name in rules_in(file):
        for key, written in (("filter", rule.filter), ("check", rule.check)):
            if isinstance(written, dict):
                yield Filter((*at, key), name, written)
        field_conditions = rule.fields.when if isinstance(rule.fields, FieldsSection) else None
        for text, field_condition in (field_conditions or {}).items():
            yield Filter((*at, "fields", "when", text), name, field_condition, parse_path(text)[:-1])


def comparisons(written: Mapping[str, Any], at: Location) -> Iterator[Comparison]:
    for key, value in written.items():
        if key in GROUPS:
            for index, part in enumerate(value):
                yield from comparisons(part, (*at, key, index))
        elif isinstance(value, dict):
            for operator, operand in value.items():
                yield Comparison((*at, key, operator), parse_path(key), operator, operand)
        else:
            yield Comparison((*at, key), parse_path(key), "$eq", value)
