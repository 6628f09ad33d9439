"""Puts the parts of the Payload dialect behind the common interface."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.payload import access, query, routes
from gateway.dialects.payload.api import Api
from gateway.dialects.payload.conventions import (
    PayloadCollectionOptions,
    PayloadOptions,
    conventions_for,
)
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.filters import PayloadFilters
from gateway.dialects.payload.layout import PayloadLayout
from gateway.dialects.payload.requests import PayloadRoutes
from gateway.dialects.payload.sessions import PayloadSessions
from gateway.dialects.payload.writes import PayloadWrites
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.messages import Channel, Reply
from gateway.policy.model.ability import Abilities
from gateway.policy.model.conditions import Predicate
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import Id, Row, as_integer
from gateway.policy.plan import Plan


class Payload(Dialect):
    upstream_options = PayloadOptions
    collection_options = PayloadCollectionOptions
    unsupported = routes.UNSUPPORTED
    steering_headers = frozenset({routes.OVERRIDE_HEADER.lower()})
    reserved_params = query.RESERVED

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options: PayloadOptions = setup.options
        locales = frozenset(options.locales)
        self._api = Api(tuple(options.api_path.strip("/").split("/")), setup.limits)
        self.health_path = (*self._api.base, "_gateway")
        self._types = FieldTypes(self._api, setup.collections, locales)
        self.filters = PayloadFilters(self._api, self._types)
        self.routes = PayloadRoutes(setup, self._api, self._types, self.filters.probe)
        self.writes = PayloadWrites(self._api, self._types)
        self.sessions = PayloadSessions(self._api, setup.collections, options.cookie_prefix)
        self.layout = PayloadLayout(setup.collections, locales, setup.url)

    @classmethod
    def conventions(cls, options: Any, traits: Traits) -> Conventions:
        return conventions_for(traits)

    def unsupported_reason(self, collection: Collection, test: Predicate) -> str | None:
        if any("__" in segment for segment in test.path):
            return "Payload reads `__` in a filter as a dot"
        if test.path[0].lower() in ("and", "or"):
            return f"Payload reads `{test.path[0]}` in a filter as a group"
        return None

    def work_offline(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self._types.given, self._api.is_offline = rows, True

    def native_id(self, key: str) -> Id:
        number = as_integer(key)
        return key if number is None else number

    async def narrow_access(self, plan: Plan, reply: Reply, abilities: Abilities, channel: Channel) -> None:
        if type(reply.data) is not dict:
            raise upstream_broken("The upstream's report of access is not an object.")

        async def narrowed(collection: Collection, entry: Any) -> Row:
            if not plan.restricted or collection.excluded:
                return entry if type(entry) is dict else {}
            sample = await self._types.sample(collection, channel)
            return access.narrowed(entry, abilities[collection.name], collection, sample)

        if collection := plan.operation.collection:
            reply.data = await narrowed(collection, reply.data) if collection.name in abilities else {}
            return
        for section in ("collections", "globals"):
            entries = reply.data.get(section) or {}
            if type(entries) is not dict:
                raise upstream_broken("The upstream's report of access has an unknown shape.")
            listed = [self.setup.collections[name] for name in entries if name in abilities]
            reply.data[section] = {
                collection.name: entry
                for collection in listed
                if collection.is_global == (section == "globals")
                and (entry := await narrowed(collection, entries[collection.name]))
            }

    def error_body(self, refusal: Refusal) -> Any:
        if refusal.reason is Reason.UNKNOWN_ROUTE:
            return {"message": refusal.message}
        error: Row = {"message": refusal.message}
        if refusal.fields and refusal.reason is Reason.QUERY_DENIED:
            error = {"name": "QueryError", "data": [{"path": path} for path in refusal.fields], **error}
        elif refusal.fields:
            details = [{"message": refusal.message, "path": path} for path in refusal.fields]
            error = {"name": "ValidationError", "data": {"errors": details}, **error}
        return {"errors": [error]}
