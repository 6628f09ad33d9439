"""Goes through a page place by place, taking all the objects in one place at once."""

from itertools import chain
from types import NoneType
from typing import NamedTuple, TypeAlias

from gateway.policy.evaluate import compile_gate
from gateway.policy.fields import ALL_FIELDS, FieldSet, Opening, with_open
from gateway.policy.plan import Plan
from gateway.policy.reading import embedded_view, judged_locally
from gateway.policy.schema import Collection
from gateway.policy.scopes import ReadScope
from gateway.policy.shortcut.steps import Granted, IsData, Step, Steps, below
from gateway.policy.values import Path, Row, column, keys_of_containers

_Group: TypeAlias = tuple[list[Row], Collection, Path, Granted, bool]  # The last: they sit in lists.

_FEW = 4
_OBJECTS_OR_NULL, _LISTS_OR_NULL = {dict, NoneType}, {list, NoneType}
_OBJECTS, _IDS = {dict}, {int, str}


class PlainPage(NamedTuple):
    """A dialect's word that an object with an id at a declared relation is a document."""

    rows: list[Row]
    is_data: IsData
    objects: int | None = None  # If known: no fewer than the rows and all the objects inside them.
    leaves_ids: bool = True  # A document that may not be read gives way to its id.


class _Concealed(NamedTuple):
    holders: list[Row]
    key: str
    documents: list[Row]
    collection: Collection


class Walk:
    __slots__ = ("_concealed", "_cuts", "_groups", "_plan", "concealed", "hidden", "objects", "uploads")

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._groups: list[_Group] = []
        self._cuts: list[tuple[list[Row], Step]] = []
        self._concealed: list[_Concealed] = []
        self.objects = 0
        self.uploads: list[Row] = []  # The readable rows of upload collections, at any depth.
        # Once applied: the fields that are gone, and how many documents of each collection.
        self.hidden: frozenset[str] = frozenset()
        self.concealed: dict[str, int] = {}

    def through(self, page: PlainPage, steps: Steps, search: bool) -> bool:
        """Changes no row; False gives up. Without `search` it may overlook objects, and counts too few."""
        plan, groups, is_data = self._plan, self._groups, page.is_data
        if self._add_documents(page.rows, plan.grants.scope(plan.collection, plan.view)) != []:
            return False
        for objects, collection, path, fields, in_list in groups:
            if fields is not None and fields.gated:
                if (by_fields := _through_gates(objects, fields, collection)) is None:
                    return False
                groups += [(group, collection, path, opened, in_list) for opened, group in by_fields]
                continue
            self.objects += len(objects)
            step, place = None, (collection, path, fields, in_list, is_data)
            if not (path or search) and len(objects) > _FEW and fields is not None and fields.rest:
                step = steps.of_first_row(place, objects)
            if (step := step or steps.of_all(place, objects)) is None:
                return False
            if step.dropped:
                self._cuts.append((objects, step))
            if search:
                for key in keys_of_containers(objects) - step.below.keys():
                    if _objects_under(objects, key, False)[0] != []:
                        step.below[key] = below(collection, (*path, key), fields, in_list)
            for key, (inner_path, granted, target, only_objects) in step.below.items():
                inner, are_listed = _objects_under(objects, key, only_objects)
                if inner is None:
                    return False
                if not inner:
                    continue
                if target is None:
                    groups.append((inner, collection, inner_path, granted, are_listed))
                elif granted is not ALL_FIELDS or not self._embed(inner, target, objects, key):
                    return False
        return page.leaves_ids or not self._concealed

    def _embed(self, documents: list[Row], target: str, holders: list[Row], key: str) -> bool:
        grants = self._plan.grants
        collection = grants.policy.collections[target]
        ids = column(documents, collection.conventions.id_field)
        kinds = set(map(type, ids))
        if not kinds <= _IDS or (str in kinds and "" in ids):
            return False
        scope = grants.scope(collection, embedded_view(self._plan.view))
        if unreadable := self._add_documents(documents, scope):
            self._concealed.append(_Concealed(holders, key, unreadable, collection))
        return unreadable is not None

    def _add_documents(self, rows: list[Row], scope: ReadScope) -> list[Row] | None:
        """Returns those that may not be read; None if that takes a look-up."""
        pages: dict[Granted, list[Row]] = {}
        if scope.sweep and scope.sweep(rows):
            pages[scope.any_fields] = rows
        else:
            for row in rows:
                fields, unknown = judged_locally(row, scope)
                if unknown:
                    return None
                pages.setdefault(fields, []).append(row)
        for fields, group in pages.items():
            self._groups.append((group, scope.collection, (), fields, False))
            if scope.collection.upload and fields is not None:
                self.uploads += group
        return pages.get(None, [])

    def apply(self) -> None:
        for holders, key, documents, collection in self._concealed:
            self.concealed[collection.name] = self.concealed.get(collection.name, 0) + len(documents)
            ids = {id(document): document[collection.conventions.id_field] for document in documents}
            for holder in holders:
                if type(value := holder.get(key)) is list:
                    value[:] = [ids.get(id(member), member) for member in value]
                elif id(value) in ids:
                    holder[key] = ids[id(value)]
        for objects, step in self._cuts:
            self.hidden |= step.hidden
            for key in step.dropped:
                for holder in objects:
                    try:  # noqa: SIM105 (`suppress` and `pop` are both slower)
                        del holder[key]
                    except KeyError:
                        pass


def _through_gates(
    objects: list[Row], fields: FieldSet, collection: Collection
) -> list[tuple[FieldSet, list[Row]]] | None:
    """The objects by what is granted of them. None if a gate tests a field that one of them lacks."""
    gates = [
        (compile_gate(gate, collection.conventions, False), (key, more))
        for key, listed in fields.gated.items()
        for gate, more in listed
    ]
    groups: dict[tuple[bool | None, ...], list[Row]] = {}
    for value in objects:
        groups.setdefault(tuple([test(value) for test, _ in gates]), []).append(value)
    by_fields = []
    for verdicts, group in groups.items():
        if None in verdicts:
            return None
        openings: list[Opening] = [gate[1] for gate, is_open in zip(gates, verdicts, strict=True) if is_open]
        by_fields.append((with_open(fields, tuple(openings)), group))
    return by_fields


def _objects_under(holders: list[Row], key: str, only_objects: bool) -> tuple[list[Row] | None, bool]:
    """With whether they sit in lists. None for a mixture that needs the general reader."""
    values = column(holders, key)
    kinds = set(map(type, values))
    if are_listed := list in kinds:
        if not kinds <= _LISTS_OR_NULL:
            return None, True
        values = list(chain.from_iterable(filter(None, values)))
        kinds = set(map(type, values))
    if kinds == _OBJECTS:
        return values, are_listed
    if list in kinds or (only_objects and not kinds <= _OBJECTS_OR_NULL):
        return None, are_listed
    return [value for value in values if type(value) is dict], are_listed
