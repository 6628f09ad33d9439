"""What a write does on a described API."""

from dataclasses import replace

from gateway.dialects.rest import bodies, checks
from gateway.dialects.rest.resource import ChildId, Resources
from gateway.dialects.rest.scan import make_request
from gateway.dialects.writes import Writes
from gateway.messages import Channel, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.query.plan import Plan
from gateway.policy.write.forms import typed_form


class RestWrites(Writes):
    def __init__(self, resources: Resources) -> None:
        self._resources = resources

    async def normalize_body(self, plan: Plan, stored: Stored | None, channel: Channel) -> Plan:
        resource = self._resources[plan.collection.name]
        if plan.operation.native.form:
            plan = replace(plan, body=typed_form(plan, stored.live if stored else {}))
        checks.refuse_undeclared_links(plan, resource, stored.live if stored else {})
        return plan

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        return None

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        resource = self._resources[collection.name]
        url = resource.url(key.parents if isinstance(key, ChildId) else {}, key)
        if changes is None:
            return make_request(resource, "DELETE", url, [])
        return make_request(resource, "PATCH", url, [], bodies.wrapped(resource, changes))
