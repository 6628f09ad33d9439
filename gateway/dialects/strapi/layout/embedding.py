"""Finds the documents that Strapi has populated inside a row, going by Strapi's own schema."""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from gateway.dialects.strapi.catalog import ROLES, Attribute, Catalog, Model
from gateway.dialects.strapi.conventions import KEY, LOCALE, PUBLISHED_AT
from gateway.dialects.strapi.filters.stored import component_of, entries
from gateway.dialects.strapi.selection import Selection
from gateway.dialects.strapi.state import State
from gateway.errors import upstream_broken
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import CONTAINERS, Path, Row, dotted
from gateway.policy.plan import Plan
from gateway.policy.query.operation import ALL_LOCALES, Kind, Stage
from gateway.policy.read.embedded import Embedding, Leaves, Link, Visit

_AS_IT_CAME = Selection()
_BOXED = "value"

_Found: TypeAlias = list[tuple[Link, Row, Any]]  # Each link with a holder and the value in it.


class _Document(NamedTuple):
    collection: Collection
    model: Model
    found: _Found


class StrapiEmbedding(Embedding):
    """It goes through the rows at once, since some links must be boxed before any rule is tested.

    A filtered `tags: [...]` is not all that is stored. As `tags: {"value": [...]}`, an object without an
    id, it makes every test unknown, and the pruner looks the row up.
    """

    # Each locale is a row of its own, so no key of an object is one. An empty set would mean "any key".
    locales = frozenset({""})

    def __init__(
        self, plan: Plan[State], rows: list[Row], catalog: Catalog | None, sent: Selection | None
    ) -> None:
        """`sent` is the selection that the gateway asked for, if it built one."""
        self._plan = plan
        self._sent = sent
        self._found: dict[int, _Found] = {}  # By the identity of the outer document.
        # Fetched only so that rules can be tested: fields by holder, and entries by their dynamic zone.
        self._added: list[tuple[Row, str]] = []
        self._added_entries: list[tuple[list[Any], Row]] = []
        self._boxed: list[tuple[Row, str]] = []
        for row in rows:
            if catalog is None:  # Any object may be a document.
                for name in [name for name, value in row.items() if type(value) in CONTAINERS]:
                    del row[name]
            else:
                self._catalog = catalog
                self._locale = plan.view.locale or row.get(LOCALE)  # The one in which a look-up finds rows.
                self._document(
                    row, plan.collection, catalog.model(plan.collection), sent or plan.operation.native.asked
                )

    def find(self, rows: list[Row], visit: Visit) -> None:
        for row in rows:
            for link, holder, value in self._found.get(id(row), ()):
                if visit.fields.may_grant(link.path[0]):
                    visit.add(link, [holder], [value])

    def restore(self) -> None:
        for holder, name in self._added:
            holder.pop(name, None)
        for zone, entry in self._added_entries:
            zone[:] = [each for each in zone if each is not entry]
        for holder, name in self._boxed:
            if _BOXED in holder.get(name, ()):
                holder[name] = holder[name][_BOXED]
            else:
                holder.pop(name, None)

    def _document(self, row: Row, collection: Collection, model: Model, selection: Selection) -> None:
        document = _Document(collection, model, self._found.setdefault(id(row), []))
        self._object(row, model, selection, document, ())

    def _object(
        self, holder: Row, model: Model, selection: Selection, document: _Document, path: Path
    ) -> None:
        for name in selection.added_fields:
            self._added.append((holder, name))
        columns = _columns(model)
        for name in [name for name in holder if name not in columns]:
            child = selection.children.get(name, _AS_IT_CAME)
            if child.added:
                self._added.append((holder, name))
            attribute = model.attributes.get(name)
            if attribute is None:
                # Strapi's list leaves out some attributes, such as `createdBy`.
                if any(KEY in entry for entry in entries(holder[name])):
                    document.found.append(
                        (Link(None, (*path, name), name, Leaves.NOTHING), holder, holder[name])
                    )
            elif attribute.is_link:
                self._link(holder, name, attribute, child, document, (*path, name))
            else:
                self._components(holder, name, attribute, child, document, (*path, name))

    def _components(
        self,
        holder: Row,
        name: str,
        attribute: Attribute,
        selection: Selection,
        document: _Document,
        path: Path,
    ) -> None:
        for entry in entries(holder[name]):
            uid = component_of(entry, attribute)
            inner = selection.on.get(uid or "", _AS_IT_CAME) if attribute.is_zone else selection
            if attribute.is_zone and inner.added and entry is holder[name]:
                self._added.append((holder, name))
            elif attribute.is_zone and inner.added:
                self._added_entries.append((holder[name], entry))
            self._object(entry, self._catalog[uid], inner, document, path)

    def _link(
        self, holder: Row, name: str, link: Attribute, selection: Selection, document: _Document, path: Path
    ) -> None:
        value, target = holder[name], self._catalog.declared(document.collection, path, link)
        place, key = holder, name
        if selection.is_queried or link.target == ROLES or self._catalog.spans_versions(document.model, link):
            place, key = {_BOXED: value}, _BOXED
            holder[name] = place
            self._boxed.append((holder, name))
        if selection.added:
            return
        if link.target == ROLES:
            for role in entries(value):
                self._object(role, self._catalog[ROLES], _AS_IT_CAME, document, path)
        elif target is None or (selection.count and self._sent is None):
            document.found.append((Link(None, path, name, Leaves.NOTHING), holder, holder[name]))
        elif not (selection.count and type(value) is dict and value.keys() == {"count"}):
            model = self._catalog.model(target)
            for row in entries(value):
                if type(row.get(KEY)) is not str:
                    raise upstream_broken(f"An entry in {dotted(path)} came without its documentId.")
                self._document(row, target, model, selection)
                found = Link(target.name, path, key, Leaves.EMPTY, self._is_findable(row, model))
                document.found.append((found, place, row))

    def _is_findable(self, row: Row, model: Model) -> bool:
        """A look-up by documentId would answer for another row if this one is of another locale or status."""
        plan = self._plan
        if model.localized and (
            plan.kind is Kind.CUSTOM or self._locale not in (ALL_LOCALES, row.get(LOCALE))
        ):
            return False
        return not model.drafts or (row.get(PUBLISHED_AT) is None) == (plan.view.stage is Stage.DRAFT)


@lru_cache(maxsize=1024)
def _columns(model: Model) -> frozenset[str]:
    return frozenset(name for name, attribute in model.attributes.items() if attribute.is_column)
