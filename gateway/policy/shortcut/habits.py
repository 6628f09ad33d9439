"""The pages that one caller keeps getting of one collection, and when to trace them."""

from gateway.policy.shortcut.places import Places
from gateway.policy.shortcut.tracing import Trace
from gateway.policy.shortcut.walk import Trail, Visit, Walk

_WALKS_BEFORE_TRACE = 16  # Writing one can take milliseconds, which a passing caller would never earn back.
_MAX_VISITS = 64
_MAX_TRAIL_LENGTH = 16  # Python compiles no more than 20 loops inside one another.
_MAX_KEYS = 400
_MAX_KEYS_LENGTH = 8192


class Habit:
    __slots__ = ("_due", "_has_news", "_visits", "_walks", "trace")

    def __init__(self) -> None:
        self.trace: Trace | None = None
        self._visits: dict[Trail, Visit] = {}
        self._has_news = False  # Since the last trace.
        self._walks = 0
        self._due = _WALKS_BEFORE_TRACE

    def learn(self, walk: Walk, places: Places) -> None:
        """From a walk that met every object. Each new trace waits twice as long as the one before."""
        self._walks += 1
        if self._walks < _WALKS_BEFORE_TRACE:
            return
        news: dict[Trail, Visit] = {}
        for trail, (authorizer, keys) in walk.visits:
            if (known := self._visits.get(trail)) is None or not keys <= known[1]:
                news[trail] = authorizer, keys | known[1] if known else keys
        if news and not _is_too_large(visits := self._visits | news):
            self._visits, self._has_news = visits, True
        if self._has_news and self._walks >= self._due:
            self.trace, self._has_news = Trace(self._visits, places), False
            self._due = 2 * self._walks - _WALKS_BEFORE_TRACE + 1


def _is_too_large(visits: dict[Trail, Visit]) -> bool:
    if len(visits) > _MAX_VISITS or max(map(len, visits)) > _MAX_TRAIL_LENGTH:
        return True
    keys = [key for _, known in visits.values() for key in known]
    return len(keys) > _MAX_KEYS or sum(map(len, keys)) > _MAX_KEYS_LENGTH
