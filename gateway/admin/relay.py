"""Sends the editor's own calls through the pipeline, as if a client had made them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from aiohttp import web

from gateway.admin.access import Admin
from gateway.admin.web import services_of
from gateway.dialects.pages import DENIED
from gateway.engine import lookup, pipeline
from gateway.engine.routing import Routed
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.http.server.calls import HttpCall
from gateway.http.server.context import RequestContext
from gateway.identity.authenticator import Identity
from gateway.messages import Request, UpstreamRequest
from gateway.policy.bind.permissions import Permissions
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, one_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row, id_key
from gateway.policy.query.operation import Kind, Query
from gateway.policy.query.planner import AuthorizedPlan, make_plan

LABELS = ("title", "name", "label", "username", "email", "slug", "filename")  # What a row goes by.
_KEPT_HEADERS = ("X-Forwarded-For", "X-Forwarded-Proto", "User-Agent")


@contextmanager
def context_for(request: web.Request) -> Iterator[RequestContext]:
    """The context for the editor's own calls, without its cookies and host. Call before reading the body."""
    sent = services_of(request).arrivals.believed(request).headers
    headers = {name: sent[name] for name in _KEPT_HEADERS if name in sent}
    context = RequestContext(services_of(request), request.clone(headers=headers))
    try:
        context.quota.admit()
        yield context
    finally:
        context.close()


class EditorCall(HttpCall):
    """What a client would send, on behalf of an admin who is identified already."""

    def __init__(
        self,
        context: RequestContext,
        sent: UpstreamRequest,
        identity: Identity,
        permissions: Permissions,
        where: Condition = ALL_ROWS,
    ) -> None:
        """`where` is put on a list as if the client had sent it as its filter."""
        request = Request(sent.method, tuple(filter(None, sent.segments)), sent.query, context.http.headers)
        super().__init__(context, Routed(request, context.settings.dialect.routes.route(request), None))
        self._body, self._permissions, self._where = sent.body, permissions, where
        self.act_as(identity, permissions)

    async def identify(self) -> Permissions:
        return self._permissions

    async def read_body(self) -> Any:
        return self._body

    def plan(self, permissions: Permissions, body: Any) -> AuthorizedPlan:
        plan = super().plan(permissions, body)
        if self._where is ALL_ROWS or plan.kind is not Kind.LIST:
            return plan
        return make_plan(replace(plan.operation, query=Query(self._where)), permissions)

    def record(self) -> None:
        """The editor's reads are not in the decision log."""


class Rows:
    """What the signed-in admin may read, within one tenant if one is given."""

    def __init__(self, context: RequestContext, admin: Admin, tenant: str | None) -> None:
        self._context = context
        self._identity = admin.identity
        self.settings = settings = context.settings
        self.tenant: Id | None = None if tenant is None else settings.dialect.native_id(tenant)
        self.permissions = Permissions(settings.policy, admin.identity.caller, self.tenant)

    async def read(
        self,
        collection: Collection,
        limit: int,
        where: Condition = ALL_ROWS,
        permissions: Permissions | None = None,
    ) -> list[Row]:
        """With other `permissions` the admin's credential still goes upstream: show none of those rows."""
        permissions, dialect = permissions or self.permissions, self.settings.dialect
        if not permissions.rules(collection, Action.READ):
            return []
        call = EditorCall(
            self._context, dialect.routes.list_call(collection, limit), self._identity, permissions, where
        )
        try:
            (reply,) = await pipeline.run([call])
        except Refusal as refusal:
            if refusal.reason is Reason.NOT_FOUND:
                return []
            raise
        assert reply is not None
        if reply.status in DENIED:
            raise Refusal(Reason.UPSTREAM_DENIED, f"The CMS does not let you read {collection.name}.")
        if reply.status == 404 and collection.is_global:
            return []
        if not reply.ok:
            raise upstream_broken(f"Reading {collection.name} failed with status {reply.status}.")
        return [found.row for found in dialect.layout.documents(call.enforcer.plan, reply)][:limit]

    async def scan(self, collection: Collection) -> list[Row]:
        """Every row that the admin may read, up to the limit of a look-up. They are not pruned: show none."""
        dialect, where = self.settings.dialect, self.permissions.scope(collection).rows
        if where is NO_ROWS:
            return []
        sent = dialect.routes.list_call(collection, 1)
        channel = EditorCall(self._context, sent, self._identity, self.permissions).channel
        return [found.row for found in await lookup.find(dialect, LookUp(collection, where=where), channel)]

    async def by_key(
        self, collection: Collection, key: str, permissions: Permissions | None = None
    ) -> Row | None:
        where = one_of((collection.conventions.id_field,), [self.settings.dialect.native_id(key)])
        rows = await self.read(collection, 1, where, permissions)
        return next((row for row in rows if collection.is_global or key_of(row, collection) == key), None)


def key_of(row: Row, collection: Collection) -> str:
    return id_key(row, collection.conventions.id_field) or ""


def label_of(row: Row, collection: Collection) -> str:
    for name in LABELS:
        if isinstance(value := row.get(name), str) and value.strip():
            return value[:120]
    return collection.name if collection.is_global else f"#{key_of(row, collection)}"
