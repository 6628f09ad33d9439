"""Puts the parts of the Payload dialect behind the common interface."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gateway.dialects.base import Dialect, Setup, Traits
from gateway.dialects.payload import (
    access,
    bodies,
    bulk,
    coercion,
    embedding,
    envelopes,
    query,
    routes,
    uploads,
)
from gateway.dialects.payload.api import Api
from gateway.dialects.payload.conventions import (
    SECRETS,
    PayloadCollectionOptions,
    PayloadOptions,
    conventions_for,
)
from gateway.dialects.payload.filters import PayloadFilters
from gateway.dialects.payload.join_probe import confirm_joins
from gateway.dialects.payload.lowering import PayloadLowering
from gateway.dialects.payload.requests import build_request
from gateway.dialects.payload.shapes import Shapes
from gateway.dialects.payload.state import State
from gateway.errors import Reason, Refusal, malformed, upstream_broken
from gateway.messages import NO_BODY, Channel, Form, Reply, Request, UpstreamRequest
from gateway.policy.abilities import Abilities
from gateway.policy.facts import Record
from gateway.policy.model.conditions import Predicate, leaves
from gateway.policy.model.fields import FieldSet
from gateway.policy.model.schema import Collection, Conventions
from gateway.policy.model.values import Id, Path, Row, as_integer, dotted, slots
from gateway.policy.query.operation import ALL_LOCALES, Operation
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Column, Embedded, KeyOf, Visit
from gateway.policy.write.authorizer import Stored

_FILE_LINKS = (("url",), ("thumbnailURL",))


class Payload(Dialect):
    upstream_options = PayloadOptions
    collection_options = PayloadCollectionOptions
    unsupported = routes.UNSUPPORTED
    token_schemes = frozenset({"bearer", "jwt"})
    steering_headers = frozenset({routes.OVERRIDE_HEADER.lower()})
    reserved_params = query.RESERVED

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options: PayloadOptions = setup.options
        self.token_cookie = f"{options.cookie_prefix}-token"
        self.locales = frozenset(options.locales)
        self._api = Api(tuple(options.api_path.strip("/").split("/")), setup.limits)
        self.health_path = (*self._api.base, "_gateway")
        self._shapes = Shapes(self._api, setup.collections, self.locales)
        self.filters = PayloadFilters(self._api, self._shapes)
        self._embedding = embedding.Embedding(setup.collections, self.locales)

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
        self._embedding.is_offline = True
        self._shapes.given, self._api.is_offline = rows, True

    async def whoami(
        self, collection: Collection | None, own: Channel, service: Channel | None
    ) -> Row | None:
        candidates = [collection] if collection else [c for c in self.setup.collections.values() if c.auth]
        for candidate in candidates:
            reply = await self._api.ask(self._api.path(candidate, "me"), [("depth", "0")], own)
            if reply.status >= 500 or type(reply.data) is not dict:
                raise upstream_broken("The upstream failed to check a credential.")
            if reply.ok and type(user := reply.data.get("user")) is dict:
                return {**user, "collection": candidate.name}
        return None

    def login_call(self, collection: Collection, name: str, password: str) -> UpstreamRequest | None:
        body = {"email" if "@" in name else "username": name, "password": password}
        return UpstreamRequest("POST", self._api.path(collection, "login"), [("depth", "0")], body)

    def logout_call(self, collection: Collection) -> UpstreamRequest | None:
        return UpstreamRequest("POST", self._api.path(collection, "logout"))

    def list_call(self, collection: Collection, limit: int) -> UpstreamRequest:
        page = [] if collection.is_global else [("limit", str(limit))]
        return UpstreamRequest("GET", self._api.path(collection), [("depth", "0"), *page])

    def route(self, request: Request) -> Operation:
        return routes.route(request, self._api.base, self.setup.collections)

    def parse(self, operation: Operation, request: Request, body: Any) -> None:
        state = operation.native = operation.native or State()
        pairs, from_json = request.query, {}
        if state.overridden and isinstance(body, Form):
            pairs = [*pairs, *body.fields]
        elif state.overridden and body is not NO_BODY:
            if type(body) is not dict:
                raise malformed("The body of an overridden GET must be a form or a JSON object.")
            from_json = body
        options = operation.collection and self.setup.collection_options.get(operation.collection.name)
        bodies.read_body(operation, body, options.file_parts if options else {}, self.setup.limits)
        query.read_query(operation, pairs, from_json, self.setup.limits)
        if self.setup.privileged:
            _refuse_secrets(operation)

    def native_id(self, key: str) -> Id:
        number = as_integer(key)
        return key if number is None else number

    async def prepare(self, plan: Plan, channel: Channel) -> None:
        await coercion.check_containers(plan, self._shapes, channel)

    async def complete(self, plan: Plan, stored: Stored | None, channel: Channel) -> None:
        if stored:
            uploads.note_stored_file(plan, stored.newest)

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        return await self._shapes.holds_json(collection, path, channel)

    async def keeps_omitted(self, collection: Collection, path: Path, channel: Channel) -> bool:
        return not await self._shapes.is_json(collection, path, channel)

    def references(self, value: Any) -> Iterable[tuple[str, Id]]:
        return bodies.typed_links(value)

    async def build(self, plan: Plan, channel: Channel) -> UpstreamRequest:
        lowering = PayloadLowering(self._shapes, channel, plan.permissions.is_admin)
        return await build_request(plan, self._api, lowering, channel)

    async def fetch(self, plan: Plan, request: UpstreamRequest, channel: Channel) -> Reply:
        reply = await channel.send(request)
        if plan.operation.native.filtered_joins and reply.ok and not plan.permissions.unrestricted:
            await confirm_joins(plan, reply, self.filters.probe, self.setup.collections, self._api, channel)
        return reply

    def merge_replies(self, plans: Sequence[Plan], replies: Sequence[Reply]) -> Reply:
        return bulk.merge_replies(plans, replies)

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        path, query = self._api.path(collection, str(key)), [("depth", "0"), ("trash", "true")]
        if changes is None:
            return UpstreamRequest("DELETE", path, query)
        return UpstreamRequest("PATCH", path, query, changes)

    def documents(self, plan: Plan, reply: Reply) -> list[Record]:
        return envelopes.documents(plan, reply)

    def total(self, plan: Plan, reply: Reply) -> int | None:
        total = reply.data.get("totalDocs") if type(reply.data) is dict else None
        return total if type(total) is int else None

    def withhold(self, plan: Plan, reply: Reply, rows: Sequence[Row]) -> None:
        envelopes.withhold(plan, reply, rows)

    def embedded(self, row: Row, fields: FieldSet, visit: Visit) -> Iterable[Embedded]:
        return self._embedding.in_row(row, row.keys(), visit)

    def embedded_in_page(
        self, rows: list[Row], key_of: KeyOf, fields: FieldSet, visit: Visit
    ) -> Iterable[Embedded | Column]:
        state: State = visit.plan.operation.native
        if surplus := state.surplus.get(visit.collection.name if visit.depth else None):
            state.rows_with_surplus.update({id(row): (row, surplus) for row in rows})
            fields = fields.without((name,) for name in surplus.unwanted)  # `finish` removes them whole.
        return self._embedding.in_page(rows, key_of, fields, visit)

    def relink_files(self, uploads: list[Row]) -> None:
        """With `serverURL` set to Payload's own address, file links would lead round the gateway."""
        own = f"{self.setup.url}/"
        for upload in uploads:
            sizes = upload["sizes"] if type(upload.get("sizes")) is dict else ()
            for path in (*_FILE_LINKS, *(("sizes", size, "url") for size in sizes)):
                for holder, key in slots(upload, path):
                    if type(holder[key]) is str and holder[key].startswith(own):
                        holder[key] = holder[key][len(own) - 1 :]

    def conceal(self, embedded: Embedded) -> None:
        embedding.conceal(embedded)

    def issued_token(self, reply: Reply) -> str | None:
        return envelopes.issued_token(reply, self.token_cookie or "")

    def finish(self, plan: Plan, reply: Reply) -> None:
        state: State = plan.operation.native
        for row, surplus in state.rows_with_surplus.values():
            surplus.remove_from(row, plan.view.locale == ALL_LOCALES)
        envelopes.restore_envelope(plan, reply)

    async def narrow_access(self, plan: Plan, reply: Reply, abilities: Abilities, channel: Channel) -> None:
        if type(reply.data) is not dict:
            raise upstream_broken("The upstream's report of access is not an object.")

        async def narrowed(collection: Collection, entry: Any) -> Row:
            if plan.permissions.unrestricted or collection.excluded:
                return entry if type(entry) is dict else {}
            sample = await self._shapes.sample(collection, channel)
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
        return envelopes.error_body(refusal)


def _refuse_secrets(operation: Operation) -> None:
    """Under a service credential Payload no longer protects them, and an admin is not guarded either."""
    for asked in (operation.query, *operation.nested.values()):
        for path in (*asked.sort, *(leaf.path for leaf in leaves(asked.where))):
            if path[-1] in (*SECRETS, "apiKey"):
                raise Refusal(
                    Reason.QUERY_DENIED, f"You may not query {dotted(path)}.", fields=(dotted(path),)
                )
