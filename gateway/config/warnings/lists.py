"""Two tests through one list, which different rows of it may meet."""

from collections.abc import Iterator, Mapping
from typing import Any

from gateway.config.models import RoutesFile
from gateway.config.problems import Location
from gateway.config.warnings.written import Comparison, Filter, Warnings, all_filters, comparisons
from gateway.policy.model.schema import resolve
from gateway.policy.model.values import Path, dotted
from gateway.settings import Settings

_RANGES = ("$gt", "$gte", "$lt", "$lte")
# Endings of names that look plural and usually stand for one object.
_SINGULAR = ("ss", "us", "is", "ics", "settings", "options", "details", "preferences", "stats", "dimensions")


def warnings(file: RoutesFile, settings: Settings) -> Warnings:
    for written in all_filters(file):
        named: set[Path] = set()
        for first, second in _both_required(written.written, written.at):
            for shared in _shared_prefixes(first, second):
                is_list = _is_list(shared, written, file, settings)
                if shared not in named and (
                    is_list or (is_list is None and _looks_like_list(shared, written, settings))
                ):
                    named.add(shared)
                    yield second.at, _cause(first, second, shared, is_certain=bool(is_list))
                    break


def _both_required(written: Mapping[str, Any], at: Location) -> Iterator[tuple[Comparison, Comparison]]:
    """The pairs of tests that are joined by an AND."""
    parts: list[list[Comparison]] = []
    for key, value in written.items():
        found = list(comparisons({key: value}, at))
        if key in ("$and", "$or"):
            for index, part in enumerate(value):
                yield from _both_required(part, (*at, key, index))
        if key == "$and":
            parts += [list(comparisons(part, (*at, key, index))) for index, part in enumerate(value)]
        else:
            parts += [found] if key == "$or" else [[each] for each in found]
    earlier: list[Comparison] = []
    for part in parts:
        dotted_tests = [each for each in part if len(each.path) > 1]
        yield from ((first, second) for second in dotted_tests for first in earlier)
        earlier += dotted_tests


def _shared_prefixes(first: Comparison, second: Comparison) -> Iterator[Path]:
    if _is_about_every_row(first) and _is_about_every_row(second):
        return
    if first.path == second.path and not (first.operator in _RANGES and second.operator in _RANGES):
        return  # "Holds this one and that one" asks for different rows.
    for length in range(1, min(len(first.path), len(second.path))):
        if first.path[:length] == second.path[:length]:
            yield first.path[:length]


def _is_about_every_row(test: Comparison) -> bool:
    if test.operator == "$exists":
        return not test.value
    return (test.operator in ("$ne", "$nin")) != (test.value is None)


def _is_list(path: Path, written: Filter, file: RoutesFile, settings: Settings) -> bool | None:
    """Whether the field holds a list. None where the routes file does not say."""
    schema = settings.policy.collections
    owner, within = resolve(schema, schema[written.collection], written.holder + path)
    declared = owner.fields.get(within)
    if (
        within in owner.joins
        or (declared and declared.many)
        or (owner.memberships and within == owner.memberships[0])
        or dotted(within) in getattr(file.collections[owner.name], "list_fields", ())
    ):
        return True
    return False if declared and declared.kind not in ("any", "json") else None


def _looks_like_list(path: Path, written: Filter, settings: Settings) -> bool:
    """Guesses at a list from a plural name, or from a relation inside it, as in `staff.user`."""
    schema = settings.policy.collections
    owner, within = resolve(schema, schema[written.collection], written.holder + path)
    is_plural = path[-1].endswith("s") and not path[-1].lower().endswith(_SINGULAR)
    return is_plural or any(link[:-1] == within for link in owner.relations)


def _cause(first: Comparison, second: Comparison, shared: Path, is_certain: bool) -> str:
    name = dotted(shared)
    both = " and ".join(dict.fromkeys([dotted(first.path), dotted(second.path)]))
    cause = (
        f"each test on {both} stands alone, so different rows of {name} may meet them; "
        "use one test on a field that holds only the rows that are meant, such as { editors: $CURRENT_USER }"
    )
    return cause if is_certain else f"{cause}; if {name} is no list, declare its type under `fields`"
