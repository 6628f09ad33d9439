"""Look-ups of stored rows, in the shape that the policy expects: whole, with links as ids."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from gateway.dialects.probe import FilterProbe, rule_paths
from gateway.dialects.strapi.api import MAX_ELEMENTS, Api
from gateway.dialects.strapi.catalog import LOCALIZATIONS, ROLES, Attribute, Catalog, Model
from gateway.dialects.strapi.conventions import COMPONENT, KEY, ROLE, ROW_ID
from gateway.dialects.strapi.filters.lowering import StrapiLowering
from gateway.dialects.strapi.filters.printing import filters_parameter
from gateway.dialects.strapi.filters.probe import StrapiRoute
from gateway.dialects.strapi.selection import Selection
from gateway.errors import Reason, Refusal, upstream_broken
from gateway.messages import Channel
from gateway.policy.facts import LookUp, Record
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, Condition, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Path, Row, as_list
from gateway.policy.query.operation import ALL_LOCALES, Stage, View


class Placeholder(Enum):
    WITHHELD = auto()


# Stands for an attribute of a component that Strapi never shows, so that a write cannot drop it unnoticed.
WITHHELD = Placeholder.WITHHELD


def zone_id(component: Any, number: Any) -> str:
    """Each component counts its own ids, so those in a dynamic zone may repeat."""
    return f"{component}:{number}"


def is_looked_up(collection: Collection, name: str) -> bool:
    """Whether a whole row holds this top-level link. A back-reference may be too long to fetch."""
    is_tenant = collection.tenant is not None and collection.tenant[0] == name
    is_role = collection.auth and name == ROLE and collection.is_identity((ROLE,))
    return (name,) in collection.relations or is_tenant or is_role


def has_one_tenant(collection: Collection, model: Model) -> bool:
    """Whether the locales of a document are sure to be in the same tenant."""
    tenant = model.attributes.get(collection.tenant[0]) if collection.tenant else None
    return model.localized and tenant is not None and not tenant.localized


@dataclass(slots=True)
class StoredRows:
    api: Api
    catalog: Catalog
    channel: Channel
    probe: FilterProbe

    async def find(self, look_up: LookUp) -> list[Record]:
        collection, view, keys = look_up.collection, look_up.view, look_up.keys
        model = self.catalog.model(collection)
        if keys is None or keys == ("",):
            # A search among all stored rows, such as "does any point here?", covers every locale.
            if (
                view.trash
                and not view.locale
                and (not look_up.whole_rows or has_one_tenant(collection, model))
            ):
                view = replace(view, locale=ALL_LOCALES)
            return list(
                {entry.key: entry for entry in await self._found(look_up, view, look_up.where)}.values()
            )
        found: list[Record] = []
        for start in range(0, len(keys), MAX_ELEMENTS):
            found += await self._among(look_up, model, keys[start : start + MAX_ELEMENTS])
        return found

    async def _among(self, look_up: LookUp, model: Model, keys: tuple[Id, ...]) -> list[Record]:
        view = look_up.view
        found = await self._passing(look_up, model, view, keys)
        is_link_target = view.trash or not look_up.whole_rows
        missing = set(map(str, keys)) - {entry.key for entry in found}
        if not (model.drafts and view.stage is Stage.LIVE and is_link_target and missing):
            return found
        # A document that was never published is judged by its draft.
        drafts = await self._passing(look_up, model, replace(view, stage=Stage.DRAFT), tuple(missing))
        published = await self.keys(look_up.collection, view, one_of((KEY,), [d.key for d in drafts]))
        return [*found, *(draft for draft in drafts if draft.key not in published)]

    async def _passing(self, look_up: LookUp, model: Model, view: View, keys: tuple[Id, ...]) -> list[Record]:
        found = await self._found(look_up, view, all_of([one_of((KEY,), keys), look_up.where]))
        if not (model.localized and view.locale == ALL_LOCALES and look_up.where is not ALL_ROWS):
            return found
        # One key stands for all of its locales, so all of them have to pass.
        passed = {entry.row[ROW_ID] for entry in found}
        rows = await self.rows(look_up.collection, view, one_of((KEY,), [entry.key for entry in found]))
        failed = {row[KEY] for row in rows if row[ROW_ID] not in passed}
        return [entry for entry in found if entry.key not in failed]

    async def _found(self, look_up: LookUp, view: View, where: Condition) -> list[Record]:
        collection = look_up.collection
        if not look_up.whole_rows:
            return [
                Record(row, row[KEY]) for row in await self.rows(collection, view, where, None, look_up.limit)
            ]
        model = self.catalog.model(collection)
        if not model.drafts:  # Only then does Strapi list the links to documents that were never published.
            view = replace(view, stage=Stage.DRAFT)
        rows = await self.rows(collection, view, where, self.whole(collection), look_up.limit)
        if collection.auth:
            self.api.user_numbers.update({row[KEY]: row[ROW_ID] for row in rows})
        return [Record(self.flat(row, collection), row[KEY]) for row in rows]

    async def keys(self, collection: Collection, view: View, where: Condition) -> set[str]:
        return {row[KEY] for row in await self.rows(collection, view, where)}

    async def rows(
        self,
        collection: Collection,
        view: View,
        where: Condition,
        selection: Selection | None = None,
        limit: int | None = None,
    ) -> list[Row]:
        lowered = await StrapiLowering(self.api, self.catalog, self.channel).where(collection, view, where)
        if lowered is NO_ROWS:
            return []
        query = {**filters_parameter(lowered), **(selection or Selection([KEY])).parameters()}
        rows = [record.row for record in await self.api.rows(collection, view, query, self.channel, limit)]
        if any(type(row.get(KEY)) is not str for row in rows):
            raise upstream_broken(f"A row of {collection.name} came without its ids.")
        if where is not ALL_ROWS and not collection.is_global:
            route = StrapiRoute(collection, view, self.api, self.channel)
            await self.probe.require(route, set(rule_paths(where)) - {(KEY,), (ROW_ID,)}, bool(rows))
        return rows

    def whole(self, collection: Collection) -> Selection:
        selection = self._whole(self.catalog.model(collection))
        for name, attribute in self.catalog.model(collection).attributes.items():
            if attribute.is_link and (name == LOCALIZATIONS or not is_looked_up(collection, name)):
                selection.children.pop(name, None)
        return selection

    def _whole(self, model: Model) -> Selection:
        selection = Selection()
        for name, attribute in model.attributes.items():
            if attribute.private:
                continue
            if attribute.is_link and attribute.target:
                selection.children[name] = Selection(["type" if attribute.target == ROLES else KEY])
            elif attribute.is_zone:
                fragments = {inner.uid: self._whole(inner) for inner in self.catalog.inside(attribute)}
                selection.children[name] = Selection(on=fragments)
            elif attribute.is_nested:
                selection.children[name] = self._whole(self.catalog.inside(attribute)[0])
        return selection

    def flat(self, row: Row, collection: Collection, placeholders: bool = True) -> Row:
        self._flatten(row, self.catalog.model(collection), collection, (), placeholders)
        return row

    def _flatten(
        self, holder: Row, model: Model, collection: Collection, path: Path, placeholders: bool
    ) -> None:
        for name, attribute in model.attributes.items():
            if name not in holder:
                is_needed = (*path, name) in collection.relations if path else is_looked_up(collection, name)
                if attribute.target == ROLES and is_needed:
                    holder[name] = {"type": WITHHELD}  # An object without an id passes no comparison.
                elif attribute.is_link and is_needed and not attribute.private:
                    message = (
                        f"The CMS does not let you read {name} of {collection.name}, which the rules need."
                    )
                    raise Refusal(Reason.UPSTREAM_DENIED, message)
                if path and placeholders:
                    holder[name] = WITHHELD
            elif attribute.is_link:
                holder[name] = link_ids(holder[name], attribute)
            elif attribute.is_nested:
                for entry in entries(holder[name]):
                    uid = component_of(entry, attribute)
                    self._flatten(entry, self.catalog[uid], collection, (*path, name), placeholders)
                    if attribute.is_zone:
                        entry[ROW_ID] = zone_id(uid, entry.get(ROW_ID))


def link_ids(value: Any, link: Attribute) -> Any:
    """A user's role goes by its type, which is what the rules and the claims call it."""
    key = "type" if link.target == ROLES else KEY
    ids = list(dict.fromkeys(_text(entry, key) for entry in entries(value)))
    return ids if link.many else next(iter(ids), None)


def component_of(entry: Row, attribute: Attribute) -> str | None:
    return _text(entry, COMPONENT) if attribute.is_zone else attribute.components[0]


def _text(entry: Row, key: str) -> str | None:
    value = entry.get(key)
    if value is not None and type(value) is not str:
        raise upstream_broken(f"A {key} in the upstream's reply is not text.")
    return value


def entries(value: Any) -> list[Row]:
    return [entry for entry in listed(value) if type(entry) is dict]


def listed(value: Any) -> list[Any]:
    return [] if value is WITHHELD else as_list(value)
