"""Puts the parts of the Strapi dialect behind the common interface."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.routes import Routes
from gateway.dialects.sessions import Sessions
from gateway.dialects.strapi import cleanup, embedding, envelopes
from gateway.dialects.strapi.api import Api, pagination_of
from gateway.dialects.strapi.bodies import read_body
from gateway.dialects.strapi.completing import Completion
from gateway.dialects.strapi.conventions import (
    KEY,
    LOCALE,
    ROLE,
    ROW_ID,
    UNSUPPORTED,
    StrapiOptions,
    conventions_for,
)
from gateway.dialects.strapi.count_probe import confirm_counts
from gateway.dialects.strapi.filters import StrapiFilters
from gateway.dialects.strapi.offline import Samples
from gateway.dialects.strapi.query import RESERVED, read_query
from gateway.dialects.strapi.requests import WRITES, build_request, prepare_write, session_request
from gateway.dialects.strapi.routes import Router
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.stored import StoredRows
from gateway.dialects.writes import Writes
from gateway.errors import Reason, Refusal, not_found, upstream_broken
from gateway.messages import NO_BODY, Channel, Reply, Request, UpstreamRequest
from gateway.policy.facts import Record
from gateway.policy.model.conditions import Op, Predicate, one_of
from gateway.policy.model.fields import NO_FIELDS, FieldSet
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import CONTAINERS, Id, Row, as_integer
from gateway.policy.query.operation import LIVE, PLAIN_READS, SESSION, Kind, Operation
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Embedded, Visit
from gateway.policy.write.authorizer import Stored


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
        self.filters = StrapiFilters(self._api)
        self.routes = StrapiRoutes(self)
        self.writes = StrapiWrites(self)
        self.sessions = StrapiSessions(self)
        self._router = Router(self._api.base, setup.collections)
        self._samples: Samples | None = None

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
        self._samples = Samples(rows)

    async def _store(self, channel: Channel) -> StoredRows:
        return StoredRows(self._api, await self._api.catalog(channel), channel, self.filters.probe)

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


class StrapiRoutes(Routes):
    def __init__(self, strapi: Strapi) -> None:
        self._strapi = strapi

    def route(self, request: Request) -> Operation:
        return self._strapi._router.route(request)

    def parse(self, operation: Operation, request: Request, body: Any) -> None:
        operation.native = operation.native or State()
        read_query(operation, request.query, self._strapi.setup)
        read_body(operation, body, self._strapi.setup.limits)
        if operation.kind is Kind.LOGOUT:
            operation.ends_sessions = (operation.body or {}).get("scope") == "all"

    async def stored_id(self, collection: Collection, id: str, channel: Channel) -> Id:
        """Users and files go by their number in a URL."""
        number = as_integer(id)
        if number is None or not (collection.auth or collection.upload):
            return id
        try:
            keys = await (await self._strapi._store(channel)).keys(
                collection, LIVE, one_of((ROW_ID,), [number])
            )
        except Refusal as refusal:
            if refusal.reason is not Reason.UPSTREAM_DENIED:
                raise
            return id  # An admin may write what the CMS does not let it list.
        return next(iter(keys), id)

    async def resolve(self, plan: Plan, channel: Channel) -> Plan:
        if plan.operation.collection is None:
            return plan
        if self._strapi._samples and plan.id is not None:
            plan.id = self._strapi._samples.key_of(plan.collection.name, plan.id)
        if self._strapi._samples or plan.permissions.unrestricted or plan.kind is Kind.FILE:
            return plan
        if plan.kind in SESSION:
            with suppress(Refusal):  # Logging in must work where only a logged-in user may see the schema.
                await self._strapi._api.catalog(channel)
            return plan
        store = await self._strapi._store(channel)
        if plan.kind in WRITES or (plan.kind is Kind.CUSTOM and plan.action is not Action.CREATE):
            await prepare_write(plan, store)
        return plan

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        state: State = plan.operation.native
        if plan.kind is Kind.FILE:
            return UpstreamRequest("GET", ("uploads", state.url_id or ""))
        if plan.kind in SESSION and not (plan.kind is Kind.ME and state.asked != Selection()):
            return session_request(plan, self._strapi._api)
        return await build_request(plan, await self._strapi._store(channel), self._strapi.setup.privileged)

    async def send(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        reply = await channel.send(request)
        is_missing = reply.status == 404 or (reply.ok and reply.data is NO_BODY)
        if plan.kind is Kind.GET and is_missing and not plan.permissions.unrestricted:
            raise not_found()  # As for a hidden row. Of a missing user, Strapi says 204.
        if plan.kind in PLAIN_READS and reply.ok and not plan.permissions.unrestricted:
            await confirm_counts(plan, request, reply, self._strapi.filters.probe, channel)
        return reply

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        size = "limit" if collection.auth or collection.upload else "pagination[limit]"
        page = [] if collection.is_global else [(size, str(limit))]
        return UpstreamRequest("GET", self._strapi._api.path(collection), [("populate", "*"), *page])


class StrapiWrites(Writes):
    def __init__(self, strapi: Strapi) -> None:
        self._strapi = strapi

    async def normalize_body(self, plan: Plan, stored: Stored | None, channel: Channel) -> Plan:
        plan.operation.native.stored = row = stored.newest if stored else {}
        if self._strapi._samples:
            await self._strapi._samples.complete(
                plan, row, lambda look_up: self._strapi.filters.find(look_up, channel)
            )
        else:
            await Completion(plan, await self._strapi._store(channel), row).run()
        return plan

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        return cleanup.row_request(self._strapi._api, collection, key, changes)


class StrapiSessions(Sessions):
    loads_user_as_service = True

    def __init__(self, strapi: Strapi) -> None:
        self._strapi = strapi

    def issued_token(self, reply: Reply) -> str | None:
        token = reply.data.get("jwt") if type(reply.data) is dict else None
        return token if type(token) is str else None

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        users = collection or next((c for c in self._strapi.setup.collections.values() if c.auth), None)
        if users is not None and not users.auth:
            raise upstream_broken(f"Strapi checks only its own users: give {users.name} `auth: true`.")
        users = users or Collection("users", auth=True)
        me = self._strapi._api.path(users, "me")
        reply = await self._strapi._api.ask(me, {}, own)
        if reply.status in (401, 403):
            return None
        if not reply.ok or type(reply.data) is not dict or type(key := reply.data.get(KEY)) is not str:
            raise upstream_broken("The upstream failed to check a credential.")
        store = await self._strapi._store(service or own)
        selection = store.whole(users)
        selection.children[ROLE] = Selection(["type"])
        if service:
            rows = await store.rows(users, LIVE, one_of((KEY,), [key]), selection, limit=1)
        else:
            rows = [(await self._strapi._api.ask(me, selection.parameters(), own)).data]
        if not rows or type(rows[0]) is not dict or rows[0].get(KEY) != key:
            raise upstream_broken("The upstream failed to load a user.")
        # What Strapi does not show to this credential is no claim, and so grants nothing.
        return store.flat(rows[0], Collection(users.name, auth=True), placeholders=False)

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        body = {"identifier": name, "password": password}
        return UpstreamRequest("POST", (*self._strapi._api.base, "auth", "local"), body=body)

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        return UpstreamRequest("POST", (*self._strapi._api.base, "auth", "logout"))
