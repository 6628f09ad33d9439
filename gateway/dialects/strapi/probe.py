"""Strapi's part in the filter probe."""

from collections.abc import Sequence

from gateway.dialects.probe import Examples, FilterRoute, Ids
from gateway.dialects.strapi.api import Api, view_parameters
from gateway.dialects.strapi.conventions import ROW_ID
from gateway.dialects.strapi.printing import IS_NO_ROW, filters_parameter, joined, opposite
from gateway.errors import upstream_broken
from gateway.messages import Channel
from gateway.policy.model.conditions import ALL_ROWS, And, Condition, NativeFilter
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.query.operation import View

_REJECTED = (400, 401, 403)


class StrapiRoute(FilterRoute):
    def __init__(self, collection: Collection, view: View, counts: bool, api: Api, channel: Channel) -> None:
        super().__init__(collection, view, counts)
        self._api = api
        self._channel = channel

    async def any_id(self) -> Id | None:
        return next((row.get(ROW_ID) for row in await self._first(ALL_ROWS) or ()), None)

    async def matches(self, filter: Condition) -> bool | None:
        if not self.counts:
            rows = await self._first(filter)
            return None if rows is None else bool(rows)
        path = self._api.path(self.collection, "count")
        reply = await self._api.ask(path, filters_parameter(filter), self._channel)
        if reply.status in _REJECTED:
            return None
        if not reply.ok or type(reply.data) is not int:
            raise upstream_broken(f"A count of {self.collection.name} failed with status {reply.status}.")
        return bool(reply.data)

    async def _first(self, filter: Condition) -> list[Row] | None:
        is_bare = self.collection.auth or self.collection.upload
        paging = {"limit": 1} if is_bare else {"pagination": {"limit": 1, "withCount": False}}
        query = {**filters_parameter(filter), **view_parameters(self.view), "fields": [ROW_ID], **paging}
        reply = await self._api.ask(self._api.path(self.collection), query, self._channel)
        if reply.status in _REJECTED:
            return None
        rows = reply.data.get("data") if type(reply.data) is dict else reply.data
        if not reply.ok or type(rows) is not list or any(type(row) is not dict for row in rows):
            raise upstream_broken(f"A look-up in {self.collection.name} failed with status {reply.status}.")
        return rows

    def examples(self, ids: Ids) -> Examples:
        own, below, above = ids
        row = NativeFilter((ROW_ID,), "$eq", own)
        failing = {
            "$eq": above,
            "$ne": own,
            "$in": (below, above),
            "$notIn": (below, own, above),
            "$gt": own,
            "$gte": above,
            "$lt": own,
            "$lte": below,
            "$between": (above, above),
        }
        return Examples(
            row=row,
            nothing=IS_NO_ROW,
            failing={name: NativeFilter((ROW_ID,), name, value) for name, value in failing.items()}
            | {"$not": opposite(row)},
            passing={
                "$in, at its first value": NativeFilter((ROW_ID,), "$in", (own, above)),
                "$in, at its last value": NativeFilter((ROW_ID,), "$in", (above, own)),
            },
        )

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        steps = (await self._api.catalog(self._channel)).rule_steps(self.collection, path)
        if any(step.attribute.is_zone or step.attribute.is_json for step in steps):
            return ()
        names = [step.name for step in steps]
        column = names.pop() if steps[-1].attribute.is_column else ROW_ID
        tests = tuple(NativeFilter((column,), operator, True) for operator in ("$null", "$notNull"))
        return [joined(names, And(tests))] if names else tests
