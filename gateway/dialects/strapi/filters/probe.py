"""Strapi's part in the filter probe."""

from collections.abc import Sequence

from gateway.dialects.pages import LookUpFailed, Page
from gateway.dialects.probe import Examples, Fields, FilterRoute, Ids, native_examples
from gateway.dialects.strapi.api import Api
from gateway.dialects.strapi.conventions import ROW_ID
from gateway.dialects.strapi.filters.printing import IS_NO_ROW, filters_parameter, joined, opposite
from gateway.messages import Channel
from gateway.policy.model.conditions import And, Condition, NativeFilter
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path
from gateway.policy.query.operation import View

_OPERATORS = ("$eq", "$ne", "$in", "$notIn", "$gt", "$gte", "$lt", "$lte")


class StrapiRoute(FilterRoute):
    def __init__(
        self, collection: Collection, view: View, api: Api, channel: Channel, counts: bool = False
    ) -> None:
        super().__init__(collection, view, api.limits, counts)
        self._api = api
        self._channel = channel

    async def fetch_page(self, filter: Condition, fields: Fields, cursor: int, wanted: int) -> Page:
        query = filters_parameter(filter) | ({} if fields is None else {"fields": [ROW_ID, *fields]})
        return await self._api.fetch_page(self.collection, self.view, query, self._channel, cursor, wanted)

    async def counts_any(self, filter: Condition) -> bool:
        path = self._api.path(self.collection, "count")
        reply = await self._api.ask(path, filters_parameter(filter), self._channel)
        if not reply.ok or type(reply.data) is not int:
            raise LookUpFailed(self.collection.name, reply)
        return bool(reply.data)

    def examples(self, ids: Ids) -> Examples:
        examples = native_examples(ids, IS_NO_ROW, _OPERATORS)
        examples.failing["$between"] = NativeFilter((ROW_ID,), "$between", (ids.above, ids.above))
        examples.failing["$not"] = opposite(NativeFilter((ROW_ID,), "$eq", ids.own))
        return examples

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        steps = (await self._api.catalog(self._channel)).rule_steps(self.collection, path)
        if any(step.attribute.is_zone or step.attribute.is_json for step in steps):
            return ()
        names = [step.name for step in steps]
        column = names.pop() if steps[-1].attribute.is_column else ROW_ID
        tests = tuple(NativeFilter((column,), operator, True) for operator in ("$null", "$notNull"))
        return [joined(names, And(tests))] if names else tests
