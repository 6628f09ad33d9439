"""Prunes the usual page in one pass: every row may be read, and no rule needs a look-up.

It gives what `reading.py` would give, in under half the time. On anything else it gives up with the page
untouched, and `reading.py` decides.
"""

from typing import NamedTuple

from gateway.cache import Cache
from gateway.policy.bind.permissions import Permissions
from gateway.policy.model.schema import Collection
from gateway.policy.model.values import Row
from gateway.policy.query.operation import ALL_LOCALES, LIVE, View
from gateway.policy.query.plan import Plan
from gateway.policy.shortcut.cuts import Cuts
from gateway.policy.shortcut.habits import Habit
from gateway.policy.shortcut.places import IsData, Places
from gateway.policy.shortcut.walk import Walk

_MISSES_BEFORE_REST = 4
_REST = 16  # A collection whose pages keep missing is tried only this often.
_MAX_HABITS = 512


class PlainPage(NamedTuple):
    """A dialect's word that an object with an id at a declared relation is a document."""

    rows: list[Row]
    is_data: IsData
    objects: int | None = None  # If known: no fewer than the rows and all the objects inside them.
    leaves_ids: bool = True  # A document that may not be read gives way to its id.


class Shortcut:
    """Remembers where pages have held objects, and looks only there while the count of objects adds up."""

    def __init__(self) -> None:
        self._places: dict[IsData, Places] = {}
        self._misses: dict[Collection, int] = {}
        self._adds_up: dict[Collection, bool] = {}
        # A trace holds its caller's rules. Grants never change: a caller whose roles do gets new ones.
        self._habits: Cache[tuple[Permissions, Collection, View | None, IsData], Habit] = Cache(_MAX_HABITS)

    def cuts(self, plan: Plan, page: PlainPage) -> Cuts | None:
        view = plan.view
        key = (plan.permissions, plan.collection, None if view is LIVE else view, page.is_data)
        habit = self._habits.get(key)
        cuts = habit.trace.through(page.rows) if habit and habit.trace else None
        if cuts is not None and cuts.objects == page.objects:
            return cuts
        if (walk := self._walk(plan, page)) is None:
            return None
        if walk.cuts.objects == page.objects:
            if habit is None:
                habit = self._habits[key] = Habit()
            habit.learn(walk, self._places[page.is_data])
        return walk.cuts

    def _walk(self, plan: Plan, page: PlainPage) -> Walk | None:
        collection = plan.collection
        if plan.view.is_history or plan.view.locale == ALL_LOCALES or not page.rows:
            return None
        misses = self._misses.get(collection, 0)
        self._misses[collection] = misses + 1
        if misses >= _MISSES_BEFORE_REST and misses % _REST:
            return None
        if (places := self._places.get(page.is_data)) is None:
            places = self._places[page.is_data] = Places(page.is_data)
        for search in (False, True) if self._adds_up.get(collection) else (True,):
            walk = Walk(plan, places)
            if not walk.through(page.rows, search) or (walk.cuts.concealed and not page.leaves_ids):
                return None
            self._adds_up[collection] = adds_up = walk.cuts.objects == page.objects
            if adds_up or search:
                break
        self._misses[collection] = 0
        return walk
