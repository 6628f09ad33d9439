"""The gateway's own queries, and the proof that the upstream has obeyed their filters."""

from gateway.dialects.base import Dialect
from gateway.dialects.probe import OF_PARENT, rule_paths
from gateway.errors import Reason, Refusal
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record, is_keyless, linked_view
from gateway.policy.model.conditions import ALL_ROWS, Condition, RelationMatch, Some, leaves
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.query.operation import LIVE, View

# A look-up's condition seldom comes back, and must not crowd the rules out of the cache.
_compile_once = compile_condition.__wrapped__
_NOTHING_TO_TRY = "readiness"  # Kept like a proof, so that not every poll asks again.


async def find(dialect: Dialect, look_up: LookUp, channel: Channel) -> list[Record]:
    """The rows that match. Each is tested as far as it can be here; the rest needs the probe."""
    collection, found = look_up.collection, await dialect.filters.find(look_up, channel)
    if is_keyless(collection, look_up.view) or look_up.populated:  # Any rows will do for a sample.
        return found
    passing = found
    if look_up.keys is not None:
        keys = set(map(str, look_up.keys))
        passing = [entry for entry in passing if str(entry.key) in keys]
    has_strangers = len(passing) < len(found)
    if look_up.whole_rows and look_up.where is not ALL_ROWS:
        test = _compile_once(look_up.where, collection)
        passing = [entry for entry in passing if test(entry.row) is not False]
    # One key may find its row under another spelling, as `01` does, which is no fault of the filter.
    is_broken = len(passing) < len(found) and not (has_strangers and len(found) == 1 and not look_up.limit)
    if is_broken:
        dialect.filters.probe.void(collection.name)
    if is_broken or look_up.where is not ALL_ROWS or look_up.parent is not ALL_ROWS:
        await require_proof(dialect, look_up, channel, has_rows=bool(found))
    return passing[: look_up.limit]


async def require_proof(
    dialect: Dialect, asked: LookUp, channel: Channel, has_rows: bool = False, counts: bool = False
) -> None:
    """Raises 502 unless the upstream obeys such a query. `has_rows`: its answer was not empty."""
    collection = asked.collection
    route = dialect.filters.filter_route(collection, asked.view, counts, channel)
    if route is None:
        return
    paths = {*rule_paths(asked.where), *rule_paths(asked.parent, (OF_PARENT,))}
    await dialect.filters.probe.require(route, paths, has_rows)
    await _require_proof_beyond(dialect, asked.where, asked.view, channel)


async def try_filters(dialect: Dialect, channel: Channel) -> None:
    """For readiness: raises 502 if the first collection that shows the channel a row ignores filters."""
    filters, probe = dialect.filters, dialect.filters.probe
    for collection in dialect.setup.collections.values():
        route = None if collection.is_global else filters.filter_route(collection, LIVE, False, channel)
        if route is None or probe.is_obeyed(collection.name, _NOTHING_TO_TRY):
            continue
        try:
            if await probe.confirm(route, ()):
                return
        except Refusal as refusal:
            if refusal.reason is Reason.FILTER_UNVERIFIED:
                raise
        probe.record(collection.name, _NOTHING_TO_TRY, True)


async def _require_proof_beyond(dialect: Dialect, where: Condition, view: View, channel: Channel) -> None:
    """A hop across a relation may have become a query on its target."""
    for leaf in leaves(where):
        if isinstance(leaf, RelationMatch) and any(rule_paths(leaf.condition)):
            target = dialect.setup.collections[leaf.collection]
            beyond = LookUp(target, linked_view(view), leaf.condition)
            await require_proof(dialect, beyond, channel)
        elif isinstance(leaf, Some) and leaf.target is None:
            await _require_proof_beyond(dialect, leaf.condition, view, channel)
        elif isinstance(leaf, Some) and leaf.target and leaf.condition is not ALL_ROWS:
            target = dialect.setup.collections[leaf.target]
            await require_proof(dialect, LookUp(target, linked_view(view), leaf.condition), channel)
