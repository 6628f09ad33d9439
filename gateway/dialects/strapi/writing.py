"""Spells a judged body for Strapi, and refuses it if it would drop a link that its writer cannot see."""

from typing import Any

from gateway.dialects.strapi.catalog import ROLES, Attribute, Model
from gateway.dialects.strapi.completing import counterpart
from gateway.dialects.strapi.conventions import COMPONENT, KEY, LOCALE, PUBLISHED_AT, ROW_ID
from gateway.dialects.strapi.shaping import written_paths
from gateway.dialects.strapi.side_effects import SideEffects
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.stored import WITHHELD, StoredRows, entries, listed
from gateway.errors import Reason, Refusal, malformed
from gateway.policy.model.values import Path, Row, dotted
from gateway.policy.query.plan import Plan
from gateway.policy.write.compare import same


class Writer:
    def __init__(self, plan: Plan, store: StoredRows) -> None:
        self._plan = plan
        self._store = store
        self._catalog = store.catalog
        self._state: State = plan.operation.native
        self._is_translation = self._state.new_locale is not None

    async def data(self, body: Row, publishes: bool) -> Row:
        model, stored = self._catalog.model(self._plan.collection), self._state.stored or {}
        body = {name: value for name, value in body.items() if name not in (PUBLISHED_AT, LOCALE)}
        if self._is_translation:  # It was judged as a change of the stored locale, so it starts as that one.
            for name in {path[0] for path in written_paths(self._plan)} & stored.keys():
                if model.attributes[name].localized:
                    body.setdefault(name, stored[name])
        data, effects = self._object(body, stored, model, ()), SideEffects(self._plan, self._store)
        await effects.check_locales(body, stored, publishes)
        for name, value in body.items():
            attribute = model.attributes.get(name)
            if attribute and attribute.target == ROLES and value is not None:
                data[name] = await self._role_id(name, value)
            elif attribute and attribute.is_link:
                await effects.check_link(name, attribute, listed(value), listed(stored.get(name)))
        return data

    def _object(self, holder: Row, stored: Row, model: Model, path: Path) -> Row:
        data: Row = {}
        is_edit = bool(stored) and not path and not self._is_translation
        for name, value in holder.items():
            attribute, here = model.attributes.get(name), (*path, name)
            if value is WITHHELD:
                if self._is_translation:  # Strapi would copy the component without it to every locale.
                    raise erases(here)
            elif attribute is None or attribute.is_column or attribute.target == ROLES:
                data[name] = value
            elif attribute.is_nested:
                # Unchanged components need not go, and early releases would refuse their ids.
                if not (is_edit and value == stored.get(name) and same(value, stored.get(name))):
                    data[name] = self._components(value, stored.get(name), attribute, here)
            else:
                keys, old = listed(value), listed(stored.get(name))
                if set(self._unseen(here, attribute, old)) - set(keys) and not self._is_forced(here, keys):
                    raise erases(here)
                if not is_edit or keys != old:
                    data[name] = _spelled_link(keys, old if is_edit else None, attribute)
        return data

    def _components(self, value: Any, stored: Any, attribute: Attribute, path: Path) -> Any:
        written, kept = [], []
        for entry in entries(value):
            old, model = counterpart(entry, stored, attribute), self._model_of(entry, attribute)
            kept.append(id(old))
            if ROW_ID not in entry and old and (self._holds_unseen(old, model, path) or _holds_withheld(old)):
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
            if id(old) not in kept and self._holds_unseen(old, self._model_of(old, attribute), path):
                raise erases(path)
        return written if attribute.many else next(iter(written), None)

    def _emptied(self, stored: Row, model: Model, path: Path) -> Row:
        empty: Row = {}
        for name, attribute in model.attributes.items():
            if stored.get(name) is WITHHELD:
                continue
            if attribute.is_link:
                empty[name] = self._unseen((*path, name), attribute, listed(stored.get(name)))
            else:
                empty[name] = attribute.default
        return empty

    def _model_of(self, entry: Row, attribute: Attribute) -> Model:
        return self._catalog[entry.get(COMPONENT) if attribute.is_zone else attribute.components[0]]

    def _unseen(self, path: Path, link: Attribute, stored: list[str]) -> list[str]:
        if self._catalog.declared(self._plan.collection, path, link) is None:
            return stored
        return [key for key in stored if (path, key) in self._state.unseen]

    def _holds_unseen(self, stored: Row, model: Model, path: Path) -> bool:
        for name, attribute in model.attributes.items():
            value, here = stored.get(name), (*path, name)
            if attribute.is_link and self._unseen(here, attribute, listed(value)):
                return True
            inner = entries(value) if attribute.is_nested else ()
            if any(self._holds_unseen(entry, self._model_of(entry, attribute), here) for entry in inner):
                return True
        return False

    def _is_forced(self, path: Path, keys: list[str]) -> bool:
        forced = (entry for rule in self._plan.rules for entry in rule.set)
        return any(at == path and listed(value) == keys for at, value in forced)

    async def _role_id(self, name: str, role: Any) -> Any:
        for known in await self._store.api.roles(self._store.channel):
            if known.get("type") == role:
                return known[ROW_ID]
        raise malformed(f"{name} names no role of Strapi's.")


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


def erases(path: Path) -> Refusal:
    message = f"This would erase something in {dotted(path)} that you cannot see."
    return Refusal(Reason.PROTECTED_VALUE, message, fields=(dotted(path),))
