"""Finds the documents that Strapi has populated inside a row, and readies the row for being judged.

The rules must see a row as it is stored, so nothing is taken out of it before the reply has been pruned.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from gateway.dialects.strapi.catalog import ROLES, Attribute, Catalog, Model
from gateway.dialects.strapi.conventions import KEY, LOCALE, PUBLISHED_AT
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.state import State
from gateway.dialects.strapi.stored import component_of, entries
from gateway.errors import upstream_broken
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import CONTAINERS, Path, Row, dotted
from gateway.policy.query.operation import ALL_LOCALES, Kind, Stage
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import Embedded

_AS_IT_CAME = Selection()
_BOXED = "value"


def conceal(embedded: Embedded) -> None:
    last_touches: list[Callable[[], object]] = embedded.holder
    last_touches.insert(0, embedded.key)


class Walk:
    def __init__(self, plan: Plan, catalog: Catalog) -> None:
        self._plan = plan
        self._catalog = catalog
        self._state: State = plan.operation.native
        self._locale = plan.view.locale  # The one in which a look-up finds rows.

    def top(self, row: Row) -> None:
        self._locale = self._plan.view.locale or row.get(LOCALE)
        self._document(row, self._plan.collection, self._state.sent or self._state.asked)

    def _document(self, row: Row, collection: Collection, selection: Selection) -> None:
        found = self._state.embedded[id(row)] = []
        model = self._catalog.model(collection)
        self._object(row, model, selection, _Document(collection, model, found), ())

    def _object(
        self, holder: Row, model: Model, selection: Selection, document: "_Document", path: Path
    ) -> None:
        later = self._state.last_touches.append
        for name in selection.added_fields:
            later(partial(holder.pop, name, None))
        for name, value in holder.items():
            child = selection.children.get(name, _AS_IT_CAME)
            if child.added:
                later(partial(holder.pop, name, None))
            attribute = model.attributes.get(name)
            if attribute is None:
                # Strapi's list leaves out some attributes, such as `createdBy`.
                if type(value) in CONTAINERS and any(KEY in entry for entry in entries(value)):
                    self._undeclared(holder, name, document, path)
            elif attribute.is_link:
                self._link(holder, name, attribute, child, document, path)
            elif attribute.is_nested:
                for entry in entries(value):
                    uid = component_of(entry, attribute)
                    inner = child.on.get(uid or "", _AS_IT_CAME) if attribute.is_zone else child
                    if attribute.is_zone and inner.added:
                        later(partial(_remove, holder, name, entry))
                    self._object(entry, self._catalog[uid], inner, document, (*path, name))

    def _link(
        self, holder: Row, name: str, link: Attribute, selection: Selection, document: "_Document", path: Path
    ) -> None:
        value, here = holder[name], (*path, name)
        target = self._catalog.declared(document.collection, here, link)
        place, key = holder, name
        if selection.is_queried or link.target == ROLES or self._catalog.spans_versions(document.model, link):
            # These are not all the stored links. On an object without an id, every test is unknown.
            place, key = {_BOXED: value}, _BOXED
            holder[name] = place
            self._state.last_touches.append(partial(_unbox, holder, name))
        if selection.added:
            return
        if link.target == ROLES:
            for role in entries(value):
                self._object(role, self._catalog[ROLES], _AS_IT_CAME, document, here)
        elif target is None or (selection.count and self._state.sent is None):
            self._undeclared(holder, name, document, path)
        elif not (selection.count and type(value) is dict and value.keys() == {"count"}):
            for row in entries(value):
                if type(row.get(KEY)) is not str:
                    raise upstream_broken(f"An entry in {dotted(here)} came without its documentId.")
                self._document(row, target, selection)
                removal = partial(_remove, place, key, row)
                if self._can_be_judged(row, target):
                    document.found.append(
                        (here[0], Embedded(target.name, row, self._state.last_touches, removal, dotted(here)))
                    )
                else:
                    self._state.last_touches.insert(0, removal)

    def _undeclared(self, holder: Row, name: str, document: "_Document", path: Path) -> None:
        here, removal = (*path, name), partial(holder.pop, name, None)
        embedded = Embedded(None, holder[name], self._state.last_touches, removal, dotted(here))
        document.found.append((here[0], embedded))

    def _can_be_judged(self, row: Row, collection: Collection) -> bool:
        """A look-up by documentId would answer for another row if this one is of another locale or status."""
        model, plan = self._catalog.model(collection), self._plan
        in_locale = not model.localized or self._locale in (ALL_LOCALES, row.get(LOCALE))
        in_stage = not model.drafts or (row.get(PUBLISHED_AT) is None) == (plan.view.stage is Stage.DRAFT)
        if in_locale and in_stage and not (model.localized and plan.kind is Kind.CUSTOM):
            return True
        scope = plan.permissions.scope(collection)
        return all(test(row) is not None and not part.fields.has_conditions for test, part in scope.tests)


class _Document:
    __slots__ = ("collection", "found", "model")

    def __init__(self, collection: Collection, model: Model, found: list[tuple[str, Embedded]]) -> None:
        self.collection = collection
        self.model = model
        self.found = found  # Each with the top-level field that holds it.


def _remove(holder: Row, name: str, row: Row) -> None:
    value: Any = holder.get(name)
    if type(value) is list:
        value[:] = [member for member in value if member is not row]
    elif value is row:
        holder[name] = None


def _unbox(holder: Row, name: str) -> None:
    if name in holder:
        box = holder[name]
        if _BOXED in box:
            holder[name] = box[_BOXED]
        else:
            del holder[name]
