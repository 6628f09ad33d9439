"""The routes file's own dialect, with a store in place of its upstream."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache
from typing import Any

from multidict import CIMultiDict

from gateway.dialects import dialect_class
from gateway.dialects.base import Dialect, Setup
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
from gateway.policy.plan import Plan as DialectPlan
from gateway.policy.query.operation import BULK, Kind, Operation, Stage
from gateway.policy.query.plan import Plan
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


class PresumedUpstream:
    """Answers only a request for the schema, from the routes file."""

    def __init__(self, discovery: type[Discovery], setup: Setup) -> None:
        self.discovery = discovery
        self.asked: list[UpstreamRequest] = []
        self._setup = setup

    async def send(self, request: UpstreamRequest) -> Reply:
        reply = self.discovery.presumed_reply(self._setup, request)
        if reply is None:
            raise UpstreamNeeded(request)
        self.asked.append(request)
        return reply


class OfflineFilters(Filters):
    """The store obeys every filter, so there is nothing to probe."""

    def __init__(self, dialect: "Offline") -> None:
        super().__init__()
        self._dialect = dialect

    async def find(self, look_up: LookUp, channel: Channel) -> list[Record]:
        self._dialect.look_ups.append(look_up)
        return self._dialect.store.find(look_up, hoped_for=self._dialect.is_download)


class OfflineLayout(Layout):
    """A reply is a list of records, with no envelope. Inside a row, the dialect's own layout holds."""

    def __init__(self, own: Layout) -> None:
        self._own = own
        own.is_offline = True

    def envelope(self, plan: DialectPlan, reply: Reply) -> Envelope:
        return Envelope((), (list,))

    def documents(self, plan: DialectPlan, reply: Reply) -> list[Record]:
        return list(reply.data)

    def embedding(self, plan: DialectPlan, rows: list[Row]) -> Embedding:
        return self._own.embedding(plan, rows)


class Offline(Dialect):
    """Mixed in before a dialect. Its replies hold the rows themselves, with no envelope."""

    store: Store
    is_download: bool
    look_ups: list[LookUp]
    requests: list[UpstreamRequest]
    questions: list[UpstreamRequest]  # Asked before a request could be built.
    answered: list[Record]  # The last reply's rows, before they were pruned.
    presumed: PresumedUpstream

    def _affected(self, plan: Plan) -> list[Record]:
        """The rows that the upstream would answer with."""
        collection, view, kind = plan.collection, plan.view, plan.kind
        conventions = collection.conventions
        if kind is Kind.CREATE:
            return [Record({conventions.id_field: NEW_ID, **deepcopy(plan.body or {})}, NEW_ID)]
        if kind is Kind.LIST or kind is Kind.COUNT or kind in BULK:
            look_up = LookUp(collection, view, plan.where, parent=plan.parent)
        else:
            key = plan.permissions.caller.id if kind is Kind.ME else plan.id
            look_up = LookUp(collection, view, keys=None if key is None else (key,))
        found = [] if look_up.where is NO_ROWS else self.store.find(look_up)
        if kind not in (Kind.UPDATE, Kind.BULK_UPDATE):
            return found
        changes = deepcopy(plan.body or {})
        if collection.drafts and conventions.status_field and view.stage is Stage.DRAFT:
            changes.setdefault(conventions.status_field, conventions.draft_value)
        if plan.operation.replaces:
            return [Record({conventions.id_field: entry.key, **changes}, entry.key) for entry in found]
        return [Record(overlay(entry.row, deepcopy(changes)), entry.key) for entry in found]


class OfflineRoutes(Routes):
    def __init__(self, dialect: Offline) -> None:
        self._dialect, self._real = dialect, dialect.routes

    def route(self, request: Request) -> Operation:
        return self._real.route(request)

    def parse(self, operation: Operation, request: Request, body: Any) -> None:
        self._real.parse(operation, request, body)

    async def resolve(self, plan: Plan, channel: Channel) -> Plan:
        return await self._real.resolve(plan, channel)

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        presumed, collection = self._dialect.presumed, plan.operation.collection
        try:
            request = await self._real.build(plan, presumed)
        except UpstreamNeeded as needed:
            return self._unbuilt(needed.request)
        except Refusal as refusal:
            if not presumed.asked or refusal.reason in _WHATEVER_THE_SCHEMA:
                raise
            return self._unbuilt(presumed.asked[0])
        if presumed.asked and not (collection and collection.fields):
            return self._unbuilt(presumed.asked[0])
        self._dialect.requests.append(request)
        return request

    def _unbuilt(self, question: UpstreamRequest) -> UpstreamRequest:
        self._dialect.questions.append(question)
        return UpstreamRequest("", ())

    async def send(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        if plan.kind is Kind.LIST and self._dialect.requests[-1:] == [request]:
            try:  # A dialect that pages by itself adds its parameters only now.
                await self._real.send(plan, request, channel)
            except UpstreamNeeded as needed:
                self._dialect.requests[-1] = needed.request
        found = self._dialect._affected(plan)
        self._dialect.answered = [*(self._dialect.answered if plan.kind in BULK else ()), *deepcopy(found)]
        is_missing = plan.kind is Kind.GET and not found
        return Reply(404 if is_missing and plan.id is not None else 200, CIMultiDict(), found)


class OfflineWrites(Writes):
    def __init__(self, real: Writes) -> None:
        self._real = real

    async def normalize_body(self, plan: Plan, stored: Stored | None, channel: Channel) -> Plan:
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
def _mixed(kind: type) -> type[Offline]:
    return type(f"Offline{kind.__name__}", (Offline, kind), {})


@cache
def _discovery(kind: type) -> type[Discovery]:
    found = (each for name, each in discoveries().items() if dialect_class(name) is kind)
    return next(found, Discovery)


def offline(dialect: Dialect, store: Store) -> Offline:
    """A new instance, so that it remembers nothing of other rows."""
    made = _mixed(type(dialect))(dialect.setup)
    made.filters = OfflineFilters(made)
    made.store, made.is_download = store, False
    made.look_ups, made.requests, made.questions, made.answered = [], [], [], []
    made.presumed = PresumedUpstream(_discovery(type(dialect)), dialect.setup)
    made.routes, made.writes = OfflineRoutes(made), OfflineWrites(made.writes)
    made.work_offline({name: [record.live for record in records] for name, records in store.rows.items()})
    made.layout = OfflineLayout(made.layout)
    return made
