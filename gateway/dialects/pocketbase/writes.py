"""What a write does on PocketBase."""

from gateway.dialects.base import Setup
from gateway.dialects.pocketbase.finder import Finder, records_path
from gateway.dialects.pocketbase.sessions import check_old_password
from gateway.dialects.pocketbase.shapes import Shapes
from gateway.dialects.pocketbase.writing import Restatement
from gateway.dialects.writes import Writes
from gateway.messages import Channel, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row
from gateway.policy.query.plan import Plan


class PocketBaseWrites(Writes):
    def __init__(self, setup: Setup, shapes: Shapes) -> None:
        self._setup = setup
        self._shapes = shapes

    async def normalize_body(self, plan: Plan, stored: Stored | None, channel: Channel) -> Plan:
        limits = self._setup.limits
        row = stored.live if stored else None
        if row and self._setup.privileged:
            await check_old_password(plan, row, channel)
        return await Restatement(plan, row, self._shapes, Finder(channel, limits), limits).run()

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        path = records_path(collection, str(key))
        return (
            UpstreamRequest("DELETE", path)
            if changes is None
            else UpstreamRequest("PATCH", path, body=changes)
        )
