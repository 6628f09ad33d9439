"""Reads the query string."""

import re
from dataclasses import replace

from gateway.dialects.pocketbase.conventions import NAME
from gateway.dialects.pocketbase.finder import MAX_PAGE_SIZE
from gateway.dialects.pocketbase.literals import quoted
from gateway.dialects.pocketbase.picking import TRUE, parse_picks
from gateway.dialects.pocketbase.state import State
from gateway.dialects.pocketbase.syntax import Comparison, Slot, parse_field, parse_filter
from gateway.errors import malformed, over_limit
from gateway.limits import Limits
from gateway.messages import Pairs
from gateway.policy.model.conditions import ALL_ROWS, Condition, NativeFilter, all_of, any_of, one_of
from gateway.policy.model.values import Path, dotted, parse_path
from gateway.policy.query.operation import Kind, Operation, Query

_FILE_PARAMS = ("token", "thumb", "download")
RESERVED = frozenset({"filter", "sort", "expand", "fields", "page", "perPage", "skipTotal", *_FILE_PARAMS})
_FALSE = ("0", "f", "F", "false", "FALSE", "False")
_MAX_SORT_KEYS = 8
_SORT_MACROS = ("@random", "@rowid")


def read_query(operation: Operation[State], pairs: Pairs, limits: Limits) -> Operation:
    state = operation.native
    given = dict(reversed(pairs))  # The first of a repeated parameter counts.
    if operation.kind is Kind.FILE:
        state = replace(state, params=[(name, given[name]) for name in _FILE_PARAMS if name in given])
        return replace(operation, locate=_holds_file(operation, state.filename), native=state)
    if operation.kind is Kind.LOGIN and "mfaId" in given:  # Where the SDK puts it for a second factor.
        state = replace(state, params=[("mfaId", given["mfaId"])])
    paths = (parse_path(text.strip()) for text in given.get("expand", "").split(","))
    expand = tuple(dict.fromkeys(path for path in paths if all(map(NAME.fullmatch, path))))
    picks = parse_picks(given.get("fields", ""))
    if operation.kind is not Kind.LIST:
        state = replace(state, expand=expand, picks=picks)
        return replace(operation, selects=picks is not None, native=state)
    page, size = max(1, _integer(given, "page")), _integer(given, "perPage")
    size = min(size, MAX_PAGE_SIZE) if size > 0 else state.per_page
    if given.get("skipTotal", "") not in ("", *TRUE, *_FALSE):
        raise malformed("skipTotal must be true or false.")
    skips = given.get("skipTotal") in TRUE
    where = parse_filter(given["filter"], limits) if given.get("filter") else ALL_ROWS
    sort, sorted_by = _sort(given.get("sort", ""))
    state = State(page=page, per_page=size, skip_total=skips, sort=sort, expand=expand, picks=picks)
    return replace(operation, query=Query(where, sorted_by), selects=picks is not None, native=state)


def sort_fields(sort: str) -> list[tuple[Path, str]]:
    names = [key.lstrip("-") for key in sort.split(",") if key]
    return [parse_field(name) for name in names if name not in _SORT_MACROS]


def _sort(text: str) -> tuple[str, tuple[Path, ...]]:
    keys = [key.strip().removeprefix("+") for key in text.split(",")] if text else []
    if len(keys) > _MAX_SORT_KEYS:
        raise over_limit("The number of sort keys", "of PocketBase's parser", _MAX_SORT_KEYS, status=400)
    printed, paths = [], []
    for key in keys:
        name = key.removeprefix("-")
        if name not in _SORT_MACROS:
            path, modifier = parse_field(name)
            paths.append(path)
            name = dotted(path) + (f":{modifier}" if modifier else "")
        printed.append("-" * key.startswith("-") + name)
    return ",".join(printed), tuple(paths)


def _integer(given: dict[str, str], name: str) -> int:
    text = given.get(name) or "0"
    if not re.fullmatch(r"[+-]?[0-9]{1,15}", text):
        raise malformed(f"{name} must be a whole number.")
    return int(text)


def _holds_file(operation: Operation, filename: str) -> Condition:
    assert operation.collection is not None
    holds = Comparison((Slot(0, "each"), "?=", quoted(filename)))
    fields = operation.collection.conventions.file_fields
    return all_of(
        [one_of(("id",), [operation.id]), any_of(NativeFilter((name,), "?=", holds) for name in fields)]
    )
