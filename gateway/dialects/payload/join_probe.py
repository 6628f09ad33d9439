"""Tries the `where` of a join, which Payload reads apart from that of a list."""

from collections.abc import Hashable

from gateway.dialects.pages import LookUpFailed, Page
from gateway.dialects.payload.api import Api, view_parameters
from gateway.dialects.payload.field_types import is_join_page
from gateway.dialects.payload.probe import PayloadRoute
from gateway.dialects.payload.where import in_brackets
from gateway.dialects.probe import Fields, FilterProbe, rule_paths
from gateway.messages import Channel, Reply
from gateway.policy.facts import Record
from gateway.policy.model.conditions import ALL_ROWS, Condition
from gateway.policy.model.schema import Collection, Schema
from gateway.policy.model.values import Id, Path, dotted, id_of, members
from gateway.policy.plan import Plan
from gateway.policy.read.embedded import embedded_view


class JoinRoute(PayloadRoute):
    """One join of the row with the given key."""

    denials = rejections = range(300, 600)

    def __init__(
        self, plan: Plan, key: Id, path: Path, target: Collection, api: Api, channel: Channel
    ) -> None:
        super().__init__(target, embedded_view(plan.view), api, channel)
        self._owner, self._key, self._path = plan.collection, key, path
        self._owner_view = view_parameters(plan.view)

    @property
    def place(self) -> Hashable:
        return self.view.stage, self._owner.name, self._path

    async def fetch_page(self, filter: Condition, fields: Fields, cursor: int, wanted: int) -> Page:
        join = f"joins[{dotted(self._path)}]"
        where = [] if filter is ALL_ROWS else in_brackets(f"{join}[where]", filter)
        query = [*where, (f"{join}[limit]", str(wanted)), ("depth", "0"), *self._owner_view]
        reply = await self._api.ask(self._api.path(self._owner, str(self._key)), query, self._channel)
        if not reply.ok:
            raise LookUpFailed(self._owner.name, reply)
        return Page([Record({}, id_of(doc)) for doc in members(reply.data, (*self._path, "docs"))])


async def confirm_joins(
    plan: Plan,
    joins: tuple[Path, ...],
    reply: Reply,
    probe: FilterProbe,
    schema: Schema,
    api: Api,
    channel: Channel,
) -> None:
    """The rows that a join lists are tested later. Its `hasNextPage` and `totalDocs` rest on the filter."""
    rows = [reply.data, *members(reply.data, ("docs",))]
    for path in joins:
        where, targets = plan.nested[path], plan.collection.joins[path]
        if where is ALL_ROWS or len(targets) > 1:
            continue
        target = schema[targets[0]]
        listed = PayloadRoute(target, embedded_view(plan.view), api, channel)
        key = next((id_of(row) for row in rows if any(map(_tells_of_more, members(row, path)))), None)
        await probe.require(listed, rule_paths(where), has_rows=key is not None)
        if key is not None:
            await probe.require(JoinRoute(plan, key, path, target, api, channel), ())


def _tells_of_more(page: object) -> bool:
    if type(page) is not dict or not is_join_page(page):
        return False
    return bool(page["hasNextPage"] or (page.get("totalDocs") or 0) > len(page["docs"]))
