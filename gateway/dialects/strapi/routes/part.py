"""Reads a client's request to Strapi, and sends the one that the plan allows."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from gateway.dialects.base import Setup
from gateway.dialects.routes import Routes
from gateway.dialects.strapi.api import Api
from gateway.dialects.strapi.conventions import KEY, LOCALE, ROW_ID, unsupported
from gateway.dialects.strapi.filters.count_probe import confirm_counts
from gateway.dialects.strapi.filters.part import StrapiFilters
from gateway.dialects.strapi.filters.stored import StoredRows
from gateway.dialects.strapi.routes.bodies import read_body
from gateway.dialects.strapi.routes.long_lists import LongList, LongListRequest
from gateway.dialects.strapi.routes.query import read_query
from gateway.dialects.strapi.routes.requests import WRITES, build_request
from gateway.dialects.strapi.routes.router import Router
from gateway.dialects.strapi.routes.shaping import require_testable
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.writes.offline import Samples
from gateway.errors import Reason, Refusal, not_found, upstream_broken
from gateway.messages import NO_BODY, Channel, Reply, Request, UpstreamRequest
from gateway.policy.findings import PrivateSearch
from gateway.policy.model.conditions import ALL_ROWS, one_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, as_integer
from gateway.policy.plan import AnyPlan, Plan
from gateway.policy.query.operation import (
    ALL_LOCALES,
    LIVE,
    PLAIN_READS,
    SESSION,
    Kind,
    Operation,
    Stage,
    View,
)


class StrapiRoutes(Routes):
    def __init__(self, setup: Setup, api: Api, filters: StrapiFilters) -> None:
        self._setup = setup
        self._api = api
        self._filters = filters
        self._router = Router(api.base, setup.collections)
        self.samples: Samples | None = None

    def route(self, request: Request) -> Operation:
        return self._router.route(request)

    def parse(self, operation: Operation[State], request: Request, body: Any) -> Operation:
        if operation.native is None:
            operation = replace(operation, native=State())
        operation = read_query(operation, request.query, self._setup)
        operation = read_body(operation, body, self._setup.limits)
        if operation.kind is Kind.LOGOUT:
            return replace(operation, ends_sessions=(operation.body or {}).get("scope") == "all")
        return operation

    async def stored_id(self, collection: Collection, id: str, channel: Channel) -> Id:
        try:
            return await self._key_of(collection, id, channel) or id
        except Refusal as refusal:
            if refusal.reason is not Reason.UPSTREAM_DENIED:
                raise
            return id  # An admin may write what the CMS does not let it list.

    async def _key_of(self, collection: Collection, id: Id, channel: Channel) -> Id | None:
        """Users and files go by their number in a URL. None if no row has that number."""
        number = as_integer(str(id))
        if number is None or not (collection.auth or collection.upload):
            return id
        store = await self._filters.store(channel)
        return next(iter(await store.keys(collection, LIVE, one_of((ROW_ID,), [number]))), None)

    async def resolve(self, plan: AnyPlan, channel: Channel) -> AnyPlan:
        collection = plan.operation.collection
        if collection is None or plan.kind is Kind.FILE:
            return plan
        if self.samples:
            return (
                plan if plan.id is None else replace(plan, id=self.samples.key_of(collection.name, plan.id))
            )
        if plan.operation.query.search and (await self._api.catalog(channel)).searches_private(collection):
            return replace(plan, findings=(PrivateSearch("Strapi", self._setup.privileged),))
        if not plan.restricted:
            return plan
        if plan.kind in SESSION:
            with suppress(Refusal):  # Logging in must work where only a logged-in user may see the schema.
                await self._api.catalog(channel)
            return plan
        store = await self._filters.store(channel)
        if plan.kind in WRITES or (plan.kind is Kind.CUSTOM and plan.action is not Action.CREATE):
            return await self._resolve_write(plan, store)
        return plan

    async def _resolve_write(self, plan: AnyPlan, store: StoredRows) -> AnyPlan:
        """Also for a custom route whose action is checked on a row."""
        collection, is_custom = plan.collection, plan.kind is Kind.CUSTOM
        model = store.catalog.model(collection)
        if plan.view.locale == ALL_LOCALES and model.localized:
            raise unsupported("Writing every locale at once")
        if model.drafts != collection.drafts and not is_custom:
            wanted = f"`drafts: {str(model.drafts).lower()}`"
            raise upstream_broken(f"To match Strapi's Draft & Publish, give {collection.name} {wanted}.")
        for path in plan.write_tested_paths:
            require_testable(store.catalog, collection, path)
        if plan.id is not None:
            key = await self._key_of(collection, plan.id, store.channel)
            if key is None or (collection.auth and not is_custom and as_integer(str(plan.id)) is None):
                raise not_found()
            plan = replace(plan, id=key)
        if plan.kind is Kind.UPDATE and model.localized and plan.view.locale:
            return await _as_translation(plan, store)
        return plan

    async def build(self, plan: Plan[State], channel: Channel) -> UpstreamRequest:
        state = plan.operation.native
        if plan.kind is Kind.FILE:
            return UpstreamRequest("GET", ("uploads", state.url_id or ""))
        if plan.kind not in SESSION or (plan.kind is Kind.ME and state.asked != Selection()):
            return await build_request(plan, await self._filters.store(channel), self._setup.privileged)
        request = self._api.request(state.method, (*self._api.base, *(state.fixed_path or ())), state.params)
        if plan.body is not None:
            request.body = plan.body
        return request

    async def send(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        if isinstance(request, LongListRequest):
            request, reply = await LongList(plan, request.ids, self._api).send(request, channel)
        else:
            reply = await channel.send(request)
        is_missing = reply.status == 404 or (reply.ok and reply.data is NO_BODY)
        if plan.kind is Kind.GET and is_missing and plan.restricted:
            raise not_found()  # As for a hidden row. Of a missing user, Strapi says 204.
        if plan.kind in PLAIN_READS and reply.ok and plan.restricted:
            await confirm_counts(plan, request, reply, self._filters.probe, channel)
        return reply

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        size = "limit" if collection.auth or collection.upload else "pagination[limit]"
        page = [] if collection.is_global else [(size, str(limit))]
        return UpstreamRequest("GET", self._api.path(collection), [("populate", "*"), *page])


async def _as_translation(plan: AnyPlan, store: StoredRows) -> AnyPlan:
    """A PUT in a locale that the document lacks adds it. That is judged as an update of its oldest locale."""
    where = ALL_ROWS if plan.id is None else one_of((KEY,), [plan.id])
    view = View(Stage.DRAFT, locale=ALL_LOCALES)
    locales = [row.get(LOCALE) for row in await store.rows(plan.collection, view, where, Selection([LOCALE]))]
    if not locales or plan.view.locale in locales:
        return plan
    body = {**(plan.body or {}), LOCALE: plan.view.locale}
    return replace(plan, body=body, view=replace(plan.view, locale=locales[0]))
