"""Stored rows as a user writes them down: for each collection, a list of rows."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

from gateway.config.problems import Location, Report
from gateway.config.shapes import branch, by_type, validate
from gateway.config.source import read_source
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Id, Row, id_of, overlay

DRAFT = "$draft"
VERSIONS = "$versions"

WrittenRows = dict[
    str,
    Annotated[
        Annotated[list[dict[str, Any]], branch(list)] | Annotated[dict[str, Any], branch(dict)],
        by_type("a row or a list of rows"),
    ],
]


class SampleRow(NamedTuple):
    """One row in all its states."""

    key: Id | None
    live: Row
    newest: Row
    versions: Mapping[str, Row]


Rows: TypeAlias = Mapping[str, list[SampleRow]]


def load_rows(path: Path, schema: Schema) -> Rows:
    """Raises ConfigError."""
    report = Report(str(path))
    rows = compile_rows(validate(WrittenRows, read_source(path, report), report), schema, (), report)
    report.raise_problems()
    return rows


def compile_rows(written: WrittenRows, schema: Schema, at: Location, report: Report) -> Rows:
    rows: dict[str, list[SampleRow]] = {}
    for name, listed in written.items():
        if name not in schema:
            report.unknown((*at, name), "collection", name, schema)
            continue
        records = rows[name] = []
        for index, row in enumerate(listed if isinstance(listed, list) else [listed]):
            here = (*at, name, index) if isinstance(listed, list) else (*at, name)
            record = compile_row(row, schema[name], here, report)
            if schema[name].is_global and records:
                report.add(here, f"{name} is a global, so it has one row")
            elif record.key is not None and any(str(other.key) == str(record.key) for other in records):
                report.add(here, f"another row of {name} has the id {record.key!r}")
            records.append(record)
    return rows


def compile_row(written: Row, collection: Collection, at: Location, report: Report) -> SampleRow:
    """A row that does not say otherwise is published, and its `$draft` is not."""
    conventions = collection.conventions
    live = {key: value for key, value in written.items() if key not in (DRAFT, VERSIONS)}
    for key in live:
        if key.startswith("$"):
            report.unknown((*at, key), "key", key, (DRAFT, VERSIONS))
    _check_spelling(live, collection, at, report)
    found = None if collection.is_global else id_of(live, conventions.id_field)
    if found is None and not collection.is_global:
        report.add(at, f"a stored row needs its {conventions.id_field!r}: text or a whole number")
    status = conventions.status_field if collection.drafts else None
    if status:
        live.setdefault(status, conventions.published_value)

    def changed(changes: Any, *place: str) -> Row:
        if not isinstance(changes, dict):
            report.add((*at, *place), "expected a mapping")
            return {}
        _check_spelling(changes, collection, (*at, *place), report)
        return changes

    newest = live
    if DRAFT in written and not collection.drafts:
        report.add((*at, DRAFT), f"{collection.name} does not have `drafts: true`")
    elif DRAFT in written:
        unpublished = {status: conventions.draft_value} if status else {}
        newest = overlay(live, {**unpublished, **changed(written[DRAFT], DRAFT)})
    versions = {
        version: overlay(live, changed(changes, VERSIONS, version))
        for version, changes in changed(written.get(VERSIONS, {}), VERSIONS).items()
    }
    return SampleRow(found, live, newest, versions)


def _check_spelling(row: Row, collection: Collection, at: Location, report: Report) -> None:
    """Reports a key that is close to a field's name. The field would be null, and the verdict misleading."""
    declared = {path[0] for path in collection.fields}
    names = collection.conventions
    known = {*declared, *(path[0] for path in collection.links), *names.locked, *names.format_keys}
    for key in row:
        if key not in known and (meant := get_close_matches(key, declared - row.keys(), 1, cutoff=0.8)):
            report.add((*at, key), f"{collection.name} has no field {key!r}; did you mean {meant[0]!r}?")


def with_rows(base: Rows, more: Rows) -> Rows:
    """A row of `more` takes the place of the one with its id."""
    return {
        name: list({str(row.key): row for row in (*base.get(name, ()), *more.get(name, ()))}.values())
        for name in {**base, **more}
    }
