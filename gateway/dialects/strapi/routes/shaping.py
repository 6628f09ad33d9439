"""Turns the caller's `fields` and `populate` into those that go upstream.

Strapi leaves relations and components out unless asked. What the rules test is added, so that rows can be
judged without a look-up, and is taken out of the reply again.
"""

import logging
from copy import deepcopy

from gateway.dialects.strapi.api import MAX_BRACKETS
from gateway.dialects.strapi.catalog import LOCALIZATIONS, ROLES, Attribute, Catalog, Model
from gateway.dialects.strapi.conventions import LOCALE, PUBLISHED_AT
from gateway.dialects.strapi.filters.lowering import StrapiLowering
from gateway.dialects.strapi.filters.printing import spelled
from gateway.dialects.strapi.filters.stored import is_looked_up
from gateway.dialects.strapi.selection import Selection
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, dotted
from gateway.policy.plan import Plan, UnsupportedPath
from gateway.policy.query.operation import ALL_LOCALES, SESSION, Stage, View

log = logging.getLogger("gateway.alarm")


def require_testable(catalog: Catalog, collection: Collection, path: Path) -> None:
    """What a look-up does not show would count as null, and so pass every negation."""
    first = catalog.rule_steps(collection, path)[0]
    if first.attribute.is_link and not (is_looked_up(collection, first.name) or collection.hop(path)):
        raise upstream_broken(f"A rule tests {collection.name}.{first.name}: declare it under `relations`.")


class Shaper:
    def __init__(self, plan: Plan, catalog: Catalog, lowering: StrapiLowering) -> None:
        self._plan = plan
        self._catalog = catalog
        self._lowering = lowering

    async def shape(self, asked: Selection) -> Selection:
        selection = deepcopy(asked)
        selection.filters = None
        await self._document(selection, self._plan.collection, (), 0)
        return selection

    async def _document(self, selection: Selection, collection: Collection, route: Path, depth: int) -> None:
        """`route` leads here from the top-level row, and `depth` is its number of brackets."""
        catalog = self._catalog
        model = catalog.model(collection)
        for order in selection.sort:
            catalog.caller_steps(collection, order.path, not self._plan.restricted)
        await self._object(selection, model, collection, (), route, depth)
        if not self._plan.restricted or selection.count or (self._plan.kind in SESSION and not route):
            return
        # Once a filter joins a table, Strapi returns the sorted columns whatever `fields` says.
        columns = [order.path[0] for order in selection.sort if len(order.path) == 1]
        for name in (*columns, *[PUBLISHED_AT] * model.drafts, *[LOCALE] * model.localized):
            selection.require((name,), model, catalog)
        for path in self._plan.tested_paths(collection):
            require_testable(catalog, collection, path)
            hop = collection.hop(path)
            if not hop or not (hop.rest or hop.relation in collection.joins):
                selection.require(path, model, catalog)

    async def _object(
        self, selection: Selection, model: Model, collection: Collection, path: Path, route: Path, depth: int
    ) -> None:
        if selection.everything and (selection.children or self._plan.restricted):
            selection.everything = False
            for name, attribute in model.attributes.items():
                if not attribute.is_column and self._is_shown(attribute, collection, (*path, name)):
                    selection.children.setdefault(name, Selection())
        for name, child in list(selection.children.items()):
            found = model.attributes.get(name)
            if found is None or found.private:
                raise Refusal(Reason.MALFORMED, f"Invalid key {name}", fields=(dotted((*route, name)),))
            here, below = (*path, name), (*route, name)
            if child.count and (found.is_nested or name == LOCALIZATIONS):
                if not self._plan.restricted:
                    continue
                # No filter could narrow it, and it would stand where the rules look for values.
                raise UnsupportedPath(below, "it is not a declared relation", verb="count")
            if found.is_link:
                if not await self._link(child, found, collection, here, below, depth + 2):
                    del selection.children[name]
            elif found.is_nested:
                if found.is_zone:
                    _as_fragments(child, self._catalog.inside(found))
                for inner in self._catalog.inside(found):
                    holder = child.on.get(inner.uid) if found.is_zone else child
                    if holder:
                        await self._object(
                            holder, inner, collection, here, below, depth + 2 + 2 * found.is_zone
                        )

    def _is_shown(self, attribute: Attribute, collection: Collection, path: Path) -> bool:
        """Like Strapi, `*` leaves out a relation to a collection that the caller may not read."""
        if attribute.private:
            return False
        if attribute.is_nested or attribute.target == ROLES or not self._plan.restricted:
            return True
        target = self._catalog.declared(collection, path, attribute)
        return target is not None and self._plan.readable_rows(target) is not None

    async def _link(
        self, child: Selection, link: Attribute, collection: Collection, path: Path, route: Path, depth: int
    ) -> bool:
        target = self._catalog.declared(collection, path, link)
        if target is not None:
            await self._filter(child, target, route, depth)
            await self._document(child, target, route, depth)
        elif not self._plan.restricted:
            return True
        elif link.target == ROLES:
            child.children, child.everything = {}, False
        else:
            log.warning("%s.%s is not populated: it is no declared relation", collection.name, dotted(path))
            return False
        return True

    async def _filter(self, child: Selection, target: Collection, route: Path, depth: int) -> None:
        """The policy refuses a query on anything but a declared link, unless the caller is an admin."""
        if not child.is_queried:
            return
        view = View(Stage.DRAFT if self._plan.view.stage is Stage.DRAFT else Stage.LIVE, locale=ALL_LOCALES)
        where = await self._lowering.where(target, view, self._plan.nested[route], MAX_BRACKETS - depth)
        child.filters = None if where is ALL_ROWS else spelled(where)


def _as_fragments(zone: Selection, components: list[Model]) -> None:
    """Strapi takes a selection inside a dynamic zone only component by component."""
    if not (zone.children or zone.everything):
        return
    for inner in components:
        children = {name: child for name, child in zone.children.items() if name in inner.attributes}
        zone.on.setdefault(inner.uid, Selection(children=deepcopy(children), everything=zone.everything))
    zone.children, zone.everything = {}, False
