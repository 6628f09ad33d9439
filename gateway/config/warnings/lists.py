"""Two tests through one list, which different rows of it may meet."""

from collections.abc import Iterator, Sequence

from gateway.config.filters import ROW_OPERATORS
from gateway.config.models import RoutesFile
from gateway.config.problems import Comparison, Report, Warnings, WrittenFilter
from gateway.policy.model.schema import resolve
from gateway.policy.model.values import Path, dotted
from gateway.settings import Settings

_RANGES = ("$gt", "$gte", "$lt", "$lte")
# Endings of names that look plural and usually stand for one object.
_SINGULAR = ("ss", "us", "is", "ics", "settings", "options", "details", "preferences", "stats", "dimensions")


def warnings(file: RoutesFile, settings: Settings, report: Report) -> Warnings:
    for written in report.filters:
        named: set[Path] = set()
        for first, second in _both_required(written.comparisons):
            for shared in _shared_prefixes(first, second):
                is_list = _is_list(shared, written, file, settings)
                if shared not in named and (
                    is_list or (is_list is None and _looks_like_list(shared, written, settings))
                ):
                    named.add(shared)
                    yield second.at, _cause(first, second, shared, is_certain=bool(is_list))
                    break


def _both_required(tests: Sequence[Comparison]) -> Iterator[tuple[Comparison, Comparison]]:
    """The pairs of tests that are joined by an AND: their places in the file do not part at an `$or`."""
    dotted_tests = [test for test in tests if len(test.path) > 1 and not set(test.at) & set(ROW_OPERATORS)]
    for index, second in enumerate(dotted_tests):
        for first in dotted_tests[:index]:
            parting = next(n for n, key in enumerate(first.at) if key != second.at[n])
            if first.at[parting - 1] != "$or":
                yield first, second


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


def _is_list(path: Path, written: WrittenFilter, file: RoutesFile, settings: Settings) -> bool | None:
    """Whether the field holds a list. None where the routes file does not say."""
    schema = settings.policy.collections
    owner, within = resolve(schema, schema[written.collection], written.holder + path)
    declared = owner.fields.get(within)
    if (
        within in owner.joins
        or (declared and declared.many)
        or (owner.memberships and within == owner.memberships[0])
        or dotted(within) in getattr(file.collections[owner.name].options, "list_fields", ())
    ):
        return True
    return False if declared and declared.kind not in ("any", "json") else None


def _looks_like_list(path: Path, written: WrittenFilter, settings: Settings) -> bool:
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
        f"for one and the same row write {name}: {{ $some: {{ ... }} }}, or "
        "use one test on a field that holds only the rows that are meant, such as { editors: $CURRENT_USER }"
    )
    return cause if is_certain else f"{cause}; if {name} is no list, declare its type under `fields`"
