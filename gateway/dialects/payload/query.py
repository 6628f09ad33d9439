"""Reads a request's query parameters into the operation. What is not named here is dropped."""

from dataclasses import replace
from typing import Any

from gateway.dialects import brackets
from gateway.dialects.filters import FilterBudget
from gateway.dialects.payload import uploads
from gateway.dialects.payload.state import State
from gateway.dialects.payload.where import field_path, parse_where
from gateway.errors import malformed
from gateway.limits import Limits
from gateway.messages import Pairs
from gateway.policy.model.conditions import ALL_ROWS, Condition, NativeFilter, all_of, leaves, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, parse_path
from gateway.policy.query.operation import ALL_LOCALES, BULK, NO_FALLBACK, Kind, Operation, Query, Stage, View

_PLAIN = ("depth", "limit", "page", "pagination", "autosave", "overrideLock", "allSessions", "prefix")
_LISTS = ("selectedLocales",)
_PUBLISHING = ("publishAllLocales", "unpublishAllLocales", "publishSpecificLocale")
_VIEW = ("draft", "trash", "locale", "flattenLocales", "fallback-locale", "fallbackLocale")
_SHAPE = ("where", "sort", "select", "populate", "joins", "uploadEdits")
_KNOWN = frozenset((*_PLAIN, *_LISTS, *_PUBLISHING, *_VIEW, *_SHAPE))
_FILTERED = frozenset({Kind.LIST, Kind.COUNT, *BULK})
_PLAIN_READS = frozenset({Kind.LIST, Kind.GET})
_PAGING = frozenset({"depth", "limit", "page"})
_JOIN_OPTIONS = ("limit", "page", "count")

# A name that Payload acts on must not be smuggled in through `upstream.params`.
RESERVED = _KNOWN | {"data", "duplicate"}


def read_query(
    operation: Operation[State], pairs: Pairs, from_json: dict[str, Any], limits: Limits
) -> Operation:
    """`from_json` holds the parameters in the JSON body of an overridden GET."""
    kind, state, plain = operation.kind, operation.native, dict(pairs)
    if kind in _PLAIN_READS and not from_json and len(plain) == len(pairs) and _PAGING.issuperset(plain):
        return replace(operation, native=State(state.tail, state.method, state.overridden, pairs))
    given = {**brackets.parse([pair for pair in pairs if brackets.root_of(pair[0]) in _KNOWN]), **from_json}
    view = _view(operation, given)
    if kind in BULK and not given.get("where") and given.get("where") != {}:
        raise malformed("A bulk write needs a where.")
    params = [(name, _text(given, name)) for name in _PLAIN if name in given]
    params += [pair for name in _LISTS if name in given for pair in brackets.flatten(name, given[name])]
    publishing = [(name, _text(given, name)) for name in _PUBLISHING if name in given]
    edits, edited = uploads.read_edits(operation, given.get("uploadEdits"))
    locate, query, sort = operation.locate, operation.query, None
    if locate and kind is Kind.FILE and "prefix" in given:
        locate = all_of([locate, one_of(("prefix",), [_text(given, "prefix")])])

    budget = FilterBudget(limits)
    if kind in _FILTERED and ("where" in given or "sort" in given):
        where = parse_where(given.get("where"), budget, view.is_history)
        sort, sorted_by = _sort(given.get("sort") if kind is not Kind.COUNT else None, view.is_history)
        query = _query(where, sorted_by)
    select, populate = (
        _selection(given.get("select"), "select"),
        _selection(given.get("populate"), "populate"),
    )
    joins, nested = _joins(operation.collection, given.get("joins"), budget)
    return replace(
        operation,
        view=view,
        query=query,
        nested=nested,
        locate=locate,
        selects=select is not None,
        files=tuple(dict.fromkeys((*operation.files, *edited))),
        selected_locales=tuple(text for name, text in params if name.startswith(_LISTS)),
        ends_sessions=operation.ends_sessions or (kind is Kind.LOGOUT and ("allSessions", "true") in params),
        native=replace(
            state,
            params=params,
            publishing=publishing,
            sort=sort,
            select=select,
            populate=populate,
            joins=joins,
            edits=edits,
            edited=edited,
        ),
    )


