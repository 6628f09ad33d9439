"""Reads a request's query into its operation."""

from dataclasses import replace
from typing import Any

from gateway.dialects import brackets
from gateway.dialects.base import Setup
from gateway.dialects.strapi.conventions import unsupported
from gateway.dialects.strapi.filters.parser import FilterParser
from gateway.dialects.strapi.selection import Selection, parse_selection
from gateway.dialects.strapi.state import State
from gateway.errors import malformed
from gateway.messages import Pairs
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.values import Path
from gateway.policy.query.operation import ALL_LOCALES, Kind, Operation, Query, Stage, View

_PAGING = ("start", "limit", "page", "pageSize")
_PUBLICATION = ("publicationFilter", "hasPublishedVersion")
_SELECTING = (Kind.LIST, Kind.COUNT, Kind.GET, Kind.ME, Kind.CREATE, Kind.UPDATE, Kind.CUSTOM)
RESERVED = frozenset(
    {"filters", "sort", "fields", "populate", "pagination", "_q", "status", "locale", "id", "confirmation"}
    | {*_PAGING, *_PUBLICATION}
)


def read_query(operation: Operation[State], pairs: Pairs, setup: Setup) -> Operation:
    state = operation.native
    kind = operation.kind
    written = brackets.parse([pair for pair in pairs if brackets.root_of(pair[0]) in RESERVED])
    if kind is Kind.OPEN:
        state = replace(state, params=_texts(written, ("confirmation",)))
    texts = _texts(written, ("status", "locale", "_q"))
    # Strapi takes every status that it does not know for `draft`.
    is_live = texts.get("status") in (None, "published")
    if kind is Kind.DELETE:
        assert operation.collection is not None
        # Left out, either would make the delete take more than was asked for.
        if "filters" in written or (operation.collection.drafts and not is_live):
            raise unsupported("A delete with filters or status=draft")
        is_live = True
    locale = texts.get("locale") or None
    if locale == ALL_LOCALES and kind in (Kind.CREATE, Kind.UPDATE):
        raise unsupported("Writing every locale at once")
    view = View(Stage.LIVE if is_live else Stage.DRAFT, locale=locale)
    if kind not in _SELECTING:
        return replace(operation, view=view, native=state)

    assert operation.collection is not None
    parser = FilterParser(setup.collections, operation.collection, setup.limits)
    asked = parse_selection(written)
    query, nested = operation.query, {}
    if kind not in (Kind.LIST, Kind.COUNT):
        asked.sort = []
    if kind in (Kind.LIST, Kind.COUNT, Kind.GET):
        asked.filters = written.get("filters")
        search, publication = texts.get("_q") or None, _texts(written, _PUBLICATION)
        params = _paging(written) if kind is Kind.LIST else {}
        state = State(state.method, state.fixed_path, state.url_id, params, publication, search, asked)
        own = _query(asked, (), parser)
        query = Query(own.where, own.sort, search is not None, next(iter(publication), None))
    else:
        state = replace(state, asked=asked)
    for path, child in asked.descendants():
        if child.is_queried:
            if path in nested:
                raise unsupported("Two queries on one relation of a dynamic zone")
            nested[path] = _query(child, path, parser)
    return replace(operation, view=view, query=query, nested=nested, native=state)


def _query(selection: Selection, path: Path, parser: FilterParser) -> Query:
    where = ALL_ROWS if selection.filters is None else parser.parse(selection.filters, path)
    return Query(where, tuple(parser.guarded_path(order.path, path) for order in selection.sort))


def _paging(written: dict[str, Any]) -> dict[str, Any]:
    bare = _texts(written, _PAGING)
    if "pagination" not in written:
        return bare
    if type(written["pagination"]) is not dict:
        raise malformed("The pagination parameter must be an object.")
    return {**bare, "pagination": _texts(written["pagination"], (*_PAGING, "withCount"))}


def _texts(written: dict[str, Any], names: tuple[str, ...]) -> dict[str, str]:
    for name in names:
        if type(written.get(name, "")) is not str:
            raise malformed(f"The parameter {name} takes one value.")
    return {name: written[name] for name in names if name in written}
