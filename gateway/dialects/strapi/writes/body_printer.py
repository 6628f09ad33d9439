"""Spells a judged body for Strapi, and notes where it would erase something that no reply has shown."""

from typing import Any

from gateway.dialects.strapi.catalog import ROLES, Attribute, Catalog, Model
from gateway.dialects.strapi.conventions import COMPONENT, KEY, LOCALE, PUBLISHED_AT, ROW_ID
from gateway.dialects.strapi.filters.stored import WITHHELD, component_of, entries, listed
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.writes.normalizer import counterpart
from gateway.policy.findings import Erasure
from gateway.policy.model.values import Path, Row, same
from gateway.policy.plan import Plan
from gateway.policy.query.operation import Stage, View


def added_locale(plan: Plan) -> str | None:
    """The locale that a write adds to its document. The plan's view then names one that exists."""
    asked = plan.operation.view.locale
    return None if asked == plan.view.locale else asked


def written_view(plan: Plan) -> View:
    """The `status` and `locale` that go upstream."""
    if plan.body is None or not plan.restricted:
        return plan.view
    publishes = plan.may_publish and plan.body.get(PUBLISHED_AT) is not None
    stage = Stage.DRAFT if plan.collection.drafts and not publishes else Stage.LIVE
    return View(stage, locale=plan.operation.view.locale)


class BodyPrinter:
    def __init__(self, plan: Plan[State], catalog: Catalog) -> None:
        self._plan = plan
        self._catalog = catalog
        self._model = catalog.model(plan.collection)
        self._state = plan.operation.native
        self._is_translation = added_locale(plan) is not None
        self.erasures: list[Erasure] = []  # `data` finds them.
        self.values = {k: value for k, value in (plan.body or {}).items() if k not in (PUBLISHED_AT, LOCALE)}
        if self._is_translation:  # It was judged as a change of the stored locale, so it starts as that one.
            for name in {path[0] for path in plan.write_tested_paths} & self._state.stored.keys():
                if self._model.attributes[name].localized:
                    self.values.setdefault(name, self._state.stored[name])

    def data(self) -> Row:
        return self._object(self.values, self._state.stored, self._model, ())

    def _object(self, holder: Row, stored: Row, model: Model, path: Path) -> Row:
        data: Row = {}
        is_edit = bool(stored) and not path and not self._is_translation
        for name, value in holder.items():
            attribute, here = model.attributes.get(name), (*path, name)
            if value is WITHHELD:
                if self._is_translation:  # Strapi would copy the component without it to every locale.
                    self.erasures.append(Erasure(here))
            elif attribute is None or attribute.is_column or attribute.target == ROLES:
                data[name] = value
            elif attribute.is_nested:
                # Unchanged components need not go, and early releases would refuse their ids.
                if not (is_edit and value == stored.get(name) and same(value, stored.get(name))):
                    data[name] = self._components(value, stored.get(name), attribute, here)
            else:
                keys, old = listed(value), listed(stored.get(name))
                if set(self._hidden(here, attribute, old)) - set(keys):
                    self.erasures.append(Erasure(here, keys))
                if not is_edit or keys != old:
                    data[name] = _spelled_link(keys, old if is_edit else None, attribute)
        return data

    def _components(self, value: Any, stored: Any, attribute: Attribute, path: Path) -> Any:
        written, kept = [], []
        for entry in entries(value):
            old, model = counterpart(entry, stored, attribute), self._catalog[component_of(entry, attribute)]
            kept.append(id(old))
            if ROW_ID not in entry and old and (self._holds_hidden(old, model, path) or _holds_withheld(old)):
                # Without its id the component would be replaced, so it is emptied by hand.
                entry = {**self._emptied(old, model, path), **entry, ROW_ID: old[ROW_ID]}
            data = self._object(entry, old, model, path)
            if self._is_translation:
                data.pop(ROW_ID, None)
            elif attribute.is_zone and ROW_ID in data:
                data[ROW_ID] = int(data[ROW_ID].rpartition(":")[2])
            # Strapi accepts an entry of a dynamic zone only with its component's name first.
            written.append({COMPONENT: data[COMPONENT], **data} if attribute.is_zone else data)
        for old in entries(stored):
            if id(old) not in kept and self._holds_hidden(
                old, self._catalog[component_of(old, attribute)], path
            ):
                self.erasures.append(Erasure(path))
        return written if attribute.many else next(iter(written), None)

    def _emptied(self, stored: Row, model: Model, path: Path) -> Row:
        empty: Row = {}
        for name, attribute in model.attributes.items():
            if stored.get(name) is WITHHELD:
                continue
            if attribute.is_link:
                empty[name] = self._hidden((*path, name), attribute, listed(stored.get(name)))
            else:
                empty[name] = attribute.default
        return empty

    def _hidden(self, path: Path, link: Attribute, stored: list[str]) -> list[str]:
        if self._catalog.declared(self._plan.collection, path, link) is None:
            return stored
        return [key for key in stored if (path, key) in self._state.hidden]

    def _holds_hidden(self, stored: Row, model: Model, path: Path) -> bool:
        for name, attribute in model.attributes.items():
            value, here = stored.get(name), (*path, name)
            if attribute.is_link and self._hidden(here, attribute, listed(value)):
                return True
            inner = entries(value) if attribute.is_nested else ()
            if any(
                self._holds_hidden(entry, self._catalog[component_of(entry, attribute)], here)
                for entry in inner
            ):
                return True
        return False


def _spelled_link(keys: list[str], stored: list[str] | None, link: Attribute) -> Any:
    """Where it can, it names only what changes, which leaves a rival's changes in place."""

    def targets(chosen: list[str]) -> list[Row]:
        return [{KEY: str(key)} for key in chosen]

    if link.type == "media":
        return targets(keys) if link.many else next(iter(targets(keys[-1:])), None)
    # Early releases refuse a documentId that is not under `set`, `connect` or `disconnect`.
    if not link.many:
        return {"set": targets(keys[-1:])} if keys else None
    kept = [key for key in stored or () if key in keys]
    if stored is None or keys[: len(kept)] != kept:
        return {"set": targets(keys)}
    dropped = [key for key in stored if key not in keys]
    return {"connect": targets(keys[len(kept) :]), "disconnect": targets(dropped)}


def _holds_withheld(value: Any) -> bool:
    children = value.values() if type(value) is dict else value if type(value) is list else ()
    return value is WITHHELD or any(map(_holds_withheld, children))
