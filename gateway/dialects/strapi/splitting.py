"""Cuts a spelled filter that no URL can hold into several, whose rows together are the same."""

from typing import Any

from gateway.dialects import brackets

# These leave room for the rest of a query.
_MAX_LENGTH = 10_000
_MAX_PARAMETERS = 800
_MAX_PIECES = 256

Filter = dict[str, Any]  # With one key, as `printing.spelled` makes it.


def is_short(filter: Filter) -> bool:
    pairs = list(brackets.flatten("filters", filter))
    return (
        len(pairs) <= _MAX_PARAMETERS and sum(len(name + value) + 2 for name, value in pairs) <= _MAX_LENGTH
    )


def pieces_of(filter: Filter) -> list[Filter]:
    """A piece that cannot be cut stays too long, and is refused when it is sent."""
    done: list[Filter] = []
    waiting = [filter]
    while waiting:
        piece = waiting.pop()
        halves = None if is_short(piece) or len(done) + len(waiting) >= _MAX_PIECES else _halves(piece)
        if halves:
            waiting += halves
        else:
            done.append(piece)
    return done


def _halves(filter: Any) -> list[Filter] | None:
    """Two filters of which a row passes one just if it passes this."""
    if type(filter) is not dict or len(filter) != 1:
        return None
    ((key, value),) = filter.items()
    if key in ("$or", "$in") and type(value) in (list, tuple) and len(value) > 1:
        return [{key: value[: len(value) // 2]}, {key: value[len(value) // 2 :]}]
    if key in ("$and", "$or"):
        at = max(range(len(value)), key=lambda index: len(repr(value[index])))
        return [{key: [*value[:at], half, *value[at + 1 :]]} for half in _halves(value[at]) or ()]
    return None if key.startswith("$") else [{key: half} for half in _halves(value) or ()]
