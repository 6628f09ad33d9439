"""Decides what the caller sees of a reply: which rows, which embedded documents, which fields."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import and_
from typing import Any, NamedTuple, Protocol, TypeAlias

from gateway.policy.bind.scopes import Part, ReadScope, read_scope
from gateway.policy.facts import Facts, Record, is_keyless
from gateway.policy.model.conditions import ALL_ROWS
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, only
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Id, Row, id_of, parse_path
from gateway.policy.query.operation import ALL_LOCALES, LIVE, Stage, View
from gateway.policy.query.plan import Plan
from gateway.policy.query.visibility import linked_rows, rows_showing_link
from gateway.policy.read.pruning import Pruner, Wholes, undecided

_ROWS_AT_ONCE = 128  # Rows are gone through field by field, so they should fit the CPU's cache.


class Embedded(NamedTuple):
    """A document inside another, or the bare id in a back-reference."""

    collection: str | None  # None: the routes file does not declare this link.
    value: Any
    holder: Any  # With `key`, where it sits. Only the dialect reads these.
    key: Any
    path: str = ""  # Of the link. It tells a back-reference, and names an undeclared link in the log.


class Column(NamedTuple):
    """Many embedded documents at once: each holder has one of the collection under the key."""

    collection: str
    holders: list[Row]
    key: str


KeyOf: TypeAlias = Callable[[Row], Id | None]
Pages: TypeAlias = dict[FieldSet | None, list[Row]]  # Rows by what is readable of them; None if nothing is.


class Visit(NamedTuple):
    """The row whose embedded documents a dialect is asked for."""

    plan: Plan
    facts: Facts
    collection: Collection
    view: View
    key: Id | None
    depth: int  # 0 for a top-level row.


class Layout(Protocol):
    """The part of a dialect that knows where documents sit inside one another."""

    @property
    def locales(self) -> frozenset[str]: ...
    def embedded_in_page(
        self, rows: list[Row], key_of: KeyOf, fields: FieldSet, visit: Visit
    ) -> Iterable[Embedded | Column]: ...
    def conceal(self, embedded: Embedded) -> None: ...
    def relink_files(self, uploads: list[Row]) -> None: ...


# The rows that a request has written, by key (None for a new row), with what was readable of each when
# the write was judged. The writer learns at least their ids, and for NO_FIELDS no more.
Written: TypeAlias = Mapping[str | None, FieldSet | None]


@dataclass(slots=True)
class Survey:
    """What is to be done to a reply. Making one changes nothing, so it can be made again."""

    prunes: list[tuple[Collection, list[Row], FieldSet]] = field(default_factory=list)
    wholes: Wholes = field(default_factory=dict)
    concealed: list[Embedded] = field(default_factory=list)
    withheld: list[Row] = field(default_factory=list)
    uploads: list[Row] = field(default_factory=list)
    broke_filter: bool = False  # The upstream returned a row that fails the filter it was sent.
    alarms: set[str] = field(default_factory=set)
    hidden: set[str] = field(default_factory=set)  # Once applied: the fields that were there and are gone.


class Reader:
    def __init__(self, plan: Plan, facts: Facts, layout: Layout) -> None:
        self._plan = plan
        self._permissions = plan.permissions
        self._facts = facts
        self._layout = layout
        self._embedded_view = embedded_view(plan.view)
        self._locales = layout.locales if plan.view.locale == ALL_LOCALES else None
        self._survey = Survey()

    def survey(self, found: Sequence[Record], filtered: bool, written: Written) -> Survey:
        """`filtered`: the upstream has applied the scope to these rows."""
        self._survey = Survey()
        for start in range(0, len(found), _ROWS_AT_ONCE):
            self._survey_rows(found[start : start + _ROWS_AT_ONCE], filtered, written)
        return self._survey

    def _survey_rows(self, found: Sequence[Record], filtered: bool, written: Written) -> None:
        survey, collection, view = self._survey, self._plan.collection, self._plan.view
        scope = self._permissions.scope(collection, view)
        keys: dict[int, Id | None] = {}

        def key_of(row: Row) -> Id | None:
            if not keys:
                keys.update({id(entry.row): entry.key for entry in found})
            return keys[id(row)]

        rows = [entry[0] for entry in found if not written or not _is_written(entry.key, written)]
        pages = self._by_fields(rows, key_of, scope, view, filtered)
        for row, key, _ in found if written else ():
            if _is_written(key, written):
                fields = self._written_fields(row, written.get(str(key), written.get(None)))
                pages.setdefault(fields, []).append(row)
        withheld = pages.pop(None, [])
        survey.withheld += withheld
        if filtered and any(not self._is_stray_draft(row, collection) for row in withheld):
            survey.broke_filter = True
            survey.alarms.add(f"the upstream returned a row of {collection.name} that fails the filter")
        visit = Visit(self._plan, self._facts, collection, view, None, 0)
        self._show(pages, key_of, visit, are_whole=not self._plan.operation.selects)

    def apply(self, survey: Survey) -> None:
        self._layout.relink_files(survey.uploads)
        for embedded in survey.concealed:
            self._layout.conceal(embedded)
        for collection, rows, fields in survey.prunes:
            pruner = Pruner(collection.conventions, self._locales, collection.name, survey.hidden)
            pruner.prune_all(rows, fields, survey.wholes)

    def _by_fields(
        self, rows: list[Row], key_of: KeyOf, scope: ReadScope, view: View, filtered: bool
    ) -> Pages:
        pages: Pages = {}
        for row in rows:
            pages.setdefault(self._fields(row, key_of, scope, view, filtered), []).append(row)
        return pages

    def _show(self, pages: Pages, key_of: KeyOf, visit: Visit, are_whole: bool) -> None:
        for fields, rows in pages.items():
            if fields is None:
                continue
            if fields is not ALL_FIELDS:
                self._survey.prunes.append((visit.collection, rows, fields))
            if visit.collection.upload:
                self._survey.uploads += rows
            # With every locale at once, a field that seems to be missing may lie one level down.
            for row in rows if fields.has_conditions and self._locales is None else ():
                if are_whole:
                    self._survey.wholes[id(row)] = row
                elif undecided(row, fields, visit.collection.conventions):
                    self._survey.wholes[id(row)] = self._facts.row(visit.collection, visit.view, key_of(row))
            documents: dict[Collection, list[Embedded]] = {}
            for inner in self._layout.embedded_in_page(rows, key_of, fields, visit):
                if isinstance(inner, Column):
                    self._show_column(inner, visit)
                elif target := self._target(inner, visit):
                    documents.setdefault(target, []).append(inner)
            for target, listed in documents.items():
                hidden = self._show_documents([inner.value for inner in listed], target, visit)
                if visit.collection.joins:
                    hidden |= self._with_hidden_link(listed, target, visit)
                self._survey.concealed += [inner for inner in listed if id(inner.value) in hidden]

    def _show_column(self, column: Column, outer: Visit) -> None:
        name, holders, key = column
        target = self._permissions.policy.collections[name]
        if hidden := self._show_documents([holder[key] for holder in holders], target, outer):
            concealed = (holder for holder in holders if id(holder[key]) in hidden)
            self._survey.concealed += [Embedded(name, holder[key], holder, key) for holder in concealed]

    def _show_documents(self, rows: list[Row], target: Collection, outer: Visit) -> set[int]:
        """Returns the identities of those that may not be read."""
        view, key_of = self._embedded_view, partial(id_of, id_field=target.conventions.id_field)
        pages = self._by_fields(rows, key_of, self._permissions.scope(target, view), view, False)
        self._show(pages, key_of, Visit(self._plan, self._facts, target, view, None, outer.depth + 1), False)
        return set(map(id, pages.get(None, ())))

    def _with_hidden_link(self, listed: list[Embedded], target: Collection, outer: Visit) -> set[int]:
        """The identities of the documents that a back-reference must not list, readable though they are."""
        view, key_of = self._embedded_view, partial(id_of, id_field=target.conventions.id_field)
        scope, hidden = self._permissions.scope(target, view), set[int]()
        for path in {inner.path for inner in listed}:
            link = parse_path(path)
            if rows_showing_link(outer.collection, link, scope) is not ALL_ROWS:
                linked = read_scope(target, [Part(linked_rows(outer.collection, link, scope), ALL_FIELDS)])
                rows = [inner.value for inner in listed if inner.path == path]
                hidden.update(map(id, self._by_fields(rows, key_of, linked, view, False).get(None, ())))
        return hidden

    def _target(self, embedded: Embedded, outer: Visit) -> Collection | None:
        """The collection to judge a document by. A bare id and an undeclared link are settled here."""
        target = self._permissions.policy.collections.get(embedded.collection or "")
        if target is not None and type(embedded.value) is dict:
            return target
        if target is not None:
            scope = self._permissions.scope(target, self._embedded_view)
            rows = linked_rows(outer.collection, parse_path(embedded.path), scope)
            key = id_of(embedded.value)
            if rows is ALL_ROWS or (
                key is not None and self._facts.holds(target, self._embedded_view, key, rows) is not False
            ):
                return None
        elif self._permissions.is_admin:
            return None
        else:
            what = f"collection {embedded.collection}" if embedded.collection else f"relation {embedded.path}"
            self._survey.alarms.add(f"{outer.collection.name} embeds the undeclared {what}")
        self._survey.concealed.append(embedded)
        return None

    def _fields(
        self, row: Row, key_of: KeyOf, scope: ReadScope, view: View, filtered: bool
    ) -> FieldSet | None:
        """None if the row may not be read. Optimistic while facts are pending."""
        collection = scope.collection
        if not collection.drafts and self._withholds_draft(row, collection):
            return None
        fields, unknown = judged_locally(row, scope)
        if not unknown:
            return fields
        if filtered and fields is None:  # One of them holds.
            fields = reduce(and_, [part.fields for part in unknown])
        if fields is not None:
            unknown = [part for part in unknown if _adds_to(row, fields, fields | part.fields)]
        for part in unknown:
            if self._holds(part, key_of(row), collection, view):
                fields = part.fields if fields is None else fields | part.fields
        return fields

    def _holds(self, part: Part, key: Id | None, collection: Collection, view: View) -> bool:
        if is_keyless(collection, view):
            whole = self._facts.row(collection, view, None)
            if whole is None:
                return self._facts.pending
            return self._facts.test(part.rows, collection, whole, None) is not False
        return key is not None and self._facts.holds(collection, view, key, part.rows) is not False

    def _written_fields(self, row: Row, foreseen: FieldSet | None) -> FieldSet:
        collection = self._plan.collection
        conventions = collection.conventions
        bare = only((name,) for name in (conventions.id_field, *conventions.format_keys))
        if foreseen is NO_FIELDS or self._withholds_draft(row, collection):
            return bare
        fields, unknown = judged_locally(row, self._permissions.written_scope(collection))
        if unknown and foreseen:
            fields = foreseen if fields is None else fields | foreseen
        return fields or bare

    def _withholds_draft(self, row: Row, collection: Collection) -> bool:
        if not self._is_stray_draft(row, collection):
            return False
        self._survey.alarms.add(f"{collection.name} holds a draft: give the collection `drafts: true`")
        return True

    def _is_stray_draft(self, row: Row, collection: Collection) -> bool:
        conventions = collection.conventions
        if conventions.status_field not in row or collection.drafts or self._permissions.is_open(collection):
            return False
        published = compile_condition(conventions.published, collection)(row)
        return published is False and not self._permissions.is_admin


def embedded_view(view: View) -> View:
    if view is LIVE:
        return view
    return View(Stage.DRAFT if view.stage is Stage.DRAFT else Stage.LIVE, False, view.locale, view.fallback)


def _is_written(key: Id | None, written: Written) -> bool:
    return str(key) in written or None in written


def judged_locally(row: Row, scope: ReadScope) -> tuple[FieldSet | None, list[Part]]:
    """The fields that are certain, and the parts that could add to them."""
    fields: FieldSet | None = None
    unknown = []
    for test, part in scope.tests:
        verdict = test(row)
        if verdict:
            fields = part.fields if fields is None else fields | part.fields
        elif verdict is None:
            unknown.append(part)
    return fields, unknown


def _adds_to(row: Row, fields: FieldSet, wider: FieldSet) -> bool:
    """Whether the wider set would show more of this row."""
    return wider != fields and any(
        fields.child(key) != wider.child(key) or fields.conditional.get(key) != wider.conditional.get(key)
        for key in row
    )
