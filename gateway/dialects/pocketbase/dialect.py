"""Puts the parts of the PocketBase dialect behind the common interface."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.pocketbase import (
    accounts,
    bodies,
    envelopes,
    expansion,
    field_conditions,
    query,
    requests,
    routes,
)
from gateway.dialects.pocketbase.conventions import (
    EXPAND,
    NAME,
    PASSWORD_FIELDS,
    CollectionOptions,
    back_relation,
    conventions_for,
)
from gateway.dialects.pocketbase.filters import PocketBaseFilters
from gateway.dialects.pocketbase.finder import Finder, records_path
from gateway.dialects.pocketbase.lowering import PocketBaseLowering
from gateway.dialects.pocketbase.picking import picked
from gateway.dialects.pocketbase.release import Release
from gateway.dialects.pocketbase.shapes import Shapes
from gateway.dialects.pocketbase.state import State
from gateway.dialects.pocketbase.writing import Restatement, require_shown, tests_of
from gateway.errors import Refusal
from gateway.messages import Channel, Form, Reply, Request, UpstreamRequest
from gateway.policy.facts import Record
from gateway.policy.model.conditions import ALL_ROWS, Predicate
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection, Conventions, resolve
from gateway.policy.model.values import Id, Path, Row, dotted
from gateway.policy.query.operation import SESSION, Kind, Operation
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Embedded, KeyOf, Visit
from gateway.policy.write.authorizer import Stored


class PocketBase(Dialect):
    collection_options = CollectionOptions
    loads_user_as_service = True
    field_options = ("file_fields", "list_fields")
    unsupported = routes.UNSUPPORTED
    reads_ids_loosely = False
    token_schemes = frozenset({"bearer", ""})
    reserved_params = query.RESERVED
    health_path = ("api", "health")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        for collection in setup.collections.values():
            _check_links(collection)
        self._router = routes.Router(setup.collections, setup.collection_options, setup.privileged)
        self._release = Release()
        self._shapes = Shapes({name: own.list_fields for name, own in setup.collection_options.items()})
        self.filters = PocketBaseFilters(setup, self._shapes)

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        return conventions_for(traits)

    def inverse_fields(self, collection: Collection, join: Path, target: Collection) -> Sequence[Path]:
        back = back_relation(join[0])
        return [(back[1],)] if back else []

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        if not all(map(NAME.fullmatch, test.path)):
            return f"PocketBase cannot filter by {dotted(test.path)}: it takes only letters, digits and `_`"
        owner, path = resolve(self.setup.collections, collection, test.path)
        if owner.auth and path[0] in (*PASSWORD_FIELDS, "tokenKey"):
            return f"PocketBase never shows {path[0]}"
        if owner.auth and path[0] == "email" and not self.setup.privileged:
            return "PocketBase shows and filters `email` only where its owner allows it"
        return None

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self._shapes.work_offline(rows)
        self._release.is_supported = True

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        candidates = [collection] if collection else [c for c in self.setup.collections.values() if c.auth]
        finder = Finder(service, self.setup.limits) if service else None
        return await accounts.token_owner(candidates, own, finder)

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        path = ("api", "collections", collection.name, "auth-with-password")
        return UpstreamRequest("POST", path, body={"identity": name, "password": password})

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        return UpstreamRequest("GET", records_path(collection), [("perPage", str(limit))])

    def route(self, request: Request) -> Operation:
        return self._router.route(request)

    def parse(self, operation: Operation, request: Request, body: Any) -> None:
        operation.native = operation.native or State()
        bodies.read_body(operation, request.query, body, self.setup.limits)
        if operation.kind is not Kind.CUSTOM:
            query.read_query(operation, request.query, self.setup.limits)

    async def prepare(self, plan: Plan, channel: Channel) -> None:
        await self._release.require_supported(channel)
        if plan.kind in SESSION:
            return
        finder = Finder(channel, self.setup.limits)
        if self.setup.privileged:
            await self._shapes.read_schema(finder)
        is_judged_whole = plan.kind in (Kind.DELETE, Kind.CUSTOM) and plan.id is not None
        if is_judged_whole and not self._shapes.is_offline and any(test.negated for test in tests_of(plan)):
            shown = await self._shapes.sample(plan.collection, finder)
            if fields := shown or await finder.one(plan.collection, str(plan.id)):
                require_shown(plan, fields)

    async def complete(self, plan: Plan, stored: Stored | None, channel: Channel) -> None:
        limits = self.setup.limits
        row = stored.live if stored else None
        if row and self.setup.privileged:
            await accounts.check_old_password(plan, row, channel)
        await Restatement(plan, row, self._shapes, Finder(channel, limits), limits).run()

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        if plan.kind is not Kind.LIST:
            collection = plan.operation.collection
            return requests.other_request(plan, self._shapes.hidden_in(collection.name) if collection else ())
        finder = Finder(channel, self.setup.limits, for_caller=plan.operation.query.where is not ALL_ROWS)
        # Past an undeclared relation, a superuser's token would reach hidden fields.
        trusted = plan.permissions.is_admin and not self.setup.privileged
        lowering = PocketBaseLowering(self.setup.collections, self._shapes, finder, trusted)
        return await requests.list_request(plan, lowering, finder)

    async def fetch(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        if plan.operation.native.oversized is not None:
            finder = Finder(channel, self.setup.limits, for_caller=True)
            return await requests.page_by_ids(plan, request, finder, channel)
        if isinstance(request.body, Form):  # PocketBase would write a passed parameter as a field.
            request.query = [pair for pair in request.query if pair[0] == "expand"]
        reply = await channel.send(request)
        if plan.no_sign_up and "id" in envelopes.rejected_fields(reply):
            raise plan.no_sign_up
        return reply

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        path = records_path(collection, str(key))
        return (
            UpstreamRequest("DELETE", path)
            if changes is None
            else UpstreamRequest("PATCH", path, body=changes)
        )

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        rows = envelopes.records(plan, reply)
        state: State = plan.operation.native
        has_conditions = (
            any(part.fields.conditional for part in plan.permissions.scope(plan.collection).parts)
            if rows
            else False
        )
        for row in rows if has_conditions else [row for row in rows if EXPAND in row]:
            expansion.add_stand_ins(row)
            if not self._shapes.is_offline:
                state.undecidable += field_conditions.undecidable(row, plan.collection, plan.permissions)
        state.marked = True
        return [Record(row, row.get("id", plan.id)) for row in rows]

    def total(self, plan: Plan, reply: Reply) -> int | None:
        total = reply.data.get("totalItems") if type(reply.data) is dict else None
        return total if type(total) is int and total >= 0 else None

    def withhold(self, plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
        envelopes.withhold(plan, reply, rows)

    def embedded(self, row: Row, fields: FieldSet, visit: Visit) -> Iterable[Embedded]:
        return expansion.embedded(row, fields, visit.collection)

    def embedded_in_page(
        self, rows: list[Row], key_of: KeyOf, fields: FieldSet, visit: Visit
    ) -> Iterable[Embedded]:
        return [inner for row in rows if EXPAND in row for inner in self.embedded(row, fields, visit)]

    def conceal(self, embedded: Embedded) -> None:
        expansion.conceal(embedded)

    def issued_token(self, reply: Reply) -> str | None:
        token = reply.data.get("token") if type(reply.data) is dict else None
        return token if type(token) is str else None

    def finish(self, plan: Plan, reply: Reply) -> None:
        state: State = plan.operation.native
        hides = self.setup.privileged and plan.kind not in SESSION
        for record, key in state.undecidable:
            record.pop(key, None)
        for row in envelopes.records(plan, reply):
            for record in expansion.with_expanded(row):
                self._router.learn(record)
                if hides:
                    for name in self._shapes.hidden_in(
                        str(record.get("collectionName", plan.collection.name))
                    ):
                        record.pop(name, None)
                        record.get(EXPAND, {}).pop(name, None)
            if state.marked and EXPAND in row:
                expansion.drop_unreadable(row)
        if state.picks and reply.ok:
            if plan.kind is Kind.LIST:
                reply.data["items"] = picked(reply.data["items"], state.picks)
            else:
                reply.data = picked(reply.data, state.picks)

    def error_body(self, refusal: Refusal) -> Any:
        return envelopes.error_body(refusal)


def _check_links(collection: Collection) -> None:
    for path, targets in collection.links.items():
        name = f"{collection.name}.{dotted(path)}"
        if len(path) > 1 or len(targets) > 1:
            raise ValueError(f"{name}: a PocketBase relation is a top-level field with one target")
        if path in collection.joins and (back_relation(path[0]) or ("",))[0].lower() != targets[0].lower():
            raise ValueError(f"{name}: PocketBase names a back-relation {targets[0]}_via_FIELD")
