"""Prunes the front of a long list piece by piece, before the rest of the reply is parsed.

A whole list's values would not fit the CPU's cache, and take several times its size in memory.
"""

from multidict import CIMultiDict

from gateway import jsonio
from gateway.dialects.base import Dialect
from gateway.engine.pruned import Hidden, by_shortcut
from gateway.messages import Reply
from gateway.policy.query.plan import Plan

PIECE = 64 * 1024
_MAX_FALSE_ENDS = 200


class Peeler:
    """For one successful list whose rows are under the first key of its reply."""

    __slots__ = ("_dialect", "_hidden", "_key", "_plan", "_printed")

    def __init__(self, plan: Plan, dialect: Dialect, key: str, hidden: Hidden) -> None:
        self._plan = plan
        self._dialect = dialect
        self._key = key
        self._printed: list[jsonio.Printed] = []
        self._hidden = hidden

    def peel(self, text: bytes) -> bytes:
        """The reply without the rows that are done. It stops at the first piece that is not plain."""
        if len(text) < 2 * PIECE:
            return text
        opening = b"{%s:[" % jsonio.dumps(self._key)
        if not text.startswith(opening + b"{"):
            return text
        start = len(opening)
        while (end := _likely_end_of_row(text, start)) and self._prune(
            b"%s%s]}" % (opening, text[start:end])
        ):
            start = end + 1
        return opening + text[start:] if self._printed else text

    def put_back(self, reply: Reply) -> None:
        """Once the rest has been pruned. From here on the reply's data is good only for printing."""
        if self._printed:
            reply.data[self._key][:0], self._printed = self._printed, []

    def _prune(self, piece: bytes) -> bool:
        try:
            data = jsonio.loads(piece)  # That it parses, to one key, proves that it ends where a row does.
        except ValueError:
            return False
        reply = Reply(200, CIMultiDict(), data, piece)
        if len(data) > 1 or not by_shortcut(self._plan, reply, self._dialect, self._hidden):
            return False
        self._printed.append(jsonio.Printed(jsonio.dumps(data[self._key])[1:-1]))
        return True


def _likely_end_of_row(text: bytes, start: int) -> int | None:
    """The first comma between two objects, a piece's length on, before which the braces are balanced."""
    depth, end = 0, start
    for _ in range(_MAX_FALSE_ENDS):
        counted, end = end, text.find(b"},{", max(end, start + PIECE)) + 1
        if not end:
            return None
        passed = text[counted:end]
        depth += jsonio.count(passed, b"{") - jsonio.count(passed, b"}")
        if depth == 0:
            return end
    return None
