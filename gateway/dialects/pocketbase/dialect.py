"""Puts the parts of the PocketBase dialect behind the common interface."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.pocketbase import (
    envelopes,
    expansion,
    field_conditions,
    query,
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
from gateway.dialects.pocketbase.picking import picked
from gateway.dialects.pocketbase.release import Release
from gateway.dialects.pocketbase.requests import PocketBaseRoutes
from gateway.dialects.pocketbase.sessions import PocketBaseSessions
from gateway.dialects.pocketbase.shapes import Shapes
from gateway.dialects.pocketbase.state import State
from gateway.dialects.pocketbase.writes import PocketBaseWrites
from gateway.errors import Refusal
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.conditions import Predicate
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection, Conventions, resolve
from gateway.policy.model.values import Path, Row, dotted
from gateway.policy.query.operation import SESSION, Kind
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Embedded, KeyOf, Visit


class PocketBase(Dialect):
    collection_options = CollectionOptions
    field_options = ("file_fields", "list_fields")
    unsupported = routes.UNSUPPORTED
    reads_ids_loosely = False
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
        self.routes = PocketBaseRoutes(setup, self._router, self._shapes, self._release)
        self.writes = PocketBaseWrites(setup, self._shapes)
        self.sessions = PocketBaseSessions(setup)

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
