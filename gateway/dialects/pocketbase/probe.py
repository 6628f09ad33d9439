"""PocketBase's part in the filter probe."""

from collections.abc import Sequence

from gateway.dialects.pages import Page
from gateway.dialects.pocketbase.clauses import both, clause
from gateway.dialects.pocketbase.finder import Finder
from gateway.dialects.pocketbase.literals import quoted
from gateway.dialects.probe import Examples, Fields, FilterRoute, Ids
from gateway.policy.facts import Record
from gateway.policy.model.conditions import Condition
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, dotted
from gateway.policy.query.operation import LIVE

_ID = ("id",)


class PocketBaseRoute(FilterRoute):
    def __init__(self, collection: Collection, finder: Finder) -> None:
        super().__init__(collection, LIVE, finder.limits)
        self._finder = finder

    async def fetch_page(self, filter: Condition, fields: Fields, cursor: int, wanted: int) -> Page:
        return await self._finder.fetch_page(self.collection, filter, _listed(fields), "", cursor, wanted)

    async def rows(self, filter: Condition, fields: Fields = None, limit: int | None = None) -> list[Record]:
        """A filter that is too long for one request takes several."""
        rows = await self._finder.rows(self.collection, both([filter]), _listed(fields), limit)
        return [Record(row, row["id"]) for row in rows]

    def examples(self, ids: Ids) -> Examples:
        own, below, above = map(str, ids)
        failing = {"=": above, "!=": own, ">": own, ">=": above, "<": own, "<=": below, "~": own + "0"}
        failing |= {f"?{operator}": value for operator, value in failing.items()}
        return Examples(
            row=_clause(_ID, "=", own),
            nothing=_clause(_ID, "=", ""),
            failing={operator: _clause(_ID, operator, value) for operator, value in failing.items()},
            passing={},
        )

    async def contradiction(self, path: Path) -> Sequence[Condition]:
        if path in self.collection.joins:
            path += _ID
        return () if path == _ID else [_clause(path, operator, "") for operator in ("=", "!=")]


def _clause(path: Path, operator: str, value: str) -> Condition:
    return clause(f"{dotted(path)}{operator}{quoted(value)}")


def _listed(fields: Fields) -> str:
    return "" if fields is None else ",".join(("id", *fields))
