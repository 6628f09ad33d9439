"""The gateway's own queries, for a filter of any size."""

import re
from collections.abc import Sequence
from functools import partial

from gateway.dialects.pages import LookUpFailed, Page, scan
from gateway.dialects.pocketbase.clauses import (
    MAX_BYTES,
    among,
    both,
    comparisons,
    fits,
    grouped,
    members,
    packed,
    printed,
    uses_joins,
)
from gateway.dialects.pocketbase.literals import Syntax, in_old_syntax, needs_translation
from gateway.errors import Refusal, malformed, over_limit, upstream_broken
from gateway.limits import Limits
from gateway.messages import Channel, Pairs, Reply, UpstreamRequest
from gateway.policy.facts import Record
from gateway.policy.model.conditions import (
    ALL_ROWS,
    NO_ROWS,
    And,
    Condition,
    Constant,
    NativeFilter,
    Or,
    Predicate,
)
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row

MAX_PAGE_SIZE = 1000
_MAX_QUERIES = 500
_PLAIN_ID = re.compile(r"[\w-]{1,200}", re.ASCII)


def records_path(collection: Collection, *tail: str) -> tuple[str, ...]:
    return ("api", "collections", collection.name, "records", *tail)


def items_of(reply: Reply) -> list[Row] | None:
    items = reply.data.get("items") if type(reply.data) is dict else None
    if type(items) is list and all(type(item) is dict and type(item.get("id")) is str for item in items):
        return items
    return None


def narrowing(filter: Condition) -> Condition:
    """Some of what the filter requires, small enough to leave room for more. It only saves work."""
    kept: Condition = ALL_ROWS
    for part in members(filter, True):
        wider = both([kept, part])
        is_small = comparisons(wider) <= 100 and len(printed(wider).encode()) <= MAX_BYTES // 2
        if is_small and not uses_joins(part):
            kept = wider
    return kept


