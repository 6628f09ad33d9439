"""What kind of field a path names. Payload serves no schema, so this asks for rows and remembers.

That a path is no relation is remembered only if a row showed it: an error may be due to one caller's
rights in the CMS.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from cachetools import LRUCache, TTLCache

from gateway.dialects.pages import DENIED
from gateway.dialects.payload.api import Api, found_in
from gateway.dialects.payload.bodies import is_typed_link
from gateway.dialects.payload.conventions import TRASH
from gateway.errors import malformed
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH
from gateway.policy.model.conditions import ALL_ROWS, Condition, NativeFilter
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Path, Row, dotted, members, slots
from gateway.policy.query.operation import LIVE, View

_NO_SUCH_FIELD = "no_such_field"
_NEVER_VALID = "no_such_field_either"


class FieldTypes:
    def __init__(self, api: Api, schema: Schema, locales: frozenset[str] = frozenset()) -> None:
        self._locales = locales
        self.api = api
        self.schema = schema
        # Offline, these rows stand in for the upstream, and a field that they lack is taken for a plain one.
        self.given: Mapping[str, Sequence[Row]] | None = None
        # Filled by `ValueTypes`. A migration may add an option to a select, so those answers expire.
        self.value_types: LRUCache[tuple[str, Path], Any] = LRUCache(10_000)
        self.accepted_values: TTLCache[tuple[str, Path, Any], bool] = TTLCache(10_000, 300)
        self.is_mongodb: bool | None = None
        self.counts_rows_once: bool | None = None  # Even where a filter joins a list.
        self._samples: dict[str, Row] = {}
        self._known: LRUCache[tuple[str, str, Path], bool] = LRUCache(10_000)
        self._refusals: LRUCache[tuple[str, Path], list[str]] = LRUCache(10_000)

    async def sample(self, collection: Collection, channel: Channel) -> Row:
        """Any one row, for its keys and types alone. Empty if there is none to be had."""
        if collection.name not in self._samples:
            row = await self._row(collection, WITH_TRASH, ALL_ROWS, channel)
            if not row:
                return {}
            self._samples[collection.name] = _without_values(row)
        return self._samples[collection.name]

    async def is_many(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Whether the path can have several members. In doubt, it can."""
        hop = collection.hop(path)
        if path == ("id",):
            return False
        if hop and (hop.relation in collection.joins or len(hop.targets) > 1):
            return True
        if hop and hop.rest:
            target = self.schema[hop.targets[0]]
            return await self.is_many(collection, hop.relation, channel) or await self.is_many(
                target, hop.rest, channel
            )
        key = ("many", collection.name, path)
        if key not in self._known:
            many = _crosses_list(await self.sample(collection, channel), path)
            if many is None:
                row = await self._row(collection, WITH_TRASH, NativeFilter(path, "exists", True), channel)
                many = _crosses_list(row, path)
            if many is None:
                return self.given is None
            self._known[key] = many
        return self._known[key]

    async def leaves_collection(
        self, collection: Collection, path: Path, view: View, channel: Channel
    ) -> bool:
        """Whether a condition that goes on past this path would test another collection's rows."""
        key = ("leaves", collection.name, path)
        if key not in self._known:
            values = members(await self.sample(collection, channel), path)
            if not values:
                where: Condition = NativeFilter((*path, "id"), "exists", True)
                if view.is_history:
                    where = NativeFilter(("version", *path, "id"), "exists", True)
                row = await self._row(collection, view, where, channel)
                if row is None:
                    return False  # Not a relation, or one that points nowhere in any row.
                values = members(row, path)
                if path[-1] in self._locales and members(row, path[:-1]) and not any(slots(row, path)):
                    return False  # As in `faq.de.question`: the rows of faq have no field `de`.
            if not values:
                return True
            self._known[key] = any(type(value) is not dict or is_join_page(value) for value in values)
        return self._known[key]

    async def types_at(self, collection: Collection, path: Path, channel: Channel) -> set[type]:
        """The JSON types that a stored row has at the path. Empty if no row shows it."""
        row: Row | None = await self.sample(collection, channel)
        if row and not any(slots(row, path)):
            row = await self._row(collection, WITH_TRASH, NativeFilter(path, "exists", True), channel)
        return {type(holder[key]) for holder, key in slots(row, path)}

    async def has_field(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Whether a filter may start with the path's first key. In doubt, it may."""
        if self.given is not None or collection.hop(path):
            return True
        return path[0] in await self.sample(collection, channel) or await self._accepts(
            collection, path, channel
        )

    async def has_trash(self, collection: Collection, channel: Channel) -> bool:
        return TRASH in await self.sample(collection, channel) or await self._accepts(
            collection, (TRASH,), channel
        )

    async def is_json(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Only inside a JSON field does Payload accept any name."""
        return await self._accepts(collection, (*path, _NO_SUCH_FIELD), channel)

    async def is_within_json(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Like `is_json`, but False for a global, which has no count route to ask."""
        return not collection.is_global and await self.is_json(collection, path, channel)

    async def is_polymorphic(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Whether each value of a relation names its collection. In doubt, it does not."""
        # Deeper down, a row may show another block type's field than the one that a filter reaches.
        if len(path) == 1 and (values := members(await self.sample(collection, channel), path)):
            return all(type(value) is dict and is_typed_link(value) for value in values)
        # Past a plain relation the validator names the unknown field alone.
        refused = await self._refused(collection, (*path, _NO_SUCH_FIELD), channel)
        return any(each.startswith(f"{dotted(path)}.{_NO_SUCH_FIELD}") for each in refused or ())

    async def is_blocks(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """Whether the field is a layout of blocks, or JSON. In doubt, it is."""
        values = members(await self.sample(collection, channel), path)
        if values or self.given is not None:
            return any(type(value) is dict and "blockType" in value for value in values)
        return not await self._refused(collection, (*path, "blockType"), channel)

    async def _refused(self, collection: Collection, path: Path, channel: Channel) -> list[str] | None:
        """What the validator has against a path; None if it does not say. The query never runs."""
        if self.given is not None or collection.is_global:
            return None
        key = collection.name, path
        if key not in self._refusals:
            query = [(f"where[{name}][exists]", "true") for name in (dotted(path), _NEVER_VALID)]
            reply = await self.api.ask(self.api.path(collection, "count"), query, channel)
            paths = members(reply.data, ("errors", "data", "path"))
            if _NEVER_VALID not in paths:
                return None
            self._refusals[key] = [str(each) for each in paths if each != _NEVER_VALID]
        return self._refusals[key]

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        """Like `is_json`, but None where Payload did not say."""
        await self.is_within_json(collection, path, channel)
        return self._known.get(("accepts", collection.name, (*path, _NO_SUCH_FIELD)))

    async def ends_in_locale(self, collection: Collection, path: Path, channel: Channel) -> bool:
        """As `title.de` does: Payload takes the path, but not `title.id`, so title is no relation."""
        key = ("locale", collection.name, path)
        if key not in self._known and self.given is None and not collection.is_global:
            # Both are asked for the same caller, whose rights in the CMS may be the cause of a refusal.
            as_link, as_given = [
                await self.api.count(collection, LIVE, NativeFilter(each, "exists", True), channel)
                for each in ((*path[:-1], "id"), path)
            ]
            if as_link.status == as_given.status == 400:
                raise malformed(f"{collection.name} has no field {dotted(path)}.")
            if as_given.ok and as_link.status in (200, 400):
                self._known[key] = not as_link.ok
        return self._known.get(key, False)

    async def _accepts(self, collection: Collection, path: Path, channel: Channel) -> bool:
        if self.given is not None:
            return False
        key = ("accepts", collection.name, path)
        if key not in self._known:
            reply = await self.api.count(collection, LIVE, NativeFilter(path, "exists", True), channel)
            if reply.status not in (200, 400):
                return True
            self._known[key] = reply.ok
        return self._known[key]

    async def _row(
        self, collection: Collection, view: View, where: Condition, channel: Channel
    ) -> Row | None:
        if self.given is not None:
            rows = self.given.get(collection.name, ())
            return next(
                (row for row in rows if not isinstance(where, NativeFilter) or members(row, where.path)), None
            )
        reply = await self.api.page(collection, view, where, [("limit", "1")], channel)
        if reply.status in (400, *DENIED):
            return None
        return next((found.row for found in found_in(reply, collection, view)), None)


def is_join_page(value: Row) -> bool:
    return "hasNextPage" in value and type(value.get("docs")) is list


def _crosses_list(value: Any, path: Path) -> bool | None:
    for key in path:
        if type(value) is not dict or key not in value or is_typed_link(value):
            return None
        value = value[key]
        if type(value) is list:
            return True
    return False


def _without_values(value: Any) -> Any:
    if type(value) is dict:
        return {key: _without_values(child) for key, child in value.items()}
    if type(value) is list:
        return [_without_values(member) for member in value]
    return None if value is None else type(value)()
