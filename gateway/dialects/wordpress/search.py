"""`/wp/v2/search` spans collections and takes no filter but ids. So each collection is searched first."""

from gateway.dialects.probe import unverified
from gateway.dialects.wordpress.conventions import BUILT_IN, STATUS
from gateway.dialects.wordpress.embedding import shows_link
from gateway.dialects.wordpress.finder import Finder
from gateway.dialects.wordpress.layout import ROWS
from gateway.dialects.wordpress.pushdown import NO_ID
from gateway.dialects.wordpress.query import SEARCHED, ids, words
from gateway.dialects.wordpress.site import V2, Params, Site
from gateway.dialects.wordpress.state import State
from gateway.messages import Channel, Reply
from gateway.policy.model.conditions import ALL_ROWS, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import as_integer, id_of
from gateway.policy.plan import Plan

PARAMS = ("page", "per_page", "search", "type", "subtype", "include", "exclude")


async def search(plan: Plan[State], options: Params, site: Site, finder: Finder, channel: Channel) -> Reply:
    found = await _readable_hits(plan, options, site, finder, channel)
    only, without = (set(ids(name, options.get(name, ""))) for name in ("include", "exclude"))
    keys = [key for key in found if (key in only if only else key not in without)]
    params = {name: value for name, value in options.items() if name != "exclude"}
    reply = await channel.send(site.request("GET", (*V2, "search"), params | {"include": keys or [NO_ID]}))
    if reply.ok:
        hits, total = ROWS.rows_in(reply.data), as_integer(reply.headers.get("X-WP-Total", ""))
        if total is None or total > len(keys) or any(id_of(hit) not in found for hit in hits):
            raise unverified("search", "does not obey `include`")
        for hit in hits:
            if not shows_link(plan, found[int(hit["id"])]):
                hit.pop("url", None)
    return reply


async def _readable_hits(
    plan: Plan, options: Params, site: Site, finder: Finder, channel: Channel
) -> dict[int, Collection]:
    """The rows that match, among those of which the caller reads every field that is searched."""
    kind, subtypes = options.get("type", "post"), words("subtype", options.get("subtype", "any"))
    found: dict[int, Collection] = {}
    for collection in site.setup.collections.values() if kind in ("post", "term") else ():
        rows = plan.readable_rows(collection, paths=[(name,) for name in SEARCHED[kind]])
        if rows is None or BUILT_IN.get(collection.name, kind) != kind:
            continue
        resource = await site.resource(collection, channel)
        if resource.kind == kind and ("any" in subtypes or resource.slug in subtypes):
            where = all_of([rows, one_of(STATUS, ["publish"]) if kind == "post" else ALL_ROWS])
            matching = await finder.rows(collection, where, search=options.get("search", ""))
            found |= {row["id"]: collection for row, _, _ in matching}
    return found
