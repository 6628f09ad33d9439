"""json-server stores a body as it is sent, but takes any field that ends in `Id` for a link."""

from dataclasses import replace

from gateway.dialects.writes import Writes
from gateway.messages import Channel
from gateway.policy.facts import Stored
from gateway.policy.findings import PossibleLink
from gateway.policy.plan import AnyPlan


class TinyWrites(Writes):
    async def normalize_body(self, plan: AnyPlan, stored: Stored | None, channel: Channel) -> AnyPlan:
        declared = {*plan.collection.links, plan.collection.tenant}
        names = [name for name in plan.body or () if name.endswith("Id") and (name,) not in declared]
        findings = tuple(PossibleLink(name, stored.live if stored else {}) for name in names)
        return replace(plan, findings=findings)
