"""Tries the `where` of a join, which Payload reads apart from that of a list."""

from collections.abc import Hashable

from gateway.dialects.payload.api import Api, view_parameters
from gateway.dialects.payload.probe import PayloadRoute
from gateway.dialects.payload.shapes import is_join_page
from gateway.dialects.payload.where import in_brackets
from gateway.dialects.probe import FilterProbe, rule_paths, unverified
from gateway.messages import Channel, Pairs, Reply
from gateway.policy.model.conditions import ALL_ROWS, Condition
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Id, Path, dotted, id_of, members
from gateway.policy.plan import Plan
from gateway.policy.query.operation import PLAIN_READS
from gateway.policy.read.reading import embedded_view


class JoinRoute(PayloadRoute):
    """One join of the row with the given key."""

    def __init__(
        self, plan: Plan, key: Id, path: Path, target: Collection, api: Api, channel: Channel
    ) -> None:
        super().__init__(target, embedded_view(plan.view), api, channel)
        self._owner, self._key, self._path = plan.collection, key, path
        self._owner_view = view_parameters(plan.view)

    @property
    def place(self) -> Hashable:
        return self.view.stage, self._owner.name, self._path

    async def any_id(self) -> Id | None:
        return next(iter(await self._first([]) or ()), None)

    async def matches(self, filter: Condition) -> bool | None:
        ids = await self._first(in_brackets(f"joins[{dotted(self._path)}][where]", filter))
        return None if ids is None else bool(ids)

    async def _first(self, where: Pairs) -> list[Id | None] | None:
        query = [*where, (f"joins[{dotted(self._path)}][limit]", "1"), ("depth", "0"), *self._owner_view]
        reply = await self._api.ask(self._api.path(self._owner, str(self._key)), query, self._channel)
        return [id_of(doc) for doc in members(reply.data, (*self._path, "docs"))] if reply.ok else None


async def confirm_joins(
    plan: Plan, reply: Reply, probe: FilterProbe, schema: Schema, api: Api, channel: Channel
) -> None:
    """The rows in a join's page are tested. Where the page tells of more, that rests on its filter."""
    if plan.kind not in PLAIN_READS:  # A write that is done must not fail, so its pages count what they list.
        plan.operation.native.filtered_joins.clear()
    rows = [reply.data, *members(reply.data, ("docs",))]
    for path in plan.operation.native.filtered_joins:
        where, targets = plan.nested[path], plan.collection.joins[path]
        if where is ALL_ROWS or len(targets) > 1:
            continue
        target = schema[targets[0]]
        listed = PayloadRoute(target, embedded_view(plan.view), api, channel)
        is_proven = await probe.confirm(listed, sorted(set(rule_paths(where))))
        key = next((id_of(row) for row in rows if any(map(_tells_of_more, members(row, path)))), None)
        if key is None:
            continue
        if not (is_proven and await probe.confirm(JoinRoute(plan, key, path, target, api, channel), ())):
            raise unverified(target.name, "lists no row to try its filters on")


def _tells_of_more(page: object) -> bool:
    if type(page) is not dict or not is_join_page(page):
        return False
    return bool(page["hasNextPage"] or (page.get("totalDocs") or 0) > len(page["docs"]))
