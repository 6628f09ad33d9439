"""Filters for a subscription, which must stay right while rows come and go and time passes."""

from dataclasses import dataclass
from typing import NoReturn

from gateway.dialects.base import Setup
from gateway.dialects.pocketbase.clauses import fits
from gateway.dialects.pocketbase.field_types import FieldTypes
from gateway.dialects.pocketbase.finder import Finder
from gateway.dialects.pocketbase.lowering import PocketBaseLowering
from gateway.messages import Pairs
from gateway.policy.model.conditions import (
    ALL_ROWS,
    Condition,
    NativeFilter,
    Predicate,
    RelationMatch,
    Some,
    Time,
    leaves,
)
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path
from gateway.policy.plan import Plan
from gateway.policy.query.operation import View


class _NeedsRows(Exception):
    """The filter would list the ids of the rows that pass today."""


class _WithoutRows(PocketBaseLowering):
    def route(self, collection: Collection, view: View) -> NoReturn:
        raise _NeedsRows


@dataclass(slots=True)
class LastingFilters:
    setup: Setup
    types: FieldTypes
    finder: Finder

    async def parameter(self, plan: Plan, where: Condition) -> Pairs | None:
        """`filter`, or None if it would hold ids, the time, or a guess at a field's type."""
        setup, collection = self.setup, plan.collection
        if not await self._lasts(collection, where):
            return None
        trusted = plan.full_admin and not setup.privileged
        try:
            lowered = await _WithoutRows(setup.collections, self.types, self.finder, trusted).where(
                collection, where
            )
        except _NeedsRows:
            return None
        return await self.finder.filter_parameter(collection, lowered) if fits(lowered) else None

    async def _lasts(self, collection: Collection, where: Condition) -> bool:
        for leaf in leaves(where):
            paths = (leaf.path, *leaf.others) if isinstance(leaf, NativeFilter) else (leaf.path,)
            target = (
                leaf.collection
                if isinstance(leaf, RelationMatch)
                else leaf.target
                if isinstance(leaf, Some)
                else None
            )
            if self.setup.privileged and (target or any(self._needs_superuser(collection, p) for p in paths)):
                return False
            if isinstance(leaf, Predicate) and any(isinstance(each, Time) for each in leaf.operands):
                return False
            if not isinstance(leaf, NativeFilter) and not await self._is_typed(collection, leaf.path):
                return False
            inner = leaf.condition if isinstance(leaf, RelationMatch | Some) else ALL_ROWS
            if target and not await self._lasts(self.setup.collections[target], inner):
                return False
        return True

    def _needs_superuser(self, collection: Collection, path: Path) -> bool:
        """A topic's filter has no more rights with a superuser's token, and then silently matches nothing."""
        is_hidden = path[0] in self.types.hidden_in(collection.name) or (
            collection.auth and path[0] == "email"
        )
        return is_hidden or collection.reads_other_rows(path)

    async def _is_typed(self, collection: Collection, path: Path) -> bool:
        """A collection with no record shows no types."""
        types, hop = self.types, collection.hop(path)
        is_declared = path[0] in ("id", *types.lists_in(collection)) or path[:1] in collection.joins
        if not (is_declared or path[0] in await types.sample(collection, self.finder)):
            return False
        return not (hop and hop.rest) or await self._is_typed(
            self.setup.collections[hop.targets[0]], hop.rest
        )
