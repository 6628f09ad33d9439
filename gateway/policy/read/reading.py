"""Decides what the caller sees of some documents: which rows, which embedded documents, which fields."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from gateway.policy.bind.scopes import Part, ReadScope, read_scope
from gateway.policy.facts import Facts, Record
from gateway.policy.model.conditions import ALL_ROWS, NO_ROWS
from gateway.policy.model.evaluate import compile_condition
from gateway.policy.model.fields import ALL_FIELDS, NO_FIELDS, FieldSet, only
from gateway.policy.model.rules import Action
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Path, Row, dotted, id_of
from gateway.policy.query.operation import ALL_LOCALES
from gateway.policy.query.planner import AuthorizedPlan
from gateway.policy.query.visibility import linked_rows, rows_showing_link
from gateway.policy.read.embedded import Embedded, Embedding, Link, Visit, embedded_view
from gateway.policy.read.pruning import undecidable_keys, undecided
from gateway.policy.read.redactions import Concealment, Redactions
from gateway.policy.read.rows import ByFields, Source, by_fields, judged_locally

_ROWS_AT_ONCE = 128  # Rows are gone through field by field, so they should fit the CPU's cache.

# The rows that a request has written, by key (None for a new row), with what was readable of each when
# the write was judged. The writer learns at least their ids, and for NO_FIELDS no more.
Written: TypeAlias = Mapping[str | None, FieldSet | None]


class ResponseFilter:
    """For one set of rows of the plan's collection, wherever they came from."""

    def __init__(self, plan: AuthorizedPlan, facts: Facts, embedding: Embedding) -> None:
        self._plan = plan
        self._permissions = plan.permissions
        self._facts = facts
        self._embedding = embedding
        self._embedded_view = embedded_view(plan.view)
        self._all_locales = plan.view.locale == ALL_LOCALES
        self._redactions = Redactions()
        # By fields and the rows' identities, so that a look-up does not mean another search of the page.
        self._visits: dict[tuple[object, ...], Visit] = {}

    def judge(self, records: Sequence[Record], filtered: bool, written: Written) -> Redactions:
        """Changes nothing, so it can run again once facts are answered.

        `filtered`: the upstream has applied the caller's scope to these rows.
        """
        self._redactions = Redactions()
        keys = {id(record.row): record.key for record in records}
        source = Source(self._plan.view, lambda row: keys[id(row)], True, filtered)
        for start in range(0, len(records), _ROWS_AT_ONCE):
            self._judge_top(records[start : start + _ROWS_AT_ONCE], source, written)
        return self._redactions

    def apply(self, redactions: Redactions) -> set[str]:
        return redactions.apply(self._embedding, self._all_locales)

    def _judge_top(self, records: Sequence[Record], source: Source, written: Written) -> None:
        redactions, collection = self._redactions, self._plan.collection
        read, own = [], []
        for row, key, _ in records:
            if written and (str(key) in written or None in written):
                own.append((row, written.get(str(key), written.get(None))))
            else:
                read.append(row)
        groups = self._by_fields(read, self._permissions.scope(collection, source.view), source)
        for row, foreseen in own:
            groups[self._written_fields(row, foreseen)].append(row)
        if withheld := groups.pop(None, None):
            redactions.withheld += withheld
            if source.is_filtered and len(self._stray_drafts(withheld, collection)) < len(withheld):
                redactions.broke_filter = True
                redactions.alarms.add(
                    f"the upstream returned a row of {collection.name} that fails the filter"
                )
        self._show(groups, collection, source)

    def _show(self, groups: ByFields, collection: Collection, source: Source) -> None:
        """Notes the pruning of readable rows, and goes on to the documents inside them."""
        for fields, rows in groups.items():
            assert fields is not None
            if fields is not ALL_FIELDS:
                self._redactions.prunes.append((collection, rows, fields))
            if fields.has_conditions:
                self._prepare_conditions(rows, fields, collection, source)
            visit = self._visit(rows, fields, collection, source)
            for link, embedded in visit.found.items():
                self._show_link(link, embedded, collection)
            for path, pages in visit.counts.items():
                if not self._shows_all(collection, path):
                    self._redactions.overcounts += pages

    def _visit(self, rows: list[Row], fields: FieldSet, collection: Collection, source: Source) -> Visit:
        key = (fields, *map(id, rows))
        visit = self._visits.get(key)
        if visit is None or visit.is_provisional:
            # It must not refer to `self`: a cycle would keep the whole reply until the next collection.
            needs_proof = partial(_needs_proof, self._plan)
            visit = Visit(
                collection, source.view, fields, source.is_top, source.key_of, self._facts, needs_proof
            )
            self._embedding.find(rows, visit)
            self._visits[key] = visit
        return visit

    def _prepare_conditions(
        self, rows: list[Row], fields: FieldSet, collection: Collection, source: Source
    ) -> None:
        """Finds what each row's `when` conditions can be tested on, where the row lacks a field."""
        redactions, conventions = self._redactions, collection.conventions
        for row in rows if self._embedding.hides_fields else ():
            redactions.undecidable += [(row, key) for key in undecidable_keys(row, fields, conventions)]
        if self._all_locales:
            return  # A field that seems to be missing may lie one level down.
        for row in rows:
            if source.is_top and not self._plan.operation.selects:
                redactions.wholes[id(row)] = row
            elif undecided(row, fields, conventions):
                redactions.wholes[id(row)] = self._facts.row(collection, source.view, source.key_of(row))

    def _show_link(self, link: Link, embedded: Embedded, owner: Collection) -> None:
        target = self._permissions.policy.collections.get(link.target or "")
        if target is not None:
            hidden = self._unreadable(embedded.values, link, owner, target)
        elif self._permissions.is_admin or not embedded.values:
            return
        else:
            what = f"collection {link.target}" if link.target else f"relation {dotted(link.path)}"
            self._redactions.alarms.add(f"{owner.name} embeds the undeclared {what}")
            hidden = embedded.values
        if hidden:
            id_field = (target or owner).conventions.id_field
            self._redactions.concealed.append(Concealment(link, embedded.holders, hidden, id_field))

    def _unreadable(self, values: list[Any], link: Link, owner: Collection, target: Collection) -> list[Any]:
        """Those of the documents and bare ids that the link may not show. The others are shown."""
        view, hidden = self._embedded_view, []
        scope = self._permissions.scope(target, view)
        source = Source(view, partial(id_of, id_field=target.conventions.id_field))
        documents = [value for value in values if type(value) is dict]
        if len(documents) < len(values) and (rows := linked_rows(owner, link.path, scope)) is not ALL_ROWS:
            bare = [value for value in values if type(value) is not dict]
            if failing := self._facts.failing(target, view, map(id_of, bare), rows):
                hidden += [value for value in bare if id_of(value) in failing]
        if not link.is_findable:
            hidden += [row for row in documents if _needs_look_up(row, scope)]
            documents = [row for row in documents if not _needs_look_up(row, scope)]
        if documents and rows_showing_link(owner, link.path, scope) is not ALL_ROWS:
            # A back-reference must not list a row whose relation is hidden, readable though the row is.
            linked = read_scope(target, [Part(linked_rows(owner, link.path, scope), ALL_FIELDS)])
            groups = self._by_fields(documents, linked, source)
            documents, hidden = groups[ALL_FIELDS], hidden + groups[None]
        if documents:
            groups = self._by_fields(documents, scope, source)
            hidden += groups.pop(None, ())
            self._show(groups, target, source)
        return hidden

    def _shows_all(self, owner: Collection, path: Path) -> bool:
        """Whether the caller may see every row that the link could lead to."""
        permissions = self._permissions
        if path not in owner.links:
            return permissions.is_admin
        scopes = [permissions.scope(permissions.policy.collections[name]) for name in owner.links[path]]
        return all(linked_rows(owner, path, scope) is ALL_ROWS for scope in scopes)

    def _by_fields(self, rows: list[Row], scope: ReadScope, source: Source) -> ByFields:
        drafts = self._stray_drafts(rows, scope.collection)
        if not drafts:
            return by_fields(rows, scope, source, self._facts)
        gone = set(map(id, drafts))
        groups = by_fields([row for row in rows if id(row) not in gone], scope, source, self._facts)
        groups[None] += drafts
        return groups

    def _written_fields(self, row: Row, foreseen: FieldSet | None) -> FieldSet:
        collection = self._plan.collection
        conventions = collection.conventions
        bare = only((name,) for name in (conventions.id_field, *conventions.format_keys))
        if foreseen is NO_FIELDS or self._stray_drafts([row], collection):
            return bare
        fields, unknown = judged_locally(row, self._permissions.written_scope(collection))
        # The seat that a new tenant gives its creator is not among this request's permissions yet.
        if foreseen and (unknown or (collection.has_owners and self._plan.action is Action.CREATE)):
            fields = foreseen if fields is None else fields | foreseen
        return fields or bare

    def _stray_drafts(self, rows: list[Row], collection: Collection) -> list[Row]:
        """Drafts in a collection that the routes file gives none. No rule allows for them."""
        status, permissions = collection.conventions.status_field, self._permissions
        if not status or collection.drafts or permissions.is_admin or permissions.is_open(collection):
            return []
        is_published = compile_condition(collection.conventions.published, collection)
        drafts = [row for row in rows if status in row and is_published(row) is False]
        if drafts:
            self._redactions.alarms.add(
                f"{collection.name} holds a draft: give the collection `drafts: true`"
            )
        return drafts


def _needs_look_up(row: Row, scope: ReadScope) -> bool:
    return any(test(row) is None or part.fields.has_conditions for test, part in scope.tests)


def _needs_proof(plan: AuthorizedPlan, target: Collection) -> bool:
    """Whether it matters that a document is really the target's: not if all is shown, or all concealed."""
    return not plan.permissions.is_admin and plan.permissions.scope(target).rows is not NO_ROWS
