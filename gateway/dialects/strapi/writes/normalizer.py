"""Brings a write's values into the one spelling that the policy judges: each link as documentIds."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, NamedTuple

from gateway import jsonio
from gateway.dialects.strapi.catalog import LOCALIZATIONS, ROLES, Attribute, Model
from gateway.dialects.strapi.conventions import COMPONENT, KEY, ROW_ID
from gateway.dialects.strapi.filters.stored import (
    StoredRows,
    component_of,
    entries,
    link_ids,
    listed,
    zone_id,
)
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.writes.links import Change, hidden_links, linked_after, parse_change
from gateway.dialects.writes import with_native
from gateway.errors import Reason, Refusal, malformed, over_limit
from gateway.policy.findings import Finding, PrivateField, UndeclaredLink, UnknownField
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS, all_of, one_of
from gateway.policy.model.schema import Collection
from gateway.policy.model.times import with_zone
from gateway.policy.model.values import CONTAINERS, Id, Path, Row, as_integer, copy_json, dotted
from gateway.policy.plan import AnyPlan
from gateway.policy.query.operation import ALL_LOCALES, Stage, View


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
class BodyNormalizer(Generic[AnyPlan]):
    """For one write. `stored` is the row's newest version, and empty for a create."""

    plan: AnyPlan
    store: StoredRows
    stored: Row
    _links: list[_Link] = field(default_factory=list)
    _findings: list[Finding] = field(default_factory=list)
    _values_in_text: int = 0

    async def run(self) -> AnyPlan:
        plan, catalog = self.plan, self.store.catalog
        body, model = copy_json(plan.body), catalog.model(plan.collection)
        if model.localized:  # Clients send back what they read.
            body.pop(LOCALIZATIONS, None)
        self._object(body, self.stored, model, ())
        await self._fetch_back_references()
        hidden = await hidden_links(plan, self.stored, catalog.collections, self.store.find)
        numbered = await self._numbered()
        for holder, path, attribute, target, change, stored in self._links:
            key_of, old = partial(_key_of, numbered[target]), listed(stored.get(path[-1]))
            holder[path[-1]] = linked_after(plan, path, change, old, hidden, key_of, attribute.many)
        for name, attribute in model.attributes.items():
            if attribute.target == ROLES and name in body:
                body[name] = await self._role(name, body[name])
        defaults = {name: each.default for name, each in model.attributes.items() if each.default is not None}
        plan = with_native(plan, stored=self.stored, hidden=frozenset(hidden))
        return replace(plan, body=body, defaults=defaults, findings=tuple(self._findings))

    def _as_strapi_reads_it(self, value: Any) -> Any:
        """Text that is JSON is stored as it is, and so comes back parsed."""
        limit = self.store.api.limits.json_values
        while type(value) is str:
            text = value.encode(errors="replace")
            if text.lstrip().startswith((b"[", b"{")):
                self._values_in_text += jsonio.count_values(text, limit)
            if self._values_in_text > limit:
                raise over_limit("The body's number of values", "json_values", limit)
            try:
                value = jsonio.loads(text)
            except ValueError:
                break
        return value

    def _object(self, holder: Row, stored: Row, model: Model, path: Path) -> None:
        for name, value in list(holder.items()):
            attribute, here = model.attributes.get(name), (*path, name)
            if attribute is None:  # Strapi's list leaves out some relations, such as `createdBy`.
                self._findings += [] if name == COMPONENT else [UnknownField(here)]
                continue
            if attribute.private:
                self._findings.append(PrivateField(here))
            if attribute.is_nested:
                for entry in _components(value, attribute, here):
                    inner = self.store.catalog[component_of(entry, attribute)]
                    self._object(entry, counterpart(entry, stored.get(name), attribute), inner, here)
            elif attribute.is_json:
                holder[name] = self._as_strapi_reads_it(value)
            elif attribute.is_column:
                if type(value) in CONTAINERS:
                    raise malformed(f"{dotted(here)} takes a single value.")
                if (
                    attribute.type == "datetime" and here in self.plan.checked_paths
                ):  # Strapi has its own zone.
                    holder[name] = with_zone(value, self.plan.collection.conventions.zone)
            elif attribute.target != ROLES:
                self._link(holder, stored, attribute, here)

    def _link(self, holder: Row, stored: Row, attribute: Attribute, path: Path) -> None:
        collection, operation = self.plan.collection, self.plan.operation
        change = parse_change(dotted(path), holder[path[-1]], operation.view.locale)
        target = self.store.catalog.declared(collection, path, attribute)
        if target and collection.links.get(path) == (target.name,):
            self._links.append(_Link(holder, path, attribute, target, change, stored))
            return
        del holder[path[-1]]
        if change.replacement or change.connect:
            self._findings.append(UndeclaredLink(path))
        elif stored:  # It would have emptied the relation.
            operation.left_out.add(path)

    async def _fetch_back_references(self) -> None:
        """A look-up leaves them out. Those that the body writes are added to the stored row."""
        plan = self.plan
        written = {link.path[0]: link.attribute for link in self._links if link.path in plan.collection.joins}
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

    async def _numbered(self) -> dict[Collection, dict[Id, str]]:
        """The documentId for each number in the body. Numbers can be guessed, so hidden rows get none."""
        found: dict[Collection, dict[Id, str]] = {}
        for link in self._links:
            known = found.setdefault(link.target, {})
            is_tenant = link.path == self.plan.collection.tenant  # The write rules judge it.
            visible = ALL_ROWS if is_tenant else self.plan.readable_rows(link.target) or NO_ROWS
            has_drafts = self.store.catalog.model(link.target).drafts
            for stage in (Stage.LIVE, Stage.DRAFT) if has_drafts else (Stage.LIVE,):
                numbers = {number for number in link.change.numbers() if number not in known}
                where = all_of([one_of((ROW_ID,), sorted(numbers)), visible])
                rows = await self.store.rows(link.target, View(stage, locale=ALL_LOCALES), where)
                known.update({row[ROW_ID]: row[KEY] for row in rows})
        return found

    async def _role(self, name: str, value: Any) -> Any:
        """The rules know a role by its `type`, as in `authenticated`, whatever id the body gives."""
        if type(value) is dict and type(value.get("type")) is str:
            return value["type"]
        keys = parse_change(name, value, None).applied([], str)
        if not keys or not self.plan.may_write((name,)):
            return keys[-1] if keys else None
        roles = await self.store.api.roles(self.store.channel)
        return next((r["type"] for r in roles if keys[-1] in (str(r[ROW_ID]), r.get(KEY))), keys[-1])


def _key_of(numbered: dict[Id, str], target: Id) -> str:
    return target if type(target) is str else numbered.get(target, f"no-entry-{target}")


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
