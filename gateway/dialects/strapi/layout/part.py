"""Where Strapi's replies hold their documents."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gateway.dialects.layout import NO_DOCUMENTS, SCALARS, Envelope, Layout
from gateway.dialects.strapi.catalog import Catalog
from gateway.dialects.strapi.conventions import KEY
from gateway.dialects.strapi.layout.embedding import StrapiEmbedding
from gateway.dialects.strapi.routes.router import REGISTER
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.state import State
from gateway.errors import unexpected_reply
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.values import CONTAINERS, Row
from gateway.policy.plan import Plan
from gateway.policy.query.operation import SESSION, Kind

_PAGINATION = ("meta", "pagination")

_COUNT = Envelope(None, total=())
_BARE = Envelope(())
_DATA = Envelope(
    ("data",),
    kept=[_PAGINATION],
    harmless=SCALARS,
    total=(*_PAGINATION, "total"),
    page_size=(*_PAGINATION, "pageSize"),
    page_count=(*_PAGINATION, "pageCount"),
)
_PAGE = replace(_DATA, holds=(list,))
_USER = replace(_DATA, rows=("user",), may_be_empty=True, is_nullable=True)


def envelope_of(plan: Plan[State], data: Any) -> Envelope:
    kind, collection, fixed_path = plan.kind, plan.collection, plan.operation.native.fixed_path or ()
    if _is_error(data) or kind is Kind.PERSONAL:
        return NO_DOCUMENTS
    if kind is Kind.COUNT:
        if type(data) is not int:
            raise unexpected_reply()
        return _COUNT
    if (kind in SESSION and kind is not Kind.ME) or fixed_path == REGISTER:
        return _USER
    if kind is Kind.CUSTOM:
        is_bare = type(data) is not dict or "data" not in data or KEY in data
        return replace(_BARE if is_bare else _DATA, holds=CONTAINERS, may_be_empty=True)
    # The plugins for users and files answer without an envelope, but for their route `page`.
    is_bare = (collection.auth or collection.upload) and fixed_path[-1:] != ("page",)
    if kind is Kind.LIST:
        return Envelope((), (list,)) if is_bare else _PAGE
    single = _BARE if is_bare else _DATA
    return replace(single, holds=CONTAINERS) if collection.upload and kind is Kind.CREATE else single


class StrapiLayout(Layout):
    locales = StrapiEmbedding.locales

    def __init__(self, catalog: Callable[[], Catalog | None]) -> None:
        self._catalog = catalog  # It gives None until the schema has been fetched.

    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        return envelope_of(plan, reply.data)

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        if _is_error(reply.data):
            _drop_echoed_values(reply.data.get("error"))
        return super().documents(plan, reply)

    def records(self, plan: Plan, reply: Reply, rows: list[Row]) -> list[Record]:
        if plan.kind is not Kind.CUSTOM and any(type(row.get(KEY)) is not str for row in rows):
            raise unexpected_reply()
        return [Record(row, row.get(KEY, plan.id)) for row in rows]

    def embedding(
        self, plan: Plan[State], rows: list[Row], extras: Selection | None = None
    ) -> StrapiEmbedding:
        return StrapiEmbedding(plan, rows, self._catalog(), None if self.is_offline else extras)


def _is_error(data: Any) -> bool:
    return type(data) is dict and data.keys() <= {"data", "error"} and data.get("data") is None


def _drop_echoed_values(error: Any) -> None:
    """A validation error repeats the value, which may be a stored one that the gateway carried over."""
    details = error.get("details") if type(error) is dict else None
    problems = details.get("errors") if type(details) is dict else None
    for problem in problems if type(problems) is list else ():
        if type(problem) is dict:
            problem.pop("value", None)