def _text(given: dict[str, Any], name: str) -> str:
    value = given.get(name, "")
    if type(value) is str:
        return value
    if type(value) in (dict, list):
        raise malformed(f"{name} takes one value.")
    return next(brackets.flatten(name, "" if value is None else value))[1]


def _view(operation: Operation, given: dict[str, Any]) -> View:
    kind, stage = operation.kind, operation.view.stage
    if not given and kind is not Kind.DUPLICATE:
        return operation.view
    draft = _text(given, "draft")
    if stage is Stage.LIVE and kind not in (Kind.COUNT, Kind.DELETE, Kind.BULK_DELETE, Kind.FILE):
        is_draft = draft != "false" if kind is Kind.DUPLICATE else draft == "true"
        stage = Stage.DRAFT if is_draft else stage
    locale = _text(given, "locale") or None
    if locale in ("all", "*") or (kind is Kind.GET and _text(given, "flattenLocales") == "false"):
        locale = ALL_LOCALES
    fallback = given.get("fallback-locale") or given.get("fallbackLocale")
    chain = [value for _, value in brackets.flatten("fallback-locale", fallback)] if fallback else []
    if chain and chain[0] in ("false", "null"):
        chain = [NO_FALLBACK]
    return View(stage, _text(given, "trash") == "true", locale, ",".join(chain) or None)


def _query(where: Condition, sorted_by: tuple[Path, ...]) -> Query:
    # `near` also orders the rows by distance.
    near = (leaf.path for leaf in leaves(where) if isinstance(leaf, NativeFilter) and leaf.operator == "near")
    return Query(where, (*sorted_by, *near))


def _sort(value: Any, history: bool) -> tuple[str | None, tuple[Path, ...]]:
    listed = value if type(value) is list else [value or ""]
    if any(type(member) is not str for member in listed):
        raise malformed("sort takes field names.")
    keys = [key.strip() for member in listed for key in member.split(",") if key.strip()]
    paths = [field_path(key.removeprefix("-"), history) for key in keys]
    return ",".join(keys).replace("__", ".") or None, tuple(path for path, outer in paths if not outer)


def _selection(value: Any, name: str) -> dict[str, Any] | None:
    if not value:
        return None
    if type(value) is not dict:
        raise malformed(f"{name} takes field names in brackets.")
    return {key: _selected(child, name) for key, child in value.items()}


def _selected(node: Any, name: str) -> Any:
    if type(node) is dict:
        return {key: _selected(child, name) for key, child in node.items()}
    if type(node) is bool or node in ("true", "false"):
        return node in (True, "true")
    raise malformed(f"{name} takes true or false for each field.")


def _joins(
    collection: Collection | None, written: Any, budget: FilterBudget
) -> tuple[dict[Path, Any], dict[Path, Query]]:
    """The options of each join, and its query."""
    joins: dict[Path, Any] = {}
    nested = {}
    for name, options in written.items() if type(written) is dict else ():
        path = parse_path(name)
        if collection and collection.hop(path) and path not in collection.joins:
            continue  # A relation, or something beyond one: Payload takes options only for its own joins.
        if options in ("false", False):
            joins[path] = False
        elif type(options) is dict:
            where = parse_where(options["where"], budget) if "where" in options else ALL_ROWS
            sort, sorted_by = _sort(options.get("sort"), False)
            joins[path] = {key: _text(options, key) for key in _JOIN_OPTIONS if key in options}
            if sort:
                joins[path]["sort"] = sort.split(",") if "," in sort else sort
            nested[path] = _query(where, sorted_by)
    return joins, nested
