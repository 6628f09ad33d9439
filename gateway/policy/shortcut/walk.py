"""Goes through a page place by place, taking all the objects in one place at once."""

from collections.abc import Sequence
from itertools import chain
from types import NoneType
from typing import Any, TypeAlias

from gateway.policy.bind.scopes import ReadScope
from gateway.policy.model.evaluate import PLAIN, RowTest
from gateway.policy.model.fields import ALL_FIELDS
from gateway.policy.model.values import Row, column, keys_of_containers
from gateway.policy.query.plan import Plan
from gateway.policy.read.reading import embedded_view
from gateway.policy.shortcut.cuts import Cuts
from gateway.policy.shortcut.places import NO_KEYS, Place, Places, Verdicts

_FEW = 4
_OBJECTS, _OBJECTS_OR_NULL, _LISTS_OR_NULL = {dict}, {dict, NoneType}, {list, NoneType}


# The way from a page to some of its objects: by a key and whether they sit in lists, or by verdicts.
Trail: TypeAlias = tuple[tuple[Any, ...], ...]
Visit: TypeAlias = tuple[ReadScope | Place, frozenset[str]]  # What judges the objects, and their keys.


class Walk:
    __slots__ = ("_groups", "_places", "_plan", "cuts", "visits")

    def __init__(self, plan: Plan, places: Places) -> None:
        self._plan = plan
        self._places = places
        self._groups: list[tuple[list[Row], Place, Trail]] = []
        self.cuts = Cuts(0, [], [], [])
        self.visits: list[tuple[Trail, Visit]] = []

    def through(self, rows: list[Row], search: bool) -> bool:
        """False gives up. Without `search` it may overlook objects, and counts too few."""
        plan, groups, places, cuts = self._plan, self._groups, self._places, self.cuts
        if self._add_documents(rows, plan.permissions.scope(plan.collection, plan.view), ()) != []:
            return False
        for objects, place, trail in groups:
            if place.field_conditions:
                self.visits.append((trail, (place, NO_KEYS)))
                for verdicts, group in _by_verdicts(objects, place.field_conditions).items():
                    if (opened := places.judged(place, verdicts)) is None:
                        return False
                    groups.append((group, opened, (*trail, verdicts)))
                continue
            cuts.objects += len(objects)
            step = None
            if place.is_open and len(objects) > _FEW and not search:
                step = places.step_of_first_row(place, objects)
            if step is None and (step := places.step(place, NO_KEYS.union(*objects))) is None:
                return False
            self.visits.append((trail, (place, step.keys)))
            if step.dropped:
                cuts.steps.append((objects, step))
            if search:
                for key in keys_of_containers(objects) - step.below.keys():
                    if _objects_under(objects, key, False)[0] != []:
                        step.below[key] = places.below(place, key)
            for key, (single, listed, target, only_objects) in step.below.items():
                inner, are_listed = _objects_under(objects, key, only_objects)
                if inner is None:
                    return False
                if not inner:
                    continue
                onward = (*trail, (key, are_listed))
                if target is None:
                    groups.append((inner, listed if are_listed else single, onward))
                elif single.fields is not ALL_FIELDS or not self._embed(inner, target, objects, onward):
                    return False
        return True

    def _embed(self, documents: list[Row], target: str, holders: list[Row], trail: Trail) -> bool:
        permissions = self._plan.permissions
        collection = permissions.policy.collections[target]
        ids = column(documents, collection.conventions.id_field)
        kinds = set(map(type, ids))
        if not kinds <= PLAIN or (str in kinds and "" in ids):
            return False
        scope = permissions.scope(collection, embedded_view(self._plan.view))
        if unreadable := self._add_documents(documents, scope, trail):
            gone, (key, _) = set(map(id, unreadable)), trail[-1]
            for holder in holders:
                value = holder.get(key)
                for slot, member in enumerate(value) if type(value) is list else [(key, value)]:
                    if id(member) in gone:
                        self.cuts.concealed.append((holder if member is value else value, slot, collection))
        return unreadable is not None

    def _add_documents(self, rows: list[Row], scope: ReadScope, trail: Trail) -> list[Row] | None:
        """Returns those that may not be read; None if that takes a look-up."""
        self.visits.append((trail, (scope, NO_KEYS)))
        unreadable = []
        if scope.sweep and scope.sweep(rows):
            by_verdicts: dict[Verdicts, list[Row]] = {(True,): rows}
        else:
            by_verdicts = _by_verdicts(rows, [test for test, _ in scope.tests])
        for verdicts, group in by_verdicts.items():
            if (place := self._places.judged(scope, verdicts)) is None:
                return None
            self._groups.append((group, place, (*trail, verdicts)))
            if place.fields is None:
                unreadable += group
            elif scope.collection.upload:
                self.cuts.uploads += group
        return unreadable


def _by_verdicts(objects: list[Row], tests: Sequence[RowTest]) -> dict[Verdicts, list[Row]]:
    groups: dict[Verdicts, list[Row]] = {}
    for each in objects:
        groups.setdefault(tuple([test(each) for test in tests]), []).append(each)
    return groups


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
