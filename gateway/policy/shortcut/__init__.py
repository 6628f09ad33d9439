"""Prunes the usual page in one pass: every row may be read, and no rule needs a look-up.

It gives what `reading.py` would give, in under half the time. On anything else it gives up with the page
untouched, and `reading.py` decides.
"""

from gateway.policy.operation import ALL_LOCALES
from gateway.policy.plan import Plan
from gateway.policy.schema import Collection
from gateway.policy.shortcut.steps import Steps
from gateway.policy.shortcut.walk import PlainPage, Walk

__all__ = ["PlainPage", "Shortcut", "Walk"]

_MISSES_BEFORE_REST = 4
_REST = 16  # A collection whose pages keep missing is tried only this often.


class Shortcut:
    """Remembers where pages have held objects, and looks only there while the count of objects adds up."""

    def __init__(self) -> None:
        self._steps = Steps()
        self._misses: dict[Collection, int] = {}
        self._adds_up: dict[Collection, bool] = {}

    def prune(self, plan: Plan, page: PlainPage) -> Walk | None:
        collection = plan.collection
        if plan.view.is_history or plan.view.locale == ALL_LOCALES or not page.rows:
            return None
        misses = self._misses.get(collection, 0)
        self._misses[collection] = misses + 1
        if misses >= _MISSES_BEFORE_REST and misses % _REST:
            return None
        for search in (False, True) if self._adds_up.get(collection) else (True,):
            walk = Walk(plan)
            if not walk.through(page, self._steps, search):
                return None
            self._adds_up[collection] = adds_up = walk.objects == page.objects
            if adds_up or search:
                break
        self._misses[collection] = 0
        walk.apply()
        return walk
