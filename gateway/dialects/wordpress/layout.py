"""Where WordPress's replies hold their rows, and what is done to a reply once it is pruned."""

import re
from collections.abc import Sequence
from typing import Any

from gateway.dialects.layout import NO_DOCUMENTS, Envelope, Layout
from gateway.dialects.wordpress.conventions import EMBEDDED, LINKS
from gateway.dialects.wordpress.embedding import Links, api_route
from gateway.dialects.wordpress.site import DEFAULT_PAGE_SIZE, ROOT, Site, as_row
from gateway.dialects.wordpress.state import State
from gateway.errors import unexpected_reply
from gateway.messages import Reply, encode_pairs
from gateway.policy.facts import Record
from gateway.policy.model.values import CONTAINERS, Path, Row, as_integer, parse_path
from gateway.policy.plan import Plan
from gateway.policy.query.operation import Kind
from gateway.policy.read.embedded import Embedding

ROW = Envelope(())
ROWS = Envelope((), (list,))
_DELETED = Envelope(("previous",), kept=[("deleted",)])
_ERROR_KEYS = {"code", "message", "data", "additional_errors", "additional_data"}
_TOTAL, _PAGES = "X-WP-Total", "X-WP-TotalPages"
_PAGE_LINK = re.compile(r'<([^>]*)>; rel="(prev|next)"')


def checked_records(rows: list[Row]) -> list[Record]:
    if any(type(row.get("id")) is not int for row in rows):
        raise unexpected_reply()
    return [Record(row, row["id"]) for row in rows]


class WordPressLayout(Layout):
    def __init__(self, site: Site) -> None:
        self._site = site

    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        data = reply.data
        is_error = not reply.ok and type(data) is dict and data.keys() <= _ERROR_KEYS
        if is_error or plan.kind is Kind.OPEN:
            return NO_DOCUMENTS
        if plan.kind is Kind.DELETE and type(data) is dict and "previous" in data:
            return _DELETED
        return (
            ROWS if plan.kind is Kind.LIST else Envelope((), CONTAINERS) if plan.kind is Kind.CUSTOM else ROW
        )

    def records(self, plan: Plan[State], reply: Reply, rows: list[Row]) -> list[Record]:
        if plan.kind is Kind.CUSTOM:
            return [Record(row, row.get("id", plan.id)) for row in rows]
        found = checked_records(rows)
        return [Record(row, plan.id) for row in rows] if plan.operation.native.tail else found

    def embedding(self, plan: Plan, rows: list[Row], extras: Any = None) -> Embedding:
        return Embedding() if self.is_offline else Links(plan, rows, self._site)

    def total(self, plan: Plan, reply: Reply) -> int | None:
        return as_integer(reply.headers.get(_TOTAL, ""))

    def recount(self, plan: Plan[State], reply: Reply, envelope: Envelope, removed: int) -> None:
        if total := self.total(plan, reply):
            size = as_integer(str(plan.operation.native.options.get("per_page"))) or DEFAULT_PAGE_SIZE
            reply.headers[_TOTAL] = str(left := max(0, total - removed))
            reply.headers[_PAGES] = str(-(-left // size))

    def finalize(self, plan: Plan[State], reply: Reply) -> None:
        state = plan.operation.native
        _relink(reply, state)
        if not reply.ok or plan.kind is Kind.OPEN:
            return
        for row in _objects(reply.data):
            _lead_to_gateway(row, state.origin)
        if state.selection and plan.restricted:  # The rules have had more fields fetched.
            paths = [*map(parse_path, state.selection), (EMBEDDED,)]
            if type(reply.data) is list:
                reply.data = [_selected(row, paths) for row in reply.data]
            else:
                reply.data = _selected(reply.data, paths)


def _relink(reply: Reply, state: State) -> None:
    """WordPress's own `Link` repeats the gateway's filter, and on a post it spells the title."""
    links = []
    for url, relation in _PAGE_LINK.findall(", ".join(reply.headers.popall("Link", []))):
        if page := re.search(r"[?&]page=([0-9]+)", url):
            query = encode_pairs([*(pair for pair in state.asked if pair[0] != "page"), ("page", page[1])])
            links.append(f'<{state.origin}/{ROOT}/{"/".join(state.route)}?{query}>; rel="{relation}"')
    if links:
        reply.headers["Link"] = ", ".join(links)
    if route := api_route(reply.headers.get("Location", "")):
        reply.headers["Location"] = f"{state.origin}/{ROOT}{route}"


def _lead_to_gateway(row: Row, origin: str) -> None:
    """A client that follows `_links` must not go round the gateway."""
    for links in as_row(row.get(LINKS)).values():
        for link in links if type(links) is list else ():
            if type(link) is dict and (route := api_route(str(link.get("href")))):
                link["href"] = f"{origin}/{ROOT}{route}"
    for document in _objects(list(as_row(row.get(EMBEDDED)).values())):
        _lead_to_gateway(document, origin)


def _objects(value: Any) -> list[Row]:
    if type(value) is list:
        return [found for member in value for found in _objects(member)]
    return [value] if type(value) is dict else []


def _selected(value: Any, paths: Sequence[Path]) -> Any:
    if () in paths or type(value) is not dict:
        return value
    below = {key: [path[1:] for path in paths if path[0] == key] for key in value}
    return {key: _selected(held, below[key]) for key, held in value.items() if below[key]} or []
