"""An upstream in memory: the routes file's own dialect, with parts that answer from a store of rows."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache
from typing import Any

from multidict import CIMultiDict

from gateway.dialects import dialect_class
from gateway.dialects.base import Dialect
from gateway.dialects.discovery import Discovery, discoveries
from gateway.dialects.filters import Filters
from gateway.dialects.layout import Envelope, Layout
from gateway.dialects.routes import Routes
from gateway.dialects.writes import Writes
from gateway.errors import Reason, Refusal
from gateway.messages import Channel, Reply, Request, UpstreamRequest
from gateway.policy.facts import LookUp, Record, Stored
from gateway.policy.findings import SideEffect
from gateway.policy.model.conditions import NO_ROWS
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, overlay
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import BULK, Kind, Operation, Stage
from gateway.policy.read.embedded import Embedding
from gateway.tools.store import Store

NEW_ID = "(new)"
# Any other refusal may be due to what a presumed schema lacks.
_WHATEVER_THE_SCHEMA = (Reason.QUERY_DENIED, Reason.LIMIT_EXCEEDED)


class UpstreamNeeded(Exception):
    """The dialect has a question of its own, in a form that only the real upstream can answer."""

    def __init__(self, request: UpstreamRequest) -> None:
        self.request = request


class NoUpstream:
    async def send(self, request: UpstreamRequest) -> Reply:
        raise UpstreamNeeded(request)


class MemoryUpstream:
    """Stands in for the upstream during one request, and notes what would have been sent to it."""

    def __init__(self, real: Dialect, store: Store) -> None:
        self.store = store
        self.is_download = False
        self.caller_id: Id | None = None
        self.look_ups: list[LookUp] = []
        self.requests: list[UpstreamRequest] = []
        self.questions: list[UpstreamRequest] = []  # Asked before a request could be built.
        self.schema_requests: list[UpstreamRequest] = []
        self.answered: list[Record] = []  # The last reply's rows, before they were pruned.

        # A new instance, so that it remembers nothing of other rows.
        self.dialect = dialect = type(real)(real.setup)
        dialect.filters = OfflineFilters(self)
        dialect.routes = OfflineRoutes(self, dialect.routes)
        dialect.writes = OfflineWrites(dialect.writes)
        dialect.work_offline({name: [each.live for each in records] for name, records in store.rows.items()})
        dialect.layout = OfflineLayout(dialect.layout)

    async def send(self, request: UpstreamRequest) -> Reply:
        """Answers only a request for the schema, from the routes file."""
        reply = _discovery(type(self.dialect)).presumed_reply(self.dialect.setup, request)
        if reply is None:
            raise UpstreamNeeded(request)
        self.schema_requests.append(request)
        return reply

    def answer(self, plan: Plan) -> list[Record]:
        """The rows that the upstream would answer with."""
        collection, view, kind = plan.collection, plan.view, plan.kind
        conventions = collection.conventions
        if kind is Kind.CREATE:
            row = {conventions.id_field: NEW_ID, **deepcopy(plan.body or {})}
            return [Record(row, row[conventions.id_field] or NEW_ID)]
        if kind is Kind.LIST or kind is Kind.COUNT or kind in BULK:
            keys = (plan.id,) if view.is_history and plan.id is not None else None  # One row's versions.
            look_up = LookUp(collection, view, plan.where, keys, parent=plan.parent)
        else:
            key = self.caller_id if kind is Kind.ME else plan.id
            look_up = LookUp(collection, view, keys=None if key is None else (key,))
        found = [] if look_up.where is NO_ROWS else self.store.find(look_up)
        if kind not in (Kind.UPDATE, Kind.BULK_UPDATE):
            return found[: plan.max_page_size]
        changes = deepcopy(plan.body or {})
        if collection.drafts and conventions.status_field and view.stage is Stage.DRAFT:
            changes.setdefault(conventions.status_field, conventions.draft_value)
        if plan.operation.replaces:
            return [Record({conventions.id_field: entry.key, **changes}, entry.key) for entry in found]
        return [Record(overlay(entry.row, deepcopy(changes)), entry.key) for entry in found]


class OfflineFilters(Filters):
    """The store obeys every filter, so there is nothing to probe."""

    def __init__(self, upstream: MemoryUpstream) -> None:
        super().__init__()
        self._upstream = upstream

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        self._upstream.look_ups.append(look_up)
        return self._upstream.store.find(look_up, hoped_for=self._upstream.is_download)


class OfflineLayout(Layout):
    """A reply is a list of records, with no envelope. Inside a row, the dialect's own layout holds."""

    def __init__(self, own: Layout) -> None:
        self._own = own
        self.is_offline = own.is_offline = True

    def envelope(self, plan: Plan, reply: Reply) -> Envelope:
        return Envelope((), (list,))

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        return list(reply.data)

    def embedding(self, plan: Plan, rows: list[Row], extras: Any = None) -> Embedding:
        return self._own.embedding(plan, rows, extras)


