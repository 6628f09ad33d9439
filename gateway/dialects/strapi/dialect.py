"""Puts the parts of the Strapi dialect behind the common interface."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.strapi import embedding, envelopes
from gateway.dialects.strapi.api import Api, pagination_of
from gateway.dialects.strapi.conventions import (
    KEY,
    LOCALE,
    UNSUPPORTED,
    StrapiOptions,
    conventions_for,
)
from gateway.dialects.strapi.filters import StrapiFilters
from gateway.dialects.strapi.offline import Samples
from gateway.dialects.strapi.query import RESERVED
from gateway.dialects.strapi.routes import StrapiRoutes
from gateway.dialects.strapi.sessions import StrapiSessions
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.writes import StrapiWrites
from gateway.errors import Refusal
from gateway.messages import Reply
from gateway.policy.facts import Record
from gateway.policy.model.conditions import Op, Predicate
from gateway.policy.model.fields import NO_FIELDS, FieldSet
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import CONTAINERS, Row
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Embedded, Visit


class Strapi(Dialect):
    upstream_options = StrapiOptions
    unsupported = UNSUPPORTED
    steering_headers = frozenset({"strapi-response-format", "strapi-encode-source-maps"})
    reserved_params = RESERVED
    health_path = ("_health",)
    # Each locale is a row of its own, so no key of an object is one. An empty set would mean "any key".
    locales = frozenset({""})

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._api = Api(setup)
        self.filters = filters = StrapiFilters(self._api)
        self.routes = self._routes = StrapiRoutes(setup, self._api, filters)
        self.writes = self._writes = StrapiWrites(self._api, filters)
        self.sessions = StrapiSessions(setup.collections, self._api, filters)

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        return conventions_for(traits)

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        if any(segment.isdigit() or "[" in segment or "]" in segment for segment in test.path):
            return "Strapi's filters have no spelling for this path"
        if test.path == (LOCALE,) and test.negated and test.op is Op.IN:
            return "a write that names no locale would pass; list the allowed locales with `$in`"
        return None

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self._routes.samples = self._writes.samples = Samples(self, rows)

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        rows = envelopes.documents(plan, reply)
        state: State = plan.operation.native
        state.embedded, state.last_touches = {}, []
        for row in rows:
            if self._api.known:
                embedding.Walk(plan, self._api.known).top(row)
            else:  # Any object may be a document.
                for name in [name for name, value in row.items() if type(value) in CONTAINERS]:
                    del row[name]
        return [Record(row, row.get(KEY, plan.id)) for row in rows]

    def total(self, plan: Plan, reply: Reply) -> int | None:
        total = pagination_of(reply.data).get("total") if type(reply.data) is dict else reply.data
        return total if type(total) is int else None

    def withhold(self, plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
        envelopes.withhold(plan, reply, rows)

    def embedded(self, row: Row, fields: FieldSet, visit: Visit) -> Iterable[Embedded]:
        state: State = visit.plan.operation.native
        found = state.embedded.get(id(row), ())
        return [embedded for name, embedded in found if fields.widest_child(name) is not NO_FIELDS]

    def conceal(self, embedded: Embedded) -> None:
        embedding.conceal(embedded)

    def finish(self, plan: Plan, reply: Reply) -> None:
        for touch in plan.operation.native.last_touches:
            touch()

    def error_body(self, refusal: Refusal) -> Any:
        return envelopes.error_body(refusal)
