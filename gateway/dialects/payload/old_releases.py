"""Works round two faults of the SQL adapters in early releases of Payload 3.

Payload does not tell its release. Every one that reads `where` as JSON is free of both.
"""

from typing import Any

from gateway.dialects.filters import literal
from gateway.dialects.lowering import rewritten
from gateway.dialects.payload.api import found_in
from gateway.dialects.payload.field_types import FieldTypes
from gateway.dialects.payload.terms import among
from gateway.errors import malformed
from gateway.messages import Channel
from gateway.policy.facts import WITH_TRASH
from gateway.policy.model.conditions import (
    ALL_ROWS,
    Condition,
    NativeFilter,
    Predicate,
    all_of,
    any_of,
    leaves,
)
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import CONTAINERS, Path, dotted, members
from gateway.policy.query.operation import View

_SAMPLED_ROWS = 50
_SQL_SYNTAX = frozenset("'\"\\\0")


class OldReleases:
    """For one request."""

    def __init__(self, types: FieldTypes, channel: Channel) -> None:
        self._api, self._schema = types.api, types.schema
        self._types = types
        self._channel = channel

    async def _may_be_old(self, collection: Collection) -> bool:
        asked = next(
            (each for each in (collection, *self._schema.values()) if not each.is_global), collection
        )
        return self._types.given is None and not await self._api.reads_json(asked, self._channel)

    async def _is_in_old_json(self, collection: Collection, path: Path) -> bool:
        return (
            len(path) > 1
            and await self._may_be_old(collection)
            and await self._types.is_json(collection, path, self._channel)
        )

    async def check_text(self, collection: Collection, leaf: NativeFilter | Predicate) -> None:
        """Inside JSON or rich text, early releases paste a filter's values into their SQL unescaped."""
        if isinstance(leaf, Predicate):
            values = [literal(operand) for operand in leaf.operands]
        else:
            values = _listed(leaf) or [leaf.value]
        if not all(map(_is_inert, values)) and await self._is_in_old_json(collection, leaf.path):
            raise malformed(
                f"Before 3.83, Payload cannot safely compare {dotted(leaf.path)} with a list or with a text "
                "that holds a quote or a backslash."
            )

    async def without_lists(self, collection: Collection, lowered: Condition) -> Condition:
        """Inside JSON they leave the members of a list unquoted, so each gets a comparison of its own."""

        async def apart(term: Condition) -> Condition:
            if not isinstance(term, NativeFilter) or not (values := _listed(term)):
                return term
            if not await self._is_in_old_json(collection, term.path):
                return term
            if term.operator == "in":
                return any_of(NativeFilter(term.path, "equals", value) for value in values)
            return all_of(NativeFilter(term.path, "not_equals", value) for value in values)

        return await rewritten(lowered, apart)

    async def countable(self, collection: Collection, view: View, lowered: Condition) -> Condition:
        """Early releases count a row once for each member of a joined list. A filter on ids joins none."""
        if collection.is_global or not await self._may_be_old(collection):
            return lowered
        paths = {leaf.path[1:] if view.is_history else leaf.path for leaf in leaves(lowered)} - {()}
        if self._types.counts_rows_once:
            return lowered
        lists = [path for path in sorted(paths) if await self._types.is_many(collection, path, self._channel)]
        if not lists:
            return lowered
        if self._types.counts_rows_once is None:
            self._types.counts_rows_once = await self._counts_once(collection, lists)
        if self._types.counts_rows_once:
            return lowered
        return among(("id",), await self._api.ids(collection, view, lowered, self._channel))

    async def _counts_once(self, collection: Collection, lists: list[Path]) -> bool | None:
        """None until a row has two members in one of the lists."""
        query = [("limit", str(_SAMPLED_ROWS))]
        reply = await self._api.page(collection, WITH_TRASH, ALL_ROWS, query, self._channel)
        for found in found_in(reply, collection, WITH_TRASH):
            for path in (*lists, *collection.relations):
                if len(members(found.row, path)) < 2 or await self._types.is_json(
                    collection, path, self._channel
                ):
                    continue
                where = all_of(
                    [NativeFilter(("id",), "equals", found.key), NativeFilter(path, "exists", True)]
                )
                count = await self._api.count(collection, WITH_TRASH, where, self._channel)
                return count.data.get("totalDocs") == 1 if count.ok and type(count.data) is dict else None
        return None


def _listed(term: NativeFilter) -> list[Any]:
    if term.operator not in ("in", "not_in"):
        return []
    if type(term.value) is str:
        return list(term.value.split(","))
    return term.value if type(term.value) is list else []


def _is_inert(value: Any) -> bool:
    return type(value) not in CONTAINERS and (type(value) is not str or _SQL_SYNTAX.isdisjoint(value))