class OfflineRoutes(Routes):
    """Builds each request as the dialect does, and answers it from the store."""

    def __init__(self, upstream: MemoryUpstream, real: Routes) -> None:
        self._upstream, self._real = upstream, real

    def canonical(self, request: Request) -> Request:
        return self._real.canonical(request)

    def route(self, request: Request) -> Operation:
        return self._real.route(request)

    async def prepare(self, operation: Operation, channel: Channel) -> None:
        await self._real.prepare(operation, channel)

    def parse(self, operation: Operation, request: Request, body: Any) -> Operation:
        return self._real.parse(operation, request, body)

    def unread_in_delete(self, body: Any) -> set[str]:
        return self._real.unread_in_delete(body)

    async def resolve(self, plan: AnyPlan, channel: Channel) -> AnyPlan:
        return await self._real.resolve(plan, channel)

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        asked, collection = self._upstream.schema_requests, plan.operation.collection
        try:
            request = await self._real.build(plan, self._upstream)
        except UpstreamNeeded as needed:
            return self._unbuilt(needed.request)
        except Refusal as refusal:
            if not asked or refusal.reason in _WHATEVER_THE_SCHEMA:
                raise
            return self._unbuilt(asked[0])
        if asked and not (collection and collection.fields):
            return self._unbuilt(asked[0])
        self._upstream.requests.append(request)
        return request

    def _unbuilt(self, question: UpstreamRequest) -> UpstreamRequest:
        """A placeholder for a request that cannot be built without the real upstream's answer."""
        self._upstream.questions.append(question)
        return UpstreamRequest("", ())

    async def send(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        upstream = self._upstream
        if plan.kind is Kind.LIST and upstream.requests[-1:] == [request]:
            try:  # A dialect that pages by itself adds its parameters only now.
                await self._real.send(plan, request, channel)
            except UpstreamNeeded as needed:
                upstream.requests[-1] = needed.request
        found = upstream.answer(plan)
        upstream.answered = [*(upstream.answered if plan.kind in BULK else ()), *deepcopy(found)]
        is_missing = plan.kind is Kind.GET and not found
        return Reply(404 if is_missing and plan.id is not None else 200, CIMultiDict(), found)


class OfflineWrites(Writes):
    """Pass on each method whose answer the checks rely on: a default would make `explain` allow too much."""

    def __init__(self, real: Writes) -> None:
        self._real = real

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        return await self._real.normalize_body(plan, stored, channel)

    async def side_effects(self, plan: Plan, channel: Channel) -> Sequence[SideEffect]:
        return await self._real.side_effects(plan, channel)

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        return await self._real.holds_json(collection, path, channel)

    def references(self, value: Any) -> Iterable[tuple[str, Id]]:
        return self._real.references(value)

    async def keeps_omitted(self, collection: Collection, path: Path, channel: Channel) -> bool:
        with suppress(UpstreamNeeded):
            return await self._real.keeps_omitted(collection, path, channel)
        return False

    def merge_replies(self, plans: Sequence[Plan], replies: Sequence[Reply]) -> Reply:
        return Reply(200, CIMultiDict(), [found for reply in replies for found in reply.data])


@cache
def _discovery(kind: type) -> type[Discovery]:
    found = (each for name, each in discoveries().items() if dialect_class(name) is kind)
    return next(found, Discovery)