class Finder:
    """For one request. `for_caller`: its filters hold the caller's terms, which PocketBase may reject."""

    def __init__(self, channel: Channel, limits: Limits, for_caller: bool = False) -> None:
        self._channel = channel
        self.limits = limits
        self._for_caller = for_caller
        self._queries = 0
        self._syntax: Syntax | None = None

    async def ask(self, segments: Sequence[str], query: Pairs) -> Reply:
        self._queries += 1
        if self._queries > _MAX_QUERIES:
            raise over_limit("The number of look-ups for this filter", "of one request", _MAX_QUERIES)
        return await self._channel.send(UpstreamRequest("GET", segments, query, look_up=True))

    async def accepts(self, collection: Collection, filter: str) -> bool:
        query = [("filter", filter), ("skipTotal", "1"), ("fields", "id")]
        reply = await self.ask(records_path(collection), query)
        if reply.status not in (200, 400):
            raise self.failure(collection, reply)
        return reply.ok

    async def syntax(self, collection: Collection) -> Syntax:
        """Asked anew for each request that needs it: after an upgrade, the old spelling would be unsafe."""
        if self._syntax is None:
            accepted = [syntax for syntax in Syntax if await self.accepts(collection, syntax.value)]
            if len(accepted) != 1:
                raise upstream_broken("It is not known how this PocketBase reads a backslash in a filter.")
            self._syntax = accepted[0]
        return self._syntax

    async def filter_parameter(self, collection: Collection, filter: Condition) -> Pairs:
        if filter is ALL_ROWS:
            return []
        text = printed(filter)
        if needs_translation(text) and await self.syntax(collection) is Syntax.OLD:
            text = in_old_syntax(text)
        return [("filter", text)]

    async def one(self, collection: Collection, key: str) -> Row | None:
        """By the view route where possible: a collection may allow that and no list."""
        if not _PLAIN_ID.fullmatch(key):
            return next(iter(await self.rows(collection, among([key]))), None)
        reply = await self.ask(records_path(collection, key), [])
        if reply.status == 404:
            return None
        if reply.ok and type(reply.data) is dict and type(reply.data.get("id")) is str:
            return reply.data
        raise self.failure(collection, reply)

    async def rows(
        self, collection: Collection, filter: Condition, fields: str = "", limit: int | None = None
    ) -> list[Row]:
        filter = await self.reduced(collection, filter)
        if fits(filter):
            return await self._scan(collection, filter, fields, "", limit)
        ids = (await self.ordered_ids(collection, filter, ""))[:limit]
        if fields == "id":
            return [{"id": key} for key in ids]
        return [
            row for chunk in id_chunks(ids) for row in await self._scan(collection, chunk, fields, "", None)
        ]

    async def reduced(self, collection: Collection, filter: Condition) -> Condition:
        """The same rows, as a filter that fits or as one that fits ANDed with a set of ids."""
        if fits(filter):
            return filter
        within = narrowing(filter)
        kept = members(within, True)
        rest = both(part for part in members(filter, True) if part not in kept)
        return both([within, await self._as_ids(collection, rest, within)])

    async def ordered_ids(self, collection: Collection, reduced: Condition, sort: str) -> list[str]:
        parts = members(reduced, True)
        (wanted,) = (part for part in parts if isinstance(part, Predicate))
        within = both(part for part in parts if part is not wanted)
        ids = set(wanted.value)

        async def own_rows(cursor: int, _wanted: int) -> Page:
            """Only PocketBase knows the order, so it lists other rows too. Those count towards no limit."""
            found, following = await self.fetch_page(collection, within, "id", sort, cursor, MAX_PAGE_SIZE)
            return Page([record for record in found if (record.key in ids) != wanted.negated], following)

        limit = None if wanted.negated else len(ids)
        found = await scan(own_rows, collection.name, self.limits.id_query_rows, limit)
        return [str(record.key) for record in found]

    async def _as_ids(self, collection: Collection, filter: Condition, within: Condition) -> Condition:
        """Ids or a constant. It is right about the rows that pass `within`."""
        if isinstance(filter, Constant | Predicate):
            return filter
        for asked in (both([within, filter]), *([filter] if isinstance(filter, NativeFilter) else [])):
            if fits(asked):
                return among(row["id"] for row in await self._scan(collection, asked, "id", "", None))
        if not isinstance(filter, And | Or):
            raise over_limit("One comparison", "of PocketBase's parser", MAX_BYTES, status=414)
        is_and = isinstance(filter, And)
        groups = packed(is_and, filter.parts, within)
        parts = groups if len(groups) > 1 else filter.parts
        return grouped(is_and, [await self._as_ids(collection, part, within) for part in parts])

    async def _scan(
        self, collection: Collection, filter: Condition, fields: str, sort: str, limit: int | None
    ) -> list[Row]:
        if filter is NO_ROWS:
            return []
        fetch_page = partial(self.fetch_page, collection, filter, fields, sort)
        return [
            record.row for record in await scan(fetch_page, collection.name, self.limits.id_query_rows, limit)
        ]

    async def fetch_page(
        self, collection: Collection, filter: Condition, fields: str, sort: str, cursor: int, wanted: int
    ) -> Page:
        size = min(wanted, MAX_PAGE_SIZE)
        query = await self.filter_parameter(collection, filter)
        query += [("perPage", str(size)), ("skipTotal", "1")]
        query += [(name, value) for name, value in (("fields", fields), ("sort", sort)) if value]
        reply = await self.ask(records_path(collection), [*query, ("page", str(cursor + 1))])
        items = items_of(reply) if reply.ok else None
        if items is None:
            raise self.failure(collection, reply)
        if type(granted := reply.data.get("perPage")) is int and granted > 0:
            size = granted  # A page is the last only if it is shorter than PocketBase meant it to be.
        return Page([Record(item, item["id"]) for item in items], None if len(items) < size else cursor + 1)

    def failure(self, collection: Collection, reply: Reply) -> Refusal:
        if reply.status == 400 and self._for_caller:
            return malformed("PocketBase rejects the filter or the sort.")
        return LookUpFailed(collection.name, reply)


def id_chunks(ids: Sequence[str], beside: Condition = ALL_ROWS) -> list[Condition]:
    return packed(False, (among([key]) for key in ids), beside)
