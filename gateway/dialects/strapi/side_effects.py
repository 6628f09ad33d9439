"""Refuses a write that would make Strapi change other rows in a way that the caller may not."""

from gateway.dialects.strapi.catalog import Attribute
from gateway.dialects.strapi.conventions import KEY, LOCALE, PUBLISHED_AT, ROW_ID
from gateway.dialects.strapi.stored import StoredRows
from gateway.errors import Reason, Refusal
from gateway.policy.bind.bound_rule import BoundRule
from gateway.policy.facts import LookUp
from gateway.policy.model.conditions import Condition, all_of, any_of, leaves, one_of
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import NO_FIELDS, FieldSet, only, union_of
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row, dotted
from gateway.policy.query.operation import ALL_LOCALES, Stage, View
from gateway.policy.query.plan import Plan
from gateway.policy.write.compare import unwritable_changes, without_keys


class SideEffects:
    def __init__(self, plan: Plan, store: StoredRows) -> None:
        self._plan = plan
        self._permissions = plan.permissions
        self._store = store

    async def check_link(self, name: str, link: Attribute, keys: list[str], old: list[str]) -> None:
        collection = self._plan.collection
        if link.mapped_by and (changed := sorted({*keys} ^ {*old})):
            target = self._store.catalog.declared(collection, (name,), link)
            if target is None or (name,) not in collection.joins:
                message = f"You may not write {name}: it is an inverse side, and not listed under `joins`."
                raise Refusal(Reason.RELATION_DENIED, message, fields=(name,))
            if not await self._may_change(target, link.mapped_by, one_of((KEY,), changed)):
                message = f"This would change {link.mapped_by} of {target.name}, which you may not do here."
                raise Refusal(Reason.RELATION_DENIED, message, fields=(name,))
        # Linking a row here takes it from the entry that holds it now, which is a write to that entry.
        binding = one_of((name,), [key for key in keys if key not in old])
        if link.exclusive and not await self._may_change(collection, name, binding):
            message = f"This would take a row in {name} from an entry that you may not update."
            raise Refusal(Reason.PROTECTED_VALUE, message, fields=(name,))

    async def _may_change(self, collection: Collection, name: str, which: Condition) -> bool:
        """Whether the caller may give the field any value on all of these rows."""
        rules = self._permissions.rules(collection, Action.UPDATE)
        parts = self._permissions.scope(collection).parts
        readable = any_of(part.rows for part in parts if part.fields.grants((name,)))
        free = any_of(rule.rows for rule in rules if self._leaves_free(rule, collection, name))
        view = View(Stage.DRAFT, locale=ALL_LOCALES)
        rows = await self._store.keys(collection, view, which)
        return not rows or rows <= await self._store.keys(collection, view, all_of([which, readable, free]))

    def _leaves_free(self, rule: BoundRule, collection: Collection, name: str) -> bool:
        bound = [*(leaf.path for leaf in leaves(rule.check)), *(path for path, _ in rule.set)]
        if rule.tenants is not None and collection.tenant:
            bound.append(collection.tenant)
        return rule.fields.grants((name,)) and all(path[0] != name for path in bound)

    async def check_locales(self, body: Row, stored: Row, publishes: bool) -> None:
        """Strapi copies each field that is not localized to the document's other locales."""
        model = self._store.catalog.model(self._plan.collection)
        new_locale = self._plan.operation.native.new_locale
        if not stored or not model.shared:
            return
        changes_drafts = new_locale or not body.keys().isdisjoint(model.shared)
        drafts = await self._locales(stored, Stage.DRAFT) if changes_drafts else []
        needs_live = model.drafts and (publishes or new_locale)
        live = await self._locales(stored, Stage.LIVE) if needs_live else []
        after = {**stored, **body}
        if new_locale and live:  # What it leaves empty comes from the last publication, not from a draft.
            source = max(live, key=lambda row: str(row[PUBLISHED_AT]))
            after = {**source, **{name: value for name, value in body.items() if value is not None}}
        shared = {name: after[name] for name in model.shared if name in after}
        for stage, rows in ((Stage.DRAFT, drafts), (Stage.LIVE, live if publishes else [])):
            for row in rows:
                if row.get(LOCALE) != (new_locale or stored.get(LOCALE)):
                    await self._check_copy(row, {**row, **shared}, View(stage, locale=row.get(LOCALE)))

    async def _locales(self, stored: Row, stage: Stage) -> list[Row]:
        view = View(stage, locale=ALL_LOCALES, fallback=stored.get(LOCALE))
        found = await self._store.find(LookUp(self._plan.collection, view, keys=(stored[KEY],)))
        return [entry.row for entry in found]

    async def _check_copy(self, row: Row, after: Row, view: View) -> None:
        conventions = self._plan.collection.conventions
        old, new = (without_keys(each, (ROW_ID,)) for each in (row, after))
        if old == new:
            return
        writable = await self._writable(row, after, view)
        if view.stage is Stage.LIVE and not writable.grants((PUBLISHED_AT,)):
            writable = NO_FIELDS
        if names := sorted(map(dotted, set(unwritable_changes(old, new, writable, conventions)))):
            message = f"This would change {names[0]} in the locale {view.locale}, where you may not write it."
            raise Refusal(Reason.FIELD_DENIED, message, fields=tuple(names))

    async def _writable(self, row: Row, after: Row, view: View) -> FieldSet:
        collection = self._plan.collection
        granted = [
            rule.fields
            for rule in self._plan.rules
            if await self._holds(rule.rows, row, row, view)
            and await self._holds(rule.check, after, row, view)
        ]
        parts = self._permissions.written_scope(collection).parts
        readable = [part.fields for part in parts if await self._holds(part.rows, row, row, view)]
        return union_of(granted) & union_of([*readable, only(collection.unreadable)])

    async def _holds(self, condition: Condition, values: Row, row: Row, view: View) -> bool:
        """What the values do not settle lies beyond a relation, and relations are not copied."""
        collection = self._plan.collection
        verdict = compile_condition(condition, collection, True)(values)
        if verdict is not None:
            return verdict
        where = all_of([one_of((ROW_ID,), [row[ROW_ID]]), condition])
        return bool(await self._store.rows(collection, view, where))
