"""Where PocketBase's replies hold their records."""

from collections.abc import Callable, Iterable
from typing import Any

from gateway.dialects.layout import NO_DOCUMENTS, Envelope, Layout
from gateway.dialects.pocketbase.conventions import EXPAND
from gateway.dialects.pocketbase.envelopes import is_error
from gateway.dialects.pocketbase.expansion import Expansions, with_expanded
from gateway.dialects.pocketbase.picking import picked
from gateway.dialects.pocketbase.state import State
from gateway.errors import unexpected_reply
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.values import CONTAINERS, Row
from gateway.policy.plan import Plan
from gateway.policy.query.operation import SESSION, Kind

_PAGE_KEYS = {"items", "page", "perPage", "totalItems", "totalPages"}
_LOGIN_KEYS = {"record", "token", "meta"}

_BARE = Envelope(())
_CUSTOM = Envelope((), CONTAINERS)
_LOGIN = Envelope(("record",))
_PAGE = Envelope(
    ("items",), (list,), total=("totalItems",), page_size=("perPage",), page_count=("totalPages",)
)


class PocketBaseLayout(Layout):
    def __init__(
        self, learn_id: Callable[[Row], None], hidden_in: Callable[[str], Iterable[str]] | None
    ) -> None:
        """`hidden_in` names a collection's hidden fields, where the gateway's credential would show them."""
        self._learn_id = learn_id
        self._hidden_in = hidden_in

    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        data, kind = reply.data, plan.kind
        if kind is Kind.OPEN or (not reply.ok and is_error(data)):
            return NO_DOCUMENTS
        if kind in (Kind.LIST, Kind.CUSTOM) and _has_only(data, _PAGE_KEYS) and "items" in data:
            return _PAGE
        is_login = kind in (Kind.LOGIN, Kind.REFRESH)
        if kind is Kind.LIST or (is_login and not _has_only(data, _LOGIN_KEYS)):
            raise unexpected_reply()
        return _LOGIN if is_login else _CUSTOM if kind is Kind.CUSTOM else _BARE

    def records(self, plan: Plan, reply: Reply, rows: list[Row]) -> list[Record]:
        if plan.kind is not Kind.CUSTOM and not {type(row.get("id")) for row in rows} <= {str}:
            raise unexpected_reply()
        return [Record(row, row.get("id", plan.id)) for row in rows]

    def embedding(self, plan: Plan, rows: list[Row], extras: Any = None) -> Expansions:
        return Expansions(rows, lambda record: self._hidden(plan, record), hides_fields=not self.is_offline)

    def withhold(self, plan: Plan, reply: Reply, shown: list[bool]) -> None:
        if plan.kind in (Kind.LOGIN, Kind.REFRESH):  # The SDK needs a record to count as logged in.
            record = reply.data["record"]
            reply.data["record"] = {
                key: record[key] for key in ("collectionId", "collectionName", "id") if key in record
            }
        else:
            super().withhold(plan, reply, shown)

    def finalize(self, plan: Plan[State], reply: Reply) -> None:
        records = with_expanded(self.envelope(plan, reply).rows_in(reply.data))
        for record in records:
            self._learn_id(record)
        for record in records if self._hidden_in else ():
            for name in self._hidden(plan, record):
                record.pop(name, None)
                record.get(EXPAND, {}).pop(name, None)
        if (picks := plan.operation.native.picks) and reply.ok:
            if plan.kind is Kind.LIST:
                reply.data["items"] = picked(reply.data["items"], picks)
            else:
                reply.data = picked(reply.data, picks)

    def _hidden(self, plan: Plan, record: Row) -> Iterable[str]:
        if self._hidden_in is None or plan.kind in SESSION:  # Those go with the caller's own credential.
            return ()
        return self._hidden_in(str(record.get("collectionName", plan.collection.name)))


def _has_only(data: Any, keys: set[str]) -> bool:
    return type(data) is dict and data.keys() <= keys
