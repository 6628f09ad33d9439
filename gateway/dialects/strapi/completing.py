"""Brings a write's values into the one spelling that the policy judges: each link as documentIds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gateway import jsonio
from gateway.dialects.strapi.catalog import LOCALIZATIONS, ROLES, Attribute, Model
from gateway.dialects.strapi.conventions import COMPONENT, KEY, ROW_ID
from gateway.dialects.strapi.links import Change, parse_change, with_unseen
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.stored import StoredRows, entries, link_ids, listed, zone_id
from gateway.errors import Reason, Refusal, malformed
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import ALL_ROWS, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import CONTAINERS, Id, Path, Row, as_integer, dotted, members
from gateway.policy.query.operation import ALL_LOCALES, Kind, Stage, View
from gateway.policy.query.plan import Plan
from gateway.policy.query.visibility import linked_rows


class _Link(NamedTuple):
    holder: Row
    path: Path
    attribute: Attribute
    target: Collection
    change: Change
    stored: Row


def counterpart(entry: Row, stored: Any, attribute: Attribute) -> Row:
    """The stored component that a written one stands for; empty for a new one."""
    olds = entries(stored)
    if attribute.many:
        olds = [old for old in olds if ROW_ID in entry and old.get(ROW_ID) == entry[ROW_ID]]
    return olds[0] if olds else {}


@dataclass(slots=True)
class Completion:
    plan: Plan
    store: StoredRows
    stored: Row

    async def run(self) -> None:
        plan, body = self.plan, self.plan.body
        assert body is not None
        model = self.store.catalog.model(plan.collection)
        if model.localized:  # Clients send back what they read.
            body.pop(LOCALIZATIONS, None)
        if plan.kind is Kind.CREATE:
            attributes = model.attributes.items()
            plan.defaults = {name: each.default for name, each in attributes if each.default is not None}
        links: list[_Link] = []
        self._object(body, self.stored, model, (), links)
        await self._fetch_back_references(links)
        await self._note_unseen(body)
        numbered = await self._numbered(links)
        for link in links:
            self._settle(link, numbered.get(link.target, {}))
        for name, attribute in model.attributes.items():
            if attribute.target == ROLES and name in body:
                body[name] = await self._role(name, body[name])

    def _object(self, holder: Row, stored: Row, model: Model, path: Path, links: list[_Link]) -> None:
        collection = self.plan.collection
        for name, value in list(holder.items()):
            attribute, here = model.attributes.get(name), (*path, name)
            if attribute is None:
                # It may be a relation that Strapi's list leaves out.
                if name != COMPONENT and any(rule.fields.touches(here) for rule in self.plan.rules):
                    raise Refusal(Reason.MALFORMED, f"Invalid key {name}", fields=(dotted(here),))
                continue
            if attribute.private and here not in collection.unreadable:
                message = (
                    f"You may not write {dotted(here)}: it is private, and not listed under `write_only`."
                )
                raise Refusal(Reason.FIELD_DENIED, message, fields=(dotted(here),))
            if attribute.is_nested:
                for entry in _components(value, attribute, here):
                    inner = self.store.catalog[
                        entry[COMPONENT] if attribute.is_zone else attribute.components[0]
                    ]
                    self._object(entry, counterpart(entry, stored.get(name), attribute), inner, here, links)
            elif attribute.is_json:
                holder[name] = _as_strapi_reads_it(value)
            elif attribute.is_column:
                if type(value) in CONTAINERS:
                    raise malformed(f"{dotted(here)} takes a single value.")
            elif attribute.target != ROLES:
                change = parse_change(dotted(here), value, self.plan.operation.view.locale)
                target = self.store.catalog.declared(collection, here, attribute)
                if target and collection.links.get(here) == (target.name,):
                    links.append(_Link(holder, here, attribute, target, change, stored))
                elif change.links_nothing:
                    del holder[name]
                    if stored:  # It would have emptied a relation that the routes file does not declare.
                        self.plan.operation.left_out.add(here)
                else:
                    message = f"You may not write {dotted(here)}: it is not a declared relation."
                    raise Refusal(Reason.RELATION_DENIED, message, fields=(dotted(here),))

    async def _fetch_back_references(self, links: list[_Link]) -> None:
        plan = self.plan
        written = {link.path[0]: link.attribute for link in links if link.path in plan.collection.joins}
        written = {name: attribute for name, attribute in written.items() if name not in self.stored}
        if not written or not self.stored:
            return
        selection = Selection([KEY], {name: Selection([KEY]) for name in written})
        view = View(Stage.DRAFT, locale=plan.view.locale)
        rows = await self.store.rows(plan.collection, view, one_of((KEY,), [self.stored[KEY]]), selection)
        for name, attribute in written.items():
            if not rows or name not in rows[0]:
                raise Refusal(Reason.UPSTREAM_DENIED, f"The CMS does not let you read {name}.")
            self.stored[name] = link_ids(rows[0][name], attribute)

    async def _note_unseen(self, body: Row) -> None:
        state: State = self.plan.operation.native
        for path, targets in self.plan.collection.links.items():
            keys = [key for key in members(self.stored, path) if type(key) is str] if path[0] in body else []
            target = self.store.catalog.collections[targets[0]]
            visible = linked_rows(self.plan.collection, path, self.plan.permissions.scope(target))
            if keys and visible is not ALL_ROWS:
                view = View(locale=self.plan.view.locale)
                found = await self.store.find(LookUp(target, view, visible, tuple(keys), whole_rows=False))
                seen = {entry.key for entry in found}
                state.unseen.update((path, key) for key in keys if key not in seen)

    async def _numbered(self, links: list[_Link]) -> dict[Collection, dict[Id, str]]:
        """Numbers can be counted through, so only those of readable rows are told from missing ones."""
        found: dict[Collection, dict[Id, str]] = {}
        for link in links:
            known = found.setdefault(link.target, {})
            is_tenant = link.path == self.plan.collection.tenant  # The write rules judge it.
            visible = ALL_ROWS if is_tenant else self.plan.permissions.scope(link.target).rows
            has_drafts = self.store.catalog.model(link.target).drafts
            for stage in (Stage.LIVE, Stage.DRAFT) if has_drafts else (Stage.LIVE,):
                numbers = {number for number in link.change.numbers() if number not in known}
                where = all_of([one_of((ROW_ID,), sorted(numbers)), visible])
                rows = await self.store.rows(link.target, View(stage, locale=ALL_LOCALES), where)
                known.update({row[ROW_ID]: row[KEY] for row in rows})
        return found

    def _settle(self, link: _Link, numbered: dict[Id, str]) -> None:
        def key_of(target: Id) -> str:
            return target if type(target) is str else numbered.get(target, f"no-entry-{target}")

        state: State = self.plan.operation.native
        name = link.path[-1]
        stored = listed(link.stored.get(name))
        unseen = {key for key in stored if (link.path, key) in state.unseen}
        keys = link.change.applied([key for key in stored if key not in unseen], key_of)
        if link.path == self.plan.collection.tenant and link.change.replacement:
            # A move between tenants needs the right in all of them, so none of them is a secret.
            state.unseen -= {(link.path, key) for key in unseen}
            unseen = set()
        if link.attribute.many:
            link.holder[name] = with_unseen(keys, stored, unseen)
        else:
            link.holder[name] = keys[-1] if keys else next(iter(unseen), None)

    async def _role(self, name: str, value: Any) -> Any:
        if type(value) is dict and type(value.get("type")) is str:
            return value["type"]
        keys = parse_change(name, value, None).applied([], str)
        if not keys or not any(rule.fields.touches((name,)) for rule in self.plan.rules):
            return keys[-1] if keys else None
        roles = await self.store.api.roles(self.store.channel)
        return next((r["type"] for r in roles if keys[-1] in (str(r[ROW_ID]), r.get(KEY))), keys[-1])


def _components(value: Any, attribute: Attribute, path: Path) -> list[Row]:
    if value is not None and (type(value) is list) != attribute.many:
        raise malformed(
            f"{dotted(path)} takes {'a list of components' if attribute.many else 'a component'}."
        )
    found = listed(value)
    for entry in found:
        if type(entry) is not dict or (
            attribute.is_zone and entry.get(COMPONENT) not in attribute.components
        ):
            raise malformed(f"{dotted(path)} holds something that is not one of its components.")
        if (number := entry.pop(ROW_ID, None)) is None:
            continue
        number = as_integer(number) if type(number) is str else number
        if type(number) is not int:
            raise malformed(f"The id of a component in {dotted(path)} must be an integer.")
        entry[ROW_ID] = zone_id(entry[COMPONENT], number) if attribute.is_zone else number
    return found


def _as_strapi_reads_it(value: Any) -> Any:
    """Text that is JSON is stored as it is, and so comes back parsed."""
    while type(value) is str:
        try:
            value = jsonio.loads(value.encode(errors="replace"))
        except ValueError:
            break
    return value
