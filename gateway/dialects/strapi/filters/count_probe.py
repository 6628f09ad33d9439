"""Tries the filter inside `populate`, on which the count of a relation rests. It has no rows to test."""

from dataclasses import replace

from gateway.dialects.probe import FilterProbe, unverified
from gateway.dialects.strapi.conventions import ROW_ID
from gateway.dialects.strapi.layout.part import envelope_of
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.state import State
from gateway.messages import Channel, Pairs, Reply, UpstreamRequest
from gateway.policy.model.values import Path, dotted, members
from gateway.policy.plan import Plan


async def confirm_counts(
    plan: Plan[State], request: UpstreamRequest, reply: Reply, probe: FilterProbe, channel: Channel
) -> None:
    """Repeats a read with filters that no row passes. Raises 502 unless its counts fall to zero."""
    name, sent = plan.collection.name, request.extras or Selection()
    paths = [
        path
        for path, child in sent.descendants()
        if child.count
        and child.filters is not None
        and not probe.is_obeyed(name, ("count", path))
        and _counts_any(plan, reply, path)
    ]
    if not paths:
        return
    again = await channel.send(replace(request, query=_counting_nothing(request.query), look_up=True))
    for path in paths:
        obeyed = again.ok and not _counts_any(plan, again, path)
        probe.record(name, ("count", path), obeyed)
        if not obeyed:
            raise unverified(name, f"does not obey the filter on the count of {dotted(path)}")


def _counts_any(plan: Plan, reply: Reply, path: Path) -> bool:
    return any(members(envelope_of(plan, reply.data).rows_in(reply.data), (*path, "count")))


def _counting_nothing(query: Pairs) -> Pairs:
    counted = (name.removesuffix("[count]") for name, _ in query if name.endswith("[count]"))
    filters = tuple(f"{name}[filters]" for name in counted)
    kept = [pair for pair in query if not pair[0].startswith(filters)]
    return [*kept, *((f"{name}[{ROW_ID}][$null]", "true") for name in filters)]
