"""Turns the caller's `fields` and `populate` into those that go upstream.

Strapi leaves relations and components out unless asked. What the rules test is added, so that rows can be
judged without a look-up, and is taken out of the reply again.
"""

import logging
from copy import deepcopy

from gateway.dialects.strapi.api import MAX_BRACKETS
from gateway.dialects.strapi.catalog import LOCALIZATIONS, ROLES, Attribute, Catalog, Model
from gateway.dialects.strapi.conventions import LOCALE, PUBLISHED_AT
from gateway.dialects.strapi.lowering import StrapiLowering
from gateway.dialects.strapi.printing import spelled
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.stored import is_looked_up
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.policy.model.conditions import ALL_ROWS, Condition, leaves
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, dotted
from gateway.policy.query.operation import ALL_LOCALES, SESSION, Stage, View
from gateway.policy.query.plan import Plan

log = logging.getLogger("gateway.alarm")


def written_paths(plan: Plan) -> set[Path]:
    """What the rules of a write test."""
    conditions: list[Condition] = [part for rule in plan.rules for part in (rule.rows, rule.check)]
    paths = {leaf.path for condition in conditions for leaf in leaves(condition)}
    for rule in plan.rules:
        paths.update(
            at[:-1] + leaf.path
            for at, field_condition in rule.fields.field_conditions()
            for leaf in leaves(field_condition)
        )
    return paths | set(plan.permissions.scope(plan.collection).tested_paths)


def require_testable(catalog: Catalog, collection: Collection, path: Path) -> None:
    """What a look-up does not show would count as null, and so pass every negation."""
    first = catalog.rule_steps(collection, path)[0]
    if first.attribute.is_link and not (is_looked_up(collection, first.name) or collection.hop(path)):
        raise upstream_broken(f"A rule tests {collection.name}.{first.name}: declare it under `relations`.")


class Shaper:
    def __init__(self, plan: Plan, catalog: Catalog, lowering: StrapiLowering) -> None:
        self._plan = plan
        self._permissions = plan.permissions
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
            catalog.caller_steps(collection, order.path, self._permissions.unrestricted)
        await self._object(selection, model, collection, (), route, depth)
        if self._permissions.unrestricted or selection.count or (self._plan.kind in SESSION and not route):
            return
        # Once a filter joins a table, Strapi returns the sorted columns whatever `fields` says.
        columns = [order.path[0] for order in selection.sort if len(order.path) == 1]
        for name in (*columns, *[PUBLISHED_AT] * model.drafts, *[LOCALE] * model.localized):
            selection.require((name,), model, catalog)
        for path in self._permissions.scope(collection).tested_paths:
            require_testable(catalog, collection, path)
            hop = collection.hop(path)
            if not hop or not (hop.rest or hop.relation in collection.joins):
                selection.require(path, model, catalog)

    async def _object(
        self, selection: Selection, model: Model, collection: Collection, path: Path, route: Path, depth: int
    ) -> None:
        if selection.everything and (selection.children or not self._permissions.unrestricted):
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
                if self._permissions.unrestricted:
                    continue
                # No filter could narrow it, and it would stand where the rules look for values.
                message = f"You may not count {dotted(below)}: it is not a declared relation."
                raise Refusal(Reason.QUERY_DENIED, message, fields=(dotted(below),))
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
        if attribute.is_nested or attribute.target == ROLES or self._permissions.unrestricted:
            return True
        target = self._catalog.declared(collection, path, attribute)
        return target is not None and bool(self._permissions.rules(target, Action.READ))

    async def _link(
        self, child: Selection, link: Attribute, collection: Collection, path: Path, route: Path, depth: int
    ) -> bool:
        target = self._catalog.declared(collection, path, link)
        if target is not None:
            await self._filter(child, target, route, depth)
            await self._document(child, target, route, depth)
        elif self._permissions.unrestricted:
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
