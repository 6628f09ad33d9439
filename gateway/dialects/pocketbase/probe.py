"""PocketBase's part in the filter probe."""

from collections.abc import Sequence

from gateway.dialects.pocketbase.clauses import Clause, Filter, Group
from gateway.dialects.pocketbase.finder import Finder, items_of, records_path
from gateway.dialects.pocketbase.literals import quoted
from gateway.dialects.probe import Examples, FilterRoute, Ids
from gateway.policy.model.conditions import And, Condition, NativeFilter, Or
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, dotted
from gateway.policy.query.operation import LIVE

_ID = ("id",)


class PocketBaseRoute(FilterRoute):
    def __init__(self, collection: Collection, finder: Finder) -> None:
        super().__init__(collection, LIVE, counts=False)
        self._finder = finder

    async def any_id(self) -> Id | None:
        return next((row["id"] for row in await self._first(True) or ()), None)

    async def matches(self, filter: Condition) -> bool | None:
        rows = await self._first(_as_filter(filter))
        return None if rows is None else bool(rows)

    async def _first(self, filter: Filter) -> list[Row] | None:
        query = await self._finder.filter_parameter(self.collection, filter)
        query += [("perPage", "1"), ("skipTotal", "1"), ("fields", "id")]
        reply = await self._finder.ask(records_path(self.collection), query)
        if reply.status in (400, 401, 403):
            return None
        if not reply.ok or (rows := items_of(reply)) is None:
            raise self._finder.failure(self.collection, reply)
        return rows

    def examples(self, ids: Ids) -> Examples:
        own, below, above = map(str, ids)
        failing = {"=": above, "!=": own, ">": own, ">=": above, "<": own, "<=": below, "~": own + "0"}
        failing |= {f"?{operator}": value for operator, value in failing.items()}
        return Examples(
            row=NativeFilter(_ID, "=", own),
            nothing=NativeFilter(_ID, "=", ""),
            failing={operator: NativeFilter(_ID, operator, value) for operator, value in failing.items()},
            passing={},
        )

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        if path in self.collection.joins:
            path += _ID
        return () if path == _ID else [NativeFilter(path, operator, "") for operator in ("=", "!=")]


def _as_filter(condition: Condition) -> Filter:
    """Without the usual folding, which would answer a trial before PocketBase is asked."""
    if isinstance(condition, And | Or):
        return Group(isinstance(condition, And), tuple(map(_as_filter, condition.parts)))
    assert isinstance(condition, NativeFilter)
    return Clause(f"{dotted(condition.path)}{condition.operator}{quoted(condition.value)}")
