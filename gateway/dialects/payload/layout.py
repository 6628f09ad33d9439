"""Where Payload's replies hold their documents."""

from dataclasses import replace
from typing import Any

from gateway.dialects.layout import NO_DOCUMENTS, SCALARS, Envelope, Layout
from gateway.dialects.payload.api import all_found, as_found
from gateway.dialects.payload.embedding import KnownPlaces, PayloadEmbedding
from gateway.dialects.payload.state import Extras
from gateway.errors import unexpected_reply
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.schema import Schema
from gateway.policy.model.values import CONTAINERS, Row, id_of
from gateway.policy.plan import Plan
from gateway.policy.query.operation import BULK, SESSION, Kind, Stage, View

_ERROR_KEYS = {"errors", "message", "stack"}
_PAGE_KEYS = {
    *("totalDocs", "limit", "page", "totalPages", "pagingCounter"),
    *("hasPrevPage", "hasNextPage", "prevPage", "nextPage"),
}

_BARE = Envelope(())
_DOC = Envelope(("doc",), kept=[("errors",)], harmless=SCALARS)
_RESULT = replace(_DOC, rows=("result",))
_USER = replace(_DOC, rows=("user",), is_nullable=True)
_MESSAGE = replace(_DOC, rows=None, kept=[("errors",), ("message",)])
_COUNT = Envelope(None, total=("totalDocs",))
_PAGE = replace(
    _DOC,
    rows=("docs",),
    holds=(list,),
    total=("totalDocs",),
    page_size=("limit",),
    page_count=("totalPages",),
)
_CUSTOM = replace(
    _PAGE, holds=CONTAINERS, kept=[(key,) for key in _PAGE_KEYS | _ERROR_KEYS], harmless=(bool,)
)


class PayloadLayout(Layout):
    def __init__(self, schema: Schema, locales: frozenset[str], url: str) -> None:
        self.locales = locales
        self._known = KnownPlaces(schema, locales, url)

    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        data, kind = reply.data, plan.kind
        if kind is Kind.CUSTOM:
            return _of_custom_reply(data)
        if type(data) is not dict:
            raise unexpected_reply()
        if not reply.ok and data.keys() <= _ERROR_KEYS:
            return NO_DOCUMENTS
        if kind is Kind.LIST or kind in BULK:
            return _PAGE
        if kind is Kind.COUNT:
            if data.keys() != {"totalDocs"}:
                raise unexpected_reply()
            return _COUNT
        return _of_one_row(plan, data)

    def records(self, plan: Plan, reply: Reply, rows: list[Row]) -> list[Record]:
        kind, is_bare = plan.kind, rows[0] is reply.data
        if kind is Kind.LIST or kind in BULK:
            return all_found(rows, plan.view)
        (row, *_), is_global = rows, plan.collection.is_global
        if kind is Kind.PERSONAL:
            return [Record(row, None)]
        if kind is Kind.RESTORE and is_global:
            return [Record(as_found(row, View(Stage.HISTORY)).row, None)]
        if kind in (Kind.GET, Kind.RESTORE):
            found = as_found(row, plan.view)
            if found.key is None and not is_global:
                raise unexpected_reply()
            return [found]
        return [Record(row, plan.id if is_bare and "id" not in row else id_of(row)) for row in rows]

    def embedding(self, plan: Plan, rows: list[Row], extras: Extras | None = None) -> PayloadEmbedding:
        return PayloadEmbedding(plan, rows, extras or Extras(), self._known, self.is_offline)

    def recount(self, plan: Plan, reply: Reply, envelope: Envelope, removed: int) -> None:
        super().recount(plan, reply, envelope, removed)
        page = reply.data
        if type(page) is dict and type(page.get("totalPages")) is type(page.get("page")) is int:
            page["totalPages"] = max(1, page["totalPages"])
            if page["page"] >= page["totalPages"]:
                page.update(hasNextPage=False, nextPage=None)

    def finalize(self, plan: Plan, reply: Reply) -> None:
        if reply.status == 201 and plan.operation.kind is Kind.DUPLICATE:  # It was sent as a create.
            reply.status = 200


def _of_one_row(plan: Plan, data: Row) -> Envelope:
    kind = plan.kind
    if kind is Kind.PERSONAL:
        return Envelope(("doc",)) if type(data.get("doc")) is dict else _BARE
    if kind in SESSION:
        return _USER if data.get("user") else NO_DOCUMENTS
    if kind is Kind.RESTORE:
        return _DOC if plan.collection.is_global else _BARE
    if kind is Kind.GET:
        return _BARE
    if kind is Kind.UNLOCK:
        return _MESSAGE
    return _RESULT if plan.collection.is_global else _DOC


def _of_custom_reply(data: Any) -> Envelope:
    """Payload's usual envelopes are recognised; any other object is taken for a document."""
    if type(data) is not dict:
        return Envelope((), (list,))
    key = next((key for key in ("docs", "doc", "result") if type(data.get(key)) in CONTAINERS), None)
    if key is not None and "id" not in data:
        return replace(_CUSTOM, rows=(key,))
    return NO_DOCUMENTS if data.keys() <= _ERROR_KEYS else _BARE
