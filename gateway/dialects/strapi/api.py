"""The plumbing of requests to Strapi: addresses, its parser's limits, and the gateway's own look-ups."""

import asyncio
import re
import time
from collections.abc import Mapping
from functools import partial
from typing import Any
from urllib.parse import quote

from cachetools import LRUCache

from gateway.dialects import brackets
from gateway.dialects.base import Setup
from gateway.dialects.pages import DENIED, LookUpFailed, Page, scan
from gateway.dialects.strapi.catalog import LOCALIZATIONS, Catalog
from gateway.dialects.strapi.conventions import LOCALE, ROW_ID, StrapiOptions
from gateway.dialects.strapi.splitting import pieces_of
from gateway.errors import Refusal, over_limit, upstream_broken
from gateway.messages import Channel, Reply, UpstreamRequest, encode
from gateway.policy.facts import Record
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.query.operation import ALL_LOCALES, Stage, View

# Past the first two, Strapi drops part of a query in silence and answers with more rows.
MAX_ELEMENTS = 100
MAX_PARAMETERS = 990
MAX_BRACKETS = 20
_MAX_TARGET_LENGTH = 14_000  # Node refuses 16 kB of headers.
_PAST_THE_ELEMENTS = re.compile(r"\[\d{3,}\]")
_CATALOG_SECONDS = 60


class StrapiRequest(UpstreamRequest):
    __slots__ = ()

    @property
    def target(self) -> str:
        """With bare brackets, half as many conditions again fit into a URL."""
        path = "/" + "/".join([encode(segment) for segment in self.segments])
        query = "&".join([f"{quote(name, safe='[]$')}={encode(value)}" for name, value in self.query])
        return f"{path}?{query}" if query else path


