"""What a write does on a described API."""

from dataclasses import replace

from gateway.dialects.rest import bodies
from gateway.dialects.rest.description import NAME
from gateway.dialects.rest.resource import ChildId, Resources
from gateway.dialects.rest.scan import make_request
from gateway.dialects.writes import Writes
from gateway.messages import Channel, UpstreamRequest
from gateway.policy.facts import Stored
from gateway.policy.findings import PossibleLink
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row
from gateway.policy.plan import AnyPlan


class RestWrites(Writes):
    def __init__(self, resources: Resources) -> None:
        self._resources = resources

    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        """json-server takes any field that is named like a foreign key for one.

        It deletes a row whose foreign key points at nothing.
        """
        collection, resource = plan.collection, self._resources[plan.collection.name]
        before, marker, after = resource.style.embedding.foreign_key.partition(NAME)
        if not (marker and (before or after)):
            return plan
        declared = {*collection.links, *resource.inline, collection.tenant}
        found = [
            PossibleLink(name, stored.live if stored else {})
            for name in plan.body or ()
            if name.startswith(before) and name.endswith(after) and len(name) > len(before + after)
            if (name,) not in declared
        ]
        return replace(plan, findings=tuple(found))

    async def holds_json(self, collection: Collection, path: Path, channel: Channel) -> bool | None:
        return None

    def row_request(self, collection: Collection, key: Id, changes: Row | None) -> UpstreamRequest:
        resource = self._resources[collection.name]
        url = resource.url(key.parents if isinstance(key, ChildId) else {}, key)
        if changes is None:
            return make_request(resource, "DELETE", url, [])
        return make_request(resource, "PATCH", url, [], bodies.wrapped(resource, changes))