class Api:
    def __init__(self, setup: Setup) -> None:
        options: StrapiOptions = setup.options
        self.base = tuple(options.api_path.strip("/").split("/"))
        self.limits = setup.limits
        self.known: Catalog | None = None
        # The number in a user's URL, by documentId, for those that were looked up.
        self.user_numbers: LRUCache[str, int] = LRUCache(setup.limits.id_query_rows)
        self._collections = setup.collections
        self._schema_token = options.schema_token
        self._expires = 0.0
        self._loading = asyncio.Lock()

    def path(self, collection: Collection, *tail: str) -> tuple[str, ...]:
        own = ("users",) if collection.auth else ("upload", "files") if collection.upload else None
        return (*self.base, *(own or (collection.name,)), *tail)

    def request(self, method: str, segments: tuple[str, ...], query: Mapping[str, Any]) -> UpstreamRequest:
        pairs = [pair for name, value in query.items() for pair in brackets.flatten(name, value)]
        if len(pairs) > MAX_PARAMETERS:
            raise _too_much("The number of parameters", MAX_PARAMETERS)
        if any(name.count("[") > MAX_BRACKETS for name, _ in pairs):
            raise _too_much("The nesting of the query", MAX_BRACKETS)
        if any(_PAST_THE_ELEMENTS.search(name) for name, _ in pairs):
            raise _too_much("The length of a list in the query", MAX_ELEMENTS)
        request = StrapiRequest(method, segments, pairs)
        if len(request.target) > _MAX_TARGET_LENGTH:
            raise _too_much("The length of the query", _MAX_TARGET_LENGTH)
        return request

    async def ask(self, segments: tuple[str, ...], query: Mapping[str, Any], channel: Channel) -> Reply:
        request = self.request("GET", segments, query)
        request.look_up = True
        return await channel.send(request)

    async def rows(
        self, collection: Collection, view: View, query: Row, channel: Channel, limit: int | None = None
    ) -> list[Record]:
        """Each with its row's number as its key, over as many pages as Strapi's `maxLimit` makes of them."""
        most, found = self.limits.id_query_rows, dict[object, Record]()
        for piece in (
            [{"filters": each} for each in pieces_of(query["filters"])] if "filters" in query else [{}]
        ):
            fetch_page = partial(self.fetch_page, collection, view, query | piece, channel)
            found |= {record.key: record for record in await scan(fetch_page, collection.name, most, limit)}
            if len(found) > most:
                raise over_limit(f"The number of {collection.name} in one look-up", "id_query_rows", most)
        return sorted(found.values(), key=lambda record: record.row[ROW_ID])[:limit]

    async def fetch_page(
        self, collection: Collection, view: View, query: Row, channel: Channel, start: int, wanted: int
    ) -> Page:
        path, query = self.path(collection), {**query, **view_parameters(view)}
        if collection.is_global:
            return Page(_records(await self._single_type(collection, view, query, channel), collection))
        query["sort"] = ROW_ID
        if collection.auth or collection.upload:
            reply = await self.ask(path, {**query, "limit": wanted}, channel)
            return Page(_records(_content(reply, collection), collection))
        paging = {"start": start, "limit": wanted - start, "withCount": wanted > 1}
        envelope = _envelope(await self.ask(path, {**query, "pagination": paging}, channel), collection)
        records, total = _records(envelope.get("data"), collection), pagination_of(envelope).get("total")
        end = start + len(records)
        return Page(records, None if not records or (type(total) is int and end >= total) else end)

    async def _single_type(
        self, collection: Collection, view: View, query: Row, channel: Channel
    ) -> list[Row]:
        """Strapi finds none under `locale=*`. The fallback's draft, or the default's, names the locales."""

        async def entry(asked: Row) -> list[Row]:
            reply = await self.ask(self.path(collection), asked, channel)
            is_missing = reply.status == 404
            return [] if is_missing else _rows([_envelope(reply, collection).get("data")], collection)

        if view.locale != ALL_LOCALES or not (await self.catalog(channel)).model(collection).localized:
            return await entry(query)
        first = view_parameters(View(Stage.DRAFT, locale=view.fallback))
        rows = await entry({**first, "fields": LOCALE, "populate": {LOCALIZATIONS: {"fields": LOCALE}}})
        rows += _rows(rows[0].get(LOCALIZATIONS), collection) if rows else []
        locales = dict.fromkeys(row[LOCALE] for row in sorted(rows, key=lambda row: row[ROW_ID]))
        return [row for locale in locales for row in await entry({**query, LOCALE: locale})]

    async def catalog(self, channel: Channel) -> Catalog:
        if self.known is None or time.monotonic() > self._expires:
            async with self._loading:
                if self.known is None or time.monotonic() > self._expires:
                    self.known = await self._load(channel)
                    self._expires = time.monotonic() + _CATALOG_SECONDS
        return self.known

    async def _load(self, channel: Channel) -> Catalog:
        headers = {"Authorization": f"Bearer {self._schema_token}"} if self._schema_token else {}
        lists = []
        for name in ("content-types", "components"):
            segments = (*self.base, "content-type-builder", name)
            reply = await channel.send(UpstreamRequest("GET", segments, headers=headers, look_up=True))
            if reply.status in DENIED:
                raise upstream_broken("Strapi does not show its content types: set `upstream.schema_token`.")
            lists.append(reply.data.get("data") if reply.ok and type(reply.data) is dict else None)
        try:
            content_types: Any = lists[0]
            components: Any = lists[1]
            return Catalog(content_types, components, self._collections)
        except (TypeError, KeyError, AttributeError):
            raise upstream_broken("Strapi's list of content types cannot be read.") from None

    async def roles(self, channel: Channel) -> list[Row]:
        reply = await self.ask((*self.base, "users-permissions", "roles"), {}, channel)
        roles = Collection("roles")
        return _rows(_envelope(reply, roles).get("roles"), roles)


def view_parameters(view: View) -> dict[str, Any]:
    query = {"status": "draft"} if view.stage is Stage.DRAFT else {}
    return {**query, "locale": view.locale} if view.locale else query


def pagination_of(envelope: Row) -> Row:
    meta = envelope.get("meta")
    pagination = meta.get("pagination") if type(meta) is dict else None
    return pagination if type(pagination) is dict else {}


def _content(reply: Reply, collection: Collection) -> Any:
    if not reply.ok:
        raise LookUpFailed(collection.name, reply)
    return reply.data


def _envelope(reply: Reply, collection: Collection) -> Row:
    return _rows([_content(reply, collection)], collection)[0]


def _rows(rows: Any, collection: Collection) -> list[Row]:
    if type(rows) is not list or any(type(row) is not dict for row in rows):
        raise upstream_broken(f"The reply to a look-up in {collection.name} has an unknown shape.")
    return rows


def _records(rows: Any, collection: Collection) -> list[Record]:
    if any(type(row.get(ROW_ID)) is not int for row in _rows(rows, collection)):
        raise upstream_broken(f"A row of {collection.name} came without its id.")
    return [Record(row, row[ROW_ID]) for row in rows]


def _too_much(what: str, limit: int) -> Refusal:
    return over_limit(what, "of Strapi's query parser", limit, status=414)
